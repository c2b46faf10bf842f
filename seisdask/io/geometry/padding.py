"""Traces that say nothing about the geometry: padding, and auxiliary traces.

Padding is dead traces with no line numbers, which exporters write to square off a survey or to fill out a file. Each
takes the empty cell that its place in the file implies. Auxiliary traces, such as sweeps and time breaks, have no cell.
A trace with no cell is *spare*: its header travels with the survey's source, so that an output can put it back.
"""

from collections.abc import Sequence

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io.blocks import in_sort_order, sort_order
from seisdask.io.geometry.dimensions import RARE_PAIRS, VENDOR_PAIRS
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import Source, packed_bytes, unpacked_bytes
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import Field
from seisdask.io.segy.records import TraceSet
from seisdask.io.segy.trace_file import TraceFile

# Byte 5 is left out: in most files it only counts the traces, padding included.
_NUMBERING = {f.INLINE, f.CROSSLINE, *(Field(byte) for pair in VENDOR_PAIRS + RARE_PAIRS for byte in pair)}
_NUMBERING -= {f.FILE_SEQUENCE}


def find_auxiliary(scan: Scan) -> np.ndarray:
    """The numbers of the traces whose code, or else whose channel, says that they are not seismic."""
    codes = scan[f.TRACE_CODE]
    if not scan.varies(f.TRACE_CODE) or not (auxiliary := np.isin(codes, f.AUXILIARY)).any():
        return _below_the_channels(scan)
    if not np.isin(codes, (f.SEISMIC, f.DEPTH_DOMAIN, *f.COMPONENTS)).any():
        # Revision 0 left the codes from 9 up to the user, so the commonest may be what marks seismic traces.
        values, counts = np.unique(codes[scan.live] if scan.live.any() else codes, return_counts=True)
        auxiliary &= codes != values[np.argmax(counts)]
    for file, is_all in zip(scan.files, np.logical_and.reduceat(auxiliary, scan.starts[:-1]), strict=True):
        if is_all:
            raise SeisdaskError(f"{file.path} holds only auxiliary traces. Leave it out of the survey's files.")
    return np.flatnonzero(auxiliary)


def _below_the_channels(scan: Scan) -> np.ndarray:
    """Recorders number their auxiliary channels below 1. The binary header says how many a shot has."""
    file = scan.files[0]
    if file.is_su or not scan.varies(f.CHANNEL) or not (below := np.flatnonzero(scan[f.CHANNEL] < 1)).size:
        return np.empty(0, np.int64)
    stated = f.FILE_AUXILIARY_TRACES.of(file.read(0, f.FILE_HEADER_BYTES), file.order)
    counts = np.unique(scan[f.SHOT][below], return_counts=True)[1]
    is_so = (counts == stated).all() and (scan[f.CHANNEL][below] < 0).any() and 2 * below.size < scan.count
    return below if is_so else below[:0]


def find_padding(scan: Scan, chosen: Sequence[Field] | None) -> np.ndarray:
    """The numbers of the dead traces that have zeros wherever the other traces may be numbered."""
    padding = np.flatnonzero(~scan.live)
    numbering = [field for field in chosen or _NUMBERING if scan.is_set(field)]
    for field in numbering:
        padding = padding[scan[field][padding] == 0] if padding.size else padding
    return padding if numbering else padding[:0]


def placed(numbers: np.ndarray, padding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid of trace numbers, with padding in the empty cells between its neighbours; and the spare padding."""
    if not padding.size:
        return numbers, padding
    numbers = numbers.copy()
    grid = in_sort_order(numbers, sort_order(numbers))
    cells = np.flatnonzero(grid >= 0)
    sequence = grid.flat[cells]
    if (np.diff(sequence) < 0).any():  # In a shuffled file, a place implies no cell.
        return numbers, padding
    gap = np.searchsorted(sequence, padding)
    wanted = np.r_[-1, cells][gap] + 1 + np.arange(gap.size) - np.searchsorted(gap, gap)
    fits = wanted < np.r_[cells, grid.size][gap]
    grid.flat[wanted[fits]] = padding[fits]
    return numbers, padding[~fits]


def packed(scan: Scan, spare: np.ndarray) -> str:
    """The spare traces' numbers and headers, as text for `Source.spare`."""
    if not spare.size:
        return ""
    rows = np.empty(spare.size, _row_type(scan.files[0]))
    rows["number"] = spare
    for file, places, records in TraceSet.of(scan.files, scan.starts, spare).batches():
        rows["header"][places] = records[:, : file.header_bytes]
    return packed_bytes(rows.tobytes())


def spare_traces(source: Source) -> np.ndarray:
    """Rows of `number` and `header`, in file order."""
    return np.frombuffer(unpacked_bytes(source.spare), _row_type(source.files[0]))


def packed_leads(scan: Scan, spare: np.ndarray) -> str:
    """Which spare traces belong to the shot that follows them, as text for `Source.spare_leads`."""
    if not spare.size:
        return ""
    before, after = (ends.clip(0, scan.count - 1) for ends in _ends_of_runs(scan.starts, spare))
    shot, is_auxiliary = scan[f.SHOT], np.isin(spare, find_auxiliary(scan))
    # Where they have no shot number, the file's first trace shows whether they come first in each shot.
    come_first = (shot[spare] != shot[before]) & ((shot[spare] == shot[after]) | (spare[0] == 0))
    leads = is_auxiliary & come_first & ~np.isin(_ends_of_runs(scan.starts, spare)[1], scan.starts)
    return packed_bytes(leads.tobytes()) if leads.any() else ""


def neighbours(source: Source, numbers: np.ndarray) -> np.ndarray:
    """The trace that each spare one goes with: the one before its run, unless it starts a file or leads a shot."""
    before, after = _ends_of_runs(source.starts, numbers)
    leads = np.isin(before + 1, source.starts)
    if source.spare_leads:
        leads |= np.frombuffer(unpacked_bytes(source.spare_leads), bool)
    return np.where(leads, after, before)


def _ends_of_runs(starts: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of these traces, the numbers just before and just after its run. A run ends with its file."""
    is_first = np.isin(numbers, starts) | (np.diff(numbers, prepend=-2) > 1)
    firsts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    lasts = np.r_[firsts[1:], numbers.size] - 1
    return numbers[firsts][run] - 1, numbers[lasts][run] + 1


def _row_type(file: TraceFile) -> np.dtype:
    return np.dtype([("number", "<i8"), ("header", np.uint8, file.header_bytes)])

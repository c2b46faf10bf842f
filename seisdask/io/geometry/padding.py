"""Padding: dead traces with no line numbers, which exporters write to square off a survey or to fill out a file.

They say nothing about the geometry. Each takes the empty cell that its place in the file implies. One that has no
such cell is *spare*: its header travels with the survey's source, so that an output can put it back.
"""

import base64
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from seisdask.io.blocks import in_sort_order, sort_order
from seisdask.io.geometry.dimensions import RARE_PAIRS, VENDOR_PAIRS
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import Source
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import Field
from seisdask.io.segy.layout import TraceFile
from seisdask.io.segy.records import TraceSet, file_of

# Byte 5 is left out: in most files it only counts the traces, padding included.
_NUMBERING = {f.INLINE, f.CROSSLINE, *(Field(byte) for pair in VENDOR_PAIRS + RARE_PAIRS for byte in pair)}
_NUMBERING -= {f.FILE_SEQUENCE}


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
    return base64.b64encode(zlib.compress(rows.tobytes())).decode()


def spare_traces(source: Source) -> np.ndarray:
    """Rows of `number` and `header`, in file order."""
    return np.frombuffer(zlib.decompress(base64.b64decode(source.spare)), _row_type(source.files[0]))


def neighbours(source: Source, numbers: np.ndarray) -> np.ndarray:
    """The trace that each spare one goes with: the one before its run, or at a file's start the one after."""
    opens = np.isin(numbers, source.starts)
    is_first = opens | (np.diff(numbers, prepend=-2) > 1)
    firsts = np.flatnonzero(is_first)
    lasts = np.r_[firsts[1:], numbers.size] - 1
    return np.where(opens[firsts], numbers[lasts] + 1, numbers[firsts] - 1)[np.cumsum(is_first) - 1]


def by_file(source: Source, spare: np.ndarray) -> Iterator[tuple[TraceFile, np.ndarray]]:
    """Each file that holds some of these `spare_traces`, and which."""
    owners = file_of(source.starts, spare["number"])
    return ((source.files[index], owners == index) for index in np.unique(owners))


def _row_type(file: TraceFile) -> np.dtype:
    return np.dtype([("number", "<i8"), ("header", np.uint8, file.header_bytes)])

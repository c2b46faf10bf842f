"""The bytes of a SEG-Y or SU output's traces: those of a block of the survey, and the spare ones."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage
from seisdask.io.headers.link import Link, Records
from seisdask.io.headers.segy_headers import HeaderRules, Values
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.alignment import Alignment, delays_of
from seisdask.io.segy.records import runs
from seisdask.io.segy.trace_file import TraceFile
from seisdask.io.write.segy_target import Encoding
from seisdask.io.write.writer import checked_block

ENCODE_BYTES = 2**20  # Records are made in batches that stay in the processor's cache until they are written.
_GLANCE_SAMPLES = 8
_MOST_CUT_OFF = 0.01  # Of a block's energy. A trace whose delay is a fraction of a sample may lose its last one.


@dataclass(frozen=True, eq=False)
class Piece:
    """The traces of one block that go to one file, in the file's order."""

    path: str
    first_byte: int
    rules: HeaderRules
    cells: np.ndarray
    places: np.ndarray
    new: np.ndarray
    records: Records | None
    values: Values

    def write(self, block: np.ndarray) -> None:
        if storage.is_url(self.path):
            storage.write_file(self.path, [records.tobytes() for _, records in self._batches(block)])
            return
        # For writing only: NFS reads a page of a file that is open for both, and sends all of it back, which would
        # undo another machine's write to the rest of that page.
        with open(os.open(self.path, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "wb") as stream:
            for place, records in self._batches(block):
                stream.seek(self.first_byte + place * records.shape[1])
                stream.write(records.data)
            # A block that is reported as written must outlive a power cut, or a resumed job would keep zeros.
            stream.flush()
            os.fsync(stream.fileno())

    def _batches(self, block: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Runs of records, each with the place of its first. One is valid until the next is asked for."""
        encoding, width = self.rules.encoding, self.rules.encoding.header_bytes
        traces = _Traces(block, self.cells)
        headers, kept, kept_at = self._headers(traces)
        if (kept_at < 0).any() and not (self.rules.alignment and self.rules.alignment.weights):
            samples.require_fine_rounding(block, encoding.format)
        step = max(1, ENCODE_BYTES // encoding.record_bytes)
        buffer = np.empty((min(step, len(headers)), encoding.record_bytes), np.uint8)
        for start in range(0, len(headers), step):
            rows = slice(start, start + step)
            out, changed = buffer[: len(headers[rows])], kept_at[rows] < 0
            out[:, :width] = headers[rows]
            if changed.all():
                out[:, width:] = self._encoded(traces[rows], headers[rows])
            else:
                out[~changed, width:] = kept[kept_at[rows][~changed]]
                out[changed, width:] = self._encoded(traces[rows][changed], headers[rows][changed])
            for low, high in runs(self.places[rows]):
                yield int(self.places[start + low]), out[low:high]

    def _headers(self, traces: "_Traces") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The finished headers, the source's samples for the traces that keep them, and each trace's row of those.

        An unchanged trace keeps its bytes, even those that float32 cannot give back. For the others the row is -1.
        """
        rules, encoding = self.rules, self.rules.encoding
        count = len(self.cells)
        headers, kept_at = np.zeros((count, encoding.header_bytes), np.uint8), np.full(count, -1)
        kept, total = [np.empty((0, encoding.record_bytes - encoding.header_bytes), np.uint8)], 0
        on_one_axis = rules.alignment is not None and rules.alignment.shifts and not encoding.own_delays
        for file, rows, records in self.records.batches() if self.records else ():
            headers[rows] = rules.amended(file, records)
            if _has_the_same_layout(file, encoding) and records.shape[1] == file.record_bytes and not on_one_axis:
                at_risk = np.flatnonzero(_may_be_lost(file, records, traces, rows, rules.alignment))
                if at_risk.size:
                    same = at_risk[is_unchanged(file, records[at_risk], traces[rows[at_risk]], rules.alignment)]
                    kept.append(records[same, file.header_bytes :])
                    kept_at[rows[same]], total = total + np.arange(same.size), total + same.size
        values = {
            name: np.broadcast_to(column, traces.space).ravel()[self.cells] for name, column in self.values.items()
        }
        made = np.flatnonzero(rules.finish(headers, self.new, self.places, values) & (kept_at < 0))
        if encoding.own_delays and made.size:
            rules.start_at_their_samples(headers, made, traces[made])
        return headers, np.concatenate(kept), kept_at

    def _encoded(self, traces: np.ndarray, headers: np.ndarray) -> np.ndarray:
        encoding = self.rules.encoding
        if not len(traces):
            return np.empty((0, encoding.record_bytes - encoding.header_bytes), np.uint8)
        return samples.encode(self._as_stored(traces, headers), encoding.format, encoding.order)

    def _as_stored(self, traces: np.ndarray, headers: np.ndarray) -> np.ndarray:
        """The samples that agree with the delays and weights in these headers."""
        alignment, encoding = self.rules.alignment, self.rules.encoding
        if alignment is None:
            return traces
        alignment = replace(alignment, shifts=encoding.own_delays)
        if alignment.shifts:
            first = alignment.shifts_of(headers, encoding.order, encoding.is_su, encoding.samples)[0][:, None]
            places = np.arange(traces.shape[1])
            energy = np.square(np.nan_to_num(traces), dtype=np.float64)
            outside = (places < first) | (places >= first + encoding.samples)
            if energy[outside & ~self._is_interpolated(headers)].sum() > _MOST_CUT_OFF * energy.sum():
                raise SeisdaskError(
                    "The input's traces each have their own delay, and this survey has samples before or after the "
                    "times that they cover. Mute those, or write Zarr."
                )
        stored = alignment.stored(traces, headers, encoding.order, encoding.is_su, encoding.samples)
        if alignment.weights:
            samples.require_fine_rounding(stored, encoding.format)
        return stored

    def _is_interpolated(self, headers: np.ndarray) -> np.ndarray:
        """Interpolated traces may span both their neighbours' times, and are cut to one trace's length."""
        return (f.DATA_USE.get(headers, self.rules.encoding.order) == f.INTERPOLATED)[:, None]


class _Traces:
    """A block's traces in a file's order. The block may be a view of a larger array, and is never copied whole."""

    def __init__(self, block: np.ndarray, cells: np.ndarray) -> None:
        self.space, self._block = block.shape[:-1], block[None]
        self._index = np.unravel_index(cells, self._block.shape[:-1])

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.at(rows, slice(None))

    def at(self, rows: slice | np.ndarray, times: slice) -> np.ndarray:
        where: tuple[Any, ...] = (*(index[rows] for index in self._index), times)
        return np.ascontiguousarray(self._block[where])


@dataclass(frozen=True, eq=False)
class BlockWrite:
    shape: tuple[int, ...]
    pieces: list[Piece]

    def __call__(self, block: np.ndarray) -> None:
        block = checked_block(block, self.shape)
        for piece in self.pieces:
            piece.write(block)


def is_unchanged(file: TraceFile, records: np.ndarray, traces: np.ndarray, alignment: Alignment | None) -> np.ndarray:
    """Which of a survey's traces are, bit for bit, what reading these records gives."""
    read = file.decoded(records)
    read = alignment.aligned(read, records, file.order, file.is_su) if alignment else read
    return np.asarray((read.view(np.uint32) == traces.view(np.uint32)).all(axis=1))


def _may_be_lost(
    file: TraceFile, records: np.ndarray, traces: _Traces, rows: np.ndarray, alignment: Alignment | None
) -> np.ndarray:
    """Which records might be unchanged, and yet not come back from being encoded again. It errs toward yes."""
    if alignment is not None or file.format not in (samples.IBM, samples.IEEE):
        return np.ones(len(rows), bool)
    if file.format == samples.IEEE:
        return np.zeros(len(rows), bool)
    # A few samples from the middle tell nearly every processed trace from its source.
    middle = file.samples // 2
    now = traces.at(rows, slice(middle, middle + _GLANCE_SAMPLES))
    read = samples.decode(records, file.header_bytes + 4 * middle, file.format, file.sample_order, np.empty_like(now))
    alike = (read == now).all(axis=1)
    if alike.any():
        alike[alike] = samples.irregular(
            records if alike.all() else records[alike], file.header_bytes, file.format, file.sample_order
        )
    return alike


def _has_the_same_layout(file: TraceFile, encoding: Encoding) -> bool:
    return (file.format, file.sample_order, file.samples) == (encoding.format, encoding.order, encoding.samples)


def spare_records(link: Link, which: np.ndarray, rules: HeaderRules, silent: bool) -> np.ndarray:
    """The records of traces that have no cell, such as sweeps: as they were, or if `silent` with zero samples."""
    encoding = rules.encoding
    out = np.zeros((which.size, encoding.record_bytes), np.uint8)
    for file, rows, records in link.spare_records(which):
        out[rows, : encoding.header_bytes] = rules.amended(file, records)
        if silent:
            continue
        same_times = encoding.own_delays or (encoding.start, encoding.interval) == (rules.source_start, file.interval)
        if same_times and _has_the_same_layout(file, encoding):
            out[rows, encoding.header_bytes :] = records[:, file.header_bytes :]
            continue
        starts = np.full(len(records), rules.source_start)
        if rules.alignment and rules.alignment.shifts and not encoding.own_delays:
            starts = delays_of(records, file.order, file.is_su)
        times = encoding.start + encoding.interval * np.arange(encoding.samples)
        nearest = np.rint((times - starts[:, None]) / file.interval).astype(np.int64)
        traces = np.take_along_axis(file.decoded(records), nearest.clip(0, file.samples - 1), axis=1)
        traces[(nearest < 0) | (nearest >= file.samples)] = 0
        out[rows, encoding.header_bytes :] = samples.encode(traces, encoding.format, encoding.order)
    return out

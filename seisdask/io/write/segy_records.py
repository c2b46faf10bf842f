"""The bytes of a SEG-Y or SU output's traces: those of a block of the survey, and the spare ones."""

import os
from dataclasses import dataclass, replace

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

ENCODE_BYTES = 2**20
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

    def encoded(self, block: np.ndarray) -> np.ndarray:
        rules, encoding = self.rules, self.rules.encoding
        traces, width = block.reshape(-1, block.shape[-1]), encoding.header_bytes
        out = np.zeros((len(self.cells), encoding.record_bytes), np.uint8)
        pending = np.ones(len(out), bool)
        on_one_axis = rules.alignment is not None and rules.alignment.shifts and not encoding.own_delays
        for file, rows, records in self.records.batches() if self.records else ():
            out[rows, :width] = rules.amended(file, records)
            if _has_the_same_layout(file, encoding) and records.shape[1] == file.record_bytes and not on_one_axis:
                # An unchanged trace keeps its bytes, even those that float32 cannot give back.
                same = is_unchanged(file, records, traces[self.cells[rows]], rules.alignment)
                out[rows[same], width:] = records[same, file.header_bytes :]
                pending[rows[same]] = False
        values = {
            name: np.broadcast_to(column, block.shape[:-1]).ravel()[self.cells] for name, column in self.values.items()
        }
        made = np.flatnonzero(rules.finish(out[:, :width], self.new, self.places, values) & pending)
        if encoding.own_delays and made.size:
            rules.start_at_their_samples(out[:, :width], made, traces[self.cells[made]])
        rows, step = np.flatnonzero(pending), max(1, ENCODE_BYTES // encoding.record_bytes)
        if rows.size and not (rules.alignment and rules.alignment.weights):
            samples.require_fine_rounding(traces, encoding.format)
        for batch in (rows[start : start + step] for start in range(0, rows.size, step)):
            stored = self._as_stored(traces[self.cells[batch]], out[batch, :width])
            out[batch, width:] = samples.encode(stored, encoding.format, encoding.order)
        return out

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

    def write(self, block: np.ndarray) -> None:
        records = self.encoded(block)
        if storage.is_url(self.path):
            storage.write_file(self.path, [records.data])
            return
        with open(self.path, "r+b") as stream:
            for low, high in runs(self.places):
                stream.seek(self.first_byte + int(self.places[low]) * records.shape[1])
                stream.write(records[low:high].data)
            # A block that is reported as written must outlive a power cut, or a resumed job would keep zeros.
            stream.flush()
            os.fsync(stream.fileno())


@dataclass(frozen=True, eq=False)
class BlockWrite:
    shape: tuple[int, ...]
    pieces: list[Piece]

    def __call__(self, block: np.ndarray) -> None:
        block = np.ascontiguousarray(checked_block(block, self.shape))
        for piece in self.pieces:
            piece.write(block)


def is_unchanged(file: TraceFile, records: np.ndarray, traces: np.ndarray, alignment: Alignment | None) -> np.ndarray:
    """Which of a survey's traces are, bit for bit, what reading these records gives."""
    read = file.decoded(records)
    read = alignment.aligned(read, records, file.order, file.is_su) if alignment else read
    return np.asarray((read.view(np.uint32) == traces.view(np.uint32)).all(axis=1))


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

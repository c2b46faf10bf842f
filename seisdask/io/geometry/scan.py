"""One pass over a survey's trace headers, in parallel, keeping only the fields that geometry needs."""

import copy
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from seisdask.core.survey import holds_signal
from seisdask.io import storage, workers
from seisdask.io.geometry import scan_cache
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.fields import Field
from seisdask.io.segy.layout import require_equal_lengths
from seisdask.io.segy.records import TraceSet, file_of, first_numbers, read_records
from seisdask.io.segy.trace_file import TraceFile

JOB_BYTES = 2**26
JOB_TRACES = 2**15
_ONE_AS_BITS = int(np.float32(1).view(np.int32))
PLACING = (*map(Field, (1, 5, 9, 13, 17, 21, 25, 37, 189, 193, 221)), *f.POSITIONS.values())
DESCRIBING = (f.TRACE_CODE, f.FOLD, f.DATA_USE, f.MAP_SCALAR, f.DELAY, f.TIME_SCALAR, f.SAMPLES, f.WEIGHT)


@dataclass(frozen=True)
class _Packed:
    """A stretch of one field, as the smallest integers that hold its differences. Most fields take 0 or 1 byte."""

    first: int
    least_step: int
    steps: np.ndarray | None
    count: int

    @classmethod
    def of(cls, values: np.ndarray) -> "_Packed":
        steps = np.diff(values.astype(np.int64))
        least = int(steps.min()) if steps.size else 0
        spread = int(steps.max()) - least if steps.size else 0
        packed = (steps - least).astype(np.min_scalar_type(spread)) if spread else None
        return cls(int(values[0]), least, packed, len(values))

    def only(self, kept: np.ndarray) -> "_Packed":
        if self.steps is None and not self.least_step:
            return _Packed(self.first, 0, None, kept.size)
        return _Packed.of(self.unpack()[kept])

    def unpack(self) -> np.ndarray:
        values = np.full(self.count, self.least_step, np.int64)
        values[0] = self.first
        if self.steps is not None:
            values[1:] += self.steps.astype(np.int64)
        return np.cumsum(values, out=values)


# Of some traces in a row: their fields, which of them hold signal, and revision 2's exact positions.
_Stretch = tuple[dict[Field, _Packed], np.ndarray, dict[str, np.ndarray]]
_Job = tuple[TraceFile, range | np.ndarray]


class Scan:
    """Header fields of every trace, in file order; or of the traces with these rising `numbers` through the files."""

    def __init__(
        self, files: Sequence[TraceFile], extra: Sequence[Field] = (), numbers: np.ndarray | None = None
    ) -> None:
        self.files = tuple(files)
        self.starts = first_numbers(files)
        self.count = int(self.starts[-1]) if numbers is None else numbers.size
        self.fields = tuple(dict.fromkeys([*PLACING, *DESCRIBING, *map(_as_integer, extra)]))
        self._numbers = numbers
        with storage.explained(self.name):
            self._parts, live, self._exact = zip(*self._stretches(), strict=True)
        self.has_signal = np.concatenate(live)
        if numbers is None:
            self._check_lengths()
        self.live, self.mislabelled_dead = self._live_traces()

    def client(self) -> Any:
        """The Dask client whose workers are to work on these traces, if any."""
        return workers.client_for([file.path for file in self.files], self.count * self.files[0].record_bytes)

    def _stretches(self) -> Iterator[_Stretch]:
        """Those of whole files that were scanned before come from the cache."""
        own: list[range | np.ndarray] = [range(file.traces) for file in self.files]
        entries = [scan_cache.entry_for(file, self.fields) if self._numbers is None else None for file in self.files]
        if self._numbers is not None:
            pieces = np.split(self._numbers, np.searchsorted(self._numbers, self.starts[1:-1]))
            own = [piece - first for piece, first in zip(pieces, self.starts, strict=False)]
        kept = [scan_cache.load(entry) if entry else None for entry in entries]
        jobs = [[] if arrays else _jobs(file, each) for arrays, file, each in zip(kept, self.files, own, strict=True)]
        client = self.client() if any(jobs) else None
        with closing(workers.each(client, partial(_scan, self.fields), chain.from_iterable(jobs))) as scanned:
            for entry, arrays, count in zip(entries, kept, map(len, jobs), strict=True):
                stretches = _from_arrays(arrays, self.fields) if arrays else list(islice(scanned, count))
                if entry and not arrays and not any(exact for _, _, exact in stretches):
                    scan_cache.keep(entry, _as_arrays(stretches))
                yield from stretches

    def _live_traces(self) -> tuple[np.ndarray, bool]:
        """Traces with samples and no dead code. A file that calls all of those dead has not kept its codes."""
        flagged = np.isin(self[f.TRACE_CODE], (f.DEAD, f.DUMMY)) if self.is_set(f.TRACE_CODE) else np.False_
        if not flagged.any():
            return self.has_signal, False
        live = self.has_signal & ~flagged
        if self._numbers is not None:  # Some of a file's traces cannot show that.
            return live, False
        unkept = np.repeat(~np.logical_or.reduceat(live, self.starts[:-1]), np.diff(self.starts)) & self.has_signal
        return live | unkept, bool(unkept.any())

    def only(self, kept: np.ndarray) -> "Scan":
        """The scan of these traces, in rising order, which it counts anew. `file_numbers` leads back."""
        if kept.size == self.count:
            return self
        firsts = np.cumsum([0, *(part[f.CDP].count for part in self._parts)])
        pieces = np.split(kept, np.searchsorted(kept, firsts[1:-1]))
        rest = copy.copy(self)
        rest.count, rest.live, rest.has_signal = kept.size, self.live[kept], self.has_signal[kept]
        rest._numbers = self.file_numbers(kept).astype(np.int32 if self.starts[-1] < 2**31 else np.int64)
        rest._parts, rest._exact = zip(
            *(
                (
                    {field: stretch.only(piece - first) for field, stretch in part.items()},
                    {name: values[piece - first] for name, values in exact.items()},
                )
                for part, exact, piece, first in zip(self._parts, self._exact, pieces, firsts, strict=False)
                if piece.size
            ),
            strict=True,
        )
        return rest

    def without(self, skipped: np.ndarray) -> "Scan":
        return self.only(np.delete(np.arange(self.count), skipped)) if skipped.size else self

    def file_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """This scan's numbers of traces as numbers through the files. -1 stays."""
        return numbers if self._numbers is None else np.where(numbers < 0, -1, self._numbers[numbers])

    def traces(self, numbers: np.ndarray) -> TraceSet:
        return TraceSet.of(self.files, self.starts, self.file_numbers(numbers))

    def with_fields(self, fields: Sequence[Field]) -> "Scan":
        """A scan of the same traces that has these fields too. If this one lacks any, the files are read again."""
        if all(_as_integer(field) in self.fields for field in fields):
            return self
        wider = Scan(self.files, [*self.fields, *fields])
        return wider if self._numbers is None else wider.only(self._numbers)

    @property
    def name(self) -> str:
        others = len(self.files) - 1
        return self.files[0].path + (f" and {others} more" if others else "")

    def __getitem__(self, field: Field) -> np.ndarray:
        if field.type == "f4":  # Only fields whose floats are whole numbers are asked for so.
            return np.ascontiguousarray(self[_as_integer(field)]).view(np.float32).astype(np.int32)
        if not self.varies(field):
            return np.broadcast_to(np.array(self._parts[0][field].first, field.type), self.count)
        return np.concatenate([part[field].unpack().astype(field.type) for part in self._parts])

    def as_written(self, field: Field) -> Field:
        """A 4-byte field as a float, if its bits are those of whole-numbered floats."""
        if field.type != "i4" or any(0 < abs(part[field].first) < _ONE_AS_BITS for part in self._parts):
            return field
        return Field(field.byte, "f4") if are_whole_floats(self[field]) else field

    def first(self, field: Field) -> int:
        """The first trace's value, or a float's bits."""
        return self._parts[0][_as_integer(field)].first

    def varies(self, field: Field) -> bool:
        field = _as_integer(field)
        first = self._parts[0][field].first
        stretches = (part[field] for part in self._parts)
        return any(s.steps is not None or s.least_step or s.first != first for s in stretches)

    def is_set(self, field: Field) -> bool:
        return self.varies(field) or self.first(field) != 0

    def has_position(self, name: str) -> bool:
        return self.is_set(f.POSITIONS[name]) or any(name in exact for exact in self._exact)

    def position(self, name: str) -> np.ndarray:
        """A map coordinate, with its scalar applied."""
        stretches = []
        for part, exact in zip(self._parts, self._exact, strict=True):
            values = f.position_of(name, partial(_unpacked, part))
            stretches.append(np.where(exact[name] != 0, exact[name], values) if name in exact else values)
        return np.concatenate(stretches)

    def checksum(self) -> int:
        """Equal for surveys whose traces lie in the same places, in the same order."""
        total = 0
        for stretch in (part[field] for part in self._parts for field in PLACING):
            total = zlib.crc32(repr((stretch.first, stretch.least_step, stretch.count)).encode(), total)
            total = total if stretch.steps is None else zlib.crc32(stretch.steps.data, total)
        return total

    def label(self, number: int) -> str:
        """A trace as a user counts it: from 1, in its own file."""
        number = int(self.file_numbers(np.array(number)))
        index = int(file_of(self.starts, np.array(number)))
        within = str(number - self.starts[index] + 1)
        return within if len(self.files) == 1 else f"{within} of {self.files[index].path}"

    def _check_lengths(self) -> None:
        """Traces of varying length can add up to a size that fits."""
        if self.varies(f.SAMPLES):
            for file, counts in zip(self.files, np.split(self[f.SAMPLES], self.starts[1:-1]), strict=True):
                if (counts != counts[0]).any():
                    require_equal_lengths(file, int(np.argmax(counts != file.samples)))


def _unpacked(part: dict[Field, _Packed], field: Field) -> np.ndarray:
    return part[field].unpack()


def _jobs(file: TraceFile, numbers: range | np.ndarray) -> list[_Job]:
    size = max(1, min(JOB_TRACES, JOB_BYTES // file.record_bytes))
    return [(file, numbers[start : start + size]) for start in range(0, len(numbers), size)]


def _scan(fields: Sequence[Field], job: _Job) -> _Stretch:
    file, own = job
    numbers = np.arange(own.start, own.stop) if isinstance(own, range) else own
    headers = np.empty((numbers.size, min(file.header_bytes, 480)), np.uint8)
    live = np.empty(numbers.size, bool)
    for rows, records in read_records(file, numbers):
        headers[rows] = records[:, : headers.shape[1]]
        live[rows] = _has_signal(file, records)
    exact = {}
    if f.has_exact_fields(headers):
        columns = {name: field.get(headers, file.order) for name, field in f.EXACT_POSITIONS.items()}
        exact = {name: values for name, values in columns.items() if values.any()}
    return {field: _Packed.of(field.get(headers, file.order)) for field in fields}, live, exact


def _as_arrays(stretches: list[_Stretch]) -> dict[str, np.ndarray]:
    packs = [pack for part, _, _ in stretches for pack in part.values()]
    steps = [np.empty(0, np.uint8) if pack.steps is None else pack.steps.view(np.uint8) for pack in packs]
    table = [(pack.first, pack.least_step, pack.count, raw.size) for pack, raw in zip(packs, steps, strict=True)]
    signal = np.concatenate([flags for _, flags, _ in stretches])
    return {"table": np.array(table, np.int64), "steps": np.concatenate(steps), "signal": np.packbits(signal)}


def _from_arrays(arrays: dict[str, np.ndarray], fields: Sequence[Field]) -> list[_Stretch]:
    table = arrays["table"]
    steps = np.split(arrays["steps"], np.cumsum(table[:-1, 3]))
    packs = (
        _Packed(first, least, raw.view(f"u{size // (count - 1)}") if size else None, count)
        for (first, least, count, size), raw in zip(table.tolist(), steps, strict=True)
    )
    ends = np.cumsum(table[:: len(fields), 2])
    signals = np.split(np.unpackbits(arrays["signal"], count=ends[-1]).astype(bool), ends[:-1])
    return [({field: next(packs) for field in fields}, flags, {}) for flags in signals]


def _as_integer(field: Field) -> Field:
    return Field(field.byte) if field.type == "f4" else field


def are_whole_floats(words: np.ndarray) -> bool:
    """Whether int32 values are really the bits of floats that hold whole numbers of at most 7 digits."""
    values = np.ascontiguousarray(words).view(np.float32)
    with np.errstate(invalid="ignore"):
        return bool(words.any() and ((np.abs(values) < 1e7) & (values == np.rint(values))).all())


def _has_signal(file: TraceFile, records: np.ndarray) -> np.ndarray:
    """One sample from the middle settles most traces; only the rest are read through."""
    byte = file.header_bytes + file.samples // 2 * samples.FORMATS[file.format].width
    middle = samples.decode(records, byte, file.format, file.sample_order, np.empty((len(records), 1), np.float32))
    live = holds_signal(middle)
    if not live.all():
        live[~live] = holds_signal(file.decoded(records[~live]))
    return live

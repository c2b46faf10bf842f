"""One pass over a survey's trace headers, in parallel, keeping only the fields that geometry needs."""

import copy
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.core.survey import holds_signal
from seisdask.io import storage
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.fields import Field
from seisdask.io.segy.layout import TraceFile, require_equal_lengths
from seisdask.io.segy.records import file_of, first_numbers, read_records

JOB_BYTES = 2**26
JOB_TRACES = 2**15
PLACING = (*map(Field, (1, 5, 9, 13, 17, 21, 25, 37, 189, 193, 221)), *f.POSITIONS.values())
DESCRIBING = (f.TRACE_CODE, f.FOLD, f.DATA_USE, f.MAP_SCALAR, f.DELAY, f.TIME_SCALAR, f.SAMPLES)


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

    def unpack(self) -> np.ndarray:
        values = np.full(self.count, self.least_step, np.int64)
        values[0] = self.first
        if self.steps is not None:
            values[1:] += self.steps.astype(np.int64)
        return np.cumsum(values, out=values)


class Scan:
    """Header fields of every trace, in file order."""

    def __init__(self, files: Sequence[TraceFile], extra: Sequence[Field] = ()) -> None:
        self.files = tuple(files)
        self.starts = first_numbers(files)
        self.count = int(self.starts[-1])
        self.fields = tuple(dict.fromkeys([*PLACING, *DESCRIBING, *extra]))
        jobs = []
        for file in files:
            size = max(1, min(JOB_TRACES, JOB_BYTES // file.record_bytes))
            jobs += [(file, start, min(start + size, file.traces)) for start in range(0, file.traces, size)]
        with storage.explained(self.name):
            self._parts, live, self._exact = zip(*storage.in_threads(self._scan, jobs), strict=True)
        self.live = np.concatenate(live)
        self._skipped = np.empty(0, np.int64)
        self._check_lengths()

    def without(self, skipped: np.ndarray) -> "Scan":
        """The scan of the other traces, which it counts anew. `file_numbers` leads back."""
        if not skipped.size:
            return self
        kept = np.ones(self.count, bool)
        kept[skipped] = False
        masks = np.split(kept, np.cumsum([part[f.CDP].count for part in self._parts[:-1]], dtype=np.int64))
        rest = copy.copy(self)
        rest.count, rest.live, rest._skipped = self.count - skipped.size, self.live[kept], skipped
        rest._parts, rest._exact = zip(
            *(
                (
                    {field: _Packed.of(stretch.unpack()[mask]) for field, stretch in part.items()},
                    {name: values[mask] for name, values in exact.items()},
                )
                for part, exact, mask in zip(self._parts, self._exact, masks, strict=True)
                if mask.any()
            ),
            strict=True,
        )
        return rest

    def file_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """This scan's numbers of traces as numbers through the files. -1 stays."""
        if not self._skipped.size:
            return numbers
        return numbers + np.searchsorted(self._skipped - np.arange(self._skipped.size), numbers, side="right")

    @property
    def name(self) -> str:
        others = len(self.files) - 1
        return self.files[0].path + (f" and {others} more" if others else "")

    def __getitem__(self, field: Field) -> np.ndarray:
        if not self.varies(field):
            return np.broadcast_to(np.array(self._parts[0][field].first, field.type), self.count)
        return np.concatenate([part[field].unpack().astype(field.type) for part in self._parts])

    def varies(self, field: Field) -> bool:
        first = self._parts[0][field].first
        stretches = (part[field] for part in self._parts)
        return any(s.steps is not None or s.least_step or s.first != first for s in stretches)

    def is_set(self, field: Field) -> bool:
        return self.varies(field) or self._parts[0][field].first != 0

    def has_position(self, name: str) -> bool:
        return self.is_set(f.POSITIONS[name]) or any(name in exact for exact in self._exact)

    def position(self, name: str) -> np.ndarray:
        """A map coordinate, with its scalar applied."""
        stretches = []
        for part, exact in zip(self._parts, self._exact, strict=True):
            values = f.scaled(part[f.POSITIONS[name]].unpack(), part[f.MAP_SCALAR].unpack())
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

    def _scan(self, job: tuple[TraceFile, int, int]) -> tuple[dict[Field, _Packed], np.ndarray, dict]:
        file, start, stop = job
        headers = np.empty((stop - start, min(file.header_bytes, 480)), np.uint8)
        live = np.empty(stop - start, bool)
        for rows, records in read_records(file, np.arange(start, stop)):
            headers[rows] = records[:, : headers.shape[1]]
            live[rows] = _has_signal(file, records)
        live &= ~np.isin(f.TRACE_CODE.get(headers, file.order), (f.DEAD, f.DUMMY))
        exact = {}
        if f.has_exact_fields(headers):
            columns = {name: field.get(headers, file.order) for name, field in f.EXACT_POSITIONS.items()}
            exact = {name: values for name, values in columns.items() if values.any()}
        return {field: _Packed.of(field.get(headers, file.order)) for field in self.fields}, live, exact

    def _check_lengths(self) -> None:
        """Traces of varying length can add up to a size that fits."""
        if self.varies(f.SAMPLES):
            for file, counts in zip(self.files, np.split(self[f.SAMPLES], self.starts[1:-1]), strict=True):
                if (counts != counts[0]).any():
                    require_equal_lengths(file, int(np.argmax(counts != file.samples)))


def _has_signal(file: TraceFile, records: np.ndarray) -> np.ndarray:
    """One sample from the middle settles most traces; only the rest are read through."""
    byte = file.header_bytes + file.samples // 2 * samples.FORMATS[file.format].width
    middle = samples.decode(records, byte, file.format, file.order, np.empty((len(records), 1), np.float32))
    live = holds_signal(middle)
    if not live.all():
        live[~live] = holds_signal(samples.decoded(records[~live], file.header_bytes, file.format, file.order))
    return live

"""Any stretch of the bytes of a SEG-Y output, from the blocks of it that lie in an object store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.io import storage
from seisdask.io.segy.records import runs
from seisdask.io.write.segy_target import Target

Runs = np.ndarray  # A row for each run of records: the place of its first, and how many there are.


class Merger:
    def __init__(
        self,
        target: Target,
        parts: Sequence[tuple[str, np.ndarray]],
        spare: Callable[[int, int], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        """A part is an object and the rising places of its records. `spare` gives the other records of a stretch."""
        self._target, self._parts, self._spare = target, parts, spare
        self._firsts, self._lasts = (np.array([places[end] for _, places in parts]) for end in (0, -1))

    def stretch(self, start: int, stop: int) -> "Stretch":
        target, width = self._target, self._target.encoding.record_bytes
        low, high = max(0, (start - len(target.head)) // width), -((len(target.head) - stop) // width)
        reads = []
        for index in np.flatnonzero((self._firsts < high) & (self._lasts >= low)).tolist():
            name, places = self._parts[index]
            first, last = np.searchsorted(places, [low, high]).tolist()
            if last > first:
                reads.append((name, first, np.array([(places[first + a], b - a) for a, b in runs(places[first:last])])))
        given = [(0, target.head), (target.size - len(target.trailer), target.trailer)]
        for place, record in zip(*self._spare(low, max(low, high)), strict=True):
            given.append((len(target.head) + int(place) * width, record.tobytes()))
        given = [(at, content) for at, content in given if at < stop and at + len(content) > start]
        return Stretch(start, stop, len(target.head), width, reads, given)


@dataclass(frozen=True, eq=False)
class Stretch:
    """A task that gives the output's bytes from `start` to `stop`."""

    start: int
    stop: int
    first_byte: int
    record_bytes: int
    reads: Sequence[tuple[str, int, Runs]]  # An object, the first of its records to read, and where they go.
    given: Sequence[tuple[int, bytes]]  # Bytes that are in no block, and where they go.

    def __call__(self) -> bytearray:
        out, width = bytearray(self.stop - self.start), self.record_bytes

        def put(at: int, content: bytes | memoryview) -> None:
            low, high = max(at, self.start), min(at + len(content), self.stop)
            out[low - self.start : high - self.start] = content[low - at : high - at]

        def fetch(read: tuple[str, int, Runs]) -> None:
            name, first, places = read
            size = int(places[:, 1].sum()) * width
            rest = memoryview(storage.read_bytes(name, first * width, first * width + size))
            if len(rest) != size:
                raise OSError(f"{name} is shorter than it was written")
            for place, count in places.tolist():
                put(self.first_byte + place * width, rest[: count * width])
                rest = rest[count * width :]

        for at, content in self.given:
            put(at, content)
        list(storage.in_threads(fetch, self.reads))
        return out

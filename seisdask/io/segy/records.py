"""Reading any set of traces from SEG-Y and SU files, in few reads and little memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage
from seisdask.io.segy import samples
from seisdask.io.segy.alignment import Alignment
from seisdask.io.segy.trace_file import TraceFile

LOCAL_BATCH_BYTES = 2**21  # Small enough to be decoded from the processor's cache.
REMOTE_BATCH_BYTES = 2**25
REMOTE_REQUEST_BYTES = 2**22
REMOTE_GAP_BYTES = 2**17  # A gap this small is quicker to read through than to skip with a new request.

Check = Callable[[TraceFile, np.ndarray, np.ndarray], None]  # Sees the numbers and the records of each batch.


def runs(numbers: np.ndarray, gap: int = 1) -> Iterator[tuple[int, int]]:
    """Ranges of positions over which `numbers` rise by at least 1 and at most `gap`."""
    steps = np.diff(numbers)
    return pairwise([0, *(np.flatnonzero((steps < 1) | (steps > gap)) + 1).tolist(), len(numbers)])


def read_records(file: TraceFile, numbers: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The records at sorted `numbers`, as rows of bytes, in batches. Each batch is valid until the next."""
    file.require_unchanged()
    yield from (_remote_batches if storage.is_url(file.path) else _local_batches)(file, numbers)
    file.require_unchanged()


def _local_batches(file: TraceFile, numbers: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    width = file.record_bytes
    size = max(1, min(LOCAL_BATCH_BYTES // width, len(numbers)))
    buffer = np.empty((size, width), np.uint8)
    flat = buffer.reshape(-1).data
    unbroken = (np.diff(numbers) == 1).all()
    with open(file.path, "rb", buffering=0) as stream:
        for start in range(0, len(numbers), size):
            batch = numbers[start : start + size]
            for low, high in [(0, len(batch))] if unbroken else runs(batch):
                stream.seek(file.first_byte + int(batch[low]) * width)
                rest = flat[low * width : high * width]
                while len(rest):
                    count = stream.readinto(rest)
                    if not count:
                        raise SeisdaskError(f"{file.path} has shrunk since it was opened. Open it again.")
                    rest = rest[count:]
            yield slice(start, start + len(batch)), buffer[: len(batch)]


def _remote_batches(file: TraceFile, numbers: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    width = file.record_bytes
    gap, most = 1 + REMOTE_GAP_BYTES // width, max(1, REMOTE_REQUEST_BYTES // width)
    fetched = np.cumsum(np.minimum(np.diff(numbers, prepend=numbers[:1]), gap).clip(1)) * width
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(fetched // REMOTE_BATCH_BYTES)) + 1, len(numbers)]):
        batch = numbers[start:stop]
        cuts = np.flatnonzero((np.diff(batch) > gap) | (np.diff(batch // most) > 0)) + 1
        requests = np.split(batch, cuts)
        replies = storage.read_ranges(
            file.path,
            [file.start_of(int(request[0])) for request in requests],
            [file.start_of(int(request[-1]) + 1) for request in requests],
        )
        for request, reply in zip(requests, replies, strict=True):
            if len(reply) != (request[-1] - request[0] + 1) * width:
                file.require_unchanged()
                raise SeisdaskError(f"{file.path}: the server does not serve byte ranges. Download it first.")
            yield (
                slice(start, start + len(request)),
                np.frombuffer(reply, np.uint8).reshape(-1, width)[request - request[0]],
            )
            start += len(request)


@dataclass(frozen=True)
class TraceSet:
    """Traces by their number through a list of files; -1 is no trace. It names only the files it needs."""

    files: tuple[tuple[int, TraceFile], ...]  # Each with the number of its first trace.
    numbers: np.ndarray

    @classmethod
    def of(cls, files: Sequence[TraceFile], starts: np.ndarray, numbers: np.ndarray) -> "TraceSet":
        needed = [0] if len(files) == 1 else np.unique(file_of(starts, numbers[numbers >= 0])).tolist()
        compact = numbers.astype(np.int32 if starts[-1] < 2**31 else np.int64).ravel()
        return cls(tuple((int(starts[i]), files[i]) for i in needed), compact)

    def batches(self) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        """The file, the positions in `numbers` and the records, of each batch."""
        order = np.argsort(self.numbers, kind="stable")
        ranked = self.numbers[order].astype(np.int64)
        for first, file in self.files:
            low, high = np.searchsorted(ranked, [first, first + file.traces])
            if high > low:
                for rows, records in read_records(file, ranked[low:high] - first):
                    yield file, order[low:high][rows], records

    def samples(
        self, start: int, stop: int, alignment: Alignment | None = None, check: Check | None = None
    ) -> np.ndarray:
        out = np.empty((len(self.numbers), stop - start), np.float32)
        out[self.numbers < 0] = 0
        for file, rows, records in self.batches():
            if check is not None:
                check(file, self.numbers[rows], records)
            byte = file.header_bytes + start * samples.FORMATS[file.format].width
            if alignment is not None:
                out[rows] = alignment.aligned(file.decoded(records), records, file.order, file.is_su)[:, start:stop]
            elif (np.diff(rows) == 1).all():
                samples.decode(records, byte, file.format, file.sample_order, out[rows[0] : rows[-1] + 1])
            else:
                batch = np.empty((len(rows), stop - start), np.float32)
                out[rows] = samples.decode(records, byte, file.format, file.sample_order, batch)
        return out


def first_numbers(files: Sequence[TraceFile]) -> np.ndarray:
    """The number of each file's first trace, and last the total."""
    return np.cumsum([0, *(file.traces for file in files)])


def file_of(starts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, numbers, side="right") - 1

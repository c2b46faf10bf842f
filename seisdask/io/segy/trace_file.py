"""What is known about one SEG-Y or Seismic Unix file: where its traces lie, and how they are sampled."""

import warnings
from dataclasses import dataclass

import numpy as np

from seisdask.core.errors import SeisdaskWarning
from seisdask.io import storage
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.fields import TRACE_HEADER_BYTES


class Notes(list[str]):
    """What was inferred and why. `info` shows them all; the doubtful ones are warnings too."""

    def warn(self, path: str, message: str) -> None:
        if message not in self:
            self.append(message)
            warnings.warn(f"{path}: {message}", SeisdaskWarning, stacklevel=2)

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)


@dataclass(frozen=True)
class TraceFile:
    """A file of equal records, each a header and then samples."""

    path: str
    size: int
    stamp: str
    order: str
    format: int
    samples: int
    first_byte: int  # 0 in Seismic Unix, which has no file header.
    header_bytes: int = TRACE_HEADER_BYTES
    trailer_bytes: int = 0
    interval: float = 0.0
    interval_unit: float = 0.001  # What 1 in an interval field stands for.
    vertical: str = "time"
    interval_given: bool = False  # By the user, so an output's headers must be told.
    interval_assumed: bool = False  # Neither the headers nor the user gave one.
    float_start: float | None = None  # The first sample, where Seismic Unix's d1 and f1 give the axis.
    swapped_samples: bool = False  # The samples are in the other byte order than the headers.
    history: tuple[str, ...] = ()  # The lines of the history file beside it.

    @property
    def sample_order(self) -> str:
        return {">": "<", "<": ">"}[self.order] if self.swapped_samples else self.order

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * samples.FORMATS[self.format].width

    @property
    def traces(self) -> int:
        return (self.size - self.first_byte - self.trailer_bytes) // self.record_bytes

    @property
    def fits(self) -> bool:
        return self.traces > 0 and self.start_of(self.traces) + self.trailer_bytes == self.size

    @property
    def is_su(self) -> bool:
        return self.first_byte == 0

    def require_unchanged(self) -> None:
        storage.require_unchanged(self.path, self.size, self.stamp)

    def start_of(self, trace: int) -> int:
        return self.first_byte + trace * self.record_bytes

    def read(self, start: int, count: int) -> bytes:
        return storage.read_bytes(self.path, start, min(start + count, self.size))

    def header(self, trace: int) -> bytes:
        return self.read(self.start_of(trace), TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")

    def spread(self, count: int) -> list[int]:
        """At most `count` traces, from the first to the last."""
        return np.unique(np.linspace(0, self.traces - 1, count).astype(int)).tolist()

    def decoded(self, records: np.ndarray) -> np.ndarray:
        """The samples of whole records, as they are stored."""
        return samples.decoded(records, self.header_bytes, self.format, self.sample_order)

    def sampled_header(self) -> bytes:
        """The first trace's header or, if that states no sampling, as padding does not, one from further in."""
        for header in map(self.header, self.spread(17)):
            if f.SAMPLES.of(header, self.order) or f.INTERVAL.of(header, self.order):
                return header
        return self.header(0)


def is_revision_2(head: bytes, order: str) -> bool:
    # Little-endian writers differ on whether the revision is two bytes or one 16-bit number.
    return head[3500] == 2 or (order == "<" and head[3500:3502] in (b"\0\2", b"\1\2"))

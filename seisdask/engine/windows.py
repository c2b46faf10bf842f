"""Overlapping windows along one axis, and tapers that sum to one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class AxisWindows:
    """Windows of one size along one axis.

    They start at multiples of their step, counted from the survey's own numbering, so a crop has the same
    inner windows as the whole. The first and the last are shifted inward to keep their full size.
    """

    length: int
    size: int
    shared: int  # Samples that a window has in common with the next.
    origin: int = 0  # The place of the axis's first sample in the survey's numbering.

    @classmethod
    def fit(cls, length: int, size: int, overlap: float, origin: int = 0) -> "AxisWindows":
        size = min(size, length)
        return cls(length, size, min(round(size * overlap), size - 1), origin)

    @property
    def step(self) -> int:
        return self.size - self.shared

    @cached_property
    def starts(self) -> np.ndarray:
        last = self.length - self.size
        if last == 0:
            return np.zeros(1, np.int64)
        # A window almost on top of an end window adds cost and nothing else.
        margin = min(self.shared, self.step) // 4
        lattice = np.arange(-self.origin % self.step, last, self.step)
        inner = lattice[(lattice > margin) & (lattice < last - margin)]
        return np.concatenate([[0], inner, [last]]).astype(np.int64)

    def __len__(self) -> int:
        return len(self.starts)

    def span(self, first: int, stop: int) -> slice:
        """The samples under windows `first` up to `stop`."""
        return slice(int(self.starts[first]), int(self.starts[stop - 1]) + self.size)

    def tapers(self, first: int, stop: int) -> np.ndarray:
        """One row of weights for each of these windows. Over all windows they sum to one at every sample."""
        rows = [self._bump(index) / self._coverage[self.span(index, index + 1)] for index in range(first, stop)]
        return np.array(rows, np.float32)

    def _bump(self, index: int) -> np.ndarray:
        """Rises over what the window shares with the one before, and falls over what it shares with the next."""
        starts, bump = self.starts, np.ones(self.size)
        if index > 0:
            rise = _ramp(starts[index - 1] + self.size - starts[index])
            bump[: rise.size] *= rise
        if index < len(starts) - 1:
            fall = _ramp(starts[index] + self.size - starts[index + 1])
            bump[::-1][: fall.size] *= fall
        return bump

    @cached_property
    def _coverage(self) -> np.ndarray:
        total = np.zeros(self.length)
        for index in range(len(self)):
            total[self.span(index, index + 1)] += self._bump(index)
        return total


def _ramp(samples: int) -> np.ndarray:
    return np.sin(0.5 * np.pi * (np.arange(samples) + 0.5) / max(samples, 1)) ** 2


def origin_of(numbers: np.ndarray, first_number: float) -> int:
    """How many steps an evenly numbered axis starts after `first_number`; 0 for any other axis."""
    if numbers.size < 2 or numbers.dtype.kind not in "iuf":
        return 0
    steps = np.diff(numbers.astype(np.float64))
    step = steps.mean()
    if step == 0 or not np.abs(steps - step).max() <= 1e-3 * abs(step):
        return 0
    return int(np.floor((float(numbers[0]) - first_number) / step + 1e-3))

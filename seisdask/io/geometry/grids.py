"""Whether two header fields number the lines of a grid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from seisdask.io.geometry.scan import Scan
from seisdask.io.segy.fields import Field, are_floats

MIN_FILL = 0.02  # The emptiest grid that is opened: traces in one cell of fifty.
MAX_CELLS_A_TRACE, SMALL_GRID_CELLS = 200, 10**6  # With gathers.
PLAIN_TRACES = "--inline-byte 0 opens the traces in file order, without a grid"


@dataclass(frozen=True)
class Axis:
    """The distinct values of a field, and which of them each trace has."""

    values: np.ndarray
    rank: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray) -> "Axis":
        low, high = column.min().item(), column.max().item()
        if column.dtype.kind == "f" or high - low > min(4 * column.size + 1024, 2**31 - 2):
            values, rank = np.unique(column, return_inverse=True)
            return cls(values.astype(np.result_type(values, np.int64)), rank.astype(_index_type(values.size)))
        shifted = column.astype(np.result_type(column, np.int32), copy=False) - low
        seen = np.zeros(high - low + 1, bool)
        seen[shifted] = True
        return cls(np.flatnonzero(seen) + low, (np.cumsum(seen, dtype=np.int32) - 1)[shifted])

    @property
    def size(self) -> int:
        return self.values.size

    @cached_property
    def step(self) -> int:
        return int(np.gcd.reduce(np.diff(self.values))) or 1

    @property
    def span(self) -> int:
        """The axis's length once missing lines are put back."""
        return int(self.values[-1] - self.values[0]) // self.step + 1

    def filled(self) -> "Axis":
        if self.span == self.size:
            return self
        places = ((self.values - self.values[0]) // self.step).astype(_index_type(self.span))
        return Axis(self.values[0] + self.step * np.arange(self.span), places[self.rank])

    def stray(self) -> int | None:
        """A trace that lies, with few others, far beyond all the rest."""
        if self.size < 3:
            return None
        counts = np.cumsum(np.bincount(self.rank))
        few = max(1, self.rank.size // 200)
        low, high = np.searchsorted(counts, [few + 1, self.rank.size - few])
        if high <= low:
            return None
        reach = 4 * (self.values[high] - self.values[low]) + 20 * np.diff(self.values[low : high + 1]).min()
        far = (self.values < self.values[low] - reach) | (self.values > self.values[high] + reach)
        return int(np.argmax(far[self.rank])) if far.any() else None


@dataclass
class Geometry:
    axes: dict[str, Axis]
    keys: dict[str, Field] = field(default_factory=dict)  # The coordinates that are a header field's values.


def in_file_order(count: int) -> Axis:
    return Axis(np.arange(1, count + 1), np.arange(count))


def rank_within(groups: np.ndarray, key: np.ndarray | None = None) -> Axis:
    """Each trace's place in its group, by `key` and then by file order."""
    order = np.argsort(groups, kind="stable") if key is None else np.lexsort((key, groups))
    sizes = np.bincount(groups)
    rank = np.empty(groups.size, np.int32)
    rank[order] = np.arange(groups.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return Axis(np.arange(1, sizes.max() + 1), rank)


def count_changes(values: np.ndarray) -> int:
    """How often a value differs from the one before."""
    return int(np.count_nonzero(values[1:] != values[:-1]))


def _index_type(size: int) -> type:
    return np.int32 if size < 2**31 else np.int64


def cells_of(axes: list[Axis]) -> np.ndarray:
    """Each trace's place in the flattened grid."""
    cells: np.ndarray = axes[0].rank.astype(_index_type(int(np.prod([float(axis.size) for axis in axes]))))
    for axis in axes[1:]:
        cells *= axis.size
        cells += axis.rank
    return cells


def count_distinct(cells: np.ndarray) -> int:
    if cells.max() > 8 * cells.size:
        return int(np.count_nonzero(np.diff(np.sort(cells)))) + 1
    seen = np.zeros(int(cells.max()) + 1, bool)
    seen[cells] = True
    return int(np.count_nonzero(seen))


def is_nearly_empty(sizes: Iterable[int], traces: int) -> bool:
    """Whether a grid has so many cells for each trace that a header or a size must be wrong. Small grids pass."""
    return math.prod(sizes) > max(MAX_CELLS_A_TRACE * traces, SMALL_GRID_CELLS)


def _from_fractions(scan: Scan, fields: Sequence[Field]) -> list[np.ndarray]:
    """Floats with halves, quarters or tenths, as interpolated lines have, are counted from 1. Else there are none."""
    if {each.type for each in fields} not in ({"i4"}, {"i4", "f4"}):
        return []
    if not are_floats(np.array([scan.first(fields[0])]), np.array([scan.first(fields[1])]), 1)[0]:
        return []
    words = [scan[Field(each.byte)] for each in fields]
    with np.errstate(invalid="ignore", over="ignore"):
        parts = [np.array(each).view(np.float32) * np.float64(20) for each in words]
        if not all((np.abs(each - np.rint(each)) < 0.05).all() and np.abs(each).max() < 2e6 for each in parts):
            return []
    return [Axis.of(np.rint(each).astype(np.int32)).filled().rank + 1 for each in parts]


class Pair:
    """Two fields, tried as inline and crossline. Nothing here allocates in proportion to the grid."""

    def __init__(self, scan: Scan, first: Field, second: Field, columns: Sequence[np.ndarray] = ()) -> None:
        """`columns` are line numbers that were worked out from these fields, to use in place of their values."""
        self.fields = (first, second) if columns else (scan.as_written(first), scan.as_written(second))
        columns = columns or _from_fractions(scan, self.fields)
        self.is_in_headers = not columns
        self.axes = [Axis.of(column) for column in columns or (scan[key] for key in self.fields)]
        self.traces = scan.count
        self.occupied = count_distinct(cells_of(self.axes))
        self.fill = self.occupied / (self.axes[0].span * self.axes[1].span)
        self.fill_of_lines_present = self.occupied / (self.axes[0].size * self.axes[1].size)

    @property
    def is_unique(self) -> bool:
        return self.occupied == self.traces

    @cached_property
    def is_line(self) -> bool:
        """Whether the positions trace a curve rather than cover an area."""
        first, second = self.axes
        if min(first.size, second.size) == 1:
            return True
        if self.occupied <= first.size + second.size and self.fill_of_lines_present < 0.7:
            return self.stray is None or self.occupied <= max(first.size, second.size)
        return self.fill < 0.3 and all(np.abs(np.diff(axis.rank)).max() <= 2 for axis in self.axes)

    @property
    def is_scattered(self) -> bool:
        """Whether traces that are neighbours in the file lie far apart, as they do on no real line."""
        jumps = np.maximum(*(np.abs(np.diff(axis.rank[:100_000])) for axis in self.axes))
        return bool(jumps.any() and np.median(jumps[jumps > 0]) > 6)

    @cached_property
    def stray(self) -> int | None:
        if self.fill > 0.25 or self.fill_of_lines_present < 0.1:
            return None
        return next((trace for axis in self.axes if (trace := axis.stray()) is not None), None)

    @property
    def is_grid(self) -> bool:
        dense = self.fill >= MIN_FILL or self.fill_of_lines_present >= 0.9
        return dense and not self.is_line and self.stray is None

    @property
    def looks_like_map_positions(self) -> bool:
        """Eastings and northings form a grid too, when the survey runs north."""
        steps = [np.diff(axis.values).min() if axis.size > 1 else 0 for axis in self.axes]
        large = any(np.abs(axis.values).max() >= 100_000 for axis in self.axes)
        return min(steps) >= (5 if large else 12)

    def agrees_with(self, other: "Pair") -> bool:
        """Whether both put every trace in the same place, however they number the lines."""
        return all(np.array_equal(a.rank, b.rank) for a, b in zip(self.axes, other.axes, strict=True))

    @property
    def flags(self) -> str:
        return f"--inline-byte {self.fields[0].byte} --crossline-byte {self.fields[1].byte}"

    def __str__(self) -> str:
        first, second = self.axes
        return (
            f"bytes {self.fields[0].byte}/{self.fields[1].byte} ({first.span:,} x {second.span:,} lines, "
            f"{100 * self.fill:.3g}% full)"
        )

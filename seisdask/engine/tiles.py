"""Windows in every dimension, grouped into tiles: the windows that one task computes."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisdask.core.missing import SHORTEST_INNER_MUTE
from seisdask.core.region import Index, Region, common_part, overlapping, shape_of
from seisdask.engine.windows import AxisWindows

# Large enough that a task's overhead is small, and small enough that its memory is.
MOST_TILE_SAMPLES = 4_000_000
FEWEST_TILE_SAMPLES = 100_000
# Tiles grow only while there are enough to share out. This must not depend on the cluster, or a job could
# not resume on another one.
FEWEST_TILES = 32
# With fewer columns than the first, large tiles are cut in time too, to give the second. That reads their traces
# more than once and sends them through scratch, so it is worth doing only where most cores would be idle.
FEWEST_COLUMNS, TILES_WHEN_CUT = 8, 16
FEWEST_SAMPLES_WHEN_CUT = 500_000
# A GPU spends a few thousand launches on a tile of any size.
GPU_TILE_SAMPLES, FEWEST_GPU_TILES = 32_000_000, 12


@dataclass(frozen=True)
class TileAxis:
    """A tile's windows along one axis."""

    starts: tuple[int, ...]  # From the tile's edge.
    tapers: np.ndarray
    origin: int  # The tile's edge in the survey's numbering.

    @property
    def size(self) -> int:
        return self.tapers.shape[1]


class _TileAxes(dict[int, TileAxis]):
    """By a tile's index along one axis. Each is made when it is first asked for, and serves a whole row of tiles."""

    def __init__(self, axis: AxisWindows, windows_per_tile: int) -> None:
        self._axis, self._count = axis, windows_per_tile

    def __missing__(self, index: int) -> TileAxis:
        axis = self._axis
        first, stop = index * self._count, min((index + 1) * self._count, len(axis))
        edge = int(axis.starts[first])
        starts = tuple((axis.starts[first:stop] - edge).tolist())
        return self.setdefault(index, TileAxis(starts, axis.tapers(first, stop), axis.origin + edge))


@dataclass(frozen=True)
class Tiling:
    """A survey's windows and tiles."""

    axes: tuple[AxisWindows, ...]
    windows_per_tile: tuple[int, ...]

    @classmethod
    def of(cls, axes: Sequence[AxisWindows], whole_traces: bool = True) -> "Tiling":
        """Tiles of a size that suits a task. They hold whole traces, unless too few would and they need not."""
        tiling = cls(tuple(axes), (*[1] * (len(axes) - 1), len(axes[-1])))
        while (larger := tiling._grown()) and larger._suits_a_task():
            tiling = larger
        if whole_traces or math.prod(tiling.grid) >= FEWEST_COLUMNS:
            return tiling
        parts = min(
            -(-TILES_WHEN_CUT // math.prod(tiling.grid)), math.prod(tiling.tile_shape) // FEWEST_SAMPLES_WHEN_CUT
        )
        return cls(tiling.axes, (*tiling.windows_per_tile[:-1], -(-len(axes[-1]) // max(parts, 1))))

    def for_gpu(self, samples: int = GPU_TILE_SAMPLES) -> "Tiling":
        """Tiles of whole traces, large enough to fill a GPU, and yet enough of them to keep its workers busy."""
        shared_out = max(math.prod(axis.length for axis in self.axes) // FEWEST_GPU_TILES, MOST_TILE_SAMPLES)
        most, best = min(samples, GPU_TILE_SAMPLES, shared_out), self
        tiling: Tiling | None = Tiling(self.axes, (*self.windows_per_tile[:-1], len(self.axes[-1])))
        while tiling and math.prod(tiling.tile_shape) <= most:
            best, tiling = tiling, tiling._grown()
        return best

    def _grown(self) -> "Tiling | None":
        open_axes = [axis for axis, count in enumerate(self.grid) if count > 1]
        if not open_axes:
            return None
        # Square tiles share the least with their neighbours; on a tie, prefer the axis that files run along.
        axis = min(reversed(open_axes), key=lambda axis: self.tile_shape[axis])
        counts = list(self.windows_per_tile)
        counts[axis] += max(1, counts[axis] // 4)
        return Tiling(self.axes, tuple(counts))

    def _suits_a_task(self) -> bool:
        samples = math.prod(self.tile_shape)
        enough_tiles = math.prod(self.grid) >= FEWEST_TILES
        return samples <= FEWEST_TILE_SAMPLES or (samples <= MOST_TILE_SAMPLES and enough_tiles)

    @property
    def window(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def window_count(self) -> int:
        return math.prod(len(axis) for axis in self.axes)

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-len(axis) // n) for axis, n in zip(self.axes, self.windows_per_tile, strict=True))

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The extent of a full tile."""
        pairs = zip(self.axes, self.windows_per_tile, strict=True)
        return tuple(min(axis.length, axis.size + (n - 1) * axis.step) for axis, n in pairs)

    def tiles(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.grid))

    def extent(self, tile: Index) -> Region:
        """The samples that a tile contributes to."""
        return tuple(spans[i] for spans, i in zip(self._spans, tile, strict=True))

    def share(self, tile: Index) -> Region:
        """A tile's part of `shares`."""
        pairs = zip(self.extent(tile), self.shares, tile, strict=True)
        return tuple(slice(span.start, span.start + sizes[i]) for span, sizes, i in pairs)

    def reach(self, tile: Index) -> Region:
        """The samples that a tile reads: in time, enough beyond its extent to tell a mute from a few zeros."""
        *space, time = self.extent(tile)
        stop = min(time.stop + SHORTEST_INNER_MUTE, self.axes[-1].length)
        return (*space, slice(max(time.start - SHORTEST_INNER_MUTE, 0), stop))

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The result's chunks, which hold whole traces."""
        return (*self.shares[:-1], (self.axes[-1].length,))

    @cached_property
    def shares(self) -> tuple[tuple[int, ...], ...]:
        """A partition of the survey in Dask's notation: each tile's extent, up to where the next one starts."""
        return tuple(tuple(np.diff([*lows, highs[-1]]).tolist()) for lows, highs in self.bounds)

    def touching(self, region: Region) -> list[Index]:
        """The tiles that contribute to a region."""
        return list(itertools.product(*(overlapping(*b, r) for b, r in zip(self.bounds, region, strict=True))))

    def tile_axes(self, tile: Index) -> tuple[TileAxis, ...]:
        """The windows of one tile."""
        return tuple(along[i] for along, i in zip(self._tile_axes, tile, strict=True))

    @cached_property
    def _tile_axes(self) -> list["_TileAxes"]:
        return [_TileAxes(axis, count) for axis, count in zip(self.axes, self.windows_per_tile, strict=True)]

    @cached_property
    def _spans(self) -> list[list[slice]]:
        return [list(map(slice, lows.tolist(), highs.tolist())) for lows, highs in self.bounds]

    @cached_property
    def bounds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Along each axis, where the tiles start and where they stop."""
        bounds = []
        for axis, count in zip(self.axes, self.windows_per_tile, strict=True):
            firsts = np.arange(0, len(axis), count)
            lasts = np.minimum(firsts + count, len(axis)) - 1
            bounds.append((axis.starts[firsts], axis.starts[lasts] + axis.size))
        return bounds


def blend(region: Region, extents: Sequence[Region], tiles: Iterable[np.ndarray]) -> np.ndarray:
    """A region of the result: the sum of the tiles that touch it."""
    if list(extents) == [region]:
        return np.require(next(iter(tiles)), np.float32, "W")
    total = np.zeros(shape_of(region), np.float32)
    for extent, tile in zip(extents, tiles, strict=True):
        total[common_part(region, extent)] += tile[common_part(extent, region)]
    return total

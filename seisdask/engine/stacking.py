"""From a tile to stacks of its windows, and from their results back to the tile's tapered sum."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.core.region import Index, Region, broadcast_part, shape_of
from seisdask.engine.tiles import TileAxis
from seisdask.ops.arrays import Array, add_at, asarray_like, contiguous, is_numpy, namespace, take, zeros


def window_region(axes: Sequence[TileAxis], index: Index) -> Region:
    return tuple(slice(axis.starts[i], axis.starts[i] + axis.size) for axis, i in zip(axes, index, strict=True))


def windows_of(values: Array, axes: Sequence[TileAxis], indices: Sequence[Index]) -> Array:
    """A copy of these windows of a tile, one after another."""
    shape = (len(indices), *(axis.size for axis in axes))
    if is_numpy(values):
        windows = np.empty(shape, values.dtype)
        for window, index in zip(windows, indices, strict=True):
            window[...] = values[window_region(axes, index)]
        return windows
    # A device takes all at once: first each trace's windows in time, as rows, and then the rows of each window.
    xp, time = namespace(values), axes[-1]
    rows = take(values, np.add.outer(time.starts, np.arange(time.size)).ravel(), values.ndim - 1)
    rows = xp.reshape(rows, (-1, time.size))
    return xp.reshape(xp.take(rows, _rows_of(axes, indices, tuple(values.shape), values), axis=0), shape)


def _rows_of(axes: Sequence[TileAxis], indices: Sequence[Index], tile: tuple[int, ...], like: Array) -> Array:
    *space, time = axes
    places, grid = np.array(indices).T, (*tile[:-1], len(time.starts))
    corners = [*(np.take(axis.starts, at) for axis, at in zip(space, places, strict=False)), places[-1]]
    offsets = np.ravel_multi_index(tuple(np.indices((*(axis.size for axis in space), 1))), grid).ravel()
    rows = asarray_like(np.ravel_multi_index(corners, grid)[:, None], like) + asarray_like(offsets, like)
    return namespace(like).reshape(rows, (-1,))


class TaperedSum:
    """The sum of a tile's windows."""

    def __init__(self, axes: Sequence[TileAxis], shape: tuple[int, ...]) -> None:
        self._axes, self._shape = axes, shape
        self._sum: Array = None  # On a device it holds the rows of `windows_of`.

    def add(self, indices: Sequence[Index], results: Array, scales: np.ndarray) -> None:
        """Each result is multiplied by its scale and its tapers."""
        results = namespace(results).reshape(results, (len(indices), *(axis.size for axis in self._axes)))
        if is_numpy(results):
            for index, result, scale in zip(indices, results, scales, strict=True):
                self._add_window(index, result, scale)
        else:
            self._add_rows(indices, results, scales)

    def total(self) -> Array:
        if is_numpy(self._sum):
            return self._sum
        xp, time = namespace(self._sum), self._axes[-1]
        rows, total = xp.reshape(self._sum, (*self._shape[:-1], -1, time.size)), zeros(self._shape, self._sum)
        for number, start in enumerate(time.starts):
            total[..., start : start + time.size] += rows[..., number, :]
        return total

    def _add_window(self, index: Index, result: np.ndarray, scale: float) -> None:
        *across, down = (axis.tapers[i] for axis, i in zip(self._axes, index, strict=True))
        weights = math.prod(np.ix_(*across), start=np.full(1, scale, np.float32)).ravel()
        if self._sum is None:
            self._sum = np.empty(self._shape, np.float32)
            self._sum.fill(0)  # Unlike `zeros`, this gets huge pages, and so a few page faults for many thousands.
        *space, time = window_region(self._axes, index)
        traces = np.arange(math.prod(self._shape[:-1])).reshape(self._shape[:-1])[tuple(space)].ravel()
        rows = np.require(result, np.float32, ["C", "W"]).reshape(traces.size, -1)
        _add_tapered(self._sum.reshape(-1), traces * self._shape[-1] + time.start, rows, weights, np.array(down))

    def _add_rows(self, indices: Sequence[Index], results: Array, scales: np.ndarray) -> None:
        xp, windows, time = namespace(results), len(indices), self._axes[-1]
        *across, down = (axis.tapers[at] for axis, at in zip(self._axes, np.array(indices).T, strict=True))
        weights = asarray_like(scales.astype(np.float32)[:, None], results)
        for tapers in across:
            weights = xp.reshape(weights[:, :, None] * asarray_like(tapers[:, None, :], results), (windows, -1))
        tapered = xp.reshape(results, (windows, -1, time.size)) * weights[:, :, None]
        tapered *= asarray_like(down[:, None, :], results)
        rows = _rows_of(self._axes, indices, self._shape, results)
        if self._sum is None:
            self._sum = zeros((math.prod(self._shape[:-1]) * len(time.starts), time.size), results)
        add_at(self._sum, rows, xp.reshape(contiguous(tapered), (-1, time.size)))


@compiled
def _add_tapered(total: np.ndarray, starts: np.ndarray, rows: np.ndarray, across: np.ndarray, down: np.ndarray) -> None:
    for trace in range(rows.shape[0]):
        target, row, weight = total[starts[trace] :], rows[trace], across[trace]
        for i in range(row.size):
            target[i] += row[i] * (weight * down[i])


@dataclass(frozen=True, eq=False)
class WindowCoords(Mapping[str, np.ndarray]):
    """A tile's coordinates over one window, without its axes of one trace. Each is cut only if it is asked for."""

    of_tile: Mapping[str, np.ndarray]
    axes: Sequence[TileAxis]
    index: Index

    def __getitem__(self, name: str) -> np.ndarray:
        traces = window_region(self.axes, self.index)[:-1]
        thin = tuple(axis for axis, n in enumerate(shape_of(traces)) if n == 1)
        return broadcast_part(self.of_tile[name], traces).squeeze(thin)

    def __iter__(self) -> Iterator[str]:
        return iter(self.of_tile)

    def __len__(self) -> int:
        return len(self.of_tile)

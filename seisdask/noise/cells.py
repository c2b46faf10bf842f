"""Cells: a few samples of one trace. Levels and energies are kept as one value for each."""

from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array
from seisdask.ops.matrices import along, blurred

CELL_SAMPLES = 8


def cell_times(samples: int) -> np.ndarray:
    """The middle of each cell, in samples."""
    return np.linspace(0, samples - 1, 1 + max(1, round(samples / CELL_SAMPLES)))


def cell_means(values: Array) -> Array:
    return along(_means(values.shape[-1]), values, values.ndim - 1)


def at_samples(cells: Array, like: Array) -> Array:
    """Linear between the cells, for traces as long as those of `like`."""
    return along(_triangles(like.shape[-1]), cells, cells.ndim - 1)


def smoothed(cells: Array, traces: float, in_time: float) -> Array:
    """A Gaussian blur of each window of a stack. The widths are standard deviations, in traces and in cells."""
    for axis, width in enumerate([*[traces] * (cells.ndim - 2), in_time], start=1):
        if width and cells.shape[axis] > 1:
            cells = blurred(cells, width, axis)
    return cells


def interpolation(centres: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix that interpolates linearly from values at the centres."""
    position = np.interp(places, centres, np.arange(centres.size))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(centres.size)), 0).astype(np.float32)


@lru_cache(maxsize=64)
def _triangles(samples: int) -> np.ndarray:
    return interpolation(cell_times(samples), np.arange(samples))


@lru_cache(maxsize=64)
def _means(samples: int) -> np.ndarray:
    return np.ascontiguousarray((_triangles(samples) / _triangles(samples).sum(axis=0)).T)

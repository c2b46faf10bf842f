"""Cells: a few samples of one trace. Levels and energies are kept as one host value for each."""

from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, to_numpy
from seisdask.ops.matrices import along, blurred

CELL_SAMPLES = 8


def cell_times(samples: int) -> np.ndarray:
    """The middle of each cell, in samples."""
    return np.linspace(0, samples - 1, 1 + max(1, round(samples / CELL_SAMPLES)))


def cell_means(values: Array) -> np.ndarray:
    return to_numpy(along(_means(values.shape[-1]), values, values.ndim - 1))


def at_samples(cells: np.ndarray, like: Array) -> Array:
    """Linear between the cells, beside `like`."""
    return along(_triangles(like.shape[-1]), asarray_like(cells.astype(np.float32, copy=False), like), cells.ndim - 1)


def smoothed(cells: np.ndarray, traces: float, in_time: float) -> np.ndarray:
    """A Gaussian blur. The widths are standard deviations, in traces and in cells."""
    for axis, width in enumerate([*[traces] * (cells.ndim - 1), in_time]):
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

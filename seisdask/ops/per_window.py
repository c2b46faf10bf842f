"""One figure for each window of a stack. The first axis counts the windows, and the results stay on the device."""

import math
import sys
from collections.abc import Callable

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace, to_numpy

_LONG_ROW = 8192  # Values. A GPU gives each row to one block of threads, so longer ones are reduced in two steps.


def sums(values: Array) -> Array:
    return _reduced(namespace(values).sum, values)


def means(values: Array) -> Array:
    return sums(values) / math.prod(values.shape[1:])


def maxima(values: Array) -> Array:
    return _reduced(namespace(values).max, values)


def minima(values: Array) -> Array:
    return _reduced(namespace(values).min, values)


def energies(values: Array) -> Array:
    """The sum of the squared magnitudes."""
    if is_numpy(values):  # With no array of the squares, and in short rows, whose float32 sums stay exact enough.
        rows = values.reshape(len(values), values.shape[1] if values.ndim > 2 else 1, -1)
        return np.vecdot(rows, rows).real.sum(axis=1)
    xp = namespace(values)
    sizes = xp.abs(values) if xp.isdtype(values.dtype, "complex floating") else values
    return sums(sizes * sizes)


def counts(flags: Array) -> np.ndarray:
    """How many are true, on the host."""
    if is_numpy(flags):
        return np.array([np.count_nonzero(each) for each in flags])
    xp = namespace(flags)
    return to_numpy(_reduced(lambda rows, axis: xp.sum(xp.astype(rows, xp.int32, copy=False), axis=axis), flags))


def quantiles(values: Array, share: float, most: int = sys.maxsize) -> np.ndarray:
    """The quantile of the finite ones among about `most` of the values, on the host. Infinite if there are none."""
    xp, rows = namespace(values), namespace(values).reshape(values, (values.shape[0], -1))
    rows = sorted_rows(rows[:, :: rows.shape[1] // most | 1])
    place = share * np.maximum(counts(rows < math.inf) - 1, 0)
    nearest = asarray_like(np.stack([np.floor(place), np.ceil(place)], axis=1).astype(np.int64), rows)
    low, high = to_numpy(xp.take_along_axis(rows, nearest, axis=1)).T
    return low + place % 1 * np.subtract(high, low, out=np.zeros_like(low), where=low < np.inf)


def sorted_rows(values: Array) -> Array:
    """Sorted along the last axis. NumPy's stable sort, which the array API defaults to, is ten times slower."""
    return np.sort(values) if is_numpy(values) else namespace(values).sort(values, axis=-1)


def spread(figures: Array, like: Array) -> Array:
    """One figure a window, from the host or the device, shaped to broadcast with `like`. Floats become float32."""
    if is_numpy(figures):
        figures = asarray_like(figures.astype(np.float32) if figures.dtype.kind == "f" else figures, like)
    return namespace(figures).reshape(figures, (-1, *[1] * (like.ndim - 1)))


def _reduced(reduce: Callable[..., Array], values: Array) -> Array:
    xp, windows, size = namespace(values), values.shape[0], math.prod(values.shape[1:])
    if is_numpy(values):
        return reduce(values.reshape(windows, size), axis=1)
    if size > _LONG_ROW:
        row = next(n for n in range(min(_LONG_ROW // 2, size), 0, -1) if size % n == 0)
        values = reduce(xp.reshape(values, (-1, row)), axis=1)
    return reduce(xp.reshape(values, (windows, -1)), axis=1)

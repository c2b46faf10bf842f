"""One figure for each window of a stack. The first axis counts the windows, and the results stay on the device."""

import math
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

"""Statistics along one axis of an array, which is kept with a length of one.

Sums are matrix products, which NumPy and CuPy do several times faster than a reduction over a short or middle axis.
"""

import numpy as np

from seisdask.ops.arrays import Array, namespace, span
from seisdask.ops.matrices import along


def sum_along(values: Array, *axes: int) -> Array:
    for axis in axes:
        values = along(np.ones((1, values.shape[axis]), np.float32), values, axis)
    return values


def mean_along(values: Array, *axes: int) -> Array:
    for axis in axes:
        values = along(np.full((1, values.shape[axis]), 1 / values.shape[axis], np.float32), values, axis)
    return values


def quantile_along(values: Array, share: float, axis: int) -> Array:
    """As NumPy's `quantile`, which the array API lacks."""
    ordered, place = namespace(values).sort(values, axis=axis, stable=False), share * (values.shape[axis] - 1)
    below = ordered[span(axis, int(place), int(place) + 1)]
    if place == int(place):
        return below
    return below + (place % 1) * (ordered[span(axis, int(place) + 1, int(place) + 2)] - below)

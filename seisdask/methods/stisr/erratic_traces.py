"""Weights that keep whole bad traces out of a fit.

A threshold on single samples does not do that. What it leaves of a bad trace is still coherent along the
trace, and a low-rank model takes in a little more of it with every sweep. Unlike `spikes`, which looks
along one trace, this compares each trace with its neighbours.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seisdask.ops.arrays import Array, asarray_like, to_numpy
from seisdask.ops.fused import fused_in

TIMES_NEIGHBOURS = 2.0
SHARE_OF_DATA = 0.5  # A smaller residual is never erratic: at a fault in quiet data it is signal.


@fused_in("seisdask.methods.stisr.erratic_traces_cuda")
def trace_weights(residual_sums: Array, data_sums: Array, counts: Array) -> Array:
    """One weight a trace: 1, or falling fast to 0 where its residual stands out from its neighbours'.

    The sums are of the sizes of each trace's live samples, and `counts` counts those. All are (windows, *space).
    """
    numbers = to_numpy(counts)
    sizes, data = (
        np.where(numbers > 0, to_numpy(sums) / np.maximum(numbers, 1), np.inf) for sums in (residual_sums, data_sums)
    )
    weights = np.ones(sizes.shape, np.float32)
    if sizes.max(where=numbers > 0, initial=0) <= TIMES_NEIGHBOURS * sizes.min():
        return asarray_like(weights, counts)
    around = _around(sizes)
    # Counting finds the few traces that pass their neighbours' median, with no need to sort for the rest.
    limits, below, present = sizes / TIMES_NEIGHBOURS, np.zeros(sizes.shape, np.uint8), (numbers > 0).astype(np.uint8)
    for offset in np.ndindex(around.shape[sizes.ndim :]):
        below += around[(..., *offset)] < limits
    suspect = np.nonzero((numbers > 0) & (below > _sums_around(present) // 2))
    if suspect[0].size:
        limit = np.maximum(TIMES_NEIGHBOURS * _median(around[suspect]), SHARE_OF_DATA * _median(_around(data)[suspect]))
        # Among silent neighbours there is nothing to compare with.
        weights[suspect] = np.where(limit > 0, np.minimum(limit / sizes[suspect], 1) ** 4, 1)
    return asarray_like(weights, counts)


def reach(space_axes: int) -> int:
    """How far a trace's neighbours lie along each axis."""
    return {1: 4, 2: 2}.get(space_axes, 1)


def _around(sizes: np.ndarray) -> np.ndarray:
    """A view with each trace's neighbourhood on further axes. Absent traces are infinite."""
    axes, far = sizes.ndim - 1, reach(sizes.ndim - 1)
    padded = np.full((len(sizes), *(n + 2 * far for n in sizes.shape[1:])), np.inf, np.float32)
    padded[(slice(None), *[slice(far, -far)] * axes)] = sizes
    return sliding_window_view(padded, (2 * far + 1,) * axes, axis=tuple(range(1, 1 + axes)))


def _sums_around(values: np.ndarray) -> np.ndarray:
    for axis in range(1, values.ndim):
        values = ndimage.correlate1d(values, np.ones(2 * reach(values.ndim - 1) + 1), axis, mode="constant")
    return values


def _median(neighbours: np.ndarray) -> np.ndarray:
    ordered = np.sort(neighbours.reshape(len(neighbours), -1))
    return ordered[np.arange(len(ordered)), np.count_nonzero(ordered < np.inf, axis=1) // 2]

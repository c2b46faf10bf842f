"""The passes that a robust fit makes over its residual. The first axis of every array counts the windows.

`live` has a weight of 0 or 1 for each sample, or for each trace on a last axis of length 1.
"""

import numpy as np

from seisdask.methods.stisr import residual_loops
from seisdask.ops.arrays import Array, is_numpy, namespace
from seisdask.ops.fused import fused_in
from seisdask.ops.per_window import spread

_fused = fused_in("seisdask.methods.stisr.residuals_cuda")


@_fused
def summed_sizes(data: Array, signal: Array, live: Array) -> Array:
    """The sum of each trace's residual, without lone spikes: a sample counts as the smaller of it and the next."""
    if is_numpy(data):
        sums = np.empty(data.shape[:-1], np.float32)
        residual_loops.summed_sizes(_rows(data), _rows(signal), _rows(live), sums.reshape(-1))
        return sums
    xp = namespace(data)
    sizes = xp.abs(data - signal) * live
    return xp.sum(xp.minimum(sizes[..., 1:], sizes[..., :-1]), axis=-1)


@_fused
def stepped(data: Array, signal: Array, live: Array, levels: Array, factors: Array) -> Array:
    """The signal plus its live residual, clipped at each window's level and times each trace's factor."""
    if is_numpy(data):
        result = np.empty(data.shape, np.float32)
        residual_loops.stepped(_rows(data), _rows(signal), _rows(live), levels, factors.flatten(), _rows(result))
        return result
    xp, levels = namespace(data), spread(levels, data)
    return signal + xp.minimum(xp.maximum(data - signal, -levels), levels) * (live * factors[..., None])


@_fused
def ranked(sizes: Array, places: Array) -> Array:
    """The values at some places in each row, were it sorted. No size is negative."""
    xp = namespace(sizes)
    return xp.take_along_axis(np.sort(sizes) if is_numpy(sizes) else xp.sort(sizes), places, axis=1)


@_fused
def clipped_sums(sizes: Array, levels: Array) -> Array:
    """For some levels to each row: its energy once clipped there, and how many sizes are clipped, on a last axis."""
    if is_numpy(sizes):
        sums = np.empty((*levels.shape, 2))
        residual_loops.clipped_sums(sizes, levels, sums)
        return sums
    xp, sizes, levels = namespace(sizes), sizes[:, None, :], levels[..., None]
    kept = xp.astype(xp.minimum(sizes, levels), xp.float64)
    return xp.stack([xp.sum(kept * kept, axis=-1), xp.sum(xp.astype(sizes > levels, xp.float64), axis=-1)], axis=-1)


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])

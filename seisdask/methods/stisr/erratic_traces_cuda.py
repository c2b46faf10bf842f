"""`erratic_traces.py` as one GPU kernel, with a thread for each trace."""

import math

import numpy as np
from numba import cuda

from seisdask.methods.stisr.erratic_traces import SHARE_OF_DATA, TIMES_NEIGHBOURS, reach
from seisdask.ops.arrays import Array, namespace
from seisdask.ops.fused import launch

_THREADS = 128
_MOST_NEIGHBOURS = 81  # Three along each of four axes.


def trace_weights(residual_sums: Array, data_sums: Array, counts: Array) -> Array:
    xp, (windows, *space), traces = namespace(counts), counts.shape, math.prod(counts.shape)
    weights, shape = xp.empty_like(counts), (windows, *[1] * (4 - len(space)), *space)
    arrays = [xp.reshape(each, shape) for each in (residual_sums, data_sums, counts, weights)]
    launch(_weigh, math.ceil(traces / _THREADS), min(traces, _THREADS), *arrays, reach(len(space)))
    return weights


def _weigh(residual_sums: Array, data_sums: Array, counts: Array, weights: Array, far: int) -> None:
    rest, d = divmod(cuda.grid(1), counts.shape[4])
    rest, c = divmod(rest, counts.shape[3])
    rest, b = divmod(rest, counts.shape[2])
    window, a = divmod(rest, counts.shape[1])
    if window >= counts.shape[0]:
        return
    place, near = (window, a, b, c, d), cuda.local.array(_MOST_NEIGHBOURS, np.float32)
    weights[place] = 1
    if counts[place] == 0:
        return
    size, number = residual_sums[place] / counts[place], _gather(residual_sums, counts, place, far, near)
    if _count_below(near, number, size / np.float32(TIMES_NEIGHBOURS)) > number // 2:
        limit = np.float64(TIMES_NEIGHBOURS * _median(near, number))
        limit = max(limit, np.float64(SHARE_OF_DATA * _median(near, _gather(data_sums, counts, place, far, near))))
        if limit > 0:
            weights[place] = min(limit / size, 1.0) ** 4


@cuda.jit(device=True)
def _gather(sums: Array, counts: Array, place: tuple[int, ...], far: int, near: Array) -> int:
    """Puts the mean sizes of a trace's live neighbours in `near`, and counts them."""
    window, number = place[0], 0
    for a in range(max(place[1] - far, 0), min(place[1] + far + 1, sums.shape[1])):
        for b in range(max(place[2] - far, 0), min(place[2] + far + 1, sums.shape[2])):
            for c in range(max(place[3] - far, 0), min(place[3] + far + 1, sums.shape[3])):
                for d in range(max(place[4] - far, 0), min(place[4] + far + 1, sums.shape[4])):
                    if counts[window, a, b, c, d] > 0:
                        near[number] = sums[window, a, b, c, d] / counts[window, a, b, c, d]
                        number += 1
    return number


@cuda.jit(device=True)
def _count_below(near: Array, number: int, limit: float) -> int:
    count = 0
    for i in range(number):
        count += near[i] < limit
    return count


@cuda.jit(device=True)
def _median(near: Array, number: int) -> np.float32:
    median = np.float32(0)
    for i in range(number):
        if _count_below(near, number, near[i]) <= number // 2:
            median = max(median, near[i])
    return median

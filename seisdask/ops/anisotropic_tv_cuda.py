"""The step of `anisotropic_tv.py` as one GPU kernel."""

import math

import numpy as np
from numba import cuda

from seisdask.ops.arrays import Array
from seisdask.ops.fused import launch

_THREADS = 128


def ascend(smooth: Array, flows: Array, weights: Array, step: float) -> Array:
    lines = smooth.shape[0] * smooth.shape[2]
    launch(_ascend, math.ceil(lines / _THREADS), min(lines, _THREADS), smooth, flows, weights, np.float32(step))
    return smooth


def _ascend(smooth: Array, flows: Array, weights: Array, step: float) -> None:
    """A thread walks along each line."""
    before, length, after = smooth.shape
    b, k = divmod(cuda.grid(1), after)
    if b >= before:
        return
    weight, here, pending = weights[b * len(weights) // before], smooth[b, 0, k], np.float32(0)
    for i in range(length - 1):
        ahead, old = smooth[b, i + 1, k], flows[b, i, k]
        flow = min(max(old + step * (ahead - here), -weight), weight)
        smooth[b, i, k], flows[b, i, k] = here + (flow - old - pending), flow
        here, pending = ahead, flow - old
    smooth[b, length - 1, k] = here - pending

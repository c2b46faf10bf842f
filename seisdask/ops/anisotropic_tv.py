"""Smoothing by anisotropic total variation: the sum of absolute differences along chosen axes."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.arrays import Array, asarray_like, contiguous, is_numpy, namespace
from seisdask.ops.fused import fused_in

_STEP = 0.4  # Stable below a half.


def tv_smooth(values: Array, weight: float | np.ndarray, axes: Sequence[int], steps: int = 5) -> Array:
    """Approaches the minimum of `|x - values|^2 / 2 + weight TV(x)`, by projected ascent on its dual.

    The weight may be one for each window of a stack, on the host.
    """
    xp, weights = namespace(values), asarray_like(np.array(weight, np.float32, ndmin=1), values)
    smooth = xp.asarray(contiguous(values), copy=True)
    shapes = [(math.prod(values.shape[:axis]), values.shape[axis], -1) for axis in dict.fromkeys(axes)]
    flows = [xp.zeros_like(xp.reshape(smooth, shape)) for shape in shapes]
    for _ in range(steps):
        for flow in flows:
            smooth = ascend(xp.reshape(smooth, flow.shape), flow, weights, _STEP)
    return xp.reshape(smooth, values.shape)


@fused_in("seisdask.ops.anisotropic_tv_cuda")
def ascend(smooth: Array, flows: Array, weights: Array, step: float) -> Array:
    """One step along the middle of three axes, in place. The weights share out the first axis evenly."""
    if is_numpy(smooth):
        _ascend_compiled(smooth, flows, weights, smooth.dtype.type(step), np.empty_like(smooth[0, 0]))
        return smooth
    xp = namespace(smooth)
    limits = xp.repeat(weights, smooth.shape[0] // weights.shape[0])[:, None, None]
    flow = flows[:, :-1, :] + step * (smooth[:, 1:, :] - smooth[:, :-1, :])
    flow = xp.minimum(xp.maximum(flow, -limits), limits)
    change = flow - flows[:, :-1, :]
    flows[:, :-1, :] = flow
    smooth[:, :-1, :] += change
    smooth[:, 1:, :] -= change
    return smooth


@compiled
def _ascend_compiled(
    smooth: np.ndarray, flows: np.ndarray, weights: np.ndarray, step: float, pending: np.ndarray
) -> None:
    """`pending` holds a row's change until its old values are used."""
    before, length, after = smooth.shape
    for b in range(before):
        weight = weights[b * len(weights) // before]
        for k in range(after):
            pending[k] = 0
        for i in range(length - 1):
            for k in range(after):
                flow = min(max(flows[b, i, k] + step * (smooth[b, i + 1, k] - smooth[b, i, k]), -weight), weight)
                change = flow - flows[b, i, k]
                smooth[b, i, k] += change - pending[k]
                flows[b, i, k], pending[k] = flow, change
        for k in range(after):
            smooth[b, length - 1, k] -= pending[k]

"""Smoothing by anisotropic total variation: the sum of absolute differences along chosen axes."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.arrays import Array, clipped, is_numpy, namespace, span

_STEP = 0.4  # Stable below a half.


def tv_smooth(values: Array, weight: float, axes: Sequence[int], steps: int = 5) -> Array:
    """Approaches the minimum of `|x - values|^2 / 2 + weight TV(x)`, by projected ascent on its dual."""
    if is_numpy(values):
        return _tv_smooth_compiled(values, weight, axes, steps)
    xp = namespace(values)
    smooth = xp.asarray(values, copy=True)
    flows: dict[int, Array] = dict.fromkeys(axes, 0.0)
    for _ in range(steps):
        for axis in flows:
            first, second = span(axis, None, -1), span(axis, 1, None)
            flow = clipped(flows[axis] + _STEP * (smooth[second] - smooth[first]), -weight, weight)
            change, flows[axis] = flow - flows[axis], flow
            smooth[first] += change
            smooth[second] -= change
    return smooth


def _tv_smooth_compiled(values: np.ndarray, weight: float, axes: Sequence[int], steps: int) -> np.ndarray:
    smooth, number = np.array(values, order="C"), values.dtype.type
    views = [smooth.reshape(math.prod(smooth.shape[:axis]), smooth.shape[axis], -1) for axis in dict.fromkeys(axes)]
    work = [(view, np.zeros_like(view), np.empty_like(view[0, 0])) for view in views]
    for _ in range(steps):
        for view, flows, pending in work:
            _ascend(view, flows, number(weight), number(_STEP), pending)
    return smooth


@compiled
def _ascend(smooth: np.ndarray, flows: np.ndarray, weight: float, step: float, pending: np.ndarray) -> None:
    """One step along the middle axis, in place. `pending` holds a row's change until its old values are used."""
    before, length, after = smooth.shape
    for b in range(before):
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

"""Where the gaps of pre-stack data start from.

From zeros, each pass moves signal only a little way into a gap. A hole that is as wide as the window in some offset
bins would stay nearly empty, though the other offsets of its gathers say much of what it holds.
"""

import numpy as np

from seisdask.core.method import Window
from seisdask.ops.arrays import Array, asarray_like, to_numpy

_OFFSET_AXES = ("offset", "offset_x", "offset_y", "azimuth")
_LEAST_GAIN = 0.85  # Below this the gathers are not flat, or their means are mostly noise, which would pass for signal.


def gather_means(window: Window) -> Array | None:
    """Each gather's mean trace at all its offsets, scaled by how well the mean of the others predicts a live one."""
    axes = tuple(axis for axis, name in enumerate(window.axes) if name in _OFFSET_AXES)
    if not axes or len(axes) == window.data.ndim - 1:
        return None
    data, live = to_numpy(window.data), to_numpy(window.live)
    total, count = data.sum(axis=axes, keepdims=True), live.sum(axis=axes, keepdims=True, dtype=np.float32)
    others = live * (total - data) / np.maximum(count - 1, 1)
    gain = min(float(np.vdot(others, data)) / (float(np.vdot(others, others)) + 1e-12), 1.0)
    if gain < _LEAST_GAIN:
        return None
    return asarray_like(np.broadcast_to(gain * total / np.maximum(count, 1), data.shape).copy(), window.data)

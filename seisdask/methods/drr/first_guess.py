"""Where the gaps of pre-stack data start from.

From zeros, each pass moves signal only a little way into a gap. A hole that is as wide as the window in some offset
bins would stay nearly empty, though the other offsets of its gathers say much of what it holds.
"""

import numpy as np

from seisdask.ops.arrays import Array, at_least, namespace, to_numpy
from seisdask.ops.per_window import energies, spread, sums
from seisdask.ops.stack import Stack

_OFFSET_AXES = ("offset", "offset_x", "offset_y", "azimuth")
_LEAST_GAIN = 0.85  # Below this the gathers are not flat, or their means are mostly noise, which would pass for signal.


def with_gather_means(stack: Stack) -> Array | None:
    """The windows with each gather's mean trace in its gaps, or None if no window has flat gathers.

    The mean is scaled by how well that of the other traces predicts a live one.
    """
    axes = tuple(axis for axis, name in enumerate(stack.axes, 1) if name in _OFFSET_AXES)
    if not axes or len(axes) == len(stack.shape) - 1:
        return None
    xp, data = namespace(stack.data), stack.data
    live = xp.astype(stack.live, xp.float32)
    total, count = xp.sum(data, axis=axes, keepdims=True), xp.sum(live, axis=axes, keepdims=True)
    others = live * (total - data) / at_least(count - 1, 1)
    gains = np.minimum(to_numpy(sums(others * data) / (energies(others) + 1e-12)), 1)
    if gains.max() < _LEAST_GAIN:
        return None
    return xp.where(stack.live, data, spread(gains * (gains >= _LEAST_GAIN), data) * total / at_least(count, 1))

"""Smoothing by anisotropic total variation: the sum of absolute differences along chosen axes."""

from collections.abc import Sequence

from seisdask.ops.arrays import Array, clipped, namespace, span


def tv_smooth(values: Array, weight: float, axes: Sequence[int], steps: int = 5) -> Array:
    """Approaches the minimum of `|x - values|^2 / 2 + weight TV(x)`, by projected ascent on its dual."""
    xp = namespace(values)
    smooth = xp.asarray(values, copy=True)
    flows: dict[int, Array] = dict.fromkeys(axes, 0.0)
    for _ in range(steps):
        for axis in flows:
            first, second = span(axis, None, -1), span(axis, 1, None)
            flow = clipped(flows[axis] + 0.4 * (smooth[second] - smooth[first]), -weight, weight)
            change, flows[axis] = flow - flows[axis], flow
            smooth[first] += change
            smooth[second] -= change
    return smooth

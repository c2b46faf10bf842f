"""Stand-in values for dead traces and mutes, so that a filter sees no step where they begin."""

import numpy as np

from seisdask.ops.arrays import Array, namespace
from seisdask.ops.cosine import along


def with_stand_ins(cube: Array, live: Array, preferred_axis: int | None = None) -> Array:
    """A cube, time last, whose samples that are not live are means of the nearest live ones at their time.

    With a `preferred_axis`, neighbours along that axis count for much more than those across it.
    """
    xp = namespace(cube)
    if bool(xp.all(live)):
        return cube
    sums, weights = cube, xp.astype(live, cube.dtype)
    for axis in (0, 1):
        distance = np.abs(np.arange(cube.shape[axis])[:, None] - np.arange(cube.shape[axis]))
        reach = 1.0 if preferred_axis in (None, axis) else 0.1
        closeness = ((1 + (distance / reach) ** 2) ** -2).astype(np.float32)
        sums, weights = along(closeness, sums, axis), along(closeness, weights, axis)
    return xp.where(live, cube, sums / (weights + 1e-30))

"""A 2D line as a cube of overlapping runs of its traces, so that planar events make frequency slices of low rank.

Traces are the last axis here.
"""

import numpy as np

from seisdask.ops.arrays import Array, constant_like, namespace, take, zeros
from seisdask.ops.tapers import sine_taper

# Each trace is in many runs, so its noise gives larger singular values than fresh noise would: as if of this variance.
FOLDED_NOISE = 1.55
RUN_TRACES = 24  # Longer runs remove more noise from planar events, and suit curved ones less.


def folded(sections: Array) -> Array:
    """The cubes whose row `i` is the run of traces that starts at trace `i`."""
    *leading, traces = sections.shape
    run = min(RUN_TRACES, traces // 2)
    places = np.add.outer(np.arange(traces - run + 1), np.arange(run))
    return namespace(sections).reshape(take(sections, places.ravel(), len(leading)), (*leading, *places.shape))


def unfolded(cubes: Array) -> Array:
    """The inverse of `folded`: each trace is a mean of its copies, in which the middle of a run counts most."""
    xp, (*leading, starts, run) = namespace(cubes), cubes.shape
    taper, traces = sine_taper(run), starts + run - 1
    # Read back in rows that are one shorter, each row moves one trace farther than the last.
    rows = zeros((*leading, run, traces + 1), cubes)
    rows[..., :starts] = xp.matrix_transpose(cubes)
    shifted = xp.reshape(xp.reshape(rows, (*leading, -1))[..., : run * traces], (*leading, run, traces))
    total = (constant_like(taper[None], cubes) @ shifted)[..., 0, :]
    return total / constant_like(np.convolve(np.ones(starts, np.float32), taper), cubes)

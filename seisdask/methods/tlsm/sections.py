"""A 2D line as a cube of overlapping runs of its traces, so that planar events make frequency slices of low rank."""

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace, take, zeros
from seisdask.ops.tapers import sine_taper

# Each trace is in many runs, so its noise gives larger singular values than fresh noise would: as if of this variance.
FOLDED_NOISE = 1.55
_RUN_TRACES = 24  # Longer runs remove more noise from planar events, and suit curved ones less.


def folded(section: Array) -> Array:
    """The cube whose row `i` is the run of traces that starts at trace `i`."""
    traces, samples = section.shape
    run = min(_RUN_TRACES, traces // 2)
    places = np.add.outer(np.arange(traces - run + 1), np.arange(run))
    return namespace(section).reshape(take(section, places.ravel()), (*places.shape, samples))


def unfolded(cube: Array) -> Array:
    """The inverse of `folded`: each trace is a mean of its copies, in which the middle of a run counts most."""
    starts, run, samples = cube.shape
    taper, total = sine_taper(run), zeros((starts + run - 1, samples), cube)
    for place, weight in enumerate(taper.tolist()):
        total[place : place + starts, :] += weight * cube[:, place, :]
    return total / asarray_like(np.convolve(np.ones(starts, np.float32), taper)[:, None], cube)

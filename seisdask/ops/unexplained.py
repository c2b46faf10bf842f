"""Giving back what a model left out, where that is plainly more than noise."""

import math

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.band import middle_traces
from seisdask.ops.noise import noise_level

MOST_TRACES = 2048
# The noise is known only roughly, and giving a little of it back would undo much of a method's work.
MARGIN = 0.8


def restore_unexplained(data: Array, live: Array, model: Array) -> Array:
    """The model, plus the share of its residual that is too coherent to be random noise."""
    xp, spans = namespace(data), middle_traces(data.shape[:-1], MOST_TRACES)
    middle = (*spans, ...)
    # Weighted towards the centre as the noise level is, in case the noise varies across the window.
    tapers = np.ix_(*(np.hanning(span.stop - span.start + 2)[1:-1] ** 2 for span in spans))
    weights = asarray_like(np.asarray(math.prod(tapers), np.float32)[..., None], data)
    weights = weights * xp.astype(live[middle], xp.float32)
    residual = (data[middle] - model[middle]) * xp.astype(live[middle], xp.float32)
    left = float(xp.sum(weights * residual**2))
    noise = noise_level(residual, live[middle]) ** 2 * float(xp.sum(weights)) if left else 0.0
    if left <= (1 + MARGIN) * noise:
        return model
    return xp.where(live, data - noise / (left - MARGIN * noise) * (data - model), model)

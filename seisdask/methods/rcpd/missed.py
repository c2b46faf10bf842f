"""Giving back what a fit at true positions missed. The guard cannot, since it needs traces on their grid."""

import math

import numpy as np

from seisdask.noise.floor import noise_level
from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.extents import middle_traces
from seisdask.ops.tapers import tukey_taper

# The noise is known only roughly, and giving a little of it back would undo much of the fit's work.
_COHERENCE_MARGIN = 0.8
_MOST_TRACES = 2048  # Enough to judge coherence by.


def restore_by_coherence(data: Array, result: Array, live: Array) -> Array:
    """The result, plus the share of what was removed that is too coherent to be random noise."""
    xp, spans = namespace(data), middle_traces(data.shape[:-1], _MOST_TRACES)
    middle = (*spans, ...)
    # Weighted towards the centre as the noise level is, in case the noise varies across the window.
    tapers = np.ix_(*(tukey_taper(part.stop - part.start) ** 2 for part in spans))
    weights = asarray_like(np.asarray(math.prod(tapers))[..., None], data)
    weights = weights * xp.astype(live[middle], xp.float32)
    residual = (data[middle] - result[middle]) * xp.astype(live[middle], xp.float32)
    left = float(xp.sum(weights * residual**2))
    noise = noise_level(residual, live[middle]) ** 2 * float(xp.sum(weights)) if left else 0.0
    if left <= (1 + _COHERENCE_MARGIN) * noise:
        return result
    return xp.where(live, data - noise / (left - _COHERENCE_MARGIN * noise) * (data - result), result)

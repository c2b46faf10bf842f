"""Giving back signal, such as a fault, that a method has removed with the noise. Time is the last axis.

The rules differ in what they take for proof that the removed part is not noise:

- `restore_by_differences` compares it with the data's own trace-to-trace differences. It needs no noise level,
  so it suits noise that varies from place to place.
- `restore_by_variance` compares it with one known noise variance, sample by sample, in a cube. It finds the
  oblique faults that a low-rank filter blurs.
- `restore_by_coherence` compares it with its own random part, and gives back one share for the whole window. It
  makes up for a model with too few components.
"""

import math

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, span
from seisdask.ops.extents import middle_traces
from seisdask.ops.matrices import along, blur_matrix, blurred
from seisdask.ops.noise import noise_level
from seisdask.ops.tapers import tukey_taper

_REACH = 32  # Samples between the times at which a trace's differences are judged.
# For noise, the least difference falls with the square of the axes. This is room for chance too.
_DIFFERENCE_MARGIN = 1.5
_VARIANCE_MARGIN = 1.5  # Local variances of pure noise seldom pass this multiple of their mean.
_TIME_STEP = 3  # Local variances are smooth in time, so they are found at every third sample.
# The noise is known only roughly, and giving a little of it back would undo much of a method's work.
_COHERENCE_MARGIN = 0.8
_MOST_TRACES = 2048  # Enough to judge coherence by.


def restore_by_differences(data: Array, result: Array) -> Array:
    """The result, with what was removed given back where it is too strong to have been random noise.

    A trace's noise is all in its second difference with the two traces to any side. Beside a fault, that
    difference is still small on one side, though the side may change with time.
    """
    xp = namespace(data)
    samples = data.shape[-1]
    nodes = np.linspace(0, samples - 1, 1 + max(1, round(samples / _REACH)))
    hats = np.maximum(1 - np.abs(np.arange(samples)[:, None] - nodes) / max(nodes[1], 1), 0)
    hats = asarray_like(hats.astype(np.float32), data)
    least = xp.full_like(data, 1e10)
    for axis, size in enumerate(data.shape[:-1]):
        if size >= 3:
            first, middle, last = (span(axis, k, size - 2 + k) for k in range(3))
            difference = (data[first] - 2 * data[middle] + data[last]) ** 2
            for side in (first, last):
                least[side] = xp.minimum(least[side], difference)
    removed = data - result
    bound, energy = _DIFFERENCE_MARGIN * (data.ndim - 1) ** 2 * (least @ hats), removed**2 @ hats
    return result + removed * ((1 - xp.minimum(bound, energy) / (energy + 1e-20)) @ xp.matrix_transpose(hats))


def restore_by_variance(data: Array, result: Array, noise_variance: float) -> Array:
    """The result, with a share of what was removed put back where that is locally stronger than the noise.

    No more is put back than the steps between the result's own traces account for, so spikes and patches of
    strong noise stay out.
    """
    xp = namespace(result)
    samples = result.shape[-1]
    coarsen = np.ascontiguousarray(blur_matrix(samples, 2.0)[::_TIME_STEP])

    def local(coarse: Array) -> Array:
        return blurred(blurred(coarse, 0.9, 1), 0.9, 0)

    removed = data - result
    total = local(along(coarsen, removed**2, 2))
    steps = xp.zeros_like(total)
    steps[1:, :, :] += along(coarsen, (result[1:, :, :] - result[:-1, :, :]) ** 2, 2)
    steps[:, 1:, :] += along(coarsen, (result[:, 1:, :] - result[:, :-1, :]) ** 2, 2)
    of_faults = xp.minimum(at_least(total - _VARIANCE_MARGIN * noise_variance, 0.0), local(steps))
    refine = blur_matrix(samples, 1.5)[:, ::_TIME_STEP]
    removed *= along(refine / refine.sum(axis=1, keepdims=True), of_faults / (total + noise_variance * 1e-3), 2)
    return result + removed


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

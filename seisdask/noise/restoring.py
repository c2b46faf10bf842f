"""Giving back signal, such as a fault, that a method has removed with the noise. Time is the last axis.

The rules differ in what they take for proof that the removed part is not noise:

- `restore_by_differences` compares it with the data's own trace-to-trace differences. It needs no noise level,
  so it suits noise that varies from place to place.
- `restore_by_variance` compares it with one known noise variance, sample by sample, in a cube. It finds the
  oblique faults that a low-rank filter blurs.
- `restore_by_coherence` compares it with its own random part, and gives back one share for the whole window. It
  makes up for a model with too few components.
- `restore_by_spectrum` compares its wavenumbers with each other, since random noise of any strength is level over
  them. It finds fine detail that is spread through quiet data.
"""

import math

import numpy as np

from seisdask.noise.fk_wiener import fk_wiener
from seisdask.noise.floor import noise_level
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, span, to_numpy
from seisdask.ops.extents import middle_traces
from seisdask.ops.matrices import along, blur_matrix, blurred
from seisdask.ops.tapers import tukey_taper

_REACH = 32  # Samples between the times at which a trace's differences are judged.
# For noise, the least difference falls with the square of the axes. This is room for chance too.
_DIFFERENCE_MARGIN = 1.5
_VARIANCE_MARGIN = 1.5  # Local variances of pure noise seldom pass this multiple of their mean.
_TIME_STEP = 3  # Local variances are smooth in time, so they are found at every third sample.
# The noise is known only roughly, and giving a little of it back would undo much of a method's work.
_COHERENCE_MARGIN = 0.8
_MOST_TRACES = 2048  # Enough to judge coherence by.
# A method keeps the noise at the signal's wavenumbers, so the floor of what it removed understates the rest.
_SPECTRUM_MARGIN = 2.0
_BURST_ENERGY = 10.0  # As a multiple of the median. Faults seldom leave more.


def restore_by_differences(data: Array, result: Array) -> Array:
    """The result, with what was removed given back where it is too strong to have been random noise.

    A trace's noise is all in its second difference with the two traces to any side. Beside a fault, that
    difference is still small on one side, though the side may change with time.
    """
    xp = namespace(data)
    hats = _hats(data)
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


def restore_by_spectrum(data: Array, result: Array, live: Array) -> Array:
    """The result, plus what was removed at the wavenumbers where that stands well above its own floor."""
    xp = namespace(data)
    removed, hats = (data - result) * xp.astype(live, xp.float32), _hats(data)
    # A burst on a few traces has an uneven spectrum by chance, so the stronger it is the less of it is judged.
    energy = to_numpy(removed**2 @ hats)
    if not energy.any():
        return result
    bound = _BURST_ENERGY * float(np.median(energy[energy > 0]))
    removed *= asarray_like(bound / np.maximum(energy, bound), data) @ xp.matrix_transpose(hats)
    rms = math.sqrt(float(xp.mean(removed * removed))) or 1.0
    return result + rms * fk_wiener(removed / rms, live, _SPECTRUM_MARGIN)


def _hats(data: Array) -> Array:
    """Overlapping triangles in time, one a column, that sum to one."""
    samples = data.shape[-1]
    nodes = np.linspace(0, samples - 1, 1 + max(1, round(samples / _REACH)))
    hats = np.maximum(1 - np.abs(np.arange(samples)[:, None] - nodes) / max(nodes[1], 1), 0)
    return asarray_like(hats.astype(np.float32), data)

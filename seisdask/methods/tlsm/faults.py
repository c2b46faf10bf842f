"""Giving back the oblique faults that a low-rank model of a cube blurs."""

import numpy as np

from seisdask.ops.arrays import Array, at_least, namespace, power, span, to_numpy
from seisdask.ops.matrices import along, blur_matrix, blurred
from seisdask.ops.per_window import means, spread

_VARIANCE_MARGIN = 1.5  # Local variances of pure noise seldom pass this multiple of their mean.
_BY_CHANCE = 0.004  # Their mean excess over that, as a share of the noise's variance, in a window with no fault.
_TIME_STEP = 3  # Local variances are smooth in time, so they are found at every third sample.


def restore_by_variance(data: Array, result: Array, noise_variances: np.ndarray) -> Array:
    """A stack's result, with a share of what was removed put back where that is locally stronger than the noise.

    No more is put back than the steps between the result's own traces account for, so spikes and patches of
    strong noise stay out.
    """
    xp, samples, noise = namespace(result), result.shape[-1], spread(noise_variances, result)
    coarsen = np.ascontiguousarray(blur_matrix(samples, 2.0)[::_TIME_STEP])

    def local(coarse: Array) -> Array:
        return blurred(blurred(coarse, 0.9, 2), 0.9, 1)

    removed = data - result
    total = local(along(coarsen, power(removed), 3))
    excess = at_least(total - _VARIANCE_MARGIN * noise, 0.0)
    proof = np.clip(to_numpy(means(excess)) / (_BY_CHANCE * noise_variances) - 1, 0, 1)
    if not proof.any():
        return result
    steps = xp.zeros_like(total)
    for axis in (1, 2):
        later = span(axis, 1, None)
        step = result[later] - result[span(axis, None, -1)]
        step *= step
        steps[later] += along(coarsen, step, 3)
    of_faults = spread(proof, result) * xp.minimum(excess, local(steps))
    refine = blur_matrix(samples, 1.5)[:, ::_TIME_STEP]
    removed *= along(refine / refine.sum(axis=1, keepdims=True), of_faults / (total + noise * 1e-3), 3)
    removed += result
    return removed

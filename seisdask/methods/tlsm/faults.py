"""Giving back the oblique faults that a low-rank model of a cube blurs."""

import numpy as np

from seisdask.ops.arrays import Array, at_least, namespace
from seisdask.ops.matrices import along, blur_matrix, blurred

_VARIANCE_MARGIN = 1.5  # Local variances of pure noise seldom pass this multiple of their mean.
_BY_CHANCE = 0.004  # Their mean excess over that, as a share of the noise's variance, in a window with no fault.
_TIME_STEP = 3  # Local variances are smooth in time, so they are found at every third sample.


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
    excess = at_least(total - _VARIANCE_MARGIN * noise_variance, 0.0)
    proof = min(float(xp.mean(excess)) / (_BY_CHANCE * noise_variance) - 1, 1.0)
    if proof <= 0:
        return result
    steps = xp.zeros_like(total)
    steps[1:, :, :] += along(coarsen, (result[1:, :, :] - result[:-1, :, :]) ** 2, 2)
    steps[:, 1:, :] += along(coarsen, (result[:, 1:, :] - result[:, :-1, :]) ** 2, 2)
    of_faults = proof * xp.minimum(excess, local(steps))
    refine = blur_matrix(samples, 1.5)[:, ::_TIME_STEP]
    removed *= along(refine / refine.sum(axis=1, keepdims=True), of_faults / (total + noise_variance * 1e-3), 2)
    return result + removed

"""Giving faults back their sharpness after a low-rank filter.

A fault that crosses the grid obliquely has a high rank, so such a filter blurs it, and it shows in what was removed.
"""

import numpy as np

from seisdask.ops.arrays import Array, namespace
from seisdask.ops.cosine import along, blur_matrix
from seisdask.ops.shrinkage import at_least

_MARGIN = 1.5  # Local variances of pure noise seldom pass this multiple of their mean.
_TIME_STEP = 3  # Local variances are smooth in time, so they are found at every third sample.


def with_faults_restored(filtered: Array, noisy: Array, noise_variance: float) -> Array:
    """`filtered`, with a share of what was removed put back where that is locally stronger than the noise.

    No more is put back than the steps between `filtered`'s own traces account for, so spikes and patches of
    strong noise stay out. Time is the last axis.
    """
    xp = namespace(filtered)
    rows, columns, samples = filtered.shape
    coarsen = np.ascontiguousarray(blur_matrix(samples, 2.0)[::_TIME_STEP])

    def local(coarse: Array) -> Array:
        return along(blur_matrix(rows, 0.9), along(blur_matrix(columns, 0.9), coarse, 1), 0)

    removed = noisy - filtered
    total = local(along(coarsen, removed**2, 2))
    steps = xp.zeros_like(total)
    steps[1:, :, :] += along(coarsen, (filtered[1:, :, :] - filtered[:-1, :, :]) ** 2, 2)
    steps[:, 1:, :] += along(coarsen, (filtered[:, 1:, :] - filtered[:, :-1, :]) ** 2, 2)
    of_faults = xp.minimum(at_least(total - _MARGIN * noise_variance, 0.0), local(steps))
    refine = blur_matrix(samples, 1.5)[:, ::_TIME_STEP]
    removed *= along(refine / refine.sum(axis=1, keepdims=True), of_faults / (total + noise_variance * 1e-3), 2)
    return filtered + removed

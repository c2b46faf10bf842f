"""Small surveys whose signal is known."""

from functools import cache

import numpy as np
import xarray as xr

from seisdask.synthetic import synthetic


@cache
def cube(seed=0):
    """(clean, noisy), numbered from inline 101 and, in twos, from crossline 2000."""
    numbers = {"inline": 101 + np.arange(40), "crossline": 2000 + 2 * np.arange(48)}
    return tuple(each.assign_coords(numbers) for each in synthetic((40, 48, 96), seed=seed))


def planes(dims, shape, missing=0.0, seed=0):
    """(clean, noisy): two dipping events over any axes."""
    rng = np.random.default_rng(seed)
    *space, samples = np.ogrid[tuple(slice(n) for n in shape)]
    clean = np.zeros(shape, np.float32)
    for centre, dip in ((0.3, 0.3), (0.7, -0.2)):
        phase = (0.35 * (samples - centre * shape[-1] - sum(dip * (x - x.mean()) for x in space))) ** 2
        clean += (1 - 2 * phase) * np.exp(-phase)
    noisy = (clean + 0.15 * rng.standard_normal(shape)) * (rng.random(shape[:-1]) >= missing)[..., None]
    coords = {dim: 1 + np.arange(n) for dim, n in zip(dims, shape, strict=True)} | {dims[-1]: 4.0 * samples.ravel()}
    return tuple(xr.DataArray(values.astype(np.float32), coords, dims) for values in (clean, noisy))


def changed(survey, region, value):
    survey = survey.copy()
    survey.values[region] = value
    return survey

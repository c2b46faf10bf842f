"""A synthetic survey for the demo, the notebooks and the tests."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from seisdask.core.survey import as_survey
from seisdask.synthetic.events import ricker

DT_MS = 4.0
_PEAK_HZ = 25.0
_OVERSAMPLING = 8


def synthetic(
    shape: tuple[int, int, int] = (96, 96, 128), *, noise: float = 0.3, footprint: float = 0.6, seed: int = 0
) -> tuple[xr.DataArray, xr.DataArray]:
    """A made-up post-stack cube, as (clean, noisy): layers over a dome, cut by a fault, sampled at 4 ms.

    `noise` is the RMS of white noise, and `footprint` that of stripes along each inline, as shares of the
    signal's RMS.
    """
    rng = np.random.default_rng(seed)
    clean = _layers(shape, rng)
    stripes = gaussian_filter(rng.standard_normal(shape, np.float32), (0, 20, 1.5))
    stripes -= gaussian_filter1d(stripes, 1.5, axis=0)
    stripes *= np.linspace(1.3, 0.7, shape[-1], dtype=np.float32)  # Footprint is strongest in the shallows.
    noisy = clean + noise * rng.standard_normal(shape, np.float32) + footprint * stripes / (stripes.std() or 1)
    return as_survey(clean, dt_ms=DT_MS), as_survey(noisy, dt_ms=DT_MS)


def _layers(shape: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    inline, crossline, sample = np.ogrid[: shape[0], : shape[1], : shape[2]]
    across, along = inline / shape[0], crossline / shape[1]
    relief = 0.09 * min(shape[:2])
    dome = np.exp(-((across - 0.45) ** 2 + (along - 0.55) ** 2) / 0.12)
    fault = along + 0.4 * across > 0.75 + 0.15 * sample / shape[2]
    depth = sample + relief * (dome + 0.3 * across) + 3 * fault

    length = _OVERSAMPLING * (int(depth.max()) + 64)
    reflectivity = rng.standard_normal(length) * (rng.random(length) < 0.15 / _OVERSAMPLING)
    wavelet_s = DT_MS / 1000 * np.arange(-16 * _OVERSAMPLING, 16 * _OVERSAMPLING + 1) / _OVERSAMPLING
    column = np.convolve(reflectivity, ricker(wavelet_s, _PEAK_HZ), "same")
    cube = np.interp(depth * _OVERSAMPLING, np.arange(length), column).astype(np.float32)
    return cube / (cube.std() or 1)

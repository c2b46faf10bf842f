"""Measures of a result against clean data, and the local similarity of two arrays."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from seisdask.core.errors import SeisdaskError
from seisdask.qc.pair import Pair, SurveyOrPath, opened
from seisdask.synthetic import measures


def snr(clean: SurveyOrPath, result: SurveyOrPath) -> float:
    """The signal-to-noise ratio of a result in dB, over all its samples. Both are loaded into memory."""
    return measures.snr(*_samples(clean, result))


def psnr(clean: SurveyOrPath, result: SurveyOrPath) -> float:
    """The peak signal-to-noise ratio in dB. The peak is the range of the clean data.

    For a cube it is the mean over the time slices, less any that are exact, as in a mute.
    """
    return measures.psnr(*_samples(clean, result))


def ssim(clean: SurveyOrPath, result: SurveyOrPath) -> float:
    """The mean structural similarity (Wang et al., 2004) of a cube's time slices, or of a line's section.

    The window is a Gaussian of 1.5 samples, and the dynamic range is that of the clean data.
    """
    clean, result = _samples(clean, result)
    sigma = [1.5 * (axis < 2) for axis in range(clean.ndim)]
    mean_c, mean_r, square_c, square_r, product = (
        gaussian_filter(values, sigma, truncate=3.5) for values in (clean, result, clean**2, result**2, clean * result)
    )
    peak = np.ptp(clean) or 1.0
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    level = (2 * mean_c * mean_r + c1) / (mean_c**2 + mean_r**2 + c1)
    structure = (2 * (product - mean_c * mean_r) + c2) / (square_c - mean_c**2 + square_r - mean_r**2 + c2)
    return float(np.mean(level * structure))


def local_similarity(first: np.ndarray, second: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The correlation, from -1 to 1, of two arrays within a box of `size` round each sample.

    This is Fomel's (2007) local similarity with a running mean in place of shaping regularisation, and with
    its sign kept. It is 0 where either array is empty.
    """
    first, second = (values / (np.abs(values).max() or 1) for values in (first, second))
    shared, one, other = (
        uniform_filter(values, size, mode="constant") for values in (first * second, first**2, second**2)
    )
    # Running sums leave rounding residue where there is nothing.
    floor = np.float32(1e-14)
    return np.clip(shared / np.sqrt(np.maximum(one, floor) * np.maximum(other, floor)), -1, 1)


def _samples(clean: Any, result: Any) -> tuple[np.ndarray, np.ndarray]:
    clean, result = opened(clean), opened(result)
    if hasattr(clean, "dims") and hasattr(result, "dims"):
        pair = Pair.of(clean, result)
        clean, result = pair.before, pair.after
    elif np.shape(clean) != np.shape(result):
        raise SeisdaskError(
            f"The clean data has the shape {np.shape(clean)}, and the result {np.shape(result)}. "
            "Give the same samples of both."
        )
    first, second = (np.asarray(values, np.float64) for values in (clean, result))
    known = np.isfinite(first)
    return np.where(known, first, 0), np.where(known & np.isfinite(second), second, 0)

"""Cosine transforms as small matrices."""

from functools import lru_cache

import numpy as np
import scipy.fft


@lru_cache(maxsize=256)
def dct_matrix(length: int) -> np.ndarray:
    """The orthonormal DCT-II. Its transpose is its inverse."""
    return scipy.fft.dct(np.eye(length), norm="ortho", axis=0).astype(np.float32)


@lru_cache(maxsize=256)
def sine_matrix(length: int) -> np.ndarray:
    """`dct_matrix` with each row shifted by a quarter of a cycle."""
    phases = np.pi * np.arange(length)[:, None] * (np.arange(length) + 0.5) / length
    return (np.sqrt(2 / length) * np.sin(phases)).astype(np.float32)


def wavenumbers(length: int) -> np.ndarray:
    """The radians a trace of each row of `dct_matrix`."""
    return (np.pi * np.arange(length) / length).astype(np.float32)


def at_cosine_frequencies(spectrum: np.ndarray, samples: int) -> np.ndarray:
    """Values at the frequencies of `rfft`, interpolated to those of the cosines, which are half as far apart."""
    return np.interp(np.arange(samples) / 2, np.arange(spectrum.size), spectrum)

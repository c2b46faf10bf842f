"""Orthonormal Fourier transforms in single precision, by the fastest route for each library."""

import numpy as np
import scipy.fft

from seisdask.ops.arrays import Array, is_numpy, namespace


def _fft_module(array: Array) -> Array:
    # SciPy's transforms are vectorised across traces, and several times faster than NumPy's.
    return scipy.fft if is_numpy(array) else namespace(array).fft


def rfft(traces: Array, n: int | None = None) -> Array:
    """The spectrum of real traces, along the last axis. White noise keeps its variance."""
    return _fft_module(traces).rfft(traces, n=n, norm="ortho")


def irfft(spectrum: Array, n: int) -> Array:
    """The inverse of `rfft`, for traces of `n` samples."""
    return _fft_module(spectrum).irfft(spectrum, n=n, norm="ortho")


def bin_copies(samples: int) -> np.ndarray:
    """How many frequencies each bin of `rfft` stands for: itself and its negative, except at zero and Nyquist."""
    bins = np.arange(samples // 2 + 1)
    return np.where((bins == 0) | (2 * bins == samples), 1, 2)


def fftn(values: Array, axes: tuple[int, ...], shape: tuple[int, ...] | None = None) -> Array:
    """The transform of complex values over `axes`, padded to `shape`."""
    return _fft_module(values).fftn(values, s=shape, axes=axes, norm="ortho")


def ifftn(values: Array, axes: tuple[int, ...]) -> Array:
    """The inverse of `fftn`."""
    return _fft_module(values).ifftn(values, axes=axes, norm="ortho")

"""Orthonormal Fourier transforms in single precision, by the fastest route for each library."""

import scipy.fft

from seisdask.ops.arrays import Array, is_numpy, namespace


def _fft_module(array: Array) -> Array:
    # SciPy's transforms are vectorised across traces, and several times faster than NumPy's.
    return scipy.fft if is_numpy(array) else namespace(array).fft


def rfft(traces: Array, n: int | None = None, axis: int = -1) -> Array:
    """The spectrum of real traces. White noise keeps its variance."""
    return _fft_module(traces).rfft(traces, n=n, axis=axis, norm="ortho")


def irfft(spectrum: Array, n: int, axis: int = -1) -> Array:
    """The inverse of `rfft`, for traces of `n` samples."""
    return _fft_module(spectrum).irfft(spectrum, n=n, axis=axis, norm="ortho")


def fftn(values: Array, axes: tuple[int, ...], shape: tuple[int, ...] | None = None) -> Array:
    """The transform of complex values over `axes`, padded to `shape`."""
    return _fft_module(values).fftn(values, s=shape, axes=axes, norm="ortho")


def ifftn(values: Array, axes: tuple[int, ...]) -> Array:
    """The inverse of `fftn`."""
    return _fft_module(values).ifftn(values, axes=axes, norm="ortho")

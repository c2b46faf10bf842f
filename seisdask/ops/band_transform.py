"""Fourier transforms as matrix products, for short axes, or where few samples or frequencies are wanted."""

from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, as_complex, as_parts, constant_like, is_numpy, namespace, take, zeros
from seisdask.ops.fourier import bin_copies, irfft, rfft

# A matrix is quicker than an FFT up to this length of a space axis, and this many samples times frequencies.
LONGEST_MATRIX = 64
_LARGEST_BAND = 2**16


class BandTransform:
    """Between the samples `times` of traces of this `length` and the `bins` of `rfft`. The others are zero.

    Samples and frequencies lie along the last axis.
    """

    def __init__(self, length: int, times: np.ndarray, bins: np.ndarray, like: Array) -> None:
        self._length, self._times, self._bins = length, times, bins
        self._matrices = None
        if len(times) * len(bins) <= _LARGEST_BAND:
            forward = _roots_of_unity(length).take(np.outer(times, bins) % length).view(np.float32)
            inverse = forward.T * bin_copies(length)[bins].repeat(2)[:, None].astype(np.float32)
            self._matrices = constant_like(forward, like), constant_like(inverse, like)

    def to_slices(self, traces: Array) -> Array:
        if self._matrices is None:
            return take(rfft(spread(traces, self._times, self._length)), self._bins, -1)
        return as_complex(_times_matrix(traces, self._matrices[0]))

    def to_traces(self, slices: Array) -> Array:
        if self._matrices is None:
            return take(irfft(spread(slices, self._bins, self._length // 2 + 1), self._length), self._times, -1)
        return _times_matrix(as_parts(slices), self._matrices[1])


@lru_cache(maxsize=256)
def fourier_matrix(n: int, length: int, sign: int) -> np.ndarray:
    """The orthonormal transform of size `n`, with this sign in its exponent, for the first `length` values."""
    return _roots_of_unity(n).take(-sign * np.outer(np.arange(n), np.arange(length)) % n)


def spread(values: Array, places: np.ndarray, length: int) -> Array:
    """Zeros of this length along the last axis, with the values at these places."""
    if is_numpy(values):
        result = np.zeros((*values.shape[:-1], length), values.dtype)
        result[..., places] = values
        return result
    source = np.full(length, len(places))
    source[places] = np.arange(len(places))
    return take(namespace(values).concat([values, zeros((*values.shape[:-1], 1), values)], axis=-1), source, -1)


def _times_matrix(values: Array, matrix: Array) -> Array:
    xp = namespace(values)  # One large product is quicker than a stack of small ones.
    return xp.reshape(xp.reshape(values, (-1, matrix.shape[0])) @ matrix, (*values.shape[:-1], matrix.shape[1]))


@lru_cache(maxsize=16)
def _roots_of_unity(length: int) -> np.ndarray:
    return (np.exp(-2j * np.pi * np.arange(length) / length) / length**0.5).astype(np.complex64)

"""Shrinking a cube's tensor singular values: those of its frequency slices."""

import math
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, adjoint, asarray_like, namespace, power
from seisdask.ops.cosine import along, dct_matrix
from seisdask.ops.shrinkage import Shrinkage

_MIRRORED_SHARE = 0.125


class TensorShrinkage:
    """Shrinks the tensor singular values of a cube, and then of cubes that differ little from it.

    Cubes come as cosine coefficients, frequency first. Cosine transforms across traces are orthogonal, so
    they leave singular values as they are. The threshold is `multiple` times the largest singular value of
    noise that has this `variance` at each frequency.

    The singular vectors along the space axis `axis` are found on the first call and kept.
    """

    def __init__(self, variance: np.ndarray, multiple: float, rule: Shrinkage, axis: int = 1) -> None:
        real, imaginary, copies = _fourier_frame(variance.size)
        self._forward = real, imaginary
        self._backward = (real * copies).T, (imaginary * copies).T
        self._variance = multiple**2 * ((real**2 + imaginary**2) @ variance)[:, None]
        self._rule, self._axis = rule, axis
        self._vectors: Array | None = None

    def __call__(self, coefficients: Array) -> Array:
        xp = namespace(coefficients)
        slices = xp.astype(along(self._forward[1], coefficients, 0), xp.complex64)
        slices *= 1j
        slices += along(self._forward[0], coefficients, 0)
        edge = (math.sqrt(slices.shape[1]) + math.sqrt(slices.shape[2])) ** 2
        squared_thresholds = asarray_like(edge * self._variance, coefficients)
        if self._axis == 0:
            slices = xp.matrix_transpose(slices)
        if self._vectors is None:
            self._vectors = _right_vectors(slices, squared_thresholds)
        scaled_left = slices @ self._vectors
        gains = self._rule(xp.sum(power(scaled_left), axis=1) / squared_thresholds)
        shrunk = (scaled_left * gains[:, None, :]) @ adjoint(self._vectors)
        if self._axis == 0:
            shrunk = xp.matrix_transpose(shrunk)
        real, imaginary = (xp.asarray(part, copy=True) for part in (xp.real(shrunk), xp.imag(shrunk)))
        return along(self._backward[0], real, 0) + along(self._backward[1], imaginary, 0)


def _right_vectors(slices: Array, squared_thresholds: Array) -> Array:
    """The leading right singular vectors: as many as the slice of highest rank has near its threshold."""
    xp = namespace(slices)
    wide = slices.shape[1] < slices.shape[2]
    squares, vectors = xp.linalg.eigh(slices @ adjoint(slices) if wide else adjoint(slices) @ slices)
    counts = xp.sum(xp.astype(xp.real(squares) > 0.8 * squared_thresholds, xp.int32), axis=1)
    vectors = vectors[:, :, -max(int(xp.max(counts)), 1) :]
    if not wide:
        return xp.asarray(vectors, copy=True)
    right = adjoint(slices) @ vectors
    return right / xp.sqrt(xp.sum(power(right), axis=1, keepdims=True) + 1e-30)


@lru_cache(maxsize=256)
def _fourier_frame(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From cosine coefficients to Fourier ones: the real and imaginary parts, and each row's multiplicity.

    A plain FFT would join a trace's end to its start, and smear that step over all frequencies. So each end
    is mirrored outward under a taper whose squares sum to one, which keeps the transform exactly invertible.
    """
    mirrored = int(length * _MIRRORED_SHARE)
    ramp = np.sin(0.5 * np.pi * (np.arange(2 * mirrored) + 0.5) / max(2 * mirrored, 1))
    taper = np.concatenate([ramp, np.ones(length - 2 * mirrored), ramp[::-1]])
    traces = np.pad(dct_matrix(length).T, ((mirrored, mirrored), (0, 0)), "symmetric") * taper[:, None]
    frame = np.fft.rfft(traces, axis=0, norm="ortho")
    bins = np.arange(len(frame))[:, None]
    copies = np.where((bins == 0) | (2 * bins == taper.size), 1, 2)
    return frame.real.astype(np.float32), frame.imag.astype(np.float32), copies.astype(np.float32)

"""Shrinking a cube's tensor singular values: those of its frequency slices."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh

from seisdask.ops.arrays import Array, adjoint, asarray_like, is_numpy, namespace, power
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.fourier import bin_copies
from seisdask.ops.matrices import along
from seisdask.ops.shrinkage import Shrinkage

_MIRRORED_SHARE = 0.125
_RESOLVED = 1e-6  # Eigenvalues below this share of their sum are rounding, and their vectors mean nothing.
_NEARLY = 0.8  # Vectors this close to the squared threshold are kept, as a later cube may lift them over it.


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
    """The right singular vectors near or above each slice's threshold, padded with zeros."""
    xp = namespace(slices)
    wide = slices.shape[1] < slices.shape[2]
    grams = slices @ adjoint(slices) if wide else adjoint(slices) @ slices
    rounding = _RESOLVED * xp.real(xp.linalg.trace(grams))[:, None]
    vectors = _eigenvectors_above(grams, xp.maximum(_NEARLY * squared_thresholds, rounding))
    if not wide:
        return vectors
    right = adjoint(slices) @ vectors
    return right / xp.sqrt(xp.sum(power(right), axis=1, keepdims=True) + 1e-30)


def _eigenvectors_above(grams: Array, limits: Array) -> Array:
    """Each Hermitian matrix's eigenvectors whose values pass its limit, as the last columns; zeros before."""
    xp = namespace(grams)
    if not is_numpy(grams):
        values, vectors = xp.linalg.eigh(grams)
        kept = xp.astype(xp.real(values) > limits, xp.float32)
        return (vectors * kept[:, None, :])[:, :, -max(int(xp.max(xp.sum(kept, axis=1))), 1) :]
    # LAPACK finds a few vectors in a third of the time of all, and NumPy would work in double precision.
    found, size = [], grams.shape[1]
    for gram, limit in zip(grams, limits[:, 0], strict=True):
        # Cosines are close to the eigenvectors, so the diagonal foretells the rank.
        if np.count_nonzero(gram.diagonal().real > limit) < size / 3:
            found.append(eigh(gram, subset_by_value=(limit, np.inf), driver="evr", check_finite=False)[1])
        else:
            values, vectors = eigh(gram, driver="evd", check_finite=False)
            found.append(vectors[:, values > limit])
    stack = np.zeros((len(found), size, max(1, *(vectors.shape[1] for vectors in found))), grams.dtype)
    for padded, vectors in zip(stack, found, strict=True):
        padded[:, padded.shape[1] - vectors.shape[1] :] = vectors
    return stack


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
    copies = bin_copies(taper.size)[:, None]
    return frame.real.astype(np.float32), frame.imag.astype(np.float32), copies.astype(np.float32)

"""Shrinking a cube's tensor singular values: those of its frequency slices."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, eigh, eigh_tridiagonal, lapack

from seisdask.methods.tlsm.shrinkage import Shrinkage
from seisdask.ops.arrays import Array, adjoint, asarray_like, is_numpy, namespace, power, take, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.fourier import bin_copies
from seisdask.ops.matrices import along

_MIRRORED_SHARE = 0.125
_RESOLVED = 1e-6  # Eigenvalues below this share of their sum are rounding, and their vectors mean nothing.
_TINY = 1e-20
_LAPACK_BLOCK = 8  # Its own choice suits larger matrices.
_NEARLY = 0.8  # Vectors this close to the squared threshold are kept, as a later cube may lift them over it.


class TensorShrinkage:
    """Shrinks the tensor singular values of a cube, and again after small changes to it.

    The cube comes as cosine coefficients, frequency first. Cosine transforms across traces are orthogonal, so
    they leave singular values as they are. The threshold is `multiple` times the largest singular value of
    noise that has this `variance` at each frequency.

    The singular vectors along the space axis `axis` are found once, and the cube is kept as its product with them.
    So a change to a few wavenumbers, or the result at a few, costs little.
    """

    def __init__(self, cube: Array, variance: np.ndarray, multiple: float, rule: Shrinkage, axis: int = 1) -> None:
        xp, (real, imaginary, copies) = namespace(cube), _fourier_frame(variance.size)
        self._rule, self._turned = rule, axis == 0
        edge = (math.sqrt(cube.shape[1]) + math.sqrt(cube.shape[2])) ** 2
        squared_thresholds = edge * multiple**2 * ((real**2 + imaginary**2) @ variance) + _TINY
        slices = self._facing(_slices(cube, real, imaginary))
        used, self._vectors = _right_vectors(slices, squared_thresholds)
        self._squared_thresholds = asarray_like(squared_thresholds[used, None], cube)
        self._forward = real[used], imaginary[used]
        self._backward = np.concatenate([(real * copies)[used], (imaginary * copies)[used]]).T
        self._scaled_left = xp.stack([slices[k, ...] @ self._vectors[i, ...] for i, k in enumerate(used.tolist())])

    def add(self, corner: Array) -> None:
        """Add to the cube's coefficients at its lowest wavenumbers, as many as `corner` has."""
        slices = self._facing(_slices(corner, *self._forward))
        _, rows, columns = slices.shape
        self._scaled_left[:, :rows, :] += slices @ self._vectors[:, :columns, :]

    def shrunk(self, rows: int | None = None, columns: int | None = None) -> Array:
        """The result's coefficients, or only those at the lowest wavenumbers."""
        xp = namespace(self._vectors)
        rows, columns = (columns, rows) if self._turned else (rows, columns)
        gains = self._rule(xp.sum(power(self._scaled_left), axis=1) / self._squared_thresholds)
        left = self._scaled_left[:, :rows, :] * gains[:, None, :]
        slices = self._facing(left @ adjoint(self._vectors[:, :columns, :]))
        return along(self._backward, xp.concat([xp.real(slices), xp.imag(slices)], axis=0), 0)

    def _facing(self, slices: Array) -> Array:
        return namespace(slices).matrix_transpose(slices) if self._turned else slices


def _slices(coefficients: Array, real: np.ndarray, imaginary: np.ndarray) -> Array:
    xp = namespace(coefficients)
    slices = xp.astype(along(imaginary, coefficients, 0), xp.complex64)
    slices *= 1j
    slices += along(real, coefficients, 0)
    return slices


def _right_vectors(slices: Array, squared_thresholds: np.ndarray) -> tuple[np.ndarray, Array]:
    """The slices with a singular value above their threshold, or else the first; and their right singular vectors
    that are near or above it, padded with zeros."""
    xp = namespace(slices)
    wide = slices.shape[1] < slices.shape[2]
    find = _eigenvectors_by_lapack if is_numpy(slices) else _eigenvectors_at_once
    vectors = find(adjoint(slices) if wide else slices, squared_thresholds)
    used = np.flatnonzero(to_numpy(xp.any(vectors[:, :, -1] != 0, axis=1)))
    used = used if used.size else np.zeros(1, np.int64)
    vectors = take(vectors, used)
    if not wide:
        return used, vectors
    right = adjoint(take(slices, used)) @ vectors
    return used, right / xp.sqrt(xp.sum(power(right), axis=1, keepdims=True) + 1e-30)


def _eigenvectors_at_once(slices: Array, squared_thresholds: np.ndarray) -> Array:
    """Those of each slice's Gram matrix that are worth keeping, as the last columns; zeros before."""
    xp, thresholds = namespace(slices), asarray_like(squared_thresholds[:, None], slices)
    values, vectors = xp.linalg.eigh(adjoint(slices) @ slices)
    values = xp.real(values)
    limits = xp.maximum(_NEARLY * thresholds, _RESOLVED * xp.sum(values, axis=1, keepdims=True))
    kept = xp.astype((values > limits) & (values[:, -1:] > thresholds), xp.float32)
    return (vectors * kept[:, None, :])[:, :, -max(int(xp.max(xp.sum(kept, axis=1))), 1) :]


def _eigenvectors_by_lapack(slices: np.ndarray, squared_thresholds: np.ndarray) -> np.ndarray:
    """The same for NumPy, which by itself would find every vector, in double precision."""
    found = [_leading_eigenvectors(*each) for each in zip(slices, squared_thresholds.tolist(), strict=True)]
    stack = np.zeros((len(found), slices.shape[2], max(1, *(vectors.shape[1] for vectors in found))), slices.dtype)
    for padded, vectors in zip(stack, found, strict=True):
        padded[:, padded.shape[1] - vectors.shape[1] :] = vectors
    return stack


def _leading_eigenvectors(matrix: np.ndarray, squared_threshold: float) -> np.ndarray:
    """A few vectors take a third of the time of all, and less by LAPACK's steps one by one than by its driver."""
    gram, size = blas.cherk(1.0, matrix, trans=2, lower=1), matrix.shape[1]
    limit = max(_NEARLY * squared_threshold, _RESOLVED * float(gram.trace().real))
    if size <= _LAPACK_BLOCK or np.count_nonzero(gram.diagonal().real > limit) > size / 3:
        # Cosines are close to the eigenvectors, so that diagonal foretells a high rank.
        values, vectors = eigh(gram, driver="evd", check_finite=False)
        return vectors[:, (values > limit) & (values[-1] > squared_threshold)]
    reflectors, diagonal, beside, scales, _ = lapack.chetrd(gram, lower=1, lwork=_LAPACK_BLOCK * size, overwrite_a=1)
    values, real = eigh_tridiagonal(diagonal, beside, select="v", select_range=(limit, np.inf), check_finite=False)
    if not np.any(values > squared_threshold):
        return gram[:, :0]
    vectors = real.astype(np.complex64)
    vectors[1:] = lapack.cunmqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], vectors.shape[1])[0]
    return vectors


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

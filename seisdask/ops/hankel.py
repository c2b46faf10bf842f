"""Block Hankel matrices that are never formed: products, leading singular vectors, anti-diagonal means.

The matrix of a slice `x` with any number of axes holds `x[i + j]` in row `i` and column `j`. A product
with it is a correlation, which a Fourier transform of the slice's own size computes without wrapping round.
"""

from functools import lru_cache, reduce
from math import prod

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, at_least, is_numpy, namespace, power, zeros
from seisdask.ops.fourier import fftn, ifftn

# Up to this length a Fourier transform is faster as one matrix product, which also skips the padding.
_LONGEST_MATRIX_TRANSFORM = 64
# A Lanczos residual this small, against the largest eigenvalue, is float32's rounding.
_BREAKDOWN = 1e-6
_TINY = 1e-30


def _row_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The rows along each axis, for a matrix as near to square as can be."""
    return tuple(n // 2 + 1 for n in shape)


def column_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The columns along each axis. Their product is the matrix's full rank."""
    return tuple(n - n // 2 for n in shape)


class BlockHankel:
    """The matrices of a stack of complex slices. Vectors are flat, and there is one a slice."""

    def __init__(self, slices: Array) -> None:
        self.xp = xp = namespace(slices)
        self.count, self.shape = slices.shape[0], tuple(slices.shape[1:])
        self.rows, self.columns = _row_shape(self.shape), column_shape(self.shape)
        self._like = slices
        self._matrices: dict[tuple[int, int, int], Array] = {}
        self._spectrum = self._to_wavenumbers(slices, self.shape, -1) * prod(self.shape) ** 0.5
        self._conjugate = xp.conj(self._spectrum)

    def times(self, vectors: Array) -> Array:
        """H v."""
        waves = self._to_wavenumbers(vectors, self.columns, 1)
        waves *= self._spectrum
        return self._to_space(waves, self.rows, 1)

    def adjoint_times(self, vectors: Array) -> Array:
        """H* u."""
        waves = self._to_wavenumbers(vectors, self.rows, -1)
        waves *= self._conjugate
        return self._to_space(waves, self.columns, -1)

    def ritz_pairs(self, steps: int, start: Array) -> tuple[Array, Array]:
        """Singular values (slices, steps), falling, and right singular vectors (slices, steps, columns).

        They come from Lanczos's iteration on H* H, so only the leading ones have converged.
        """
        xp = self.xp
        basis = zeros((self.count, steps, prod(self.columns)), start)
        tridiagonal = zeros((self.count, steps, steps), start, xp.float32)
        vector = start / (self._norms(start)[:, None] + _TINY)
        largest = zeros((self.count,), start, xp.float32)
        for step in range(steps):
            basis[:, step, :] = vector
            residual = self.adjoint_times(self.times(vector))
            diagonal = xp.real(xp.vecdot(vector, residual))
            tridiagonal[:, step, step] = diagonal
            if step == steps - 1:
                break
            # The last two vectors hold nearly all of the overlap; the second pass takes out the rounding.
            for first in (max(step - 1, 0), 0):
                known = basis[:, first : step + 1, :]
                overlaps = xp.conj(known @ xp.conj(residual)[:, :, None])
                residual -= (xp.matrix_transpose(overlaps) @ known)[:, 0, :]
            norms = self._norms(residual)
            largest = xp.maximum(largest, diagonal)
            going = xp.astype(norms > _BREAKDOWN * largest, xp.float32)
            tridiagonal[:, step + 1, step] = tridiagonal[:, step, step + 1] = norms * going
            vector = residual * (going / (norms + _TINY))[:, None]
        squares, rotation = xp.linalg.eigh(-tridiagonal)
        values = xp.sqrt(at_least(-squares, 0.0))
        return values, xp.astype(xp.matrix_transpose(rotation), basis.dtype) @ basis

    def averaged_projection(self, vectors: Array, weights: Array) -> Array:
        """The slices whose samples are the anti-diagonal means of the sum of `weight H v v*`."""
        xp = self.xp
        total = xp.zeros_like(self._spectrum)
        for k in range(weights.shape[1]):
            right = self._to_wavenumbers(vectors[:, k, :], self.columns, 1)
            left = self._to_space(right * self._spectrum, self.rows, 1) * weights[:, k : k + 1]
            waves = self._to_wavenumbers(left, self.rows, -1)
            waves *= xp.conj(right)
            total += waves
        sums = xp.reshape(self._to_space(total, self.shape, 1), (self.count, *self.shape))
        return sums * asarray_like(prod(self.shape) ** 0.5 / _antidiagonal_lengths(self.shape), sums)

    def _norms(self, vectors: Array) -> Array:
        return self.xp.sqrt(self.xp.sum(power(vectors), axis=1))

    # Each pass transforms the axis at one end and leaves it at the other, so that it is one large matrix
    # product. Slices therefore come first in space, and last among wavenumbers.
    def _to_wavenumbers(self, values: Array, extent: tuple[int, ...], sign: int) -> Array:
        for n, length in zip(self.shape[::-1], extent[::-1], strict=True):
            values = self.xp.reshape(values, (-1, length)).mT
            if n <= _LONGEST_MATRIX_TRANSFORM:
                values = self._matrix(n, length, sign) @ values
            else:
                padded = self.xp.concat([values, zeros((n - length, values.shape[1]), values)])
                values = (fftn if sign < 0 else ifftn)(padded, (0,))
        return self.xp.reshape(values, (-1, self.count))

    def _to_space(self, waves: Array, extent: tuple[int, ...], sign: int) -> Array:
        for n, length in zip(self.shape, extent, strict=True):
            waves = self.xp.reshape(waves, (n, -1)).mT
            if n <= _LONGEST_MATRIX_TRANSFORM:
                waves = waves @ self._matrix(n, length, sign)
            else:
                waves = (fftn if sign < 0 else ifftn)(waves, (1,))[:, :length]
        return self.xp.reshape(waves, (self.count, -1))

    def _matrix(self, n: int, length: int, sign: int) -> Array:
        key = (n, length, sign)
        if key not in self._matrices:
            self._matrices[key] = asarray_like(_fourier_matrix(*key), self._like)
        return self._matrices[key]


@lru_cache(maxsize=256)
def _fourier_matrix(n: int, length: int, sign: int) -> np.ndarray:
    phase = np.outer(np.arange(n), np.arange(length)) / n
    return (np.exp(sign * 2j * np.pi * phase) / np.sqrt(n)).astype(np.complex64)


@lru_cache(maxsize=16)
def _antidiagonal_lengths(shape: tuple[int, ...]) -> np.ndarray:
    """How many times the matrix holds each sample of a slice."""
    by_axis = [np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) for n in shape]
    return reduce(np.multiply.outer, by_axis).astype(np.float32)


def slices_at_once(slices: Array) -> int:
    """How many slices to take together: enough to fill a CPU's cache, or to keep a GPU busy."""
    return max(1, 2 ** (16 if is_numpy(slices) else 22) // prod(slices.shape[1:]))

"""Block Hankel matrices that are never formed: products, leading singular vectors, anti-diagonal means.

The matrix of a slice `x` with any number of axes holds `x[i + j]` in row `i` and column `j`. A product
with it is a correlation, which a Fourier transform of the slice's own size computes without wrapping round.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import prod

import numpy as np

from seisdask.methods.drr import hankel_loops as loops
from seisdask.methods.drr.hankel_loops import BREAKDOWN, EMPTY_STEPS, LEAST_STEPS, SLOW_VALUES, STEPS_A_VALUE, TINY
from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace, power, to_numpy, zeros
from seisdask.ops.band_transform import LONGEST_MATRIX, fourier_matrix
from seisdask.ops.fourier import fftn, ifftn
from seisdask.ops.fused import fused_in
from seisdask.ops.simd.lanes import WIDTH

# The compiled transforms cost the square of an axis's length. Beyond this, FFTs win.
_LONGEST_COMPILED = 500
MOST_STEPS = 96
_FUSED = "seisdask.methods.drr.hankel_cuda"


def row_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The rows along each axis, for a matrix as near to square as can be."""
    return tuple(n // 2 + 1 for n in shape)


def column_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The columns along each axis. Their product is the matrix's full rank."""
    return tuple(n - n // 2 for n in shape)


# In these steps slices are complex (*space, slices), singular values and their weights are (values, slices), and
# right singular vectors are (slices, values, columns). Both are padded with zeros beyond a slice's own rank.
@fused_in(_FUSED)
def ritz_pairs(slices: Array, start: Array, floors: Array, rank: int) -> tuple[Array, Array]:
    """See `BlockHankel.ritz_pairs`."""
    return _quickest(slices).ritz_pairs(to_numpy(start), to_numpy(floors), rank)


@fused_in(_FUSED)
def refined(slices: Array, vectors: Array) -> tuple[Array, Array]:
    """See `BlockHankel.refined`."""
    return _quickest(slices).refined(vectors)


@fused_in(_FUSED)
def averaged_projection(slices: Array, vectors: Array, weights: Array) -> Array:
    """See `BlockHankel.averaged_projection`."""
    return _quickest(slices).averaged_projection(vectors, weights)


def chosen_vectors(groups: Sequence[tuple[Array, np.ndarray]]) -> Array:
    """The vectors of some slices from each of several groups, given with one bool a slice."""
    if len(groups) == 1 and groups[0][1].all():
        return groups[0][0]
    if isinstance(groups[0][0], list):
        return _in_lanes(
            [
                batch[..., lane]
                for batches, chosen in groups
                for batch, lane in ((batches[i // WIDTH], i % WIDTH) for i in np.flatnonzero(chosen))
            ]
        )
    xp, most = namespace(groups[0][0]), max(vectors.shape[1] for vectors, _ in groups)
    parts = [xp.take(vectors, asarray_like(np.flatnonzero(chosen), vectors), axis=0) for vectors, chosen in groups]
    for index, part in enumerate(parts):
        if padding := most - part.shape[1]:
            parts[index] = xp.concat([part, zeros((part.shape[0], padding, part.shape[2]), part)], axis=1)
    return xp.concat(parts) if len(parts) > 1 else parts[0]


def _in_lanes(vectors: list[np.ndarray]) -> list[np.ndarray]:
    """The vectors of single slices, as `CompiledHankel` holds them."""
    batches = []
    for first in range(0, len(vectors), WIDTH):
        lanes = vectors[first : first + WIDTH]
        batch = np.zeros((*max(lane.shape for lane in lanes), WIDTH), np.complex64)
        for index, lane in enumerate(lanes):
            batch[: len(lane), :, index] = lane
        batches.append(batch[: max(1, np.count_nonzero(batch.any(axis=(1, 2))))])
    return batches


def _quickest(slices: Array) -> "BlockHankel | CompiledHankel":
    compiles = is_numpy(slices) and max(slices.shape[:-1]) <= _LONGEST_COMPILED
    return CompiledHankel(slices) if compiles else BlockHankel(slices)


class CompiledHankel:
    """`BlockHankel` for NumPy. Its vectors are a list, with an array for each batch of `WIDTH` slices."""

    def __init__(self, slices: np.ndarray) -> None:
        self._shape, self._count = shape, count = slices.shape[:-1], slices.shape[-1]
        self._batches = range(0, count, WIDTH)
        tables = loops.fourier_tables((shape, row_shape(shape), column_shape(shape)))
        self._matrices = (np.ascontiguousarray(slices).reshape(-1, count), *tables)

    def ritz_pairs(self, start: np.ndarray, floors: np.ndarray, rank: int) -> tuple[np.ndarray, Array]:
        values = np.zeros((min(MOST_STEPS, len(start)), self._count), np.float32)
        vectors = [loops.ritz_pairs(*self._matrices, first, start, floors, rank, values) for first in self._batches]
        return values[: max(map(len, vectors))], vectors

    def refined(self, vectors: Array) -> tuple[np.ndarray, Array]:
        values, vectors = np.zeros((max(map(len, vectors)), self._count), np.float32), [v.copy() for v in vectors]
        for first, batch in zip(self._batches, vectors, strict=True):
            loops.refine(*self._matrices, first, batch, values)
        return values, vectors

    def averaged_projection(self, vectors: Array, weights: np.ndarray) -> np.ndarray:
        means, weights = np.empty_like(self._matrices[0]), np.ascontiguousarray(weights)
        for first, batch in zip(self._batches, vectors, strict=True):
            loops.project(*self._matrices, first, batch, weights, averaging(self._shape).ravel(), means)
        return means.reshape(*self._shape, -1)


class BlockHankel:
    """The matrices of complex slices (*space, slices), in any array library."""

    def __init__(self, slices: Array) -> None:
        self.xp = xp = namespace(slices)
        self.count, self.shape = slices.shape[-1], tuple(slices.shape[:-1])
        self.rows, self.columns = row_shape(self.shape), column_shape(self.shape)
        self._like = slices
        self._matrices: dict[tuple[int, int, int], Array] = {}
        self._spectrum = self._to_wavenumbers(xp.moveaxis(slices, -1, 0), self.shape, -1) * prod(self.shape) ** 0.5
        self._conjugate = xp.conj(self._spectrum)

    def times(self, vectors: Array) -> Array:
        """H v, for (slices, columns)."""
        waves = self._to_wavenumbers(vectors, self.columns, 1)
        waves *= self._spectrum
        return self._to_space(waves, self.rows, 1)

    def adjoint_times(self, vectors: Array) -> Array:
        """H* u, for (slices, rows)."""
        waves = self._to_wavenumbers(vectors, self.rows, -1)
        waves *= self._conjugate
        return self._to_space(waves, self.columns, -1)

    def ritz_pairs(self, start: np.ndarray, floors: np.ndarray, rank: int) -> tuple[Array, Array]:
        """The leading singular values, falling, and their vectors: one more than `rank`.

        With a `rank` of 0, a slice's rank is the number of values above its floor, and the rest are zero.

        They come from Lanczos's iteration on H* H from the unit vector `start`, so only the leading ones have
        converged. The signs of the pivots of its tridiagonal matrix count the values above the floor (Sturm).
        """
        xp, most = self.xp, min(MOST_STEPS, len(start))
        basis = asarray_like(np.tile(start, (self.count, 1, 1)), self._like)
        tridiagonal = np.zeros((self.count, most + 1, most + 1))
        going, above = np.ones(self.count, bool), np.zeros(self.count, int)
        pivot, coupling, highest = np.ones(self.count), np.zeros(self.count), np.zeros(self.count)
        for steps in range(1, most + 1):
            residual = self.adjoint_times(self.times(basis[:, -1, :]))
            entry = tridiagonal[:, steps - 1, steps - 1] = to_numpy(xp.real(xp.vecdot(basis[:, -1, :], residual)))
            # The last two vectors hold nearly all of the overlap; the second pass takes out the rounding.
            for known in (basis[:, max(steps - 2, 0) :, :], basis):
                overlaps = xp.conj(known @ xp.conj(residual)[:, :, None])
                residual -= (xp.matrix_transpose(overlaps) @ known)[:, 0, :]
            pivot = entry - floors**2 - coupling**2 / np.where(pivot**2 > TINY, pivot, TINY**0.5)
            above += going & (pivot > 0)
            highest, norms = np.maximum(highest, entry), np.sqrt(to_numpy(xp.sum(power(residual), axis=1)))
            going &= steps < np.where(
                above, LEAST_STEPS + STEPS_A_VALUE * (rank + SLOW_VALUES if rank else above), EMPTY_STEPS
            )
            going &= norms > BREAKDOWN * highest
            if steps == most or not going.any():
                break
            coupling = tridiagonal[:, steps, steps - 1] = norms * going
            residual *= asarray_like((going / (norms + TINY)).astype(np.float32)[:, None], residual)
            basis = xp.concat([basis, residual[:, None, :]], axis=1)
        squares, rotation = np.linalg.eigh(-tridiagonal[:, :steps, :steps])
        ranks = np.full(self.count, rank) if rank else above
        wanted = np.arange(min(ranks.max() + 1, steps)) <= ranks[:, None]
        rotation = (rotation[:, :, : wanted.shape[1]] * wanted[:, None, :]).mT.astype(np.complex64)
        values = np.sqrt(np.maximum(-squares[:, : wanted.shape[1]], 0) * wanted).T.astype(np.float32)
        return asarray_like(values, basis), asarray_like(rotation, basis) @ basis

    def refined(self, vectors: Array) -> tuple[Array, Array]:
        """Singular values and vectors, by one step of orthogonal iteration from those of similar matrices."""
        xp = self.xp
        products = [self.adjoint_times(self.times(vectors[:, k, :])) for k in range(vectors.shape[1])]
        basis, triangle = xp.linalg.qr(xp.stack(products, axis=2))
        squares = xp.abs(xp.linalg.diagonal(triangle))
        basis = basis * xp.astype(squares > TINY**0.5, xp.float32)[:, None, :]
        return xp.sqrt(squares).T, basis.mT

    def averaged_projection(self, vectors: Array, weights: Array) -> Array:
        """The slices whose samples are the anti-diagonal means of the sum of `weight H v v*`."""
        xp = self.xp
        total = xp.zeros_like(self._spectrum)
        for k in map(int, np.flatnonzero(to_numpy(weights).any(axis=1))):
            right = self._to_wavenumbers(vectors[:, k, :], self.columns, 1)
            left = self._to_space(right * self._spectrum, self.rows, 1) * weights[k, :, None]
            waves = self._to_wavenumbers(left, self.rows, -1)
            waves *= xp.conj(right)
            total += waves
        sums = xp.reshape(self._to_space(total, self.shape, 1).T, (*self.shape, self.count))
        return sums * asarray_like(averaging(self.shape), sums)

    # Each pass transforms the axis at one end and leaves it at the other, so that it is one large matrix
    # product. Slices therefore come first in space, and last among wavenumbers.
    def _to_wavenumbers(self, values: Array, extent: tuple[int, ...], sign: int) -> Array:
        for n, length in zip(self.shape[::-1], extent[::-1], strict=True):
            values = self.xp.reshape(values, (-1, length)).mT
            if n <= LONGEST_MATRIX:
                values = self._matrix(n, length, sign) @ values
            else:
                padded = self.xp.concat([values, zeros((n - length, values.shape[1]), values)])
                values = (fftn if sign < 0 else ifftn)(padded, (0,))
        return self.xp.reshape(values, (-1, self.count))

    def _to_space(self, waves: Array, extent: tuple[int, ...], sign: int) -> Array:
        for n, length in zip(self.shape, extent, strict=True):
            waves = self.xp.reshape(waves, (n, -1)).mT
            if n <= LONGEST_MATRIX:
                waves = waves @ self._matrix(n, length, sign)
            else:
                waves = (fftn if sign < 0 else ifftn)(waves, (1,))[:, :length]
        return self.xp.reshape(waves, (self.count, -1))

    def _matrix(self, n: int, length: int, sign: int) -> Array:
        key = (n, length, sign)
        if key not in self._matrices:
            self._matrices[key] = asarray_like(fourier_matrix(*key), self._like)
        return self._matrices[key]


@lru_cache(maxsize=16)
def averaging(shape: tuple[int, ...]) -> np.ndarray:
    """The transforms' scale, over how many times the matrix holds each sample of a slice."""
    by_axis = [np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) for n in shape]
    return (prod(shape) ** 0.5 / reduce(np.multiply.outer, by_axis)[..., None]).astype(np.float32)

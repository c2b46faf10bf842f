"""Thousands of small positive definite systems at once, with the batch along the last axis.

LAPACK takes one matrix at a time, and at these sizes most of its time is overhead. For NumPy, compiled loops
solve one system in each lane of the vector registers.
"""

import math

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops import fourier
from seisdask.ops.arrays import Array, adjoint, asarray_like, is_numpy, namespace, take
from seisdask.ops.simd.lanes import (
    WIDTH,
    Lanes,
    complexes,
    conj,
    inner,
    keep_compact,
    load,
    pair,
    power,
    reals,
    store,
)


def autocorrelation(values: Array) -> Array:
    """Along the first axis, from lag zero up."""
    xp, size = namespace(values), values.shape[0]
    if is_numpy(values):
        lags = np.empty(values.shape, np.complex64)
        _autocorrelation(np.ascontiguousarray(values).reshape(size, -1), lags.reshape(size, -1))
        return lags
    spectrum = fourier.fftn(values, (0,), (2 * size,))
    return fourier.ifftn(spectrum * xp.conj(spectrum), (0,))[:size, ...] * math.sqrt(2 * size)


def solve_packed(lower: Array, diagonal: Array, right: Array) -> Array:
    """Solve `(A + diagonal) x = right`, for x of (n, sides, batch). `lower` has A in `np.tril_indices`' order."""
    if is_numpy(lower):
        solution = np.empty(right.shape, np.complex64)
        _solve_packed(*map(np.ascontiguousarray, (lower, diagonal, right)), solution)
        return solution
    xp, size = namespace(lower), right.shape[0]
    row, column = np.indices((size, size))
    far, near = np.maximum(row, column), np.minimum(row, column)
    identity = asarray_like(np.eye(size, dtype=np.complex64), lower)
    matrices = _unpacked(lower, far * (far + 1) // 2 + near) + identity * diagonal.T[:, :, None]
    return xp.permute_dims(xp.linalg.solve(matrices, xp.permute_dims(right, (2, 0, 1))), (1, 2, 0))


def solve_toeplitz(lags: Array, diagonal: Array, right: Array) -> tuple[Array, Array, Array]:
    """Solve `K x = right`, where K is Toeplitz with the first column `lags`, plus a real `diagonal`.

    All are (n, batch). Returns x, the diagonal of K's inverse, and the sum of each of its lower diagonals.
    """
    if is_numpy(lags):
        solution, inverse, sums = (np.empty(right.shape, kind) for kind in (np.complex64, np.float32, np.complex64))
        _solve_toeplitz(*map(np.ascontiguousarray, (lags, diagonal, right)), solution, inverse, sums)
        return solution, inverse, sums
    xp, size = namespace(lags), right.shape[0]
    row, column = np.indices((size, size))
    identity = asarray_like(np.eye(size, dtype=np.complex64), lags)
    matrices = _unpacked(lags, np.abs(row - column)) + identity * diagonal.T[:, :, None]
    both = xp.concat([right.T[:, :, None], xp.broadcast_to(identity, matrices.shape)], axis=2)
    solved = xp.linalg.solve(matrices, both)
    # The triangles' rounding errors cancel in a sum over both, where either alone would swamp the smallest powers.
    inverse = (solved[:, :, 1:] + adjoint(solved[:, :, 1:])) * 0.5
    # Row d of these is the d-th lower diagonal, which wraps round at its end.
    diagonals = take(xp.reshape(inverse, (-1, size * size)), ((row + column) % size * size + column).ravel(), 1)
    inside = (row + column < size).astype(np.complex64)
    sums = xp.sum(xp.reshape(diagonals, inverse.shape) * asarray_like(inside, lags), axis=2).T
    return solved[:, :, 0].T, xp.real(xp.linalg.diagonal(inverse)).T, sums


def _unpacked(entries: Array, places: np.ndarray) -> Array:
    """Hermitian matrices, batch first, whose lower triangles are the entries at these places."""
    xp = namespace(entries)
    matrices = xp.reshape(take(entries, places.ravel()).T, (-1, *places.shape))
    return xp.where(asarray_like(np.tri(len(places), dtype=bool), entries), matrices, xp.conj(matrices))


@inner
def _factorise(matrix: Lanes, reciprocals: Lanes) -> None:
    """Turn a lower triangle into L of `L D L^H`, with ones on its diagonal, and find D's reciprocals."""
    keep_compact()
    for i in range(len(reciprocals)):
        row = matrix[i]
        for j in range(1, i):
            total = row[j]
            for k in range(j):
                total -= row[k] * conj(matrix[j, k])
            row[j] = total
        pivot = row[i].real
        for j in range(i):
            pivot -= power(row[j]) * reciprocals[j]
            row[j] *= reciprocals[j]
        row[i], reciprocals[i] = pair(1, 0), 1 / pivot


@inner
def _lag_sum(values: Lanes, size: int, lag: int) -> Lanes:
    total = pair(0, 0)
    for k in range(size - lag):
        total += values[np.uint64(k + lag)] * conj(values[k])
    return total


@compiled
def _autocorrelation(values: np.ndarray, lags: np.ndarray) -> None:
    keep_compact()
    size, batch = values.shape
    line = complexes((size,))
    for first in range(0, batch, WIDTH):
        for i in range(size):
            line[i] = load(values, (i, first))
        for lag in range(size):
            store(lags, (lag, first), _lag_sum(line, size, lag))


@compiled
def _solve_packed(lower: np.ndarray, diagonal: np.ndarray, right: np.ndarray, solution: np.ndarray) -> None:
    keep_compact()
    size, sides, batch = right.shape
    matrix, reciprocals, x = complexes((size, size | 1)), reals((size,)), complexes((size,))
    for first in range(0, batch, WIDTH):
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] = load(lower, (i * (i + 1) // 2 + j, first))
            matrix[i, i] += load(diagonal, (i, first))
        _factorise(matrix, reciprocals)
        for side in range(sides):
            for i in range(size):
                total = load(right, (i, side, first))
                for j in range(i):
                    total -= matrix[i, j] * x[j]
                x[i] = total
            for i in range(size - 1, -1, -1):
                total = x[i] * reciprocals[i]
                for j in range(i + 1, size):
                    total -= conj(matrix[j, i]) * x[j]
                x[i] = total
                store(solution, (i, side, first), total)


@compiled
def _solve_toeplitz(
    lags: np.ndarray,
    diagonal: np.ndarray,
    right: np.ndarray,
    solution: np.ndarray,
    inverse: np.ndarray,
    sums: np.ndarray,
) -> None:
    """With M for L's inverse, K's is `M^H M / D`. Each row of M adds its share to all three results."""
    keep_compact()
    size, batch = right.shape
    # Rows of an odd length, or a column would lie in one set of the cache.
    matrix, reciprocals, totals = complexes((size, size | 1)), reals((size,)), complexes((4, size))
    b, x, squares, lag_sums = totals[0], totals[1], totals[2], totals[3]
    for first in range(0, batch, WIDTH):
        for i in range(size):
            entry = load(lags, (i, first))
            for j in range(size - i):
                matrix[i + j, j] = entry
            matrix[i, i] += load(diagonal, (i, first))
            b[i] = load(right, (i, first))
            x[i] = squares[i] = lag_sums[i] = pair(0, 0)
        _factorise(matrix, reciprocals)
        for i in range(size):
            row, share = matrix[i], b[i]
            for j in range(i):
                total = pair(0, 0)
                for k in range(np.uint64(j), np.uint64(i)):
                    total -= row[k] * matrix[k, j]
                row[j] = total
                share += total * b[j]
            share *= reciprocals[i]
            for j in range(i + 1):
                x[j] += conj(row[j]) * share
                squares[j] += power(row[j]) * reciprocals[i]
                lag_sums[j] += conj(_lag_sum(row, i + 1, j)) * reciprocals[i]
        for i in range(size):
            store(solution, (i, first), x[i])
            store(inverse, (i, first), squares[i].real)
            store(sums, (i, first), lag_sums[i])

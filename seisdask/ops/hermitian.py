"""Thousands of small positive definite systems at once, with the batch along the last axis.

LAPACK takes one matrix at a time, and at these sizes most of its time is overhead. For NumPy, Numba runs one
elimination over many matrices side by side, which fills the vector registers.
"""

import numba
import numpy as np

from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace, take

LANES = 64
_compiled = numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")


def solve_packed(lower: Array, right: Array) -> Array:
    """Solve `A x = right`, for x of (n, batch). `lower` holds A in the order of `np.tril_indices`."""
    if is_numpy(lower):
        return _solve_packed(np.ascontiguousarray(lower), np.ascontiguousarray(right))
    xp, size = namespace(lower), right.shape[0]
    row, column = np.indices((size, size))
    far, near = np.maximum(row, column), np.minimum(row, column)
    matrices = _unpacked(lower, far * (far + 1) // 2 + near)
    return xp.linalg.solve(matrices, right.T[:, :, None])[:, :, 0].T


def solve_toeplitz(lags: Array, diagonal: Array, right: Array) -> tuple[Array, Array, Array]:
    """Solve `K x = right`, where K is Toeplitz with the first column `lags`, plus a real `diagonal`.

    All are (n, batch). Returns x, the diagonal of K's inverse, and the sum of each of its lower diagonals.
    """
    if is_numpy(lags):
        return _solve_toeplitz(*(np.ascontiguousarray(array) for array in (lags, diagonal, right)))
    xp, size = namespace(lags), right.shape[0]
    row, column = np.indices((size, size))
    identity = asarray_like(np.eye(size, dtype=np.complex64), lags)
    matrices = _unpacked(lags, np.abs(row - column)) + identity * diagonal.T[:, :, None]
    both = xp.concat([right.T[:, :, None], xp.broadcast_to(identity, matrices.shape)], axis=2)
    solved = xp.linalg.solve(matrices, both)
    inverse = solved[:, :, 1:]
    on_diagonal = ((row - column).ravel() == np.arange(size)[:, None]).astype(np.complex64)
    sums = asarray_like(on_diagonal, lags) @ xp.reshape(inverse, (-1, size * size)).T
    return solved[:, :, 0].T, xp.real(xp.linalg.diagonal(inverse)).T, sums


def _unpacked(entries: Array, places: np.ndarray) -> Array:
    """Hermitian matrices, batch first, whose lower triangles are the entries at these places."""
    xp = namespace(entries)
    matrices = xp.reshape(take(entries, places.ravel()).T, (-1, *places.shape))
    return xp.where(asarray_like(np.tri(len(places), dtype=bool), entries), matrices, xp.conj(matrices))


# In the compiled loops `re` and `im` hold lower triangles as (row, column, lane), with the conjugate of the
# right-hand side as an extra last row. They are separate arrays because only then are the loops vectorised.


@_compiled
def _eliminate(re: np.ndarray, im: np.ndarray, lanes: int, invert: bool) -> None:
    """Gaussian elimination, which leaves L of `L D L^H`; or Gauss-Jordan, which leaves minus the inverse."""
    size = re.shape[1]
    column_re, column_im = np.empty((size + 1, LANES), np.float32), np.empty((size + 1, LANES), np.float32)
    scaled_re, scaled_im, reciprocal = (
        np.empty(LANES, np.float32),
        np.empty(LANES, np.float32),
        np.empty(LANES, np.float32),
    )
    for pivot in range(size):
        first = 0 if invert else pivot + 1
        for m in range(lanes):
            reciprocal[m] = np.float32(1) / re[pivot, pivot, m]
        for i in range(first, size + 1):
            row, column, sign = max(i, pivot), min(i, pivot), np.float32(1 if i > pivot else -1)
            for m in range(lanes):
                column_re[i, m], column_im[i, m] = re[row, column, m], sign * im[row, column, m]
            if i == pivot:
                continue
            for m in range(lanes):
                scaled_re[m], scaled_im[m] = column_re[i, m] * reciprocal[m], column_im[i, m] * reciprocal[m]
            for j in range(first, min(i + 1, size)):
                for m in range(lanes):
                    a, b, c, d = scaled_re[m], scaled_im[m], column_re[j, m], column_im[j, m]
                    re[i, j, m] -= a * c + b * d
                    im[i, j, m] -= b * c - a * d
            for m in range(lanes):
                re[row, column, m], im[row, column, m] = scaled_re[m], sign * scaled_im[m]
        for m in range(lanes):
            re[pivot, pivot, m], im[pivot, pivot, m] = -reciprocal[m], 0


@_compiled
def _load(re: np.ndarray, im: np.ndarray, values: np.ndarray, sign: int) -> None:
    for m in range(len(values)):
        re[m], im[m] = values[m].real, np.float32(sign) * values[m].imag


@_compiled
def _solve_packed(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    size, batch = right.shape
    solution = np.empty_like(right)
    re, im = np.empty((size + 1, size, LANES), np.float32), np.empty((size + 1, size, LANES), np.float32)
    x_re, x_im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for start in range(0, batch, LANES):
        lanes = min(LANES, batch - start)
        for i in range(size):
            for j in range(i + 1):
                _load(re[i, j], im[i, j], lower[i * (i + 1) // 2 + j, start : start + lanes], 1)
            _load(re[size, i], im[size, i], right[i, start : start + lanes], -1)
        _eliminate(re, im, lanes, False)
        for i in range(size - 1, -1, -1):
            for m in range(lanes):
                x_re[m], x_im[m] = re[size, i, m], im[size, i, m]
            for j in range(i + 1, size):
                for m in range(lanes):
                    a, b, c, d = re[size, j, m], im[size, j, m], re[j, i, m], im[j, i, m]
                    x_re[m] -= a * c - b * d
                    x_im[m] -= a * d + b * c
            for m in range(lanes):
                re[size, i, m], im[size, i, m] = x_re[m], x_im[m]
                solution[i, start + m] = complex(x_re[m], -x_im[m])
    return solution


@_compiled
def _solve_toeplitz(
    lags: np.ndarray, diagonal: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, batch = right.shape
    solution, inverse_diagonal, sums = np.empty_like(right), np.empty_like(diagonal), np.empty_like(right)
    re, im = np.empty((size + 1, size, LANES), np.float32), np.empty((size + 1, size, LANES), np.float32)
    sum_re, sum_im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for start in range(0, batch, LANES):
        lanes = min(LANES, batch - start)
        for i in range(size):
            for j in range(i + 1):
                _load(re[i, j], im[i, j], lags[i - j, start : start + lanes], 1)
            _load(re[size, i], im[size, i], right[i, start : start + lanes], -1)
            for m in range(lanes):
                re[i, i, m] += diagonal[i, start + m]
        _eliminate(re, im, lanes, True)
        for i in range(size):
            sum_re[:], sum_im[:] = 0, 0
            for j in range(size - i):
                for m in range(lanes):
                    sum_re[m] -= re[i + j, j, m]
                    sum_im[m] -= im[i + j, j, m]
            for m in range(lanes):
                solution[i, start + m] = complex(re[size, i, m], -im[size, i, m])
                inverse_diagonal[i, start + m] = -re[i, i, m]
                sums[i, start + m] = complex(sum_re[m], sum_im[m])
    return solution, inverse_diagonal, sums

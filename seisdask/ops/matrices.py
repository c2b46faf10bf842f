"""Small matrices applied along one axis of an array, and those that smooth it.

On axes of a window's length a matrix product is as fast as an FFT, runs on every array library, and lets
several linear steps be folded into one.
"""

import math
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, constant_like, is_numpy, namespace

_FEWEST_LINES = 16
_SMALL_PRODUCT = 1_000_000  # Multiplications. Up to this, OpenBLAS does not first copy the matrices.


def along(matrix: Array, values: Array, axis: int) -> Array:
    """The mode product: `matrix` applied to every line along `axis`, without a transposed copy of the values.

    The matrix may be on the host or beside the values.
    """
    xp = namespace(values)
    if is_numpy(values) and axis > 0 and len(values) == 1 and matrix.ndim == 2:  # A stack of one window.
        return along(matrix, values[0], axis - 1)[None]
    if is_numpy(matrix):
        matrix = constant_like(matrix, values)
    before, length, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    if is_numpy(values) and values.ndim > 2 and (product := _in_small_products(matrix, values, axis)) is not None:
        return product
    if not after:
        product = xp.reshape(values, (-1, length)) @ matrix.T
    elif not before:
        product = matrix @ xp.reshape(values, (length, -1))
    else:
        lines = xp.reshape(values, (math.prod(before), length, -1))
        # Given a plain matrix, torch would transpose the lines; given a broadcast one, CuPy would copy it for each.
        product = matrix[None, ...] @ lines
    return xp.reshape(product, (*before, matrix.shape[0], *after))


def _in_small_products(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray | None:
    """`along` the first or the last axis as a stack of small products, where that is faster than one large one."""
    lines = values.shape[-1 if axis == 0 else -2]
    if axis not in (0, values.ndim - 1) or not values.flags.c_contiguous:
        return None
    if lines < (_FEWEST_LINES if axis else 2 * _FEWEST_LINES) or lines * matrix.size > _SMALL_PRODUCT:
        return None
    if axis:
        return values @ np.ascontiguousarray(matrix.T)
    product = np.empty((len(matrix), *values.shape[1:]), np.result_type(matrix, values))
    np.matmul(matrix, values.swapaxes(0, -2), out=product.swapaxes(0, -2))
    return product


def blurred(values: Array, width: float, axis: int) -> Array:
    """`blur_matrix` applied along one axis. On a long one, NumPy multiplies only the blocks round its diagonal."""
    length, reach = values.shape[axis], math.ceil(4 * width) - 1
    matrix, block = blur_matrix(length, width), 32 if axis == values.ndim - 1 else 16
    if not is_numpy(values) or length < 2 * (block + 2 * reach):
        return along(matrix, values, axis)
    lines = values.reshape(math.prod(values.shape[:axis]), length, -1)
    result = np.empty(lines.shape, np.result_type(matrix, lines))
    for start in range(0, length, block):
        rows, near = slice(start, start + block), slice(max(start - reach, 0), start + block + reach)
        if lines.shape[2] == 1:
            np.matmul(lines[:, near, 0], matrix[rows, near].T, out=result[:, rows, 0])
        else:
            np.matmul(matrix[rows, near], lines[:, near], out=result[:, rows])
    return result.reshape(values.shape)


def distances(length: int) -> np.ndarray:
    """The matrix of steps between each two positions on an axis."""
    return np.abs(np.arange(length)[:, None] - np.arange(length))


@lru_cache(maxsize=256)
def blur_matrix(length: int, width: float) -> np.ndarray:
    """Gaussian smoothing with a standard deviation of `width` samples, cut at four of them, in float32."""
    return _gaussian_means(distances(length) / width, reach=4).astype(np.float32)


@lru_cache(maxsize=256)
def widening_blur_matrix(length: int, width: float, growth: float = 0.0) -> np.ndarray:
    """Like `blur_matrix`, but the width rises by `growth` with each entry. It is cut at five widths, in float64."""
    index = np.arange(length)
    return _gaussian_means(distances(length) / (width + growth * np.minimum(index[:, None], index)), reach=5)


def _gaussian_means(distance: np.ndarray, reach: int) -> np.ndarray:
    weights = np.where(distance < reach, np.exp(-0.5 * np.minimum(distance, reach) ** 2), 0)
    return weights / weights.sum(axis=1, keepdims=True)

"""The Gram matrices of `tucker.py` as a GPU kernel, which needs no unfolded, weighted or float64 copy of the values."""

import math

import numpy as np
from numba import cuda

from seisdask.ops.arrays import Array, constant_like, namespace, zeros
from seisdask.ops.flat_cuda import flattened, split
from seisdask.ops.fused import launch

_TILE = 32  # Rows and columns of a result that one block of threads takes, and lines that it reads at a time.
_PADDED = 33  # So that a tile's column lies in different banks.
_THREADS = 64
_ACROSS = 8  # Threads along a side of a tile.
_EACH = 4  # Entries that a thread takes along a side.
_ENOUGH_BLOCKS = 2048  # To fill a GPU. With fewer, the lines are shared out among more.
_FEWEST_LINES = 256


def gram_matrix(values: Array, axis: int, weights: Array | None = None, precise: bool = True) -> Array:
    xp, (windows, *shape) = namespace(values), values.shape
    length, after = shape[axis], math.prod(shape[axis + 1 :])
    lines, tiles = math.prod(shape) // length, math.ceil(length / _TILE)
    parts = max(min(_ENOUGH_BLOCKS // (windows * tiles), lines // _FEWEST_LINES), 1)
    sums = zeros((parts, windows, length, length), values, xp.float64)
    weights = constant_like(np.ones(1, np.float32), values) if weights is None else weights
    launch(_sum_products, (windows, tiles**2, parts), _THREADS, *flattened((values, weights)), sums, lines, after)
    gram = sums[0, ...] if parts == 1 else xp.sum(sums, axis=0)
    return gram if precise else xp.astype(gram, values.dtype)


def _sum_products(values: Array, weights: Array, sums: Array, lines: int, after: int) -> None:
    left = cuda.shared.array((_TILE, _PADDED), np.float64)
    right = cuda.shared.array((_TILE, _PADDED), np.float64)
    starts = cuda.shared.array(_TILE, np.int64)
    shares = cuda.shared.array(_TILE, np.float64)
    window, part, thread, length = cuda.blockIdx.x, cuda.blockIdx.z, cuda.threadIdx.x, sums.shape[2]
    top, side = split(cuda.blockIdx.y, (length + _TILE - 1) // _TILE)
    if side > top:  # The result is symmetric.
        return
    top, side, (row, column) = top * _TILE, side * _TILE, split(thread, _ACROSS)
    totals = cuda.local.array((_EACH, _EACH), np.float64)
    for a in range(_EACH):
        for b in range(_EACH):
            totals[a, b] = 0.0

    for first in range(part * _TILE, lines, sums.shape[0] * _TILE):
        if thread < _TILE:
            line = min(first + thread, lines - 1)
            before, place = split(line, after)
            starts[thread] = window * lines * length + before * length * after + place
            share = weights[min(window * lines + line, len(weights) - 1)]
            shares[thread] = share if first + thread < lines else 0.0
        cuda.syncthreads()
        for step in range(_TILE * _TILE // _THREADS):
            i, k = split(step * _THREADS + thread, _TILE)
            if after == 1:  # Neighbouring threads read neighbouring values.
                i, k = k, i
            left[k, i] = values[starts[k] + min(top + i, length - 1) * after] * shares[k]
            right[k, i] = values[starts[k] + min(side + i, length - 1) * after]
        cuda.syncthreads()
        for k in range(min(_TILE, lines - first)):
            for a in range(_EACH):
                for b in range(_EACH):
                    totals[a, b] += left[k, row + a * _ACROSS] * right[k, column + b * _ACROSS]

    for a in range(_EACH):
        for b in range(_EACH):
            i, j = top + row + a * _ACROSS, side + column + b * _ACROSS
            if j <= i < length:
                sums[part, window, i, j] = sums[part, window, j, i] = totals[a, b]

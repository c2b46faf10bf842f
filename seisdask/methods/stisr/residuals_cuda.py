"""The steps of `residuals.py`, each as one GPU kernel."""

import math

import numpy as np
from numba import cuda

from seisdask.ops.arrays import Array, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import unset
from seisdask.ops.fused import launch

_THREADS = 512
_LANES = 8  # Threads to a trace. Together they read one sector of memory.
_TRACES = 32  # To a block.
_SIZES_A_THREAD = 32
_DIGITS = 256


def summed_sizes(data: Array, signal: Array, live: Array) -> Array:
    sums = unset(data.shape[:-1], data)
    launch(_sum_sizes, *_by_traces(data), _rows(data), _rows(signal), _rows(live), _flat(sums))
    return sums


def stepped(data: Array, signal: Array, live: Array, levels: Array, factors: Array) -> Array:
    xp, rows = namespace(data), _rows(data)
    result = xp.empty_like(rows)
    launch(_step, *_by_traces(data), rows, _rows(signal), _rows(live), levels, _flat(factors), result)
    return xp.reshape(result, data.shape)


def ranked(sizes: Array, places: Array) -> Array:
    values = unset(places.shape, sizes)
    launch(_select, tuple(places.shape), _threads_for(sizes), contiguous(sizes), places, values)
    return values


def clipped_sums(sizes: Array, levels: Array) -> Array:
    sums = zeros((*levels.shape, 2), sizes, namespace(sizes).float64)
    launch(_sum_clipped, tuple(levels.shape), _threads_for(sizes), contiguous(sizes), levels, sums)
    return sums


def _flat(values: Array) -> Array:
    return namespace(values).reshape(values, (-1,))


def _rows(values: Array) -> Array:
    return namespace(values).reshape(_flat(values), (-1, values.shape[-1]))


def _by_traces(data: Array) -> tuple[int, tuple[int, int]]:
    traces = math.prod(data.shape[:-1])
    return math.ceil(traces / _TRACES), (_LANES, min(traces, _TRACES))


def _threads_for(sizes: Array) -> int:
    return min(math.ceil(sizes.shape[1] / _SIZES_A_THREAD), _THREADS)


def _sum_sizes(data: Array, signal: Array, live: Array, sums: Array) -> None:
    partial = cuda.shared.array((_TRACES, _LANES), np.float32)
    lane, row = cuda.threadIdx.x, cuda.threadIdx.y
    i, total, each = cuda.blockIdx.x * _TRACES + row, np.float32(0), min(live.shape[1] - 1, 1)
    if i < data.shape[0]:
        for t in range(lane, data.shape[1] - 1, _LANES):
            size = min(abs(data[i, t] - signal[i, t]), abs(data[i, t + 1] - signal[i, t + 1]))
            total += size * live[i, t * each] * live[i, (t + 1) * each]
    partial[row, lane] = total
    cuda.syncthreads()
    if lane == 0 and i < data.shape[0]:
        for other in range(1, _LANES):
            total += partial[row, other]
        sums[i] = total


def _step(data: Array, signal: Array, live: Array, levels: Array, factors: Array, result: Array) -> None:
    i, each = cuda.blockIdx.x * _TRACES + cuda.threadIdx.y, min(live.shape[1] - 1, 1)
    if i < data.shape[0]:
        level, factor = levels[i * len(levels) // data.shape[0]], factors[i]
        for t in range(cuda.threadIdx.x, data.shape[1], _LANES):
            step = factor * min(max(data[i, t] - signal[i, t], -level), level)
            result[i, t] = signal[i, t] + step * live[i, t * each]


def _select(sizes: Array, places: Array, values: Array) -> None:
    """Radix selection, a byte at a time: the bits of floats that are not negative sort as integers do."""
    tally = cuda.shared.array(_DIGITS, np.int32)
    row, thread, threads = sizes[cuda.blockIdx.x], cuda.threadIdx.x, cuda.blockDim.x
    place, prefix = places[cuda.blockIdx.x, cuda.blockIdx.y], 0
    for shift in range(24, -1, -8):
        for digit in range(thread, _DIGITS, threads):
            tally[digit] = 0
        cuda.syncthreads()
        for n in range(thread, len(row), threads):
            bits = np.int64(np.float32(row[n]).view(np.int32) & 0x7FFFFFFF) >> shift
            if bits >> 8 == prefix:
                cuda.atomic.add(tally, bits & 255, 1)
        cuda.syncthreads()
        digit = 0
        while digit < _DIGITS - 1 and place >= tally[digit]:
            place -= tally[digit]
            digit += 1
        prefix = prefix * _DIGITS + digit
        cuda.syncthreads()
    if thread == 0:
        values[cuda.blockIdx.x, cuda.blockIdx.y] = np.int32(prefix).view(np.float32)


def _sum_clipped(sizes: Array, levels: Array, sums: Array) -> None:
    partial = cuda.shared.array((2, _THREADS), np.float64)
    i, k, thread = cuda.blockIdx.x, cuda.blockIdx.y, cuda.threadIdx.x
    level, energy, beyond = levels[i, k], 0.0, 0
    for n in range(thread, sizes.shape[1], cuda.blockDim.x):
        kept = np.float64(min(sizes[i, n], level))
        energy += kept * kept
        beyond += sizes[i, n] > level
    partial[0, thread], partial[1, thread] = energy, beyond
    cuda.syncthreads()
    for which in range(thread, 2, cuda.blockDim.x):
        total = 0.0
        for other in range(cuda.blockDim.x):
            total += partial[which, other]
        sums[i, k, which] = total

"""The steps of `scan` as GPU kernels."""

from numba import cuda
from numpy import complex64, float32

from seisdask.ops.arrays import Array
from seisdask.ops.flat_cuda import for_each, split, squared, unset


def weighted_power(stacks: Array, weights: Array) -> Array:
    frequencies, planes, windows, lines = stacks.shape
    total = unset((windows, planes), weights)
    for_each(_weighted_power, total, stacks, weights, frequencies, planes, windows, lines)
    return total


def _weighted_power(
    total: Array, stacks: Array, weights: Array, frequencies: int, planes: int, windows: int, lines: int
) -> None:
    index = cuda.grid(1)
    if index < total.size:
        plane, window = split(index, windows)
        weighted = float32(0)
        for f in range(frequencies):
            first, energy = (f * total.size + index) * lines, float32(0)
            for place in range(first, first + lines):
                energy += squared(stacks[place])
            weighted += energy * weights[window * frequencies + f]
        total[window * planes + plane] = weighted


def summed_lags(lines: Array, weights: Array) -> Array:
    windows, traces, count, frequencies = lines.shape
    lags = unset((windows, traces, frequencies), lines)
    for_each(_summed_lags, lags, lines, weights, traces, count, frequencies)
    return lags


def _summed_lags(lags: Array, lines: Array, weights: Array, traces: int, count: int, frequencies: int) -> None:
    index = cuda.grid(1)
    if index < lags.size:
        rest, f = split(index, frequencies)
        window, lag = split(rest, traces)
        first, total = window * traces * count * frequencies + f, complex64(0)
        for k in range((traces - lag) * count):
            total += lines[first + (k + lag * count) * frequencies] * lines[first + k * frequencies].conjugate()
        lags[index] = total * weights[window * frequencies + f]

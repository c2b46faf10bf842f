"""The steps of `cp` as GPU kernels."""

import math

from numba import cuda, float32

from seisdask.methods.rcpd.cp import RELAXATION
from seisdask.ops.arrays import Array
from seisdask.ops.flat_cuda import for_each, split, squared, unset
from seisdask.ops.hermitian_cuda import SCRATCH, for_each_system, own_row, put, scaled, sweep


def relaxed_fit(
    gram: Array, right: Array, factor: Array, amplitudes: Array, multipliers: Array, least_penalty: Array, noise: Array
) -> tuple[Array, Array]:
    windows, rank, traces, frequencies = factor.shape
    noisy, variances = unset(factor.shape, factor), unset(factor.shape, noise)
    arrays = noisy, variances, gram, right, factor, amplitudes, multipliers, least_penalty, noise
    for_each_system(_relaxed_fit, windows * traces * frequencies, rank, *arrays, gram.shape[2], traces, frequencies)
    return noisy, variances


def _relaxed_fit(
    systems: int,
    rank: int,
    noisy: Array,
    variances: Array,
    gram: Array,
    right: Array,
    factor: Array,
    amplitudes: Array,
    multipliers: Array,
    least_penalty: Array,
    noise: Array,
    matrices: int,
    traces: int,
    frequencies: int,
) -> None:
    table = cuda.shared.array(0, float32)
    system, r, first = own_row(systems, rank)
    rest, f = split(system, frequencies)
    window, trace = split(rest, traces)
    step = matrices * frequencies
    start = window * (rank * (rank + 1) >> 1) * step + min(trace, matrices - 1) * frequencies + f
    weight = gram[start + (r * (r + 3) >> 1) * step].real
    penalty = weight + least_penalty[window]
    put(table, SCRATCH, first + r, complex(weight + penalty, float32(0)))
    for band in range(1, rank // 2 + 1):
        s = r + band if r + band < rank else r + band - rank
        entry = gram[start + ((max(r, s) * (max(r, s) + 1) >> 1) + min(r, s)) * step]
        put(table, SCRATCH + 2 * band, first + r, entry if r > s else entry.conjugate())

    index = ((window * rank + r) * traces + trace) * frequencies + f
    constrained = scaled(factor[index], amplitudes[(window * rank + r) * frequencies + f])
    multiplier = multipliers[index]
    fitted = sweep(table, rank, r, first, right[index] + scaled(constrained - multiplier, penalty), True)
    noisy[index] = constrained + scaled(fitted - constrained, float32(RELAXATION)) + multiplier
    variances[index] = noise[window * frequencies + f] / penalty


def normalised(shrunk: Array, noisy: Array) -> tuple[Array, Array, Array]:
    windows, rank, traces, frequencies = shrunk.shape
    factor, multipliers = unset(shrunk.shape, shrunk), unset(shrunk.shape, shrunk)
    amplitudes = unset((windows, rank, frequencies), shrunk.real)
    for_each(_normalised, amplitudes, factor, multipliers, shrunk, noisy, traces, frequencies)
    return factor, amplitudes, multipliers


def _normalised(
    amplitudes: Array, factor: Array, multipliers: Array, shrunk: Array, noisy: Array, traces: int, frequencies: int
) -> None:
    index = cuda.grid(1)
    if index < amplitudes.size:
        component, f = split(index, frequencies)
        first, energy = component * traces * frequencies + f, float32(1e-24)
        for trace in range(traces):
            energy += squared(shrunk[first + trace * frequencies])
        amplitudes[index] = amplitude = float32(math.sqrt(energy))
        for trace in range(traces):
            place = first + trace * frequencies
            factor[place] = scaled(shrunk[place], float32(1) / amplitude)
            multipliers[place] = noisy[place] - shrunk[place]

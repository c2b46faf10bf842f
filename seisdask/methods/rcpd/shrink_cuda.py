"""The steps of `shrink` as GPU kernels. Each component's matrix at each frequency stays in shared memory."""

import math

import numpy as np
from numba import complex64, cuda, float32

from seisdask.methods.rcpd import shrink
from seisdask.methods.rcpd.shrink import LARGEST_STEP, LEAST_FREEDOM, LEAST_POWER, LEAST_STRENGTH, WIDEST_RATIO
from seisdask.ops.arrays import Array
from seisdask.ops.flat_cuda import flattened, split, unset
from seisdask.ops.fused import launch
from seisdask.ops.hermitian_cuda import LARGEST, SCRATCH, for_each_system, get, own_row, put, scaled, sweep

_WARP = 32  # Threads.


def wiener_fit(
    noisy: Array, noise: Array, covariance: Array, strength: Array, present: Array, sparsity: float
) -> tuple[Array, ...]:
    *_, traces, frequencies = shape = noisy.shape
    if traces > LARGEST:
        return shrink.wiener_fit.array_form(noisy, noise, covariance, strength, present, sparsity)
    results = unset(shape, noisy), unset(shape, noisy), unset((2, *shape), noisy), unset((2, *strength.shape), noise)
    given = noisy, noise, covariance, strength, present, np.float32(sparsity)
    for_each_system(_wiener_fit, math.prod(strength.shape), traces, *results, *given, frequencies)
    return results


def _wiener_fit(
    systems: int,
    traces: int,
    values: Array,
    weights: Array,
    by_lag: Array,
    totals: Array,
    noisy: Array,
    noise: Array,
    covariance: Array,
    strength: Array,
    present: Array,
    sparsity: float,
    frequencies: int,
) -> None:
    table = cuda.shared.array(0, float32)
    system, i, first = own_row(systems, traces)
    component, f = split(system, frequencies)
    index, own = (component * traces + i) * frequencies + f, first + i
    per_scale, wanted = float32(traces) / strength[system], present[component] > 0
    ratio = min(max(noise[index] * sparsity * per_scale, float32(1 / WIDEST_RATIO)), float32(WIDEST_RATIO))

    put(table, 0, own, covariance[index])
    cuda.syncthreads()
    put(table, SCRATCH, own, complex(get(table, 0, first).real + ratio, float32(0)))
    for band in range(1, traces // 2 + 1):
        above = i + band < traces
        entry = get(table, 0, first + (band if above else traces - band))
        put(table, SCRATCH + 2 * band, own, entry.conjugate() if above else entry)
    weight = sweep(table, traces, i, first, noisy[index], wanted)

    value = noisy[index] - scaled(weight, ratio)
    values[index], weights[index] = value, weight
    freedom = max(float32(1) + ratio * get(table, SCRATCH, own).real, float32(0))
    put(table, 0, own, weight)
    put(table, 2, own, complex((weight.conjugate() * value).real * per_scale, freedom))
    cuda.syncthreads()
    # Thread i sums lag i. Beyond half the axis, that is the end of a band that has wrapped round.
    wrapped = 2 * i > traces
    line, start = SCRATCH + 2 * (traces - i if wrapped else i), own if wrapped else first
    seen = expected = total = complex64(0)
    for k in range(traces - i):
        seen += get(table, 0, own + k) * get(table, 0, first + k).conjugate()
        expected -= get(table, line, start + k)
        total += get(table, 2, first + k)
    by_lag[index] = scaled(seen, per_scale)
    by_lag[systems * traces + index] = expected if wrapped else expected.conjugate()
    if not i:
        totals[system], totals[systems + system] = total.real * present[component], total.imag * present[component]


def mackay_update(slope_power: Array, strength: Array, by_slope: Array, by_frequency: Array) -> tuple[Array, Array]:
    results = unset(slope_power.shape, strength), unset(strength.shape, strength)
    arrays = flattened((*results, slope_power, strength, by_slope, by_frequency))
    launch(_mackay_update, math.prod(strength.shape[:2]), _WARP, *arrays, slope_power.shape[2], strength.shape[2])
    return results


def _mackay_update(
    next_power: Array,
    next_strength: Array,
    slope_power: Array,
    strength: Array,
    by_slope: Array,
    by_frequency: Array,
    slopes: int,
    frequencies: int,
) -> None:
    """A block for each component."""
    shares, thread, component = cuda.shared.array(_WARP, float32), cuda.threadIdx.x, cuda.blockIdx.x
    own_slopes, total = range(component * slopes + thread, (component + 1) * slopes, _WARP), float32(0)
    for k in own_slopes:
        next_power[k] = moved = slope_power[k] * _step(by_slope[k], by_slope[slope_power.size + k])
        total += moved
    shares[thread] = total
    cuda.syncthreads()
    total = float32(0)
    for k in range(_WARP):
        total += shares[k]
    for k in own_slopes:
        next_power[k] = next_power[k] / total + float32(LEAST_POWER)
    for f in range(thread, frequencies, _WARP):
        k = component * frequencies + f
        seen, expected = (
            _smoothed(by_frequency, k, f, frequencies),
            _smoothed(by_frequency, strength.size + k, f, frequencies),
        )
        next_strength[k] = strength[k] * _step(seen, expected) + float32(LEAST_STRENGTH)


@cuda.jit(device=True)
def _step(seen: float, expected: float) -> float:
    return min(max(seen / max(expected, float32(LEAST_FREEDOM)), float32(1 / LARGEST_STEP)), float32(LARGEST_STEP))


@cuda.jit(device=True)
def _smoothed(values: Array, k: int, f: int, frequencies: int) -> float:
    neighbours = values[k - min(f, 1)] + values[k + min(frequencies - 1 - f, 1)]
    return float32(0.5) * values[k] + float32(0.25) * neighbours

"""`shrink.wiener_fit` as one GPU kernel. Each component's matrix at each frequency stays in shared memory."""

import math

from numba import complex64, cuda, float32

from seisdask.methods.rcpd import shrink
from seisdask.methods.rcpd.shrink import WIDEST_RATIO
from seisdask.ops.arrays import Array
from seisdask.ops.flat_cuda import split, unset
from seisdask.ops.hermitian_cuda import LARGEST, SCRATCH, for_each_system, get, own_row, put, scaled, sweep


def wiener_fit(noisy: Array, noise: Array, covariance: Array, scale: Array, present: Array) -> tuple[Array, ...]:
    *_, traces, frequencies = shape = noisy.shape
    if traces > LARGEST:
        return shrink.wiener_fit.array_form(noisy, noise, covariance, scale, present)
    results = unset(shape, noisy), unset(shape, noisy), unset((2, 2, *shape), noise), unset((2, *scale.shape), noise)
    given = noisy, noise, covariance, scale, present
    for_each_system(_wiener_fit, math.prod(scale.shape), traces, *results, *given, frequencies)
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
    scale: Array,
    present: Array,
    frequencies: int,
) -> None:
    table = cuda.shared.array(0, float32)
    system, i, first = own_row(systems, traces)
    component, f = split(system, frequencies)
    index, own, entries = (component * traces + i) * frequencies + f, first + i, systems * traces
    per_scale, wanted = float32(1) / scale[system], present[component] > 0
    ratio = min(max(noise[index] * per_scale, float32(1 / WIDEST_RATIO)), float32(WIDEST_RATIO))

    put(table, 0, own, complex(covariance[index], covariance[entries + index]))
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
    share = (float32(1) if i else float32(0.5)) * present[component]
    seen, expected = scaled(seen, share * per_scale), scaled(expected if wrapped else expected.conjugate(), share)
    by_lag[index], by_lag[entries + index] = seen.real, expected.real
    by_lag[2 * entries + index], by_lag[3 * entries + index] = seen.imag, expected.imag
    if not i:
        totals[system], totals[systems + system] = total.real * present[component], total.imag * present[component]

"""Short Fourier transforms down the columns of a small array, for compiled loops to call.

Each butterfly combines whole rows, so it fills the widest vector registers and needs no call to Python. SciPy
takes four traces at once. The array is flat: each row holds `LANES` real parts, then `LANES` imaginary parts.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np

from seisdask.core.compiling import compiled_fastmath
from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace

LANES = 32
_RADICES = (4, 2, 3, 5)
_SIN_3 = np.float32(math.sin(2 * math.pi / 3))
_COS_5, _SIN_5, _COS_25, _SIN_25 = (np.float32(f(k * 2 * math.pi / 5)) for k in (1, 2) for f in (math.cos, math.sin))

_at = numba.uint64  # An index that may be negative keeps a loop from being vectorised.


class Plan(NamedTuple):
    """Cooley and Tukey's FFT by decimation in frequency, for several lengths one after another."""

    butterflies: np.ndarray
    """The radix of each, its first row, and the step between its rows."""
    twiddles: np.ndarray
    """The factor on each output of each butterfly."""
    rows: np.ndarray
    """Where each frequency is left."""
    starts: np.ndarray
    """For each length and for the end, its first entry of `butterflies` and of `rows`."""


@lru_cache(maxsize=16)
def plan_for(lengths: tuple[int, ...]) -> Plan | None:
    """The plan for these lengths, or None if one has a prime factor over 5."""
    butterflies, twiddles, rows, starts = [], [], [], [(0, 0)]
    for length in lengths:
        span, order, count = length, np.zeros(1, np.int64), 0
        while span > 1:
            radix = next((r for r in _RADICES if span % r == 0), None)
            if radix is None:
                return None
            step = span // radix
            block, place = np.divmod(np.arange(length // radix), step)
            butterflies.append(np.column_stack(np.broadcast_arrays(radix, block * span + place, step)))
            twiddles.append(np.exp(-2j * np.pi / span * np.outer(place, np.arange(5))))
            order = (order + step * np.arange(radix)[:, None]).ravel()
            span, count = step, count + length // radix
        rows.append(order)
        starts.append((starts[-1][0] + count, starts[-1][1] + length))
    return Plan(
        np.concatenate(butterflies),
        np.concatenate(twiddles).astype(np.complex64),
        np.concatenate(rows),
        np.array(starts),
    )


@compiled_fastmath
def workspace(rows: int) -> np.ndarray:
    """Zeros for this many rows. They begin at a cache line, so that no wide load straddles two."""
    spare = np.zeros(rows * 2 * LANES + 16, np.float32)
    return spare[(64 - np.int64(spare.ctypes.data) % 64) % 64 // 4 :]


@compiled_fastmath
def get(work: np.ndarray, row: int, lane: int) -> complex:
    return complex(work[_at(2 * LANES * row + lane)], work[_at(2 * LANES * row + LANES + lane)])


@compiled_fastmath
def put(work: np.ndarray, row: int, lane: int, value: complex) -> None:
    work[_at(2 * LANES * row + lane)], work[_at(2 * LANES * row + LANES + lane)] = value.real, value.imag


@compiled_fastmath
def times(value: complex, factor: np.float32) -> complex:
    """Numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@compiled_fastmath
def _turned(value: complex) -> complex:
    """The value times -i."""
    return complex(value.imag, -value.real)


@compiled_fastmath
def fft(work: np.ndarray, plan: Plan, which: int) -> None:
    """Transforms the first rows in place and without scaling, for the plan's length number `which`."""
    butterflies, twiddles = plan.butterflies, plan.twiddles
    for k in range(plan.starts[which, 0], plan.starts[which + 1, 0]):
        radix, r0, step = butterflies[k, 0], butterflies[k, 1], butterflies[k, 2]
        r1, r2, r3, r4 = r0 + step, r0 + 2 * step, r0 + 3 * step, r0 + 4 * step
        w1, w2, w3, w4 = twiddles[k, 1], twiddles[k, 2], twiddles[k, 3], twiddles[k, 4]
        if radix == 4:
            for lane in range(LANES):
                a, b, c, d = get(work, r0, lane), get(work, r1, lane), get(work, r2, lane), get(work, r3, lane)
                put(work, r0, lane, a + c + (b + d))
                put(work, r1, lane, (a - c + _turned(b - d)) * w1)
                put(work, r2, lane, (a + c - (b + d)) * w2)
                put(work, r3, lane, (a - c - _turned(b - d)) * w3)
        elif radix == 2:
            for lane in range(LANES):
                a, b = get(work, r0, lane), get(work, r1, lane)
                put(work, r0, lane, a + b)
                put(work, r1, lane, (a - b) * w1)
        elif radix == 3:
            for lane in range(LANES):
                a, b, c = get(work, r0, lane), get(work, r1, lane), get(work, r2, lane)
                even, odd = a - times(b + c, np.float32(0.5)), times(_turned(b - c), _SIN_3)
                put(work, r0, lane, a + b + c)
                put(work, r1, lane, (even + odd) * w1)
                put(work, r2, lane, (even - odd) * w2)
        else:
            for lane in range(LANES):
                a, b, c = get(work, r0, lane), get(work, r1, lane), get(work, r2, lane)
                d, e = get(work, r3, lane), get(work, r4, lane)
                put(work, r0, lane, a + (b + e) + (c + d))
                even = a + times(b + e, _COS_5) + times(c + d, _COS_25)
                odd = _turned(times(b - e, _SIN_5) + times(c - d, _SIN_25))
                put(work, r1, lane, (even + odd) * w1)
                put(work, r4, lane, (even - odd) * w4)
                even = a + times(b + e, _COS_25) + times(c + d, _COS_5)
                odd = _turned(times(b - e, _SIN_25) - times(c - d, _SIN_5))
                put(work, r2, lane, (even + odd) * w2)
                put(work, r3, lane, (even - odd) * w3)


@compiled_fastmath
def _filtered(traces: np.ndarray, plan: Plan, gains: np.ndarray) -> np.ndarray:
    samples, count = traces.shape
    result, work, back = np.empty((samples, count), np.float32), workspace(samples), workspace(samples)
    rows, only = plan.rows, len(plan.starts) - 2
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for t in range(samples):
            for lane in range(lanes):
                put(work, t, lane, np.complex64(traces[t, _at(first + lane)]))
        fft(work, plan, only)
        for k in range(samples):
            row, gain = rows[samples - k if k else 0], gains[min(k, samples - k)]
            for lane in range(LANES):
                put(back, k, lane, times(get(work, row, lane), gain))
        fft(back, plan, only)
        for t in range(samples):
            row = rows[t]
            for lane in range(lanes):
                result[t, _at(first + lane)] = get(back, row, lane).real
    return result


def filter_columns(traces: Array, gains: np.ndarray) -> Array:
    """Real columns with each frequency of `rfft` times its real gain. They wrap round."""
    xp, samples = namespace(traces), traces.shape[0]
    if is_numpy(traces) and (plan := plan_for((samples,))):
        return _filtered(np.ascontiguousarray(traces, np.float32), plan, (gains / samples).astype(np.float32))
    spectrum = xp.fft.rfft(traces, axis=0) * asarray_like(gains.astype(np.float32)[:, None], traces)
    return xp.fft.irfft(spectrum, n=samples, axis=0)

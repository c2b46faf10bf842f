"""The steps of `beta_wavelets.py` between its transforms, as GPU kernels."""

import math

import numpy as np
from numba import cuda, float32

from seisdask.methods.srna.beta_wavelets import LEAST_POWER, Numbers
from seisdask.methods.srna.launching import RUN, for_each_run, for_each_trace
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace, zeros


def shrunk(coefficients: Array, band_of: Numbers, thresholds: Array, p: float) -> Array:
    result = namespace(coefficients).empty_like(coefficients := contiguous(coefficients))
    given = coefficients, constant_like(np.asarray(band_of), coefficients), contiguous(thresholds), np.float32(p)
    for_each_run(_shrink, coefficients.shape, *given, result)
    return result


def _shrink(coefficients: Array, band_of: Array, thresholds: Array, p: float, result: Array) -> None:
    """Equation 27."""
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i >= coefficients.shape[2]:
        return
    for k in range(first, min(first + RUN, len(coefficients))):
        re, im, threshold = coefficients[k, 0, i], coefficients[k, 1, i], thresholds[band_of[k], i]
        kept = float32(0)
        if re * re + im * im > threshold * threshold:
            ratio = threshold / float32(math.sqrt(re * re + im * im))
            kept = float32(1) - (ratio * float32(math.sqrt(ratio)) if p == float32(0.5) else ratio ** (float32(2) - p))
        result[k, 0, i], result[k, 1, i] = re * kept, im * kept


def power_sums(coefficients: Array, edges: Numbers, live: Array) -> Array:
    bands, traces = len(edges) - 1, live.shape[1]
    sums, times = zeros((4, bands, traces), coefficients), [np.arange(n) * live.shape[0] // n for n in np.diff(edges)]
    places = constant_like(np.asarray(edges), sums), constant_like(np.concatenate(times), sums)
    for_each_trace(_add_powers, traces, contiguous(coefficients), *places, contiguous(live), sums, parts=bands)
    return sums


def _add_powers(coefficients: Array, edges: Array, times: Array, live: Array, sums: Array) -> None:
    i, band = cuda.grid(1), cuda.blockIdx.y
    if i >= live.shape[1]:
        return
    seen = total = logs = peak = float32(0)
    for k in range(edges[band], edges[band + 1]):
        re, im, weight = coefficients[k, 0, i], coefficients[k, 1, i], float32(live[times[k], i])
        power = re * re + im * im + float32(LEAST_POWER)
        seen, total, logs = seen + weight, total + weight * power, logs + weight * float32(math.log(power))
        peak = max(peak, power)
    sums[0, band, i], sums[1, band, i], sums[2, band, i], sums[3, band, i] = seen, total, logs, peak

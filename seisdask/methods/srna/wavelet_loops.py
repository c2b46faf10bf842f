"""The compiled form of `beta_wavelets.Frame` for NumPy. Every inner loop runs across traces.

The plan's lengths are those of the bands, and then the traces'. `gains` has an entry for each coefficient, and
`first_bins` and `widths` one for each band.
"""

import numpy as np

from seisdask.core.compiling import compiled_fastmath
from seisdask.ops.simd.column_fft import LANES, Plan, fft, get, put, times, workspace

_LOG_2 = np.float32(np.log(2))
_FACTORS = 16  # A product of this many powers stays within the range of float64.


@compiled_fastmath
def analyse(
    traces: np.ndarray, plan: Plan, first_bins: np.ndarray, widths: np.ndarray, gains: np.ndarray, bands: int
) -> np.ndarray:
    """See `Frame.analyse`."""
    samples, count = traces.shape
    edges, rows, whole = plan.starts[:, 1], plan.rows, len(widths)
    result = np.empty((edges[bands], 2, count), np.float32)
    spectrum, band = workspace(samples), workspace(samples)
    for first in range(0, count, LANES):
        lanes, column = min(LANES, count - first), np.uint64(first)
        for t in range(samples):
            for lane in range(lanes):
                put(spectrum, t, lane, np.complex64(traces[t, column + np.uint64(lane)]))
        fft(spectrum, plan, whole)
        for j in range(bands):
            start, length = edges[j], edges[j + 1] - edges[j]
            for k in range(length):
                row, gain = rows[edges[whole] + first_bins[j] + min(k, widths[j] - 1)], gains[start + k]
                for lane in range(LANES):
                    put(band, k, lane, times(get(spectrum, row, lane), gain))
            fft(band, plan, j)
            for k in range(length):
                row = rows[start + (length - k if k else 0)]  # Read backwards, the transform is its own inverse.
                for lane in range(lanes):
                    value, at = get(band, row, lane), column + np.uint64(lane)
                    result[start + k, 0, at], result[start + k, 1, at] = value.real, value.imag
    return result


@compiled_fastmath
def synthesise(
    coefficients: np.ndarray, plan: Plan, first_bins: np.ndarray, widths: np.ndarray, gains: np.ndarray, bands: int
) -> np.ndarray:
    """See `Frame.synthesise`. Only positive frequencies are summed, so a trace is the real part of their inverse."""
    edges, rows, whole = plan.starts[:, 1], plan.rows, len(widths)
    samples, count = edges[whole + 1] - edges[whole], coefficients.shape[2]
    result = np.empty((samples, count), np.float32)
    spectrum, band = workspace(samples), workspace(samples)
    for first in range(0, count, LANES):
        lanes, column = min(LANES, count - first), np.uint64(first)
        spectrum[:] = 0
        for j in range(bands):
            start = edges[j]
            for k in range(edges[j + 1] - start):
                for lane in range(lanes):
                    at = column + np.uint64(lane)
                    put(band, k, lane, complex(coefficients[start + k, 0, at], coefficients[start + k, 1, at]))
            fft(band, plan, j)
            for k in range(widths[j]):
                row, target, gain = rows[start + k], first_bins[j] + k, gains[start + k]
                for lane in range(LANES):
                    put(spectrum, target, lane, get(spectrum, target, lane) + times(get(band, row, lane), gain))
        fft(spectrum, plan, whole)
        for t in range(samples):
            row = rows[edges[whole] + (samples - t if t else 0)]
            for lane in range(lanes):
                result[t, column + np.uint64(lane)] = get(spectrum, row, lane).real
    return result


@compiled_fastmath
def shrink(coefficients: np.ndarray, band_of: np.ndarray, thresholds: np.ndarray, p: float) -> np.ndarray:
    """See `Frame.shrink`. The usual exponents need only square roots, which are vectorised."""
    rows, _, count = coefficients.shape
    result, ratios, one = np.empty((rows, 2, count), np.float32), np.empty(count, np.float32), np.float32(1)
    for k in range(rows):
        j = band_of[k]
        for i in range(count):
            re, im = coefficients[k, 0, i], coefficients[k, 1, i]
            ratios[i] = min(thresholds[j, i] / np.sqrt(re * re + im * im + np.float32(1e-30)), one)
        if p == 0.5:
            for i in range(count):
                ratios[i] = ratios[i] * np.sqrt(ratios[i]) if ratios[i] < one else one
        elif p != 1:
            for i in range(count):
                if ratios[i] < one:
                    ratios[i] **= np.float32(2 - p)
        for part in range(2):
            for i in range(count):
                result[k, part, i] = coefficients[k, part, i] * (one - ratios[i])
    return result


def powers(coefficients: np.ndarray, edges: np.ndarray, live: np.ndarray, floor: float) -> np.ndarray:
    """See `beta_wavelets.power_sums`.

    A logarithm is not vectorised, so it is taken once, of a product whose exponent is carried apart.
    """
    shape = len(edges) - 1, live.shape[1]
    sums, products = np.zeros((4, *shape), np.float32), np.ones(shape)
    _add_powers(
        coefficients, edges, np.ascontiguousarray(live), np.float32(floor), sums, products, products.view(np.int64)
    )
    sums[2] += np.log(products)
    return sums


@compiled_fastmath
def _add_powers(
    coefficients: np.ndarray,
    edges: np.ndarray,
    live: np.ndarray,
    floor: np.float32,
    sums: np.ndarray,
    products: np.ndarray,
    product_bits: np.ndarray,
) -> None:
    count = live.shape[1]
    for j in range(len(edges) - 1):
        length, product, bits = edges[j + 1] - edges[j], products[j], product_bits[j]
        seen, total, logs, peak = sums[0, j], sums[1, j], sums[2, j], sums[3, j]
        for k in range(length):
            row, t = edges[j] + k, k * live.shape[0] // length
            for i in range(count):
                re, im = coefficients[row, 0, i], coefficients[row, 1, i]
                power, weight = re * re + im * im + floor, np.float32(live[t, i])
                seen[i] += weight
                total[i] += weight * power
                product[i] *= weight * power + (np.float32(1) - weight)
                peak[i] = max(peak[i], power)
            if k % _FACTORS == _FACTORS - 1:
                for i in range(count):
                    exponent = (bits[i] >> 52) - 1023
                    logs[i] += np.float32(exponent) * _LOG_2
                    bits[i] -= exponent << 52

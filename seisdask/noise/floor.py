"""The strength of a window's random noise, found from the window alone.

Random noise differs from trace to trace, so at each frequency it spreads evenly over all wavenumbers.
Reflections, however steep, and footprint gather in a few. The floor of the f-k spectrum is therefore the
noise, even where it shares the signal's band. Spikes count with their whole energy.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, namespace, power, span, zeros
from seisdask.ops.fourier import bin_copies, fftn, rfft
from seisdask.ops.matrices import along
from seisdask.ops.per_window import counts, means, quantiles, sums
from seisdask.ops.tapers import tukey_taper

_TINY = 1e-30
_FEWEST_TRACES = 8  # Fewer have no wavenumber spectrum to speak of.
_MOST_WAVENUMBERS = 1024  # More add time and little accuracy.
_FEWEST_PLACES = 32  # For a median.
_POOLED_VALUES = 400  # Neighbouring frequencies are pooled until a floor rests on about this many.


def noise_level(data: Array, live: Array | None = None) -> float:
    """The RMS of the random noise in the live samples, in the units of `data`. Time is the last axis."""
    samples = data.shape[-1]
    copies = asarray_like(bin_copies(samples).astype(np.float32), data)
    return math.sqrt(float(namespace(data).sum(noise_spectrum(data, live) ** 2 * copies)) / samples)


def noise_spectrum(data: Array, live: Array | None = None) -> Array:
    """The RMS of the noise in a live trace at each frequency of `ops.fourier.rfft(data)`.

    White noise of level `s` gives `s` throughout. `live` has one bool a sample. With fewer than 8 traces the
    noise is taken to be white, and is found from the frequencies that hold no signal. Where most traces are
    missing, crossing events raise the figures inside their band.
    """
    gaps = live is not None and not bool(namespace(live).all(live))
    return noise_spectra(data[None, ...], live[None, ...] if live is not None and gaps else None)[0, :]


def noise_spectra(data: Array, live: Array | None = None) -> Array:
    """`noise_spectrum` for each window of a stack. Leave `live` out where no window has a gap."""
    xp = namespace(data)
    windows, *space, samples = data.shape
    frequencies, traces = samples // 2 + 1, math.prod(space)
    weights = constant_like(tukey_taper(samples, flat_share=0.5), data)
    if live is not None:
        weights = weights * xp.astype(live, data.dtype)
    tapered = data * weights
    trace_weights = xp.broadcast_to(xp.mean(weights**2, axis=-1), (windows, *space))

    if traces < _FEWEST_TRACES:
        powers = xp.reshape(power(rfft(tapered)), (windows, -1, 1))
        variance = _floor(powers, constant_like(np.ones((1, 1), np.float32), data)) * traces
        return xp.sqrt(variance / (sums(trace_weights)[:, None] + _TINY)) * (zeros((frequencies,), data) + 1)

    across = constant_like(reduce(np.multiply.outer, [tukey_taper(n) for n in space]), data)
    spectra = rfft(tapered) if live is not None or not _is_large_cube(space) else None
    if _is_large_cube(space):
        powers = power(_at_some_wavenumbers(tapered))
    else:
        powers = power(fftn(spectra * across[..., None], axes=tuple(range(1, 1 + len(space)))))
        powers = xp.reshape(powers, (windows, traces, frequencies))[:, :: _stride(space), :]
    pool = constant_like(_pooling(frequencies, _POOLED_VALUES / powers.shape[1]), data)
    variance = _floor(powers, pool) / (means(trace_weights * across**2)[:, None] + _TINY)
    if live is not None:
        # Gaps smear the signal over all wavenumbers, but leave live neighbours as alike as they were.
        has_gaps = ~xp.all(xp.reshape(live, (windows, -1)), axis=1)
        for axis in range(1, 1 + len(space)):
            unshared, enough = _unshared_variance(spectra, trace_weights, axis)
            variance = xp.where((has_gaps & enough)[:, None], xp.minimum(variance, unshared @ pool), variance)
    return xp.sqrt(variance)


def typical_noise_levels(cubes: Array, live: Array | None = None) -> np.ndarray:
    """The noise's RMS at a typical place in each cube of a stack, or infinity where too little is live to tell.

    Faults spread over all wavenumbers and raise `noise_level`, but they touch few places. Steep dips raise
    this figure instead, so the lower of the two is the safer.
    """
    xp, windows = namespace(cubes), cubes.shape[0]
    rows, columns, runs = cubes.shape[1] // 3, cubes.shape[2] // 3, cubes.shape[3] // 8
    if rows * columns * runs < _FEWEST_PLACES:
        return np.full(windows, np.inf)

    def by_block(values: Array, middle: float, after: Callable[[Array], Array]) -> Array:
        values = xp.reshape(values[:, : 3 * rows, ...], (windows, rows, 3, *values.shape[2:]))
        values = along(np.array([[1, middle, 1]], np.float32), values, 2)[:, :, 0, : 3 * columns, : 8 * runs]
        values = values[:, :, 0::3, :] + middle * values[:, :, 1::3, :] + values[:, :, 2::3, :]
        sums = along(np.repeat(np.eye(runs, dtype=np.float32), 8, axis=1), after(values), 3)
        return xp.reshape(sums, (windows, -1))

    variances, places = by_block(cubes, -2, power) / (8 * 36), np.full(windows, rows * columns * runs)
    if live is not None:
        whole = by_block(xp.astype(~live, xp.float32), 1, xp.abs) == 0
        variances, places = xp.where(whole, variances, xp.full_like(variances, math.inf)), counts(whole)
    return np.where(places >= _FEWEST_PLACES, np.sqrt(quantiles(variances, 0.5)), np.inf)


def complex_noise(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """White Gaussian noise of variance 1, in complex64, for measuring what noise alone would give."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def _is_large_cube(space: list[int]) -> bool:
    return len(space) == 2 and min(space) >= 2 * math.isqrt(_MOST_WAVENUMBERS)


def _at_some_wavenumbers(cubes: Array) -> Array:
    """Cubes' f-k spectra under a taper across the traces, as (cube, wavenumber, frequency), on a coarse grid only."""
    xp, count = namespace(cubes), math.isqrt(_MOST_WAVENUMBERS)
    windows, rows, columns, _ = cubes.shape
    parts = along(_coarse_fourier(columns, count), along(_coarse_fourier(rows, count), cubes, 1), 2)
    # The cosines and sines of the two axes give the positive and negative wavenumbers of each.
    spectra = xp.reshape(rfft(parts), (windows, 2, count // 2, 2, count // 2, -1))
    cos_cos, cos_sin, sin_cos, sin_sin = (spectra[:, i, :, j, ...] for i in (0, 1) for j in (0, 1))
    signs = [(cos_cos - a * b * sin_sin) + 1j * (a * sin_cos + b * cos_sin) for a in (1, -1) for b in (1, -1)]
    return xp.reshape(xp.stack(signs, axis=1), (windows, count * count, -1))


@lru_cache(maxsize=64)
def _coarse_fourier(length: int, count: int) -> np.ndarray:
    """Tapered cosines, and then sines, of `count / 2` wavenumbers. They avoid zero, where footprint lies."""
    phases = 2 * np.pi * (np.arange(count // 2)[:, None] + 0.5) / count * np.arange(length)
    return (np.concatenate([np.cos(phases), np.sin(phases)]) * tukey_taper(length) / length**0.5).astype(np.float32)


def _stride(space: list[int]) -> int:
    """A step through the flattened wavenumbers that favours no row or column."""
    step = max(1, math.prod(space) // _MOST_WAVENUMBERS)
    while math.gcd(step, math.prod(space)) > 1:
        step += 1
    return step


def _pooling(frequencies: int, width: float) -> np.ndarray:
    """The matrix that averages each frequency with its neighbours, over about `width` bins."""
    bins = np.arange(frequencies)
    reach = min(max(width, 1.5), max(frequencies / 16, 1.5))
    weights = np.maximum(1 - np.abs(bins[:, None] - bins) / reach, 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def _floor(powers: Array, pool: Array) -> Array:
    """The mean of the exponentially distributed values along the second axis, ignoring those far above it.

    Weighting such values by exp(-value / (2 mean)) scales their mean by 2/3. Unlike a quantile, the fixed
    point of that rule is not raised by the share of the values that are signal.
    """
    xp = namespace(powers)
    floor = xp.exp(xp.mean(xp.log(powers + _TINY), axis=1) + float(np.euler_gamma))
    least = 1e-12 * xp.max(powers, axis=1) + _TINY
    for _ in range(4):
        weights = xp.exp(at_least(powers * (-0.5 / (floor + least))[:, None, :], -30))
        floor = 1.5 * (xp.sum(weights * powers, axis=1) @ pool) / (xp.sum(weights, axis=1) @ pool)
    return floor


def _unshared_variance(spectra: Array, trace_weights: Array, axis: int) -> tuple[Array, Array]:
    """The variance at each frequency that live neighbours along `axis` do not share, after a phase shift.

    Also which windows have enough such neighbours.
    """
    xp = namespace(spectra)
    first, second = span(axis, None, -1), span(axis, 1, None)
    both = xp.astype((trace_weights[first] > 0) & (trace_weights[second] > 0), trace_weights.dtype)
    space = tuple(range(1, spectra.ndim - 1))
    left, right = spectra[first] * both[..., None], spectra[second] * both[..., None]
    total = xp.sum(power(left) + power(right), axis=space)
    shared = 2 * xp.abs(xp.sum(left * xp.conj(right), axis=space))
    weight = sums(both * (trace_weights[first] + trace_weights[second]))[:, None] + _TINY
    return xp.abs(total - shared) / weight, sums(both) >= 4 * _FEWEST_TRACES

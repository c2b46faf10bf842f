"""Upper bounds on the noise's variance in each cell, from how much a trace has in common with the next few.

Blocks overstate the noise where its level changes suddenly, as at first breaks or between two vintages, and where
events curve through all the wavenumbers of a block, as on a shot record. A few traces are misled by neither.
"""

import functools
import math

import numpy as np

from seisdask.noise.blocks import BLOCK_SAMPLES, space_axes_of
from seisdask.noise.cells import cell_means, cell_times, interpolation, smoothed
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import (
    Array,
    as_complex,
    as_floats,
    as_parts,
    at_least,
    at_most,
    clipped,
    constant_like,
    namespace,
    power,
    span,
    take,
    to_numpy,
    zeros,
)
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.matrices import along, blur_matrix, blurred
from seisdask.ops.per_window import means, quantiles, spread
from seisdask.ops.stack import Stack

_ROUGHNESS_MARGIN = 3.0  # Room for chance, in a variance that rests on a few traces and samples.
_FASTEST_RISE = 1.5 * math.log(10) / 10  # 1.5 dB a cell. On a raw record, what comes on faster is an arrival.
_GAUSSIAN_SPREAD = 1.5  # Gaussian noise's local mean power is less than this many times its typical power.
_PAIRS = 1.3  # Pairs of traces, as a standard deviation, over which a dip is taken to hold.
_FRAMES = (2.0, 1.0)  # Traces and frames, as standard deviations, over which coherence is then averaged.
_CHANCE_COHERENCE = 0.05  # The squared coherence that unrelated traces are left with.
# The noise is lowered where what neighbours do not share is under these shares of what it would leave unshared.
_PROVEN, _DOUBTED = 0.55, 0.8
_UNSHARED_NOISE = 0.7  # The rest of what neighbours do not share is curvature and crossing dips.


def under_roughness(variance: Array, spectra: np.ndarray, stack: Stack, model: NoiseModel) -> tuple[Array, np.ndarray]:
    """The variance, held under what differences between traces allow, and the windows whose noise is spiky.

    `spectra` are the noise's at the frequencies of a block, for a variance of 1.
    """
    xp, axes = namespace(variance), [axis for axis, size in enumerate(stack.shape[:-1]) if size >= 3][-2:]
    gains = [_weighted(_difference_variance(stack, model, axis, order=2), spectra) for axis in axes]
    each_way = (_roughness(stack, axis + 1) / spread(gain, variance) for axis, gain in zip(axes, gains, strict=True))
    rough, traces = functools.reduce(xp.minimum, each_way), 3 / len(axes)
    typical, ratios = _typical_and_mean_over_it(rough, traces)
    # Spikes lift the noise's mean power far above its typical power, all over a window.
    spikiness = quantiles(ratios, 0.3, 1500)
    spiky = (spikiness > _GAUSSIAN_SPREAD) & (spikiness < np.inf)
    margins = _ROUGHNESS_MARGIN * len(axes) ** 0.5 * np.where(spiky, spikiness, 1)
    variance = xp.minimum(variance, typical * spread(margins, variance))
    if model.ceiling is None:
        return variance, spiky
    logs, cells = xp.log(variance + 1e-30), variance.shape[-1]
    for step in (2**n for n in range((cells - 1).bit_length())):
        logs[..., step:] = xp.minimum(logs[..., step:], logs[..., :-step] + step * _FASTEST_RISE)
    return xp.exp(logs), spiky


def under_coherence(
    variance: Array, spectra: np.ndarray, stack: Stack, model: NoiseModel
) -> tuple[Array, np.ndarray, np.ndarray]:
    """For lines: the variance held under what neighbours do not share, a factor on each frequency of the `spectra`,
    and the share of the supposed noise that proved to be signal."""
    xp, (traces, samples) = namespace(variance), stack.shape
    frames = LocalSpectra((samples,), (BLOCK_SAMPLES,), 0.5, measuring=True)
    energy, shared, total = _shared_by_neighbours(stack, frames)
    noise_unshared = _difference_variance(stack, model, axis=0, order=1) / 2
    times, centres = cell_times(samples), frames.axes[0].centres
    in_frames = along(interpolation(times, centres), variance, 2)
    noise_share = 1 / smoothed(at_most(energy / in_frames, 1e6) + 1e-6, *_FRAMES)
    near_shared, near_total = (blurred(blurred(each, _FRAMES[0], 1), _FRAMES[1], 2) for each in (shared, total))
    proven = at_least(near_shared - _CHANCE_COHERENCE * near_total, 0) / (1 - _CHANCE_COHERENCE)
    coherence = take(xp.mean(xp.sqrt(proven * near_total), axis=-1), np.minimum(np.arange(traces), traces - 2), 1)
    by_place = _allowed(coherence, noise_share * spread(_weighted(noise_unshared, spectra), variance))

    shared, total = (to_numpy(xp.mean(xp.mean(each, axis=1), axis=1)) + 1e-30 for each in (shared, total))
    mean_share = to_numpy(means(at_most(by_place * in_frames / (energy + 1e-30), 1)))[:, None]
    by_frequency = _allowed(np.sqrt(np.maximum(shared / total, 0)), noise_unshared * spectra * mean_share / total)
    overall = _weighted(by_frequency, spectra)
    # Noise that was put above the data's own power was too high, but it was no signal.
    still_noise = overall * to_numpy(means(at_most(by_place * at_least(noise_share, 1), 1)))
    factors = along(interpolation(centres, times), by_place * spread(overall, by_place), 2)
    return variance * factors, by_frequency, 1 - still_noise


def _weighted(values: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return np.sum(values * spectra, axis=1) / spectra.sum(axis=1)


def _allowed(coherence: Array, expected: Array) -> Array:
    """The factor on the noise, given the share of the power that it is `expected` to leave unshared."""
    found = (1 - clipped(coherence, 0, 0.9999)) / (expected + 1e-12)
    doubt = clipped((found - _PROVEN) / (_DOUBTED - _PROVEN), 0, 1)
    return doubt + (1 - doubt) * at_most(_UNSHARED_NOISE * found, 1)


def _roughness(stack: Stack, axis: int) -> Array:
    """The mean square of a trace's second difference with the two traces to one side, on the quieter side."""
    xp, data, live = namespace(stack.data), stack.data, stack.live
    first, middle, last = (span(axis, k, data.shape[axis] - 2 + k) for k in range(3))
    steps = data[span(axis, 1, None)] - data[span(axis, 0, -1)]
    squares = steps[span(axis, 1, None)] - steps[span(axis, 0, -1)]
    squares *= squares
    if stack.is_complete:
        energy = smoothed(cell_means(squares), 0, 0.7)
    else:
        whole = as_floats(live[first] & live[middle] & live[last])
        energy, share = (smoothed(cell_means(each), 0, 0.7) for each in (squares * whole, whole))
        energy = xp.where(share > 0.5, energy / at_least(share, 0.5), math.inf)
    least = zeros((*data.shape[:-1], energy.shape[-1]), data) + math.inf
    least[first] = energy
    least[last] = xp.minimum(least[last], energy)
    return least


def _shared_by_neighbours(stack: Stack, frames: LocalSpectra) -> tuple[Array, Array, Array]:
    """How alike neighbours are, after a gain and a phase shift at each frequency, as of any dip.

    Returns each frame's mean square. Then, for frames scaled to 1, the power at each frequency times the squared
    coherence, and that power alone.
    """
    xp = namespace(stack.data)
    spectra = xp.reshape(frames.in_time(stack.data), (*stack.data.shape[:2], frames.counts[0], -1))
    powers = power(spectra)
    energy = xp.mean(powers, axis=-1, keepdims=True)
    spectra, powers = spectra / xp.sqrt(energy + 1e-30), powers / (energy + 1e-30)
    left, right = span(1, 0, -1), span(1, 1, None)
    products, pairs = spectra[left] * xp.conj(spectra[right]), (powers[left] + powers[right]) / 2
    own = constant_like(blur_matrix(pairs.shape[1], _PAIRS) ** 2, pairs)
    total, summed = blurred(pairs, _PAIRS, 1), as_complex(blurred(as_parts(products), _PAIRS, 1))
    # Each pair's product with itself is left out: unrelated traces have that too.
    shared = power(summed) - along(own, power(products), 1)
    shared *= total / (total * total * (1 + 1e-5) - along(own, pairs * pairs, 1) + 1e-30)
    if stack.is_complete:
        return energy[..., 0], shared, total
    whole = along(frames.axes[0].means, as_floats(stack.live), 2) > 0.9
    return xp.where(whole, energy[..., 0], math.inf), shared, total


def _typical_and_mean_over_it(cells: Array, traces: float) -> tuple[Array, Array]:
    """A local geometric mean of the finite values, which a loud neighbour raises little, and their mean over that."""
    xp, known = namespace(cells), cells < math.inf
    if bool(xp.all(known)):
        typical = xp.exp(smoothed(xp.log(cells + 1e-30), traces, 0.5))
        return typical, smoothed(cells, traces, 0.5) / typical
    weight = smoothed(as_floats(known), traces, 0.5)
    logs = smoothed(xp.log(xp.where(known, cells, 1.0) + 1e-30), traces, 0.5) / at_least(weight, 0.4)
    typical = xp.where(weight > 0.4, xp.exp(logs), math.inf)
    ratios = smoothed(xp.where(known, cells, 0.0), traces, 0.5) / typical
    return typical, xp.where(known & (weight > 0.4), ratios, math.inf)


def _difference_variance(stack: Stack, model: NoiseModel, axis: int, order: int) -> np.ndarray:
    """The variance of the noise's first or second difference along an axis, over its own, at a block's frequencies."""
    axes, wavenumbers = space_axes_of(stack), np.fft.fftfreq(16)
    hertz = np.fft.rfftfreq(min(BLOCK_SAMPLES, stack.shape[-1]), stack.dt_ms / 1000)
    grid = [wavenumbers if number == axis else np.zeros(1) for number in range(len(axes))]
    spectrum = model.power(axes, grid, hertz).reshape(-1, hertz.size)
    response = (2 - 2 * np.cos(2 * np.pi * wavenumbers[:, None])) ** order
    return (np.mean(spectrum * response, axis=0) / spectrum.mean(axis=0)).astype(np.float32)

"""Upper bounds on the noise's variance in each cell, from how much a trace has in common with the next few.

Blocks overstate the noise where its level changes suddenly, as at first breaks or between two vintages, and where
events curve through all the wavenumbers of a block, as on a shot record. A few traces are misled by neither.
"""

import math

import numpy as np

from seisdask.core.method import Window
from seisdask.noise.blocks import BLOCK_SAMPLES, space_axes_of
from seisdask.noise.cells import cell_means, cell_times, interpolation, smoothed
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import Array, namespace, power, span, to_numpy
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.matrices import along, blur_matrix, blurred

_ROUGHNESS_MARGIN = 3.0  # Room for chance, in a variance that rests on a few traces and samples.
_FASTEST_RISE = 1.5 * math.log(10) / 10  # 1.5 dB a cell. On a raw record, what comes on faster is an arrival.
_GAUSSIAN_SPREAD = 1.5  # Gaussian noise's local mean power is less than this many times its typical power.
_PAIRS = 1.3  # Pairs of traces, as a standard deviation, over which a dip is taken to hold.
_FRAMES = (2.0, 1.0)  # Traces and frames, as standard deviations, over which coherence is then averaged.
_CHANCE_COHERENCE = 0.05  # The squared coherence that unrelated traces are left with.
# The noise is lowered where what neighbours do not share is under these shares of what it would leave unshared.
_PROVEN, _DOUBTED = 0.55, 0.8
_UNSHARED_NOISE = 0.7  # The rest of what neighbours do not share is curvature and crossing dips.


def under_roughness(
    variance: np.ndarray, spectrum: np.ndarray, window: Window, model: NoiseModel
) -> tuple[np.ndarray, bool]:
    """The variance, held under what differences between traces allow, and whether the noise is spiky.

    `spectrum` is the noise's at the frequencies of a block, for a variance of 1.
    """
    shape = window.data.shape
    axes = [axis for axis, size in enumerate(shape[:-1]) if size >= 3][-2:]
    rough = np.minimum.reduce(
        [
            _roughness(window.data, window.live, axis)
            / np.average(_difference_variance(window, model, axis, order=2), weights=spectrum)
            for axis in axes
        ]
    )
    traces = 3 / len(axes)
    typical = _geometric_mean(rough, traces)
    # Spikes lift the noise's mean power far above its typical power, all over a window.
    known = (rough < np.inf) & (typical < np.inf)
    spread = smoothed(np.where(known, rough, 0), traces, 0.5)[known] / typical[known]
    spikiness = max(float(np.quantile(spread[:: spread.size // 2000 + 1], 0.3)), 1) if spread.size else 1.0
    spiky = spikiness > _GAUSSIAN_SPREAD
    variance = np.minimum(variance, typical * (_ROUGHNESS_MARGIN * len(axes) ** 0.5 * spikiness**spiky))
    if model.ceiling is None:
        return variance, spiky
    logs = np.log(variance + 1e-30)
    rise = np.arange(logs.shape[-1], dtype=np.float32) * np.float32(_FASTEST_RISE)
    return np.exp(np.minimum.accumulate(logs - rise, axis=-1) + rise), spiky


def under_coherence(
    variance: np.ndarray, spectrum: np.ndarray, window: Window, model: NoiseModel
) -> tuple[np.ndarray, np.ndarray, float]:
    """For a line: the variance held under what neighbours do not share, a factor on each frequency of `spectrum`,
    and the share of the supposed noise that proved to be signal."""
    traces, samples = window.data.shape
    frames = LocalSpectra((samples,), (BLOCK_SAMPLES,), 0.5, measuring=True)
    energy, shared, total = _shared_by_neighbours(window.data, window.live, frames)
    noise_unshared = _difference_variance(window, model, axis=0, order=1) / 2
    times, centres = cell_times(samples), frames.axes[0].centres
    in_frames = along(interpolation(times, centres), variance, 1)
    noise_share = 1 / smoothed(np.minimum(energy / in_frames, 1e6) + 1e-6, *_FRAMES)
    near_shared, near_total = (blurred(blurred(each, _FRAMES[0], 0), _FRAMES[1], 1) for each in (shared, total))
    proven = np.maximum(near_shared - _CHANCE_COHERENCE * near_total, 0) / (1 - _CHANCE_COHERENCE)
    coherence = np.sqrt(proven * near_total).mean(axis=-1).take(np.arange(traces), 0, mode="clip")
    by_place = _allowed(coherence, noise_share * np.average(noise_unshared, weights=spectrum))

    shared, total = (each.mean(axis=(0, 1)) + 1e-30 for each in (shared, total))
    mean_share = np.mean(np.minimum(by_place * in_frames / (energy + 1e-30), 1))
    by_frequency = _allowed(np.sqrt(np.maximum(shared / total, 0)), noise_unshared * spectrum * mean_share / total)
    overall = float(np.average(by_frequency, weights=spectrum))
    # Noise that was put above the data's own power was too high, but it was no signal.
    still_noise = overall * float(np.minimum(by_place * np.maximum(noise_share, 1), 1).mean())
    return variance * along(interpolation(centres, times), by_place * overall, 1), by_frequency, 1 - still_noise


def _allowed(coherence: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The factor on the noise, given the share of the power that it is `expected` to leave unshared."""
    found = (1 - np.clip(coherence, 0, 0.9999)) / (expected + 1e-12)
    doubt = np.clip((found - _PROVEN) / (_DOUBTED - _PROVEN), 0, 1)
    return (doubt + (1 - doubt) * np.minimum(_UNSHARED_NOISE * found, 1)).astype(np.float32)


def _roughness(data: Array, live: Array, axis: int) -> np.ndarray:
    """The mean square of a trace's second difference with the two traces to one side, on the quieter side."""
    xp, size = namespace(data), data.shape[axis]
    first, middle, last = (span(axis, k, size - 2 + k) for k in range(3))
    steps = data[span(axis, 1, None)] - data[span(axis, 0, -1)]
    squares = steps[span(axis, 1, None)] - steps[span(axis, 0, -1)]
    squares *= squares
    if bool(xp.all(live)):
        means = smoothed(cell_means(squares), 0, 0.7)
    else:
        whole = xp.astype(live[first] & live[middle] & live[last], xp.float32)
        means, share = (smoothed(cell_means(each), 0, 0.7) for each in (squares * whole, whole))
        means = np.where(share > 0.5, means / (share + 1e-6), np.float32(np.inf))
    least = np.full((*data.shape[:-1], means.shape[-1]), np.inf, np.float32)
    least[first] = means
    np.minimum(least[last], means, out=least[last])
    return least


def _shared_by_neighbours(data: Array, live: Array, frames: LocalSpectra) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How alike neighbours are, after a gain and a phase shift at each frequency, as of any dip.

    Returns each frame's mean square. Then, for frames scaled to 1, the power at each frequency times the squared
    coherence, and that power alone.
    """
    spectra = to_numpy(frames.in_time(data)).reshape(data.shape[0], frames.counts[0], -1)
    powers = power(spectra)
    energy = powers.mean(axis=-1, keepdims=True)
    spectra, powers = spectra / np.sqrt(energy + 1e-30), powers / (energy + 1e-30)
    products, pairs = spectra[:-1] * spectra[1:].conj(), (powers[:-1] + powers[1:]) / 2
    nearby = blur_matrix(len(pairs), _PAIRS)
    total, summed = blurred(pairs, _PAIRS, 0), blurred(products.view(np.float32), _PAIRS, 0)
    # Each pair's product with itself is left out: unrelated traces have that too.
    shared = power(summed.view(np.complex64)) - along(nearby**2, power(products), 0)
    shared *= total / (total * total * (1 + 1e-5) - along(nearby**2, pairs * pairs, 0) + 1e-30)
    whole = along(frames.axes[0].means, to_numpy(live).astype(np.float32), 1) > 0.9
    return np.where(whole, energy[..., 0], np.float32(np.inf)), shared, total


def _geometric_mean(cells: np.ndarray, traces: float) -> np.ndarray:
    """A local mean of the finite values that a loud neighbour raises little."""
    known = cells < np.inf
    if known.all():
        return np.exp(smoothed(np.log(cells + 1e-30), traces, 0.5))
    weight = smoothed(known.astype(np.float32), traces, 0.5)
    logs = smoothed(np.log(np.where(known, cells, 1) + 1e-30), traces, 0.5) / (weight + 1e-6)
    return np.where(weight > 0.4, np.exp(logs), np.float32(np.inf))


def _difference_variance(window: Window, model: NoiseModel, axis: int, order: int) -> np.ndarray:
    """The variance of the noise's first or second difference along an axis, over its own, at a block's frequencies."""
    axes, wavenumbers = space_axes_of(window), np.fft.fftfreq(16)
    hertz = np.fft.rfftfreq(min(BLOCK_SAMPLES, window.data.shape[-1]), window.dt_ms / 1000)
    grid = [wavenumbers if number == axis else np.zeros(1) for number in range(len(axes))]
    spectrum = model.power(axes, grid, hertz).reshape(-1, hertz.size)
    response = (2 - 2 * np.cos(2 * np.pi * wavenumbers[:, None])) ** order
    return (np.mean(spectrum * response, axis=0) / spectrum.mean(axis=0)).astype(np.float32)

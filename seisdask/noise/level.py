"""The noise model in one window: its level at each place and time, and its spectrum there."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import grey_opening

from seisdask.core.method import Window
from seisdask.noise.blocks import block_powers, block_sides, mean_of_noise, space_axes_of
from seisdask.noise.ceilings import under_coherence, under_roughness
from seisdask.noise.cells import cell_times, interpolation, smoothed
from seisdask.noise.floor import noise_spectrum
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import take, to_numpy
from seisdask.ops.extents import middle_traces
from seisdask.ops.fourier import bin_copies
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.matrices import along

# Signal is sparse or dense where under the first or over the second of these shares of the noise lies beneath it.
SPARSE, DENSE = 0.04, 0.1
# Natural logs of power that are put down to chance: in a block's level, and in a window's spectrum.
_CHANCE_LEVEL, _CHANCE_TILT = 0.2, 0.25
_MOST_TILT = 4.0  # How far a window may raise the model's spectrum of independent noise.
_NOISE_QUANTILE = 0.35  # Signal may fill the other cells of a block's spectrum.
_STANDING_OUT = 7.0  # Noise passes this many times its mean power once in a thousand.
_NARROW_PEAK = 7  # Blocks.
_ENOUGH_TRACES = 8192
_MAP_SIDE = 16  # Traces.


@dataclass(frozen=True)
class LocalNoise:
    """The noise of one window, in the units of its data."""

    model: NoiseModel
    axes: tuple[str, ...]
    dt_ms: float
    variance: np.ndarray  # In each cell.
    tilt: tuple[np.ndarray, np.ndarray]  # Frequencies in cycles a sample, and the window's factor on the model at each.
    signal_share: float  # The share of the noise that lies under signal in local f-k spectra, out of a filter's reach.
    measured: bool = True  # False where the window has too many gaps to show a level that varies.

    @property
    def is_shared(self) -> bool:
        return self.model.is_shared(self.axes)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the most variance."""
        return float(self.variance.min()), float(self.variance.max())

    def power(self, wavenumbers: list[np.ndarray], frequencies: np.ndarray) -> np.ndarray:
        """N(k, f) for a variance of 1, as in `NoiseModel.power`. Frequencies are in cycles a sample."""
        return self._unscaled(wavenumbers, frequencies) / self._scale

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """The mean of `power` over wavenumbers."""
        return self.power([np.zeros(1)] * len(self.axes), frequencies).ravel()

    def _unscaled(self, wavenumbers: list[np.ndarray], frequencies: np.ndarray) -> np.ndarray:
        power = self.model.power(self.axes, wavenumbers, frequencies * 1000 / self.dt_ms)
        return power * np.interp(frequencies, *self.tilt).astype(np.float32)

    @cached_property
    def _scale(self) -> np.float32:
        return self._unscaled([np.zeros(1)] * len(self.axes), (np.arange(64) + 0.5) / 128).mean()


@dataclass(frozen=True)
class BlockLevels:
    """What a window's blocks show of its noise."""

    centres: list[np.ndarray]  # Of the blocks, along each axis.
    logs: np.ndarray  # Of the variance in each block.
    tilt: tuple[np.ndarray, np.ndarray]
    signal_share: float


def measure_noise(window: Window, model: NoiseModel) -> LocalNoise:
    blocks = block_levels(window, model)
    noise = _between_gaps(window, model) if blocks is None else _in_cells(blocks, window, model)
    variance, signal_share = noise.variance, noise.signal_share
    if model.ceiling is not None and noise.extremes[1] > (most := (model.ceiling / window.scale) ** 2):
        signal_share += float(np.mean(1 - most / np.maximum(variance, most + 1e-30)))
        variance = np.minimum(variance, np.float32(most))
    return replace(noise, variance=variance * np.float32(model.level**2), signal_share=signal_share)


def _between_gaps(window: Window, model: NoiseModel) -> LocalNoise:
    """One level of independent noise, from the live samples alone."""
    *space, samples = window.data.shape
    part = (*middle_traces(space, _ENOUGH_TRACES), ...)
    if to_numpy(window.live[part]).mean() < 0.5 * to_numpy(window.live).mean():
        part = (...,)
    spectrum = to_numpy(noise_spectrum(window.data[part], window.live[part])) ** 2 + 1e-12
    variance = np.full((*space, cell_times(samples).size), spectrum @ bin_copies(samples) / samples, np.float32)
    tilt, plain = (np.fft.rfftfreq(samples), spectrum / spectrum.max()), NoiseModel(ceiling=model.ceiling)
    return LocalNoise(plain, space_axes_of(window), window.dt_ms, variance, tilt, 0.0, measured=False)


def _in_cells(blocks: BlockLevels, window: Window, model: NoiseModel) -> LocalNoise:
    *space, samples = window.data.shape
    variance, places = blocks.logs, [*map(np.arange, space), cell_times(samples)]
    for axis in reversed(range(len(places))):
        variance = along(interpolation(blocks.centres[axis], places[axis]), variance, axis)
    noise = LocalNoise(model, space_axes_of(window), window.dt_ms, np.exp(variance), blocks.tilt, blocks.signal_share)
    # On a map a block has hundreds of wavenumbers. If signal fills few, and all blocks agree, they are right.
    if len(space) > 1 and blocks.signal_share < SPARSE and np.ptp(blocks.logs) < 2 * _CHANCE_LEVEL:
        return noise
    frequencies, factors = blocks.tilt
    spectrum = noise.spectrum(frequencies)
    variance, spiky = under_roughness(noise.variance, spectrum, window, model)
    if len(space) > 1 or spiky:
        return replace(noise, variance=variance)
    variance, lowered, mistaken = under_coherence(variance, spectrum, window, model)
    signal_share = blocks.signal_share + max(mistaken - DENSE, 0)
    return replace(noise, variance=variance, tilt=(frequencies, factors * lowered), signal_share=signal_share)


def block_levels(window: Window, model: NoiseModel) -> BlockLevels | None:
    """None if too few blocks are live."""
    data, live, axes = window.data, window.live, space_axes_of(window)
    sides, places = block_sides(data.shape, 32, _MAP_SIDE), [np.arange(n) for n in data.shape]
    for axis, side in enumerate(sides[:-1]):
        # A wide map has blocks to spare, and so has an axis that they do not span.
        if side in (1, _MAP_SIDE) and (count := data.shape[axis] // max(2 * side, 3) + 1) > 3:
            starts = np.linspace(0, data.shape[axis] - side, count).round().astype(int)
            places[axis] = (starts[:, None] + np.arange(side)).ravel()
            data, live = take(data, places[axis], axis), take(live, places[axis], axis)
    blocks = LocalSpectra(data.shape, sides, 0.5 if data.ndim == 2 else 0.0, measuring=True)
    if (found := block_powers(data, live, blocks)) is None:
        return None
    powers, usable = found
    frequencies = blocks.frequencies.size
    expected = model.power(axes, blocks.wavenumbers, blocks.frequencies * 1000 / window.dt_ms)
    expected = np.broadcast_to(expected, powers.shape[1:]).reshape(-1, frequencies)
    some = slice(None, None, max(len(expected) // 64, 1) | 1)
    expected = expected[some]
    ratios = powers.reshape(len(powers), -1, frequencies)[:, some] / expected + 1e-30
    chance = 1.5 / math.sqrt(len(ratios))
    levels = _levels(ratios, expected, chance)

    by_frequency = np.log(ratios / levels[:, None, None]).mean(axis=0) + np.euler_gamma
    tilt = np.exp(_shrunk(np.quantile(by_frequency, 0.3, axis=0) + 0.45 * chance, _CHANCE_TILT + 0.5 * chance))
    # Shared noise lies where signal does, so more of it than the survey has may be signal.
    tilt = np.minimum(tilt, 1.0 if model.is_shared(axes) else _MOST_TILT)
    standing_out = np.mean(ratios > _STANDING_OUT * levels[:, None, None] * tilt, axis=0)

    per_level = float(np.sum(expected.mean(axis=0) * tilt * bin_copies(sides[-1])) / sides[-1])
    logs = _smoothed_logs(levels * per_level, usable, model.is_shared(axes))
    centres = [np.interp(axis.centres, np.arange(at.size), at) for axis, at in zip(blocks.axes, places, strict=True)]
    share = float(np.average(standing_out, weights=expected * tilt))
    return BlockLevels(centres, logs, (blocks.frequencies, tilt), share)


def _levels(ratios: np.ndarray, expected: np.ndarray, chance: float) -> np.ndarray:
    """Each block's factor on the `expected` power, from `ratios` to it as (block, wavenumber, frequency)."""
    # Reflections fill the same wavenumbers in most blocks. The rest show the noise, and strong noise shows it best.
    typical = np.log(ratios).mean(axis=0)
    strength = np.sqrt(expected / expected.max(axis=0)) * np.minimum(expected.mean(axis=0) / expected.mean(), 1)
    excess = typical - np.quantile(typical, _NOISE_QUANTILE, weights=strength, method="inverted_cdf")
    weights = (strength / (1 + (np.maximum(excess, 0) / (0.3 + chance)) ** 4)).ravel()
    best = weights > 0.05 * weights.max()
    return mean_of_noise(ratios.reshape(len(ratios), -1)[:, best], weights[best])


def _smoothed_logs(variances: np.ndarray, usable: np.ndarray, shared: bool) -> np.ndarray:
    """The log of the variance in all blocks, from that in the usable ones."""
    known = np.log(variances + 1e-20)
    logs, weight = np.full(usable.shape, np.median(known), np.float32), usable + np.float32(1e-4)
    logs[usable] = known
    logs = smoothed(logs * weight, 0.6, 0.6) / smoothed(weight, 0.6, 0.6)
    if shared:
        logs = lower_envelope(logs)
    middle = np.median(logs)
    return middle + _shrunk(logs - middle, _CHANCE_LEVEL)


def lower_envelope(logs: np.ndarray) -> np.ndarray:
    """Blocks' levels without their narrow peaks, which are rough geology. Steps and steady trends stay."""
    sizes = [_NARROW_PEAK if count > 2 else 1 for count in logs.shape]
    opened = grey_opening(np.pad(logs, [(size // 2,) * 2 for size in sizes], "edge"), sizes, mode="nearest")
    return opened[tuple(slice(size // 2, size // 2 + count) for size, count in zip(sizes, logs.shape, strict=True))]


def _shrunk(values: np.ndarray, chance: float) -> np.ndarray:
    """Zero within `chance` of zero, and soon unchanged beyond it."""
    return values * np.maximum(1 - chance**2 / (values**2 + 1e-12), 0)

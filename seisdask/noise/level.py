"""The noise model in each window of a stack: its level at each place and time, and its spectrum there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from seisdask.noise.block_levels import CHANCE_LEVEL, BlockLevels, block_levels
from seisdask.noise.blocks import space_axes_of
from seisdask.noise.ceilings import under_coherence, under_roughness
from seisdask.noise.cells import cell_times, interpolation
from seisdask.noise.floor import noise_spectra
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, to_numpy, zeros
from seisdask.ops.extents import middle_traces
from seisdask.ops.fourier import bin_copies
from seisdask.ops.matrices import along
from seisdask.ops.per_window import counts, maxima, means, minima, spread
from seisdask.ops.stack import Stack, among, by_kind, merged, only

# Signal is sparse or dense where under the first or over the second of these shares of the noise lies beneath it.
SPARSE, DENSE = 0.04, 0.1
ALL_FREQUENCIES = (np.arange(64) + 0.5) / 128  # Cycles a sample, evenly spread.
_ENOUGH_TRACES = 8192


@dataclass(frozen=True)
class LocalNoise:
    """The noise of each window, in the units of its data. Only `variance` is on the device."""

    model: NoiseModel
    axes: tuple[str, ...]
    dt_ms: float
    variance: Array  # In each cell.
    frequencies: np.ndarray  # In cycles a sample.
    tilt: np.ndarray  # Each window's factor on the model at those frequencies.
    signal_share: np.ndarray  # The share of the noise that lies under signal in local f-k spectra, out of reach.
    measured: bool = True  # False where the windows have too many gaps to show a level that varies.

    @property
    def is_shared(self) -> bool:
        return self.model.is_shared(self.axes)

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most variance in each window."""
        return to_numpy(minima(self.variance)), to_numpy(maxima(self.variance))

    def only(self, chosen: np.ndarray) -> Self:
        if chosen.all():
            return self
        variance = only(self.variance, chosen)
        return replace(self, variance=variance, tilt=self.tilt[chosen], signal_share=self.signal_share[chosen])

    def power(self, wavenumbers: list[np.ndarray], frequencies: np.ndarray) -> Array:
        """N(k, f) for a variance of 1, as in `NoiseModel.power`, on the device. Frequencies are in cycles a sample."""
        factors = self.factors(frequencies).reshape(-1, *[1] * len(self.axes), frequencies.size)
        modelled = self.model.power(self.axes, wavenumbers, frequencies * 1000 / self.dt_ms)
        return constant_like(modelled, self.variance) * asarray_like(factors, self.variance)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """The mean of `power` over wavenumbers, on the host."""
        return self._modelled(frequencies) * self.factors(frequencies)

    def factors(self, frequencies: np.ndarray) -> np.ndarray:
        """What turns the model's power into each window's, for a variance of 1."""
        return self._unit_tilt @ interpolation(self.frequencies, frequencies).T

    def by_density(self, values: tuple[float, float], limits: tuple[float, float] = (SPARSE, DENSE)) -> np.ndarray:
        """For each window, from the first value where signal is sparse to the second where it is dense."""
        return np.interp(self.signal_share, limits, values)

    def _modelled(self, frequencies: np.ndarray) -> np.ndarray:
        return self.model.power(self.axes, [np.zeros(1)] * len(self.axes), frequencies * 1000 / self.dt_ms).ravel()

    @cached_property
    def _unit_tilt(self) -> np.ndarray:
        weights = self._modelled(ALL_FREQUENCIES) @ interpolation(self.frequencies, ALL_FREQUENCIES)
        return (self.tilt / (self.tilt @ weights / ALL_FREQUENCIES.size)[:, None]).astype(np.float32)


def measure_noise(stack: Stack, model: NoiseModel) -> LocalNoise:
    """Either all the windows or none of them must be among those that `shows_levels` gives."""
    blocks = block_levels(stack, model)
    noise = _between_gaps(stack, model) if blocks is None else _in_cells(blocks, stack, model)
    xp, variance, signal_share = namespace(stack.data), noise.variance, noise.signal_share
    if model.ceiling is not None:
        most = spread(np.clip((model.ceiling / stack.scales) ** 2, 1e-30, 1e30), variance)
        signal_share = signal_share + to_numpy(means(1 - most / xp.maximum(variance, most)))
        variance = xp.minimum(variance, most)
    return replace(
        noise, variance=variance if model.level == 1 else variance * model.level**2, signal_share=signal_share
    )


def _between_gaps(stack: Stack, model: NoiseModel) -> LocalNoise:
    """One level of independent noise, from the live samples alone."""
    *space, samples = stack.shape
    middle = (slice(None), *middle_traces(tuple(space), _ENOUGH_TRACES), ...)

    def is_full_enough(windows: Stack) -> np.ndarray:
        live = windows.live[middle]
        return counts(live) / np.prod(live.shape[1:]) >= 0.5 * (1 - windows.missing)

    def floor(windows: Stack) -> Array:
        part = middle if is_full_enough(windows).all() else (...,)
        return noise_spectra(windows.data[part], windows.live[part])

    spectra = to_numpy(by_kind(stack, is_full_enough(stack), floor)) ** 2 + 1e-12
    variance = zeros((len(stack), *space, cell_times(samples).size), stack.data)
    variance += spread(spectra @ bin_copies(samples) / samples, variance)
    tilt, plain = spectra / spectra.max(axis=1, keepdims=True), NoiseModel(ceiling=model.ceiling)
    frequencies, shares = np.fft.rfftfreq(samples), np.zeros(len(stack))
    return LocalNoise(plain, space_axes_of(stack), stack.dt_ms, variance, frequencies, tilt, shares, measured=False)


def _in_cells(blocks: BlockLevels, stack: Stack, model: NoiseModel) -> LocalNoise:
    *space, samples = stack.shape
    logs, places = asarray_like(blocks.logs, stack.data), [*map(np.arange, space), cell_times(samples)]
    for axis in reversed(range(len(places))):
        logs = along(interpolation(blocks.centres[axis], places[axis]), logs, axis + 1)
    variance, tilt, share = namespace(logs).exp(logs), blocks.tilt, blocks.signal_share
    noise = LocalNoise(model, space_axes_of(stack), stack.dt_ms, variance, blocks.frequencies, tilt, share)
    # On a map a block has hundreds of wavenumbers. If signal fills few, and all blocks agree, they are right.
    uneven = np.ptp(blocks.logs.reshape(len(stack), -1), axis=1) >= 2 * CHANCE_LEVEL
    if not (doubted := (len(space) == 1) | (share >= SPARSE) | uneven).any():
        return noise
    spectra = noise.spectrum(blocks.frequencies)
    lowered, spiky = under_roughness(only(variance, doubted), spectra[doubted], stack.only(doubted), model)
    variance = merged(variance, doubted, lowered)
    if len(space) > 1 or not (calm := among(doubted, ~spiky)).any():
        return replace(noise, variance=variance)
    lowered, factors, mistaken = under_coherence(only(variance, calm), spectra[calm], stack.only(calm), model)
    tilt, share = tilt.copy(), share.copy()
    tilt[calm] *= factors
    share[calm] += np.maximum(mistaken - DENSE, 0)
    return replace(noise, variance=merged(variance, calm, lowered), tilt=tilt, signal_share=share)

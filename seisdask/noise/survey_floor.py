"""The floor of a survey's local f-k spectra: an upper bound on its noise, and how like noise that bound is.

Over many small blocks, the lowest power at each wavenumber and frequency bounds the noise's. It is the noise's own
where the power varies from block to block as little as noise's does, and does not rise and fall with the strongest
reflection of the block.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from seisdask.ops.arrays import power
from seisdask.ops.local_spectra import LocalSpectra

# Geology that raises a cell's usual power raises its quietest blocks too, so the floor is extrapolated below them.
_EXTRAPOLATION = 1.3
# A floor is not like noise, or fully so, if under the first or over the second of these shares of it is steady.
_STEADY = (0.45, 0.8)


@dataclass(frozen=True)
class Floor:
    """The upper bound on the noise, as (cells, frequencies), over wavenumbers that are not negative."""

    power: np.ndarray
    likeness: np.ndarray  # From 0 to 1: how much a cell behaves like noise alone.
    wavenumbers: np.ndarray  # (cells, axes)
    copies: np.ndarray  # The share of all wavenumbers that a cell stands for.
    middle_bin: float  # The noise's mean frequency.

    @property
    def relative_frequency(self) -> np.ndarray:
        return np.arange(self.power.shape[-1]) / self.middle_bin


def floor_of(powers: np.ndarray, only_noise: bool) -> Floor:
    """`powers` are (block, *wavenumbers, frequency), each block divided by its level."""
    space = tuple(range(powers.ndim - 2))
    floor = powers.mean(axis=0)
    likeness: np.ndarray = np.ones_like(floor)
    if not only_noise:
        low, high = _two_levels(powers) / _two_levels_of_noise(len(space), powers.shape[-1])
        floor = low * np.minimum(low / high, 1.1) ** _EXTRAPOLATION
        steady = _apart_from_peaks(powers.reshape(len(powers), -1, powers.shape[-1])).reshape(floor.shape)
        likeness = np.interp(uniform_filter1d(np.minimum(steady / floor, 1.5), 3, axis=-1), _STEADY, (0, 1))
        likeness *= uniform_filter(likeness, 3, mode="wrap", axes=space) * np.minimum(low / high, 1) ** 2
    copies, wavenumbers = np.ones(floor.shape[:-1]), []
    # Noise is the same at k and -k, and a dip is not: keep the lower side, unless they differ by chance alone.
    chance = np.float32(math.exp(3 / math.sqrt(len(powers))))
    for axis in space:
        side = floor.shape[axis]
        half = np.arange(side // 2 + 1)
        left, right = (floor.take(each, axis) for each in (half, -half))
        floor = np.minimum((left + right) / 2, chance * np.minimum(left, right))
        likeness = np.where(left < right, likeness.take(half, axis), likeness.take(-half, axis))
        both = np.where((half == 0) | (2 * half == side), 1, 2) / side
        copies = copies.take(half, axis) * both.reshape(-1, *[1] * (len(space) - 1 - axis))
        wavenumbers.append(half / side)
    floor, likeness = (each.reshape(-1, floor.shape[-1]).astype(np.float32) for each in (floor, likeness))
    middle = np.average(np.arange(floor.shape[-1]), weights=copies.ravel() @ (floor * (likeness + 0.01)))
    grid = np.stack(np.meshgrid(*wavenumbers, indexing="ij"), axis=-1).reshape(-1, len(space))
    return Floor(floor, likeness, grid, copies.ravel().astype(np.float32), max(float(middle), 1))


def _two_levels(powers: np.ndarray) -> np.ndarray:
    """Each cell's power in its quietest blocks, and in those a little above the median."""
    typical = np.exp(np.log(powers).mean(axis=0))
    ratios = powers / typical
    for axis in range(1, powers.ndim):
        ratios = uniform_filter1d(ratios, 3, axis, mode="nearest" if axis == powers.ndim - 1 else "wrap")
    ratios = np.maximum(np.sort(ratios, axis=0), 1e-6)  # A running mean can round to below zero.
    parts = (ratios[int(a * len(ratios)) : math.ceil(b * len(ratios))] for a, b in ((0.03, 0.3), (0.5, 0.85)))
    return typical * np.stack([part.mean(axis=0) for part in parts])


@cache
def _two_levels_of_noise(axes: int, frequencies: int) -> np.ndarray:
    """`_two_levels` of white noise of variance 1, at each frequency. Always the same draw."""
    sides = (*[(32, 8)[axes - 1]] * axes, 2 * frequencies - 2)
    blocks = LocalSpectra((*sides[:-1], 200 * sides[-1]), sides, 0.0, measuring=True)
    noise = np.random.default_rng(0).standard_normal([axis.length for axis in blocks.axes], np.float32)
    levels = _two_levels(blocks.by_block(power(blocks.forward(noise)))).reshape(2, -1, frequencies).mean(axis=1)
    levels[:, 2:-2] = levels[:, 2:-2].mean(axis=1, keepdims=True)  # Only the ends differ from the rest.
    return levels.reshape(2, *[1] * axes, -1)


def _apart_from_peaks(powers: np.ndarray) -> np.ndarray:
    """The intercept of each cell's power against the strongest power of its block at that frequency.

    A reflection's flanks, its faults and its leakage all rise and fall with the reflection. Noise does not.
    """
    peak = powers.max(axis=1, keepdims=True)
    peak = peak / peak.mean(axis=0)
    expected = np.broadcast_to(powers.mean(axis=0), powers.shape)
    for _ in range(4):  # Weighted least squares, since the scatter of a power is as large as the power.
        weights = (expected.min(axis=0) / expected) ** 2
        s0, s1, s2, t0, t1 = ((weights * term).sum(axis=0) for term in (1, peak, peak * peak, powers, powers * peak))
        slope = np.maximum((s0 * t1 - s1 * t0) / (s0 * s2 - s1**2 + 1e-6 * s0 * s2), 0)
        intercept = np.maximum(t0 - slope * s1, 0.01 * t0) / s0
        expected = intercept + slope * peak
    return intercept

"""The state of a CP fit whose rank is not known beforehand: components join as plane waves, and may fade."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.methods.rcpd import cp
from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.methods.rcpd.radon import RadonBasis, Shrunk, by_frequency, smoothed_over_frequency, strongest_plane
from seisdask.methods.rcpd.slices import Slices
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, power, zeros

# A plane with less than this share of the energy of its round's first may be only that one's misfit. It waits
# for the next round, when the others have been fitted.
_WEAKEST_IN_ROUND = 0.3
# A component is dropped when its energy over all frequencies falls below this many noise variances.
_FADED = 2.0
# Near 0 Hz all plane waves are alike. Unless their factors start a little apart, rounding decides how they part.
_JITTER = 0.03
# What the components leave counts as noise, up to this many times the noise model's. The rest is signal still to fit.
_MOST_MISFIT = 1.15
_LEAKED = 0.25  # The share of the mean noise allowed for at every frequency, since the window's ends spread it.


class Components:
    """Arrays run from component to frequency. Lists hold one array for each space axis."""

    def __init__(self, slices: Slices, bases: Sequence[RadonBasis], seed: int, noise: np.ndarray | None) -> None:
        """`noise` is the noise model's variance at each frequency, where there is one."""
        self._most_noise = (
            None if noise is None else asarray_like(_MOST_MISFIT * (noise + _LEAKED * noise.mean()), slices.values)
        )
        self._slices, self._bases, self._random = slices, bases, np.random.default_rng(seed)
        xp = self._xp = namespace(slices.values)
        frequencies = len(slices.cycles)
        self._live_share = slices.live.count / slices.live.size
        self.amplitudes = self.strength = zeros((0, frequencies), slices.values, xp.float32)
        self.factors = [zeros((0, basis.traces, frequencies), slices.values) for basis in bases]
        """Each of unit norm."""
        self.multipliers = list(self.factors)
        self.slope_powers = [zeros((0, len(basis.slopes) + 1), self.strength) for basis in bases]
        self._freedom = [self.amplitudes] * len(bases)

        self._residual, energy = slices.live.residual(slices.values, *cp.in_halves(self.factors, self.amplitudes))
        self._least_noise = 1e-6 * xp.mean(energy) / slices.live.count + 1e-10
        self.slice_energy = (energy + self._least_noise) / self._live_share
        """What each slice would hold if no trace were missing."""
        self.noise = self._noise_from(energy)
        """The variance of the noise in a live trace at each frequency, from what the components leave."""

    @property
    def rank(self) -> int:
        return int(self.amplitudes.shape[0])

    def model(self) -> Array:
        """The sum of the components, as slices of (all traces, frequency)."""
        everywhere = LiveTraces(np.ones(self._slices.live.space, bool), self.amplitudes)
        return everywhere.model(*cp.in_halves(self.factors, self.amplitudes))

    def add_planes(self, most: int) -> int:
        """Add the strongest plane waves left, while they stand out of the noise. Returns how many."""
        xp, traces, first_energy = self._xp, self._slices.live.count, 0.0
        added, quick = 0, len(self._bases) > 2  # On two axes the full scan costs little.
        while added < most:
            weights = 1 / (self.noise + xp.mean(self.noise))
            slopes, stack = strongest_plane(self._residual, self._slices.live, self._bases, weights, quick)
            over_noise = at_least(power(stack) / (traces * self.noise), 1)
            if float(xp.sum(over_noise - 1 - xp.log(over_noise))) < self._chance_evidence():
                if added or not quick:
                    break
                quick = False
                continue
            energy = float(xp.sum(power(stack)))
            first_energy = first_energy or energy
            if energy < _WEAKEST_IN_ROUND * first_energy:
                break
            self._add_plane(slopes, stack / traces, 1 - 1 / over_noise)
            added += 1
        return added

    def accept(self, axis: int, shrunk: Shrunk) -> None:
        """Take a new factor for this axis. Its norm becomes the amplitude."""
        self.amplitudes = self._xp.sqrt(self._xp.sum(power(shrunk.factor), axis=1) + 1e-24)
        self.factors[axis] = shrunk.factor * (1 / self.amplitudes[:, None, :])
        self.slope_powers[axis], self.strength = shrunk.slope_power, shrunk.strength
        self._freedom[axis] = shrunk.freedom

    def review(self) -> None:
        """Drop what has faded, predict the unknown samples, and measure the noise again."""
        xp = self._xp
        kept = xp.sum(self.amplitudes**2 / self.noise, axis=1) * self._live_share > _FADED
        if not bool(xp.all(kept)):
            self.amplitudes, self.strength = self.amplitudes[kept], self.strength[kept]
            for arrays in (self.factors, self.multipliers, self.slope_powers, self._freedom):
                arrays[:] = [array[kept] for array in arrays]
        halves = cp.in_halves(self.factors, self.amplitudes)
        self._slices.fill_unknown(self._slices.live.model(*halves))
        self._subtract(halves, self._slices.values)

    def _add_plane(self, slopes: Sequence[int], mean: Array, gain: Array) -> None:
        xp = self._xp
        waves = [b.wave(slope) / math.sqrt(b.traces) for b, slope in zip(self._bases, slopes, strict=True)]
        waves[0] = waves[0] * (mean / (xp.abs(mean) + 1e-20))
        amplitude = (xp.abs(mean) * gain)[None, :] * math.sqrt(self._slices.live.size)
        strength = smoothed_over_frequency(amplitude**2) + self.noise / self._live_share
        self.amplitudes, self.strength = (
            xp.concat([self.amplitudes, amplitude]),
            xp.concat([self.strength, strength]),
        )
        for axis, (basis, wave) in enumerate(zip(self._bases, waves, strict=True)):
            slope_power = basis.power_around(slopes[axis])[None, :]
            if self.slope_powers[axis].ndim == 3:
                slope_power = by_frequency(slope_power, strength, basis)
            jitter = 1 + _JITTER * self._random.standard_normal((basis.traces, 2), np.float32).view(np.complex64)
            for arrays, new in (
                (self.factors, wave * asarray_like(jitter, wave)),
                (self.multipliers, xp.zeros_like(wave)),
                (self.slope_powers, slope_power),
                (self._freedom, gain[None, :]),
            ):
                arrays[axis] = xp.concat([arrays[axis], new])
        self._subtract(cp.in_halves(waves, amplitude), self._residual)

    def _subtract(self, halves: tuple[Array, Array], data: Array) -> None:
        self._residual, energy = self._slices.live.residual(data, *halves)
        self.noise = self._noise_from(energy)

    def _noise_from(self, energy: Array) -> Array:
        """The noise's variance, from the residual's energy and the freedom that the components leave it."""
        xp, traces = self._xp, self._slices.live.count
        # The axes share one amplitude, which each of them has counted.
        shapes = sum(at_least(freedom - 1, 0) for freedom in self._freedom[1:])
        unused = at_least(traces - xp.sum(self._freedom[0] + shapes, axis=0), 0.2 * traces)
        noise = energy / (unused * self._slices.known_share)
        return (noise if self._most_noise is None else xp.minimum(noise, self._most_noise)) + self._least_noise

    def _chance_evidence(self) -> float:
        """The best plane's evidence in pure noise, where a frequency adds 0.15 with a variance of 0.25."""
        frequencies = len(self._slices.cycles)
        log_planes = max(
            sum(math.log(len(basis.slopes) / basis.stride) for basis in self._bases if basis.traces > 1), 1
        )
        return 0.15 * frequencies + math.sqrt(0.5 * frequencies * log_planes) + log_planes

"""The state of CP fits whose ranks are not known beforehand: components join as plane waves, and may fade."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from seisdask.methods.rcpd import cp
from seisdask.methods.rcpd.live_traces import live_traces
from seisdask.methods.rcpd.products import in_halves
from seisdask.methods.rcpd.radon import RadonBasis
from seisdask.methods.rcpd.scan import strongest_plane
from seisdask.methods.rcpd.shrink import Prior, Shrunk, by_frequency, smoothed_over_frequency
from seisdask.methods.rcpd.slices import Slices
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, namespace, power, to_numpy, zeros
from seisdask.ops.per_window import spread
from seisdask.ops.stack import only

MOST_COMPONENTS = 64
# A plane with less than this share of the energy of its round's first may be only that one's misfit. It waits
# for the next round, when the others have been fitted.
_WEAKEST_IN_ROUND = 0.3
# A component is dropped when its energy over all frequencies falls below this many noise variances.
_FADED = 2.0
# Near 0 Hz all plane waves are alike. Unless their factors start a little apart, rounding decides how they part.
_JITTER = 0.06
# What the components leave counts as noise, up to this many times the noise model's. The rest is signal still to fit.
_MOST_MISFIT = 1.15
_LEAKED = 0.25  # The share of the mean noise allowed for at every frequency, since the window's ends spread it.


class _Plane(NamedTuple):
    """One new component for each window, of zeros where it was not `taken`. Lists have an entry for each axis."""

    taken: np.ndarray
    slopes: list[Array]
    waves: list[Array]
    amplitude: Array
    gain: Array
    noise: Array  # As it stood when the plane was found.


class Components:
    """Arrays run from window and component to frequency. Lists hold one array for each space axis.

    A window with fewer components than the fullest is padded with factors of zeros, which every step keeps at zero.
    """

    def __init__(self, slices: Slices, bases: Sequence[RadonBasis], noise: np.ndarray | None) -> None:
        """`noise` is the noise model's variance for each window and frequency, where there is one."""
        self.slices, self.bases = slices, bases
        values, (windows, _, frequencies) = slices.values, slices.values.shape
        xp = self._xp = namespace(values)
        self._most_noise = None
        if noise is not None:
            self._most_noise = asarray_like(_MOST_MISFIT * (noise + _LEAKED * noise.mean(axis=1)[:, None]), values)
        self.added = np.zeros(windows, int)
        """How many components each window has had, with those that have faded."""
        self._is_present = np.zeros((windows, 0), bool)
        self.present = zeros((windows, 0), values, xp.float32)
        self.amplitudes = self.strength = zeros((windows, 0, frequencies), self.present)
        self.factors = [zeros((windows, 0, basis.traces, frequencies), values) for basis in bases]
        """Each of unit norm."""
        self.multipliers = list(self.factors)
        self._slope_powers = [zeros((windows, 0, len(basis.slopes) + 1), self.present) for basis in bases]
        self._freedom = [self.amplitudes] * len(bases)

        self._traces, self._known_share, self._live_share = (
            spread(each, values[:, 0, :])
            for each in (1.0 * slices.traces, slices.known_share, slices.traces / slices.live.size)
        )
        self.least_penalty = 1e-6 * self._live_share[:, 0]
        """For rows with no live trace."""
        self._residual, energy = slices.live.residual(values, *in_halves(self.factors, self.amplitudes))
        self._least_noise = 1e-6 * xp.mean(energy, axis=1, keepdims=True) / self._traces + 1e-10
        self.slice_energy = (energy + self._least_noise) / self._live_share
        """What each slice would hold if no trace were missing."""
        self._unused = self._traces
        self.noise = self._noise_from(energy)
        """The variance of the noise in a live trace at each frequency, from what the components leave."""

    @property
    def ranks(self) -> np.ndarray:
        return self._is_present.sum(axis=1)

    def only(self, chosen: np.ndarray) -> Self:
        """Some of the windows, by one bool each."""
        part = copy.copy(self)
        part.slices = self.slices.only(chosen)
        for name in _BY_WINDOW:
            if (values := getattr(self, name)) is not None:
                setattr(part, name, only(values, chosen))
        part._change_components(lambda values: only(values, chosen))
        return part

    def model(self, chosen: np.ndarray) -> Array:
        """The sum of the chosen windows' components, as slices of (window, all traces, frequency)."""
        amplitudes, *factors = (only(each, chosen) for each in (self.amplitudes, *self.factors))
        everywhere = live_traces(np.ones((amplitudes.shape[0], *self.slices.live.space), bool), amplitudes)
        return everywhere.model(*in_halves(factors, amplitudes))

    def prior(self, axis: int) -> Prior:
        return Prior(self._slope_powers[axis], self.strength, self.present)

    def accept(self, axis: int, shrunk: Shrunk, noisy: Array) -> None:
        """Take the factor that `noisy` was shrunk to. Its norm becomes the amplitude."""
        self.factors[axis], self.amplitudes, self.multipliers[axis] = cp.normalised(shrunk.factor, noisy)
        self._slope_powers[axis], self.strength = shrunk.slope_power, shrunk.strength
        self._freedom[axis] = shrunk.freedom

    def add_planes(self, most: np.ndarray) -> np.ndarray:
        """Add the strongest plane waves left, while they stand out of the noise. Returns how many, by window."""
        xp, planes = self._xp, []
        added, first_energy, seeking = np.zeros_like(most), np.zeros(len(most)), most > 0
        quick = np.full(len(most), len(self.bases) > 2)  # On two axes the full scan costs little.
        while seeking.any():
            weights = 1 / (self.noise + xp.mean(self.noise, axis=1, keepdims=True))
            quick[~seeking] = quick[seeking].all()
            slopes, waves, stack = strongest_plane(self._residual, self.slices.live, self.bases, weights, quick)
            powers = power(stack)
            over_noise = at_least(powers / (self._traces * self.noise), 1)
            evidence, energy = to_numpy(xp.sum(xp.stack([over_noise - 1 - xp.log(over_noise), powers]), axis=2))
            stands_out = evidence >= self._chance_evidence()
            again = seeking & ~stands_out & quick & (added == 0)
            quick &= ~again
            first_energy = np.where(added == 0, energy, first_energy)
            if (taken := seeking & stands_out & (energy >= _WEAKEST_IN_ROUND * first_energy)).any():
                planes.append(self._subtracted(taken, slopes, waves, stack, 1 - 1 / over_noise))
            added += taken
            seeking = again | (taken & (added < most))
        if planes:
            self._append(planes)
        return added

    def review(self) -> None:
        """Drop what has faded, predict the unknown samples, and measure the noise again."""
        xp = self._xp
        energies = xp.sum(self.amplitudes**2 / self.noise[:, None, :], axis=2) * self._live_share
        self._keep(self._is_present & (to_numpy(energies) > _FADED))
        # The axes share one amplitude, which each of them has counted.
        shapes = sum(at_least(freedom - 1, 0) for freedom in self._freedom[1:])
        self._unused = self._traces - xp.sum(self._freedom[0] + shapes, axis=1)
        halves = in_halves(self.factors, self.amplitudes)
        self.slices.fill_unknown(self.slices.live.model(*halves))
        self._subtract(halves, self.slices.values)

    def _subtracted(
        self, taken: np.ndarray, slopes: list[Array], waves: list[Array], stack: Array, gain: Array
    ) -> _Plane:
        xp, size = self._xp, abs(stack)
        gain = gain if taken.all() else gain * spread(1.0 * taken, gain)
        waves = [waves[0] * (stack / (size + 1e-20))[:, None, None, :], *waves[1:]]
        amplitude = size * gain / self._traces
        plane = _Plane(taken, slopes, waves, amplitude, gain, self.noise)
        self._unused = self._unused - gain
        self._subtract(in_halves(waves, xp.expand_dims(amplitude, axis=1)), self._residual)
        return plane

    def _append(self, planes: Sequence[_Plane]) -> None:
        xp = self._xp
        taken = np.stack([plane.taken for plane in planes], axis=1)
        amplitudes, gains, noise = (xp.stack(list(each), axis=1) for each in list(zip(*planes, strict=True))[3:])
        amplitudes = amplitudes * math.sqrt(self.slices.live.size)
        strength = smoothed_over_frequency(amplitudes**2) + noise / self._live_share[:, :, None]
        # A component's jitter goes by its number in its own window. Number 0 has zeros, for padding.
        numbers = asarray_like(((self.added[:, None] + taken.cumsum(axis=1)) * taken).ravel(), noise)
        self.added = self.added + taken.sum(axis=1)
        self.amplitudes = xp.concat([self.amplitudes, amplitudes], axis=1)
        self.strength = xp.concat([self.strength, strength], axis=1)
        for axis, basis in enumerate(self.bases):
            jitter = xp.take(constant_like(_jitter(axis, basis.traces), noise), numbers, axis=0)
            waves = xp.concat([plane.waves[axis] for plane in planes], axis=1)
            slope_power = basis.power_around(xp.stack([plane.slopes[axis] for plane in planes], axis=1))
            if self._slope_powers[axis].ndim == 4:
                slope_power = by_frequency(slope_power, strength, basis)
            for arrays, new in (
                (self.factors, waves * xp.reshape(jitter, (*taken.shape, -1, 1))),
                (self.multipliers, xp.zeros_like(waves)),
                (self._slope_powers, slope_power),
                (self._freedom, gains),
            ):
                arrays[axis] = xp.concat([arrays[axis], new], axis=1)
        self._is_present = np.concatenate([self._is_present, taken], axis=1)
        self._keep(self._is_present, moved=True)

    def _keep(self, kept: np.ndarray, moved: bool = False) -> None:
        """Turn the other components into padding, and close up as far as the fullest window allows."""
        xp, (windows, slots), like = self._xp, kept.shape, self.noise
        faded, rank = (self._is_present & ~kept).any(), int(kept.sum(axis=1).max())
        if rank < slots:
            order = np.argsort(~kept, axis=1, kind="stable")[:, :rank]
            places = asarray_like((order + slots * np.arange(windows)[:, None]).ravel(), like)
            kept = np.take_along_axis(kept, order, axis=1)

            def closed_up(values: Array) -> Array:
                taken = xp.take(xp.reshape(values, (windows * slots, *values.shape[2:])), places, axis=0)
                return xp.reshape(taken, (windows, rank, *values.shape[2:]))

            self._change_components(closed_up)
        if moved or faded or rank < slots:
            self._is_present, self.present = kept, asarray_like(kept.astype(np.float32), like)
        if faded and not kept.all():
            for arrays in (self.factors, self.multipliers):
                arrays[:] = [values * self.present[:, :, None, None] for values in arrays]
            self._freedom = [values * self.present[:, :, None] for values in self._freedom]

    def _change_components(self, change: Callable[[Array], Array]) -> None:
        self.amplitudes, self.strength = change(self.amplitudes), change(self.strength)
        self.factors, self.multipliers, self._slope_powers, self._freedom = (
            [change(values) for values in arrays]
            for arrays in (self.factors, self.multipliers, self._slope_powers, self._freedom)
        )

    def _subtract(self, halves: tuple[Array, Array], data: Array) -> None:
        self._residual, energy = self.slices.live.residual(data, *halves)
        self.noise = self._noise_from(energy)

    def _noise_from(self, energy: Array) -> Array:
        """The noise's variance, from the residual's energy and the freedom that the components leave it."""
        xp = self._xp
        noise = energy / (xp.maximum(self._unused, 0.2 * self._traces) * self._known_share)
        return (noise if self._most_noise is None else xp.minimum(noise, self._most_noise)) + self._least_noise

    def _chance_evidence(self) -> float:
        """The best plane's evidence in pure noise, where a frequency adds 0.15 with a variance of 0.25."""
        frequencies = len(self.slices.cycles)
        log_planes = max(sum(math.log(len(basis.slopes) / basis.stride) for basis in self.bases if basis.traces > 1), 1)
        return 0.15 * frequencies + math.sqrt(0.5 * frequencies * log_planes) + log_planes


_BY_WINDOW = (
    *("added", "present", "least_penalty", "slice_energy", "noise", "_is_present", "_most_noise", "_least_noise"),
    *("_traces", "_known_share", "_live_share", "_unused", "_residual"),
)


@cache
def _jitter(axis: int, traces: int) -> np.ndarray:
    """Factors near unit norm, for each number of a component."""
    draws = np.random.default_rng(axis).standard_normal((MOST_COMPONENTS + 1, 2 * traces), np.float32)
    jitter = (1 + _JITTER * draws.view(np.complex64)) / math.sqrt(traces)
    jitter[0] = 0
    return jitter

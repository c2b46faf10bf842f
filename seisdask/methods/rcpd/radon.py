"""The linear Radon transform along one axis: finding slopes, and shrinking factors towards few of them.

Factors are (rank, traces, frequency). Slopes are in samples a trace, and frequencies in cycles a sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from seisdask.methods.rcpd.cp import contract, khatri_rao
from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.ops.arrays import Array, asarray_like, at_least, clipped, is_numpy, namespace, power, take
from seisdask.ops.hermitian import autocorrelation, solve_toeplitz

# Noise over signal, in variance, is held within this factor of 1, or float32 could not solve for the factor.
_WIDEST_RATIO = 1e4
_MOST_SCANNED_FREQUENCIES = 20
# The share of a new component's power that follows no slope, for what differs from line to line.
_FIRST_UNSTRUCTURED_SHARE = 0.2


class RadonBasis:
    """Plane waves `exp(2 pi i f p x)` for evenly spaced slopes p, with x counted from the first trace.

    A slope spectrum has a power for each slope, then one more for a part that is unrelated from trace to trace.
    """

    def __init__(self, traces: int, cycles: np.ndarray, dominant: float, max_slope: float, like: Array) -> None:
        self.traces = traces
        self.stride = min(max(128 // traces, 2), 8)
        """Slopes this many apart differ by half a dominant period from end to end of the axis."""
        step = 1 / (2 * self.stride * traces * dominant)
        reach = self.stride * round(max_slope / step / self.stride) if traces > 1 else 0
        self.slopes = step * np.arange(-reach, reach + 1)
        near = np.flatnonzero((cycles > 0.3 * dominant) & (cycles < 2 * dominant))
        first, last = (int(near[0]), int(near[-1])) if near.size else (0, len(cycles) - 1)
        self.scanned = np.arange(first, last + 1, math.ceil((last + 1 - first) / _MOST_SCANNED_FREQUENCIES))
        """The few strong frequencies at which pairs of slopes are scanned."""
        self._waves, *tables = _plane_waves(traces, tuple(cycles), step, reach)
        self._like = like
        self._even, self._cosines, self._odd, self._sines = (asarray_like(table, like) for table in tables)
        coarse = self._waves[:: self.stride, :, self.scanned].conj().transpose(2, 0, 1)
        self.coarse_stack = asarray_like(np.ascontiguousarray(coarse), like)
        """For those frequencies, matrices that stack along every `stride`-th slope."""

    def wave(self, index: int) -> Array:
        """One slope's plane wave, as a factor of rank 1."""
        return asarray_like(self._waves[index : index + 1], self._like)

    @cached_property
    def waves(self) -> Array:
        """Every slope's plane wave, as (frequency, traces, slope)."""
        return asarray_like(np.ascontiguousarray(self._waves.T), self._like)

    def covariance(self, slope_power: Array) -> Array:
        """The (lag, rank, frequency) covariance of unrelated plane waves with (rank, slope) powers."""
        xp = namespace(slope_power)
        real, imag = slope_power @ self._even @ self._cosines, slope_power @ self._odd @ self._sines
        lags = real + 1j * xp.astype(imag, xp.complex64)
        return _swapped(xp.reshape(lags, (slope_power.shape[0], self.traces, -1)))

    def stack_power(self, lags: Array) -> Array:
        """Each slope's stacked power over all frequencies, from (lag, rank, frequency) autocorrelations."""
        xp = namespace(lags)
        real, imag = (xp.reshape(_swapped(part), (lags.shape[1], -1)) for part in (xp.real(lags), xp.imag(lags)))
        one_sided = real @ self._cosines.T @ self._even.T + imag @ self._sines.T @ self._odd.T
        return 2 * one_sided - xp.sum(real[:, : lags.shape[2]], axis=1, keepdims=True)

    def power_around(self, index: int) -> Array:
        """A first slope spectrum for an event: a peak at its slope, with skirts that let it curve."""
        peak = 1 / (1 + ((np.arange(len(self.slopes)) - index) / self.stride) ** 2) ** 2
        shares = np.append(peak / peak.sum() * (1 - _FIRST_UNSTRUCTURED_SHARE), _FIRST_UNSTRUCTURED_SHARE)
        return asarray_like(shares.astype(np.float32), self._like)


@lru_cache(maxsize=4)
def _plane_waves(traces: int, cycles: tuple[float, ...], step: float, reach: int) -> tuple[np.ndarray, ...]:
    """The waves as (slope, traces, frequency); then their real parts, and their imaginary parts, as two factors.

    Opposite slopes share their cosines and sines. The first factor folds them together, which halves the second.
    """
    turns = step * np.arange(reach + 1)[:, None] * np.outer(np.arange(traces), cycles).ravel()
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    cosines, sines, slopes = np.cos(phase), np.sin(phase), np.arange(-reach, reach + 1)
    rising = (cosines + 1j * sines).reshape(reach + 1, traces, -1)
    unstructured = np.arange(phase.shape[1]) < len(cycles)  # A covariance of 1 at lag zero alone.
    even = np.eye(reach + 2, dtype=np.float32)[[*abs(slopes), -1]]
    odd = even[:, :-1] * np.sign([*slopes, 0]).astype(np.float32)[:, None]
    return np.concatenate([rising[:0:-1].conj(), rising]), even, np.vstack([cosines, unstructured]), odd, sines


def strongest_plane(
    slices: Array, live: LiveTraces, bases: Sequence[RadonBasis], weights: Array, quick: bool = False
) -> tuple[list[int], Array]:
    """The slopes whose stack holds most power, with `weights` on the frequencies; and that stack.

    A scan over all axes at once would cost too much. So the first two are scanned together, the others are
    added one by one, and then each is refined with the rest held. A `quick` scan uses a fifth of the
    frequencies, which is enough for all but faint events.
    """
    xp = namespace(slices)
    found = dict(enumerate(_strongest_pair(slices, live, bases[0], bases[1], weights, 5 if quick else 1)))

    def stacked(values: Array, axis: int, place: int) -> Array:
        return contract(values, xp.conj(bases[axis].wave(found[axis])), place)

    for half in (1, 0, 1) if len(bases) > 2 else (0, 1):
        near, far = live.halves[half], live.halves[1 - half]
        block = live.stacked(slices, half, khatri_rao([bases[axis].wave(found[axis]) for axis in far]))
        for axis in [axis for axis in near if axis not in found] or near:
            other = near[0] + near[-1] - axis
            lines = stacked(block, other, other - near[0]) if other != axis and other in found else block
            lags = autocorrelation(xp.reshape(lines, (bases[axis].traces, -1, slices.shape[1])))
            powers = bases[axis].stack_power(xp.sum(lags, axis=1, keepdims=True) * weights)
            found[axis] = int(xp.argmax(powers[0, :-1]))
    return list(found.values()), stacked(lines, axis, 0)[0, 0, :]


def _strongest_pair(
    slices: Array, live: LiveTraces, first: RadonBasis, second: RadonBasis, weights: Array, every: int
) -> list[int]:
    xp, (count, slopes, _) = namespace(slices), first.coarse_stack.shape
    chosen = slice(min(every, count) // 2, count, every)
    scanned, weights = live.on_grid(take(slices, first.scanned[chosen], 1)), take(weights, first.scanned[chosen])
    along_first, along_second = first.coarse_stack[chosen, ...], second.coarse_stack[chosen, ...]
    total, batch = 0, max(1, 2**16 // live.size)  # Batches stay in the cache.
    for start in range(0, weights.shape[0], batch):
        size = min(batch, weights.shape[0] - start)
        part = slice(start, start + size)
        stacks = along_first[part, ...] @ xp.reshape(scanned[part, ...], (size, first.traces, -1))
        stacks = xp.permute_dims(xp.reshape(stacks, (size, slopes, second.traces, -1)), (0, 2, 1, 3))
        stacks = along_second[part, ...] @ xp.reshape(stacks, (size, second.traces, -1))
        stacks = xp.reshape(stacks, (size, stacks.shape[1] * slopes, -1))
        powers = power(stacks[..., 0]) if stacks.shape[2] == 1 else xp.real(xp.vecdot(stacks, stacks))
        total = total + weights[part] @ powers
    row, column = divmod(int(xp.argmax(total)), slopes)
    return [column * first.stride, row * second.stride]


@dataclass(frozen=True)
class Shrunk:
    """A factor after the Radon constraint, and the weights that the next iteration puts on its slopes."""

    factor: Array
    freedom: Array  # (rank, frequency): how many complex numbers' worth of the data it has taken up.
    slope_power: Array
    strength: Array  # (rank, frequency): the energy expected of each component.


def shrink_shared(noisy: Array, noise: Array, basis: RadonBasis, slope_power: Array, strength: Array) -> Shrunk:
    """Shrink a factor whose entries have variances `noise`, with one slope spectrum for all frequencies.

    A Radon coefficient is taken to be Gaussian, with a variance of its slope's power times its frequency's
    strength. Both then move towards the values under which `noisy` is likeliest (MacKay's update), which
    drives the power of unneeded slopes to zero without dimming the others.
    """
    xp = namespace(noisy)
    scale = strength / basis.traces
    fit = _WienerFit(noisy, noise, basis.covariance(slope_power), scale)
    both = basis.stack_power(xp.concat([autocorrelation(fit.weights) * (1 / scale), fit.inverse_sums], axis=1))
    slope_power = slope_power * _step(both[: noisy.shape[0], :], both[noisy.shape[0] :, :])
    slope_power = slope_power / xp.sum(slope_power, axis=1, keepdims=True) + 1e-7
    seen = xp.sum(xp.real(xp.conj(fit.weights) * fit.values), axis=0) / scale
    strength = strength * _step(smoothed_over_frequency(seen), smoothed_over_frequency(fit.freedom)) + 1e-12
    return Shrunk(_swapped(fit.values), fit.freedom, slope_power, strength)


def shrink_l1(
    noisy: Array, noise: Array, basis: RadonBasis, slope_power: Array, strength: Array, threshold: float
) -> Shrunk:
    """One reweighted step towards the sparse Radon fit of each frequency alone, under an L1 norm.

    `slope_power` gains a last axis of frequency. `threshold` is in standard deviations of a stack's noise.
    """
    xp, waves = namespace(noisy), basis.waves
    if slope_power.ndim == 2:
        slope_power = by_frequency(slope_power, strength, basis)
    scale = xp.sum(slope_power, axis=1)
    shares = slope_power / scale[:, None, :]
    covariance = waves @ xp.astype(xp.permute_dims(shares, (2, 1, 0)), waves.dtype)
    fit = _WienerFit(noisy, noise, xp.permute_dims(covariance, (1, 2, 0)), scale)
    stacks = xp.permute_dims(xp.conj(fit.weights), (2, 1, 0)) @ waves
    magnitudes = shares * xp.abs(xp.permute_dims(stacks, (1, 2, 0)))
    stack_noise = xp.sum(1 / noise, axis=1, keepdims=True) ** -0.5
    slope_power = (magnitudes + 1e-5 * stack_noise) * stack_noise / threshold
    return Shrunk(_swapped(fit.values), fit.freedom, slope_power, strength)


def by_frequency(slope_power: Array, strength: Array, basis: RadonBasis) -> Array:
    """A shared slope spectrum as the (rank, slope, frequency) powers that `shrink_l1` works on."""
    return slope_power[:, :-1, None] * strength[:, None, :] / basis.traces


class _WienerFit:
    """The best estimate of a factor that has `scale` times this covariance, as (traces, rank, frequency)."""

    def __init__(self, noisy: Array, noise: Array, covariance: Array, scale: Array) -> None:
        xp, noisy = namespace(noisy), _swapped(noisy)
        ratio = clipped(_swapped(noise) / scale, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        flat = (xp.reshape(array, (noisy.shape[0], -1)) for array in (covariance, ratio, noisy))
        self.weights, diagonal, self.inverse_sums = (xp.reshape(a, noisy.shape) for a in solve_toeplitz(*flat))
        self.values = noisy - ratio * self.weights
        self.freedom = xp.sum(at_least(1 - ratio * diagonal, 0), axis=0)


def _step(seen: Array, expected: Array) -> Array:
    return clipped(seen / at_least(expected, 1e-6), 0.1, 10)


def _swapped(array: Array) -> Array:
    if is_numpy(array):
        return np.ascontiguousarray(array.swapaxes(0, 1))
    return namespace(array).permute_dims(array, (1, 0, 2))


def smoothed_over_frequency(values: Array) -> Array:
    """Each frequency, along the last axis, averaged with its two neighbours."""
    padded = namespace(values).concat([values[..., :1], values, values[..., -1:]], axis=-1)
    return 0.5 * values + 0.25 * (padded[..., 2:] + padded[..., :-2])

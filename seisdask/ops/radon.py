"""The linear Radon transform along one axis: finding slopes, and shrinking factors towards few of them.

Factors are (rank, traces, frequency). Slopes are in samples a trace, and frequencies in cycles a sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seisdask.ops import fourier
from seisdask.ops.arrays import Array, asarray_like, at_least, clipped, contiguous, is_numpy, namespace, power
from seisdask.ops.cp import khatri_rao
from seisdask.ops.hermitian import solve_toeplitz
from seisdask.ops.slices import from_parts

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
        self.scanned = slice(first, last + 1, math.ceil((last + 1 - first) / _MOST_SCANNED_FREQUENCIES))
        """The few strong frequencies at which pairs of slopes are scanned."""
        parts, coarse = _plane_waves(traces, tuple(cycles), step, reach, self.stride)
        self._parts = asarray_like(parts, like)
        self.coarse_stack = asarray_like(coarse[self.scanned], like)
        """For those frequencies, matrices that stack along every `stride`-th slope."""

    def wave(self, index: int) -> Array:
        """One slope's plane wave, as (traces, frequency)."""
        return from_parts(namespace(self._parts).reshape(self._parts[index, :], (2 * self.traces, -1)))

    def waves(self) -> Array:
        """Every slope's plane wave, as (frequency, traces, slope)."""
        xp = namespace(self._parts)
        waves = from_parts(xp.reshape(self._parts[:-1, :].T, (2 * self.traces, -1, len(self.slopes))))
        return xp.permute_dims(waves, (1, 0, 2))

    def covariance(self, slope_power: Array) -> Array:
        """The (lag, rank, frequency) covariance of unrelated plane waves with (rank, slope) powers."""
        xp = namespace(slope_power)
        parts = xp.reshape(slope_power @ self._parts, (slope_power.shape[0], 2 * self.traces, -1))
        return from_parts(xp.permute_dims(parts, (1, 0, 2)))

    def stack_power(self, lags: Array) -> Array:
        """Each slope's stacked power over all frequencies, from (lag, rank, frequency) autocorrelations."""
        xp = namespace(lags)
        parts = xp.permute_dims(xp.concat([xp.real(lags), xp.imag(lags)]), (1, 0, 2))
        one_sided = xp.reshape(parts, (lags.shape[1], -1)) @ self._parts.T
        return 2 * one_sided - xp.sum(xp.real(lags[0, ...]), axis=1, keepdims=True)

    def power_around(self, index: int) -> Array:
        """A first slope spectrum for an event: a peak at its slope, with skirts that let it curve."""
        peak = 1 / (1 + ((np.arange(len(self.slopes)) - index) / self.stride) ** 2) ** 2
        shares = np.append(peak / peak.sum() * (1 - _FIRST_UNSTRUCTURED_SHARE), _FIRST_UNSTRUCTURED_SHARE)
        return asarray_like(shares.astype(np.float32), self._parts)


@lru_cache(maxsize=4)
def _plane_waves(
    traces: int, cycles: tuple[float, ...], step: float, reach: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    turns = step * np.arange(-reach, reach + 1)[:, None, None] * np.outer(np.arange(traces), cycles)
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    parts = np.concatenate([np.cos(phase), np.sin(phase)], axis=1).reshape(len(phase), -1)
    unstructured = np.arange(parts.shape[1]) < len(cycles)  # A covariance of 1 at lag zero alone.
    return np.vstack([parts, unstructured]), np.ascontiguousarray(np.exp(-1j * phase[::stride]).transpose(2, 0, 1))


def strongest_plane(
    slices: Array, bases: Sequence[RadonBasis], weights: Array, quick: bool = False
) -> tuple[list[int], Array]:
    """The slopes whose stack holds most power, with `weights` on the frequencies; and that stack.

    A scan over all axes at once would cost too much. So the first two are scanned together, the others are
    added one by one, and then each is refined with the rest held. A `quick` scan uses a fifth of the
    frequencies, which is enough for all but faint events.
    """
    xp, frequencies = namespace(slices), slices.shape[0]
    found = _strongest_pair(slices, bases[0], bases[1], weights, 5 if quick else 1)

    def lines_of(values: Array, axis: int) -> Array:
        return xp.reshape(values, (frequencies, bases[axis].traces, -1))

    def stacked(values: Array, axis: int) -> Array:
        return contiguous(xp.conj(bases[axis].wave(found[axis])).T)[:, None, :] @ lines_of(values, axis)

    if len(bases) > 2:
        rest = stacked(slices, 0)
        for axis in range(2, len(bases)):
            rest = stacked(rest, axis - 1)
            found.append(_strongest_slope(lines_of(rest, axis), bases[axis], weights))
    for axis, basis in enumerate(bases):
        line = lines_of(slices, axis)
        if later := [bases[n].wave(found[n])[None, ...] for n in range(axis + 1, len(bases))]:
            line = line @ contiguous(xp.conj(khatri_rao(later)[0, ...]).T)[:, :, None]
        found[axis] = _strongest_slope(line, basis, weights)
        slices = stacked(slices, axis)
    return found, xp.reshape(slices, (-1,))


def _strongest_pair(slices: Array, first: RadonBasis, second: RadonBasis, weights: Array, every: int) -> list[int]:
    xp = namespace(slices)
    scanned, weights = slices[first.scanned, ...], weights[first.scanned]
    count, slopes = first.coarse_stack.shape[:2]
    total, batch = 0, every * max(1, 2**16 // math.prod(slices.shape[1:]))  # Batches stay in the cache.
    for start in range(min(every, count) // 2, count, batch):
        part = slice(start, min(start + batch, count), every)
        size = weights[part].shape[0]
        stacks = first.coarse_stack[part, ...] @ xp.reshape(scanned[part, ...], (size, first.traces, -1))
        stacks = xp.permute_dims(xp.reshape(stacks, (size, slopes, second.traces, -1)), (0, 2, 1, 3))
        stacks = second.coarse_stack[part, ...] @ xp.reshape(stacks, (size, second.traces, -1))
        stacks = xp.reshape(stacks, (size, stacks.shape[1] * slopes, -1))
        powers = power(stacks[..., 0]) if stacks.shape[2] == 1 else xp.real(xp.vecdot(stacks, stacks))
        total = total + weights[part] @ powers
    row, column = divmod(int(xp.argmax(total)), slopes)
    return [column * first.stride, row * second.stride]


def _strongest_slope(lines: Array, basis: RadonBasis, weights: Array) -> int:
    """The best slope along the middle axis of (frequency, traces, any others)."""
    xp = namespace(lines)
    lags = xp.sum(_autocorrelation(xp.permute_dims(lines, (1, 2, 0))), axis=1, keepdims=True)
    return int(xp.argmax(basis.stack_power(lags * weights)[0, :-1]))


def _autocorrelation(values: Array) -> Array:
    """Along the first axis, from lag zero up."""
    xp, size = namespace(values), values.shape[0]
    spectrum = xp.astype(power(fourier.fftn(values, (0,), (2 * size,))), xp.complex64)
    return fourier.ifftn(spectrum, (0,))[:size, ...] * math.sqrt(2 * size)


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
    seen = basis.stack_power(_autocorrelation(fit.weights) / scale)
    slope_power = slope_power * _step(seen, basis.stack_power(fit.inverse_sums))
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
    xp, waves = namespace(noisy), basis.waves()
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

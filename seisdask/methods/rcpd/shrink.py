"""The Radon constraint: shrinking each component's factor towards few slopes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seisdask.methods.rcpd.radon import RadonBasis, one_sided
from seisdask.ops.arrays import Array, at_least, clipped, namespace
from seisdask.ops.fused import fused_in
from seisdask.ops.hermitian import autocorrelation, solve_toeplitz
from seisdask.ops.matrices import along

# Noise over signal, in variance, is held within this factor of 1, or float32 could not solve for the factor.
WIDEST_RATIO = 1e4


class Prior(NamedTuple):
    """What is expected of the components along one axis. Arrays start with (window, rank)."""

    slope_power: Array
    strength: Array  # The energy of each component at each frequency.
    present: Array  # 1 for a component, and 0 for padding.


@dataclass(frozen=True)
class Shrunk:
    """A factor after the Radon constraint, and the weights that the next iteration puts on its slopes."""

    factor: Array
    freedom: Array  # (window, rank, frequency): how many complex numbers' worth of the data it has taken up.
    slope_power: Array
    strength: Array


def shrink_shared(noisy: Array, noise: Array, basis: RadonBasis, prior: Prior) -> Shrunk:
    """Shrink a factor whose entries have variances `noise`, with one slope spectrum for all frequencies.

    A Radon coefficient is taken to be Gaussian, with a variance of its slope's power times its frequency's
    strength. Both then move towards the values under which `noisy` is likeliest (MacKay's update), which
    drives the power of unneeded slopes to zero without dimming the others.
    """
    xp, covariance = namespace(noisy), basis.covariance(prior.slope_power)
    values, _, lags, totals = wiener_fit(noisy, noise, covariance, prior.strength / basis.traces, prior.present)
    slope_power = prior.slope_power * _step(basis.stack_power(lags))
    slope_power = slope_power / xp.sum(slope_power, axis=2, keepdims=True) + 1e-7
    strength = prior.strength * _step(smoothed_over_frequency(totals)) + 1e-12
    return Shrunk(values, totals[1, ...], slope_power, strength)


def shrink_l1(noisy: Array, noise: Array, basis: RadonBasis, prior: Prior, threshold: float) -> Shrunk:
    """One reweighted step towards the sparse Radon fit of each frequency alone, under an L1 norm.

    `slope_power` gains a last axis of frequency. `threshold` is in standard deviations of a stack's noise.
    """
    xp, slope_power = namespace(noisy), prior.slope_power
    if slope_power.ndim == 3:
        slope_power = by_frequency(slope_power, prior.strength, basis)
    scale = xp.sum(slope_power, axis=2)
    shares = slope_power / scale[:, :, None, :]
    covariance = _at_each_frequency(xp.astype(shares, noisy.dtype), xp.matrix_transpose(basis.waves))
    parts = xp.stack([xp.real(covariance), xp.imag(covariance)])
    values, weights, _, totals = wiener_fit(noisy, noise, parts, scale, prior.present)
    magnitudes = shares * xp.abs(_at_each_frequency(xp.conj(weights), basis.waves))
    stack_noise = xp.sum(1 / noise, axis=2, keepdims=True) ** -0.5
    slope_power = (magnitudes + 1e-5 * stack_noise) * (stack_noise / threshold)
    return Shrunk(values, totals[1, ...], slope_power, prior.strength)


def by_frequency(slope_power: Array, strength: Array, basis: RadonBasis) -> Array:
    """A shared slope spectrum as the (window, rank, slope, frequency) powers that `shrink_l1` works on."""
    return slope_power[:, :, :-1, None] * (strength[:, :, None, :] / basis.traces)


@fused_in("seisdask.methods.rcpd.shrink_cuda")
def wiener_fit(noisy: Array, noise: Array, covariance: Array, scale: Array, present: Array) -> tuple[Array, ...]:
    """The best estimate of a factor that has `scale` times this covariance, and the weights that give it.

    Then what MacKay's update compares: the power that is seen, and the freedom that would explain it. That pair comes
    by lag for `stack_power`, and in all for each frequency.
    """
    xp, (windows, rank, traces, frequencies) = namespace(noisy), noisy.shape

    def by_trace(values: Array) -> Array:
        return xp.reshape(xp.permute_dims(values, (2, 0, 1, 3)), (traces, -1))

    def as_factor(values: Array) -> Array:
        return xp.permute_dims(xp.reshape(values, (traces, windows, rank, frequencies)), (1, 2, 0, 3))

    ratio = by_trace(clipped(noise / scale[:, :, None, :], 1 / WIDEST_RATIO, WIDEST_RATIO))
    lags = by_trace(covariance[0, ...] + 1j * xp.astype(covariance[1, ...], noisy.dtype))
    noisy, per_scale = by_trace(noisy), xp.reshape(1 / scale, (-1,))
    weights, diagonal, inverse_sums = solve_toeplitz(lags, ratio, noisy)
    values = noisy - ratio * weights
    seen = xp.sum(xp.real(xp.conj(weights) * values), axis=0) * per_scale
    freedom = xp.sum(at_least(1 - ratio * diagonal, 0), axis=0)
    totals = xp.reshape(xp.stack([seen, freedom]), (2, *scale.shape)) * present[:, :, None]
    by_lag = one_sided(xp.stack([as_factor(autocorrelation(weights) * per_scale), as_factor(inverse_sums)]))
    return as_factor(values), as_factor(weights), by_lag, totals


def smoothed_over_frequency(values: Array) -> Array:
    """Each frequency, along the last axis, averaged with its two neighbours."""
    return along(_smoothing(values.shape[-1]), values, values.ndim - 1)


@lru_cache(maxsize=16)
def _smoothing(frequencies: int) -> np.ndarray:
    padded = np.pad(np.eye(frequencies, dtype=np.float32), [(1, 1), (0, 0)], mode="edge")
    return 0.5 * padded[1:-1] + 0.25 * (padded[2:] + padded[:-2])


def _step(seen_and_expected: Array) -> Array:
    return clipped(seen_and_expected[0, ...] / at_least(seen_and_expected[1, ...], 1e-6), 0.1, 10)


def _at_each_frequency(values: Array, matrices: Array) -> Array:
    """(window, rank, n, frequency) values times (frequency, n, m) matrices."""
    xp, (windows, rank, size, frequencies) = namespace(values), values.shape
    rows = xp.reshape(xp.permute_dims(values, (3, 0, 1, 2)), (frequencies, -1, size))
    return xp.permute_dims(xp.reshape(rows @ matrices, (frequencies, windows, rank, -1)), (1, 2, 3, 0))

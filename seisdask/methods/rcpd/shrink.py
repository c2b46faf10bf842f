"""The Radon constraint: shrinking each component's factor towards few slopes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seisdask.methods.rcpd.radon import RadonBasis
from seisdask.ops.arrays import Array, at_least, at_most, constant_like, namespace
from seisdask.ops.fused import fused_in
from seisdask.ops.hermitian import autocorrelation, solve_toeplitz

# Noise over signal, in variance, is held within this factor of 1, or float32 could not solve for the factor.
WIDEST_RATIO = 1e4
LARGEST_STEP = 10.0  # The factor by which one iteration may change a slope's power or a frequency's strength.
LEAST_FREEDOM, LEAST_POWER, LEAST_STRENGTH = 1e-6, 1e-7, 1e-12  # So that none reaches zero, and stays there.
_CUDA = "seisdask.methods.rcpd.shrink_cuda"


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


def shrink_shared(noisy: Array, noise: Array, basis: RadonBasis, prior: Prior, sparsity: float) -> Shrunk:
    """Shrink a factor whose entries have variances `noise`, with one slope spectrum for all frequencies.

    A Radon coefficient is taken to be Gaussian, with a variance of its slope's power times its frequency's
    strength. Both then move towards the values under which `noisy` is likeliest (MacKay's update), which
    drives the power of unneeded slopes to zero without dimming the others.
    """
    covariance = basis.covariance(prior.slope_power)
    values, _, by_lag, totals = wiener_fit(noisy, noise, covariance, prior.strength, prior.present, sparsity)
    reweighted = mackay_update(prior.slope_power, prior.strength, basis.stack_power(by_lag), totals)
    return Shrunk(values, totals[1, ...], *reweighted)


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
    values, weights, _, totals = wiener_fit(noisy, noise, covariance, scale * basis.traces, prior.present, 1.0)
    magnitudes = shares * xp.abs(_at_each_frequency(xp.conj(weights), basis.waves))
    stack_noise = xp.sum(1 / noise, axis=2, keepdims=True) ** -0.5
    slope_power = (magnitudes + 1e-5 * stack_noise) * (stack_noise / threshold)
    return Shrunk(values, totals[1, ...], slope_power, prior.strength)


def by_frequency(slope_power: Array, strength: Array, basis: RadonBasis) -> Array:
    """A shared slope spectrum as the (window, rank, slope, frequency) powers that `shrink_l1` works on."""
    return slope_power[:, :, :-1, None] * (strength[:, :, None, :] / basis.traces)


@fused_in(_CUDA)
def wiener_fit(
    noisy: Array, noise: Array, covariance: Array, strength: Array, present: Array, sparsity: float
) -> tuple[Array, ...]:
    """The best estimate of a factor with this covariance, if `noise` were `sparsity` times itself; and its weights.

    Then the pair that MacKay's update compares: the power that is seen, and the freedom that would explain it. It comes
    by lag, and in all for each frequency.
    """
    xp, (windows, rank, traces, frequencies) = namespace(noisy), noisy.shape
    per_scale = traces / strength
    ratio = _within(noise * (sparsity * per_scale[:, :, None, :]), WIDEST_RATIO)
    covariance, ratio, noisy = (
        xp.reshape(xp.permute_dims(each, (2, 0, 1, 3)), (traces, -1)) for each in (covariance, ratio, noisy)
    )
    weights, diagonal, inverse_sums = solve_toeplitz(covariance, ratio, noisy)
    values, per_scale = noisy - ratio * weights, xp.reshape(per_scale, (-1,))
    seen = xp.sum(xp.real(xp.conj(weights) * values), axis=0) * per_scale
    totals = xp.concat([seen, xp.sum(at_least(1 - ratio * diagonal, 0), axis=0)])
    parts = xp.concat([values, weights, autocorrelation(weights) * per_scale, inverse_sums])
    parts = xp.permute_dims(xp.reshape(parts, (4, traces, windows, rank, frequencies)), (0, 2, 3, 1, 4))
    return parts[0, ...], parts[1, ...], parts[2:, ...], xp.reshape(totals, (2, *strength.shape)) * present[:, :, None]


@fused_in(_CUDA)
def mackay_update(slope_power: Array, strength: Array, by_slope: Array, by_frequency: Array) -> tuple[Array, Array]:
    """The next slope spectra and strengths, from the pair of `wiener_fit` for each slope and each frequency."""
    slope_power = slope_power * _step(by_slope)
    slope_power = slope_power / namespace(strength).sum(slope_power, axis=2, keepdims=True) + LEAST_POWER
    return slope_power, strength * _step(smoothed_over_frequency(by_frequency)) + LEAST_STRENGTH


def smoothed_over_frequency(values: Array) -> Array:
    """Each frequency, along the last axis, averaged with its two neighbours."""
    return values @ constant_like(_smoothing(values.shape[-1]), values)


@lru_cache(maxsize=16)
def _smoothing(frequencies: int) -> np.ndarray:
    padded = np.pad(np.eye(frequencies, dtype=np.float32), [(1, 1), (0, 0)], mode="edge")
    return 0.5 * padded[1:-1] + 0.25 * (padded[2:] + padded[:-2])


def _step(pair: Array) -> Array:
    return _within(pair[0, ...] / at_least(pair[1, ...], LEAST_FREEDOM), LARGEST_STEP)


def _within(ratios: Array, factor: float) -> Array:
    return at_most(at_least(ratios, 1 / factor), factor)


def _at_each_frequency(values: Array, matrices: Array) -> Array:
    """(window, rank, n, frequency) values times (frequency, n, m) matrices."""
    xp, (windows, rank, size, frequencies) = namespace(values), values.shape
    rows = xp.reshape(xp.permute_dims(values, (3, 0, 1, 2)), (frequencies, -1, size))
    return xp.permute_dims(xp.reshape(rows @ matrices, (frequencies, windows, rank, -1)), (1, 2, 3, 0))

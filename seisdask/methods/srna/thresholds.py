"""Thresholds from the data, for each band of each trace. The paper tunes its weights by hand."""

import numpy as np

from seisdask.methods.srna.beta_wavelets import Frame
from seisdask.methods.srna.spikes import robust_deviation
from seisdask.methods.srna.trace_spectra import Spectra
from seisdask.ops.arrays import Array, at_least, clipped, constant_like, namespace
from seisdask.ops.fused import fused_in
from seisdask.ops.per_window import counts

# One trace gives a rough spectrum, so only this share of a band's signal is its own, and the rest is the survey's.
_OWN_SHARE = 0.25
_LEAST_SNR = 0.3  # It caps the threshold in a band with no signal, at 1.8 `sparsity` times the noise's RMS.
# Where events crowd together, the mean power is hardly above the power between them, and no coefficient is pure
# noise. Over this range of the two powers' ratio, the threshold rises from half to full strength.
_CROWDED, _SPARSE = 1.0, 1.25
# A band is dropped if its usual signal is under this share of its noise, unless some coefficient of this trace has
# more times the noise's power than chance would give.
_EMPTY_BELOW, _BEYOND_CHANCE = 0.05, 18
_UNREACHABLE = 1e9
NOISE_IN_DIFFERENCE = 1.4  # A trace less its neighbours' mean has 1.5 times the noise's power. This allows for chance.


def noise_and_thresholds(
    frame: Frame,
    coefficients: Array,
    live: Array,
    survey: Spectra,
    ceiling: Array | None,
    sparsity: float,
    by_band_snr: bool,
) -> tuple[Array, Array]:
    """The RMS of each trace's noise, and its thresholds as (bands, traces), up to the last band that holds signal.

    `ceiling` is the most noise power that each trace can have, where that is known.
    """
    xp, survey = namespace(coefficients), survey.at(frame.centres)
    mean, quiet, peak = frame.powers(coefficients, live)
    noise, signal, band_shares = (
        constant_like(part.astype(np.float32)[:, None], mean)
        for part in (survey.noise, survey.signal, frame.degrees_of_freedom / frame.samples)
    )
    noise = noise * _relative_noise_powers(quiet, survey, frame)
    # A trace that is noisy at high frequencies need not be so in the signal's band. There it has the survey's share
    # of noise at most, or white noise at the level that was read.
    noise_share = constant_like((survey.noise / survey.quiet).astype(np.float32)[:, None], mean)
    noise = xp.minimum(noise, xp.maximum(quiet * noise_share, xp.min(noise, axis=0)))
    if ceiling is not None:
        noise = noise * clipped(ceiling / xp.sum(noise * band_shares, axis=0), 1e-6, 1.0)
    sigma = xp.sqrt(xp.sum(noise * band_shares, axis=0))
    if not by_band_snr:
        return sigma, sparsity * xp.sqrt(noise)

    own = at_least(mean - noise, 0.0)
    usual = signal * (xp.sum(own * band_shares, axis=0) / xp.sum(signal * band_shares))  # At this trace's strength.
    snr = (_OWN_SHARE * own + (1 - _OWN_SHARE) * usual) / noise
    weights = frame.degrees_of_freedom
    sparseness = weights @ (survey.noise + survey.signal) / (weights @ survey.quiet)
    strength = sparsity * float(np.interp(sparseness, (_CROWDED, _SPARSE), (0.5, 1.0)))
    thresholds = strength * xp.sqrt(noise / (snr + _LEAST_SNR))

    empty = (usual < _EMPTY_BELOW * noise) & (peak < _BEYOND_CHANCE * noise)
    bands = 1 + int(np.flatnonzero(counts(~empty)).max(initial=0))
    return sigma, xp.where(empty, xp.full_like(thresholds, _UNREACHABLE), thresholds)[:bands, :]


@fused_in("seisdask.methods.srna.trace_cuda")
def most_noise_power(lines: Array, live: Array, rms: Array) -> Array:
    """For each trace, in units of its `rms`, the most noise that its difference from its neighbours allows.

    Noise in the signal's band cannot be measured on one trace alone, and without this a quiet part of a survey would
    be cut as hard as a noisy part. `lines` and `live` are (lines, traces, samples).
    """
    xp, samples = namespace(lines), lines.shape[-1]
    mirrored = xp.concat([lines[:, 1:2, :], lines, lines[:, -2:-1, :]], axis=1)
    difference = lines - 0.5 * (mirrored[:, :-2, :] + mirrored[:, 2:, :])
    difference, weights = (xp.reshape(each, (-1, samples)) for each in (difference, xp.astype(live, lines.dtype)))
    # Beside a far louder trace, the square would overflow.
    scaled = clipped(difference / at_least(rms, 1e-35)[:, None], -1e6, 1e6)
    # Robust, as rough geology fills only a part of a trace.
    return robust_deviation((weights * xp.abs(scaled)).T, weights.T) ** 2 / NOISE_IN_DIFFERENCE


def _relative_noise_powers(quiet: Array, survey: Spectra, frame: Frame) -> Array:
    """Each trace's noise power over the survey's, read from the bands that hold most noise and least signal."""
    xp = namespace(quiet)
    weights = frame.degrees_of_freedom * survey.noise * (survey.noise / survey.quiet) ** 4
    weights = (weights / weights.sum()).astype(np.float32)
    return xp.exp(constant_like(weights, quiet) @ xp.log(quiet) - float(weights @ np.log(survey.quiet)))

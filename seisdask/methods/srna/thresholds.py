"""Thresholds from the data, for each band of each trace. The paper tunes its weights by hand."""

import numpy as np

from seisdask.methods.srna.beta_wavelets import Frame
from seisdask.methods.srna.trace_spectra import Spectra
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, to_numpy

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


def noise_and_thresholds(
    frame: Frame, coefficients: Array, live: Array, survey: Spectra, sparsity: float, by_band_snr: bool
) -> tuple[Array, Array]:
    """The RMS of each trace's noise, and its thresholds as (bands, traces), up to the last band that holds signal."""
    xp, survey = namespace(coefficients), survey.at(frame.centres)
    mean, quiet, peak = frame.powers(coefficients, live)
    noise, signal, band_shares = (
        asarray_like(part.astype(np.float32)[:, None], mean)
        for part in (survey.noise, survey.signal, frame.degrees_of_freedom / frame.samples)
    )
    noise = noise * _relative_noise_powers(quiet, survey, frame)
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
    bands = 1 + int(np.flatnonzero(~to_numpy(xp.all(empty, axis=1))).max(initial=0))
    return sigma, xp.where(empty, xp.full_like(thresholds, _UNREACHABLE), thresholds)[:bands, :]


def _relative_noise_powers(quiet: Array, survey: Spectra, frame: Frame) -> Array:
    """Each trace's noise power over the survey's, read from the bands that hold most noise and least signal."""
    xp = namespace(quiet)
    weights = frame.degrees_of_freedom * survey.noise * (survey.noise / survey.quiet) ** 4
    weights = (weights / weights.sum()).astype(np.float32)
    return xp.exp(asarray_like(weights, quiet) @ xp.log(quiet) - float(weights @ np.log(survey.quiet)))

"""The noise and the signal in each band of a wavelet frame, for a survey and then for one trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from seisdask.ops.arrays import Array, asarray_like, namespace, power
from seisdask.ops.beta_wavelets import Frame, fit_shape, frame_for
from seisdask.ops.fourier import rfft
from seisdask.ops.noise import noise_spectrum
from seisdask.ops.spikes import without_spikes

_FLOOR = 1e-10  # The least power, in traces of unit RMS. Below it is rounding.
_MIRRORED = 16  # Samples added at each end, so that the frame does not join a trace's end to its start.
_FEWEST_VALUES = 200  # A band with fewer could be the quietest by chance.
_COHERENT = 1.3  # Traces resemble their neighbours if their power is this many times the unshared part.


@dataclass(frozen=True)
class Spectra:
    """A survey's wavelet, and its power in the bands about `centres`, in cycles a sample."""

    alpha: float
    beta: float
    centres: np.ndarray
    noise: np.ndarray
    signal: np.ndarray
    quiet: np.ndarray
    """The power that a band would have if its few strong events were absent: see `band_powers`."""

    def at(self, frequencies: np.ndarray) -> "Spectra":
        """The same spectra at other frequencies."""
        parts = (
            np.exp(np.interp(frequencies, self.centres, np.log(np.maximum(part, _FLOOR))))
            for part in (self.noise, self.signal, self.quiet)
        )
        return Spectra(self.alpha, self.beta, frequencies, *parts)


def mirrored(traces: Array) -> Array:
    """Rows continued by reflection to a length that transforms quickly. The added samples come last."""
    samples = traces.shape[-1]
    added = next_fast_len(samples + 2 * _MIRRORED, real=True) - samples
    order = np.roll(np.pad(np.arange(samples), (added // 2, added - added // 2), "symmetric"), -(added // 2))
    return namespace(traces).take(traces, asarray_like(order, traces), axis=1)


def band_powers(coefficients: Mapping[int, Array], live: Array) -> tuple[Array, Array, Array]:
    """The mean, quiet and peak power of each trace in each band, over its live samples.

    The quiet power is a geometric mean, scaled to equal the mean for Gaussian noise.
    """
    xp = namespace(live)
    means, quiets, peaks = [], [], []
    for band in coefficients.values():
        times = asarray_like(np.arange(band.shape[1]) * live.shape[1] // band.shape[1], live)
        weights = xp.astype(xp.take(live, times, axis=1), xp.float32) + 1e-6
        powers, count = power(band) + _FLOOR, xp.sum(weights, axis=1)
        means.append(xp.vecdot(powers, weights) / count)
        quiets.append(xp.exp(xp.vecdot(xp.log(powers), weights) / count + float(np.euler_gamma)))
        peaks.append(xp.max(powers, axis=1))
    return xp.stack(means, axis=1), xp.stack(quiets, axis=1), xp.stack(peaks, axis=1)


def trace_levels(quiet: Array, survey: Spectra, frame: Frame) -> Array:
    """Each trace's noise power over the survey's, from the bands that hold most noise and least signal."""
    xp = namespace(quiet)
    weights = frame.values * survey.noise * (survey.noise / survey.quiet) ** 4
    weights = asarray_like((weights / weights.sum()).astype(np.float32), quiet)
    ratios = quiet / asarray_like(survey.quiet.astype(np.float32), quiet)
    return xp.exp(xp.sum(xp.log(ratios) * weights, axis=1, keepdims=True))


def survey_spectra(windows: Sequence[tuple[np.ndarray, np.ndarray]], spikes: bool) -> Spectra:
    """The spectra of NumPy windows of one shape, each with its live samples. `spikes` leaves those out.

    Where traces resemble their neighbours, noise is what they do not share, in any colour. Otherwise it is
    taken to be white, at the level of the quietest band.
    """
    shape = windows[0][0].shape
    traces, live = (mirrored(np.concatenate([w[k].reshape(-1, shape[-1]) for w in windows])) for k in (0, 1))
    frequencies = np.fft.rfftfreq(traces.shape[1])
    if spikes:
        traces = without_spikes(traces, live, _smooth_power(traces))
    total = _smooth_power(traces)
    # The signal is what stands well above the quietest frequencies.
    alpha, beta = fit_shape(frequencies, np.sqrt(np.maximum(total - 1.5 * np.quantile(total, 0.25), 0)))
    frame = frame_for(traces.shape[1], alpha, beta)

    mean, quiet, _ = band_powers(frame.analyse(traces), live)
    weights = live.mean(axis=1)
    mean, quiet = (np.average(powers, axis=0, weights=weights + 1e-9) for powers in (mean, quiet))
    seen = frame.values * weights.sum()
    noise = np.full_like(quiet, quiet[seen >= min(_FEWEST_VALUES, seen.max())].min())
    if np.prod(shape[:-1]) >= 16:
        blocks = traces[:, : shape[-1]].reshape(-1, *shape)
        unshared = [noise_spectrum(block, w[1]) ** 2 for block, w in zip(blocks, windows, strict=True)]
        unshared = np.average(unshared, axis=0, weights=[w[1].mean() + 1e-9 for w in windows])
        unshared = frame.shares @ np.interp(frequencies, np.fft.rfftfreq(shape[-1]), unshared)
        strong = frame.values * np.maximum(mean - noise, _FLOOR)
        if strong @ mean > _COHERENT * (strong @ unshared):
            noise = np.clip(unshared, _FLOOR, quiet)
    return Spectra(alpha, beta, frame.centres, noise, np.maximum(mean - noise, _FLOOR), quiet)


def _smooth_power(traces: np.ndarray) -> np.ndarray:
    """The mean power at each frequency, pooled with its neighbours where traces are few."""
    powers = power(rfft(traces)).mean(axis=0, dtype=np.float64)
    return np.maximum(uniform_filter1d(powers, 1 + 2 * (powers.size // (20 + 4 * len(traces)))), _FLOOR)

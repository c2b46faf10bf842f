"""The noise and the signal in each band of a wavelet frame, found once for a survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisdask.methods.srna.beta_wavelets import LEAST_POWER, at_band_rate, fit_shape, frame_for
from seisdask.methods.srna.columns import mirror_padded
from seisdask.methods.srna.gain import evened
from seisdask.methods.srna.spikes import without_huge_spikes, without_spikes
from seisdask.noise.floor import complex_noise, noise_spectrum
from seisdask.ops.arrays import power
from seisdask.ops.fourier import fftn, rfft
from seisdask.ops.tapers import tukey_taper

_FEWEST_VALUES = 200  # A band with fewer could be the quietest by chance.
_RUN_TRACES, _MOST_RUNS = 16, 64  # Traces that are compared with each other, and sets of them.
_COHERENT = 1.4  # Traces resemble their neighbours if random signs raise their incoherent power this many times.
_FEWEST_BLOCKY_BANDS, _BLOCKY_RANGE = 6, 10.0  # Three octaves, within 10 dB. A wavelet's spectrum strays far more.
_LOUDEST = 30  # No trace counts as more than this many times as strong as its window's median trace.


@dataclass(frozen=True)
class Spectra:
    """A survey's wavelet, and its power in the bands about `centres`, in cycles a sample."""

    alpha: float
    beta: float
    centres: np.ndarray
    noise: np.ndarray
    signal: np.ndarray
    quiet: np.ndarray
    """A band's power between its strong events: see `Frame.powers`."""

    @property
    def noise_is_white(self) -> bool:
        """As it is taken to be where traces do not resemble their neighbours."""
        return not np.ptp(self.noise)

    @property
    def is_blocky(self) -> bool:
        """Whether the signal falls about as 1 / f^2 from its lowest band, as impedance does and reflections do not."""
        seen = self.signal > self.noise
        slopes = (self.signal * self.centres**2)[seen]
        return bool(seen[0] and seen.sum() >= _FEWEST_BLOCKY_BANDS and slopes.max() < _BLOCKY_RANGE * slopes.min())

    def at(self, frequencies: np.ndarray) -> "Spectra":
        """The same spectra at other frequencies."""
        parts = (
            np.exp(np.interp(frequencies, self.centres, np.log(np.maximum(part, LEAST_POWER))))
            for part in (self.noise, self.signal, self.quiet)
        )
        return Spectra(self.alpha, self.beta, frequencies, *parts)

    def total_at(self, frequencies: np.ndarray) -> np.ndarray:
        """The power of signal and noise together."""
        spectra = self.at(frequencies)
        return spectra.noise + spectra.signal


def survey_spectra(windows: Sequence[tuple[np.ndarray, np.ndarray]], despike: bool) -> Spectra:
    """The spectra of NumPy windows of one shape, each given as its data and its live flags.

    Where traces resemble their neighbours, noise is what they do not share, with any spectrum. Otherwise it is
    taken to be white, at the level of the quietest band.
    """
    shape = windows[0][0].shape
    data, flags = (np.reshape(each, (len(windows), -1, shape[-1])) for each in zip(*windows, strict=True))
    rows = [
        evened(without_huge_spikes(own) if despike else own, live)[0] for own, live in zip(data, flags, strict=True)
    ]
    traces, live = mirror_padded(np.concatenate([_loud_traces_tamed(own) for own in rows]), np.concatenate(flags))
    frequencies = np.fft.rfftfreq(len(traces))
    if despike:
        traces = without_spikes(traces, live, _smooth_power(traces))
    total = _smooth_power(traces)
    # The signal is what stands well above the quietest frequencies.
    alpha, beta = fit_shape(frequencies, np.sqrt(np.maximum(total - 1.5 * np.quantile(total, 0.25), 0)))
    frame = frame_for(len(traces), alpha, beta)

    coefficients = frame.analyse(traces)
    mean, quiet, _ = frame.powers(coefficients, live)
    weights = live.mean(axis=0)
    mean, quiet = (np.average(powers, axis=1, weights=weights + 1e-9) for powers in (mean, quiet))
    seen = frame.degrees_of_freedom * weights.sum()
    noise = np.full_like(quiet, quiet[seen >= min(_FEWEST_VALUES, seen.max())].min())
    runs = _neighbour_runs(live.any(axis=0).reshape(len(windows), *shape[:-1]))
    if len(runs) >= 2:
        # Random signs undo any likeness between neighbours, and change nothing else.
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), runs.shape)
        whole_run, strong = live[:, runs].all(axis=-1), frame.degrees_of_freedom * np.maximum(mean - noise, LEAST_POWER)
        bands = frame.split(coefficients.take(runs, axis=2).reshape(-1, 2, runs.size))
        bands = [band.reshape(-1, *runs.shape) for band in bands]
        strongest = bands[int(np.argmax(strong))]
        if _incoherent_power(strongest * signs, whole_run) > _COHERENT * _incoherent_power(strongest, whole_run):
            unshared = np.array([_incoherent_power(band, whole_run) for band in bands])
            # The lower of two measures, since `unshared` takes footprint for noise, and the f-k floor curved events.
            blocks = traces[: shape[-1]].T.reshape(-1, *shape)
            floors = [noise_spectrum(block, w[1]) ** 2 for block, w in zip(blocks, windows, strict=True)]
            floor = np.average(floors, axis=0, weights=[w[1].mean() + 1e-9 for w in windows])
            floor = frame.shares @ np.interp(frequencies, np.fft.rfftfreq(shape[-1]), floor)
            noise = np.clip(np.minimum(unshared, floor), LEAST_POWER, quiet)
    return Spectra(alpha, beta, frame.centres, noise, np.maximum(mean - noise, LEAST_POWER), quiet)


def _loud_traces_tamed(traces: np.ndarray) -> np.ndarray:
    """Rows at an RMS of 1 over their recorded samples, with none so loud that the spectra would be its alone."""
    peaks = np.abs(traces).max(axis=1, keepdims=True)
    if not peaks.any():
        return traces
    traces = traces / np.maximum(peaks / _LOUDEST, np.median(peaks[peaks > 0]))
    return traces / np.float32(np.sqrt(np.square(traces).sum() / np.count_nonzero(traces)))


def _neighbour_runs(live_traces: np.ndarray) -> np.ndarray:
    """Runs of live traces that lie side by side, as rows of trace indices. The first axis counts windows."""
    numbers = np.where(live_traces, np.arange(live_traces.size).reshape(live_traces.shape), -1)
    if numbers.ndim > 1:
        longest = numbers.ndim - 1 - np.argmax(numbers.shape[:0:-1])  # The last, if several tie.
        numbers = np.moveaxis(numbers, longest, -1)
    lines = [line[line >= 0] for line in numbers.reshape(-1, numbers.shape[-1])]
    within_lines = np.concatenate([line[: line.size // _RUN_TRACES * _RUN_TRACES] for line in lines])
    order = within_lines if within_lines.size >= 4 * _RUN_TRACES else np.concatenate(lines)
    runs = order[: order.size // _RUN_TRACES * _RUN_TRACES].reshape(-1, _RUN_TRACES)
    return runs[:: 1 + len(runs) // _MOST_RUNS]


def _incoherent_power(runs: np.ndarray, live: np.ndarray) -> float:
    """The power that neighbours do not share, from one band's coefficients as (times, runs, traces).

    At one time and in one band, even curved and aliased events fill few wavenumbers. The rest are noise.
    A fault fills them all, but disturbs only two of the second differences between traces.
    """
    weights = at_band_rate(live, len(runs)) + 1e-6
    curvature = np.log(power(np.diff(runs, 2)) / 6 + LEAST_POWER).mean(axis=-1) + np.euler_gamma
    by_run = np.exp([np.average(logs, 0, weights) for logs in (_log_fk_floor(runs) - _white_log_fk_floor(), curvature)])
    return float(np.average(by_run, 1, weights.sum(axis=0)).min())


def _log_fk_floor(runs: np.ndarray) -> np.ndarray:
    return np.log(np.sort(power(fftn(runs * tukey_taper(_RUN_TRACES), (-1,))))[..., _RUN_TRACES // 4] + LEAST_POWER)


@cache
def _white_log_fk_floor() -> float:
    """The mean of `_log_fk_floor` for noise of unit power."""
    return float(_log_fk_floor(complex_noise((_RUN_TRACES, 4096), seed=0).T).mean())


def _smooth_power(traces: np.ndarray) -> np.ndarray:
    """The mean power at each frequency, pooled with its neighbours where traces are few."""
    powers = power(rfft(traces.T)).mean(axis=0, dtype=np.float64)
    return np.maximum(uniform_filter1d(powers, 1 + 2 * (powers.size // (20 + 4 * traces.shape[1]))), LEAST_POWER)

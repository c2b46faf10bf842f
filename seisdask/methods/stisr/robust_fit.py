"""What turns a fit with erratic noise, gaps and coloured noise into plain least squares."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisdask.methods.stisr import residual_loops
from seisdask.methods.stisr.erratic_traces import TraceWeights
from seisdask.noise.floor import noise_level, noise_spectrum
from seisdask.ops.arrays import Array, asarray_like, clipped, is_numpy, namespace, take, to_numpy, zeros
from seisdask.ops.cosine import at_cosine_frequencies, dct_matrix
from seisdask.ops.gaps import bridge, faded_into_gaps, skipped_lines, trace_density
from seisdask.ops.matrices import along

_PROBES = 2**15  # Samples that stand for the whole residual in its statistics.
_THRESHOLDS = (1.0, 1.25, 1.5, 2.0, 2.5, 3.0)  # In robust standard deviations of the residual.
_LONGEST_STEP = 1.8  # In Newton steps. At 2 the fit would swing without settling.
_PATCH_SIDE = 48  # Traces.
_COLOUR_FLOOR = 0.1  # No frequency is trusted to be quieter than this share of the noise's RMS.


@dataclass(frozen=True)
class Linearised:
    """Data whose least-squares fit is the next step of the robust fit."""

    data: Array
    levels: np.ndarray
    """The RMS of their noise in each cosine along time."""
    threshold: float
    """The size of residual beyond which the rest counted as erratic."""

    @property
    def noise(self) -> float:
        """The RMS of the noise."""
        return _rms(self.levels)

    def whiten(self, traces: Array) -> Array:
        """Filters along the last axis, so that the noise is white with a variance of 1."""
        return _filter(traces, 1 / self.levels)

    def colour(self, traces: Array) -> Array:
        """The inverse of `whiten`."""
        return _filter(traces, self.levels)


class Samples:
    """The samples that take part in a fit."""

    def __init__(self, data: Array, live: Array, rng: np.random.Generator) -> None:
        mask = to_numpy(live)
        counts = np.count_nonzero(mask, axis=-1)
        traces, self._complete = counts > 0, bool(mask.all())
        muted = bool(np.any(counts[traces] < mask.shape[-1]))
        self._live = asarray_like((mask if muted else traces[..., None]).astype(np.float32), data)
        self._data, self._zeros = data, zeros(data.shape, data)
        self._data_sizes = summed_sizes(data, self._zeros, self._live)
        self._traces = TraceWeights(self._data_sizes, counts)
        self._probes = _probe_places(mask, rng)
        self._probed, self._probe_traces = self._probe(data), self._probes // mask.shape[-1]

        # No residual steers a line that is missing whole, and its alias would grow: its neighbours set it.
        skipped = [skipped_lines(traces, axis) for axis in range(traces.ndim)]
        self._bridges = {a: asarray_like(bridge(lines), data) for a, lines in enumerate(skipped) if lines.any()}
        self._density = trace_density(traces)
        self._density_in_lines = trace_density(traces[np.ix_(*(~lines for lines in skipped))])

        self._patch = _fullest_patch(counts)
        self._patch_count = int(mask[self._patch].sum())
        self._seen = 1.0  # The share of the noise's RMS that a spectrum of the patch shows through its gaps.
        if not mask[self._patch].all():
            white = rng.standard_normal(mask[self._patch].shape, np.float32)
            self._seen = noise_level(white * mask[self._patch])

    def linearise(self, signal: Array | None, threshold: float | None) -> Linearised:
        """Takes the erratic noise from the data by soft thresholding their residual from `signal`.

        `threshold` is in robust standard deviations of the residual; None picks the most efficient.
        Infinity takes nothing. With no signal yet, gaps are interpolated.
        """
        start = self._zeros if signal is None else signal
        probed = self._probe(start)
        residual = self._probed - probed
        sizes = np.sort(np.abs(residual))
        # Below the signal's own size, faults and strong events would count as erratic.
        level = _huber_threshold(sizes, _usual_peak(sizes) if signal is None else _rms(probed), threshold)
        trusted = self._traces.of(self._data_sizes if signal is None else summed_sizes(self._data, signal, self._live))
        # Dividing by the share that is not clipped makes this Newton's step on the Huber loss.
        factors = trusted / max(float(np.mean(sizes <= level)), 0.6)
        step_rms = _rms(np.clip(residual, -level, level) * factors.ravel()[self._probe_traces])
        spectrum = self._noise_spectrum(start, level, factors, step_rms)
        if signal is not None:
            target = stepped(self._data, signal, self._live, level, factors / self._density_in_lines)
            for axis, matrix in self._bridges.items():
                target = along(matrix, target, axis)
        else:
            target = stepped(self._data, start, self._live, level, factors)
            if not self._complete:
                target = faded_into_gaps(target, asarray_like(trusted[..., None], target) * self._live)

        floor = max(_COLOUR_FLOOR * _rms(spectrum), 1e-3 * _rms(self._probe(target)), 1e-12)
        levels = np.hypot(at_cosine_frequencies(spectrum, target.shape[-1]), floor)
        return Linearised(target, levels.astype(np.float32), level)

    def relax(self, old: Array, new: Array) -> Array:
        """As much of the way to a new fit as is stable: `linearise` lengthens steps to make up for gaps."""
        share = _LONGEST_STEP * self._density_in_lines
        return new if share >= 1 else old + share * (new - old)

    def misfit(self, signal: Array, threshold: float) -> float:
        """The mean square of what `signal` leaves of these samples, without its erratic part."""
        return _rms(np.clip(self._probed - self._probe(signal), -threshold, threshold)) ** 2

    def _noise_spectrum(self, signal: Array, level: float, factors: np.ndarray, step_rms: float) -> np.ndarray:
        """From one patch, for speed, and scaled by how the whole step compares with the patch's."""
        data, signal, live = (values[self._patch] for values in (self._data, signal, self._live))
        patch = stepped(data, signal, live, level, factors[self._patch])
        spectrum = to_numpy(noise_spectrum(patch))
        if patch.shape != self._data.shape:
            patch_rms = math.sqrt(float(namespace(patch).sum((patch - signal) ** 2)) / self._patch_count)
            spectrum = spectrum * (step_rms / max(patch_rms, 1e-12))
        return spectrum / (max(self._seen, 1e-6) * math.sqrt(self._density))

    def _probe(self, values: Array) -> np.ndarray:
        return to_numpy(take(namespace(values).reshape(values, (-1,)), self._probes))


def summed_sizes(data: Array, signal: Array, live: Array) -> np.ndarray:
    """The sum of each trace's residual, without lone spikes: a sample counts as the smaller of it and the next.

    `live` has a weight of 0 or 1 for each sample, or for each trace on a last axis of length 1.
    """
    if is_numpy(data):
        sums = np.empty(data.shape[:-1], np.float32)
        residual_loops.summed_sizes(_rows(data), _rows(signal), _rows(live), sums.reshape(-1))
        return sums
    xp = namespace(data)
    sizes = xp.abs(data - signal) * live
    return to_numpy(xp.sum(xp.minimum(sizes[..., 1:], sizes[..., :-1]), axis=-1))


def stepped(data: Array, signal: Array, live: Array, level: float, factors: np.ndarray) -> Array:
    """The signal plus its live residual, clipped at `level` and times each trace's factor."""
    if is_numpy(data):
        result, limit = np.empty(data.shape, np.float32), np.float32(min(level, 1e30))
        residual_loops.stepped(_rows(data), _rows(signal), _rows(live), limit, factors.flatten(), _rows(result))
        return result
    return signal + clipped(data - signal, -level, level) * (live * asarray_like(factors[..., None], data))


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])


def _usual_peak(sizes: np.ndarray) -> float:
    """Of sorted sizes, one that huge spikes do not raise, and that is not zero where most samples are."""
    return max(float(sizes[int(0.9 * (sizes.size - 1))]), 1e-6 * float(sizes.mean()))


def _huber_threshold(sizes: np.ndarray, least: float, multiple: float | None) -> float:
    """The threshold at which a fit to residuals of these sorted sizes has the least variance."""
    if multiple == math.inf:
        return math.inf
    deviation = float(sizes[sizes.size // 2]) / 0.6745
    levels = np.maximum(deviation * np.array(_THRESHOLDS if multiple is None else [multiple]), least)
    kept = np.searchsorted(sizes, levels.astype(sizes.dtype), "right")
    energies = np.array([sizes[:count] @ sizes[:count] for count in kept]) + (sizes.size - kept) * levels**2
    return float(levels[np.argmin(np.sqrt(energies) / np.maximum(kept, 1e-6))])


def _probe_places(live: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flat indices of live samples that stand for them all."""
    wanted = round(_PROBES * live.size / np.count_nonzero(live))
    if wanted >= live.size:
        return np.flatnonzero(live)
    places = np.sort(rng.integers(live.size, size=wanted))
    return places[live.reshape(-1)[places]]


def _fullest_patch(counts: np.ndarray) -> tuple[Any, ...]:
    """Of the runs of traces at the middle and the ends of each axis, the patch with most live samples."""
    runs = []
    for length in counts.shape:
        spare = max(length - _PATCH_SIDE, 0)
        runs.append([slice(start, start + length - spare) for start in (spare // 2, 0, spare)])
    return (*max(itertools.product(*runs), key=lambda patch: counts[patch].sum()), ...)


def _filter(traces: Array, gains: np.ndarray) -> Array:
    cosines = dct_matrix(gains.size)
    return along((cosines.T * gains) @ cosines, traces, traces.ndim - 1)


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(values, dtype=np.float64)))

"""What turns a fit with erratic noise, gaps and coloured noise into plain least squares."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy
from seisdask.ops.cosine import at_cosine_frequencies, dct_matrix
from seisdask.ops.erratic_traces import TraceWeights
from seisdask.ops.gaps import bridge, faded_into_gaps, skipped_lines, trace_density
from seisdask.ops.matrices import along
from seisdask.ops.noise import noise_level, noise_spectrum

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
        xp = namespace(data)
        mask = to_numpy(live)
        self._weights = None if mask.all() else xp.astype(live, data.dtype)
        self._data = data if self._weights is None else data * self._weights
        self._traces = TraceWeights(self._data, mask)
        self._probes = asarray_like(_probe_places(mask, rng), data)

        traces = np.asarray(mask.any(axis=-1))
        # No residual steers a line that is missing whole, and its alias would grow: its neighbours set it.
        skipped = [skipped_lines(traces, axis) for axis in range(traces.ndim)]
        self._bridges = {a: asarray_like(bridge(lines), data) for a, lines in enumerate(skipped) if lines.any()}
        self._density = trace_density(traces)
        self._density_in_lines = trace_density(traces[np.ix_(*(~lines for lines in skipped))])

        self._patch = _fullest_patch(mask)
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
        xp = namespace(self._data)
        residual = self._data if signal is None else self._data - signal
        if signal is not None and self._weights is not None:
            residual *= self._weights
        sizes = np.abs(self._probe(residual))
        # Below the signal's own size, faults and strong events would count as erratic.
        least = _usual_peak(sizes) if signal is None else _rms(self._probe(signal))
        level = _huber_threshold(sizes, least, threshold)
        step = xp.clip(residual, -level, level)
        # Dividing by the share that is not clipped makes this Newton's step on the Huber loss.
        unclipped = max(float(np.mean(sizes <= level)), 0.6)
        trusted = asarray_like(self._traces.of(residual)[..., None], step)
        step *= trusted / unclipped
        spectrum = self._noise_spectrum(signal, step)
        if signal is not None:
            target = signal + step / self._density_in_lines
            for axis, matrix in self._bridges.items():
                target = along(matrix, target, axis)
        else:
            target = step if self._weights is None else faded_into_gaps(step, trusted * self._weights)

        floor = max(_COLOUR_FLOOR * _rms(spectrum), 1e-3 * _rms(self._probe(target)), 1e-12)
        levels = np.hypot(at_cosine_frequencies(spectrum, target.shape[-1]), floor)
        return Linearised(target, levels.astype(np.float32), level)

    def relax(self, old: Array, new: Array) -> Array:
        """As much of the way to a new fit as is stable: `linearise` lengthens steps to make up for gaps."""
        share = _LONGEST_STEP * self._density_in_lines
        return new if share >= 1 else old + share * (new - old)

    def misfit(self, signal: Array, threshold: float) -> float:
        """The mean square of what `signal` leaves of these samples, without its erratic part."""
        return _rms(np.clip(self._probe(self._data) - self._probe(signal), -threshold, threshold)) ** 2

    def _noise_spectrum(self, signal: Array | None, step: Array) -> np.ndarray:
        """From one patch, for speed, and scaled by how the whole residual compares with the patch's."""
        patch = step[self._patch]
        spectrum = to_numpy(noise_spectrum(patch if signal is None else patch + signal[self._patch]))
        if patch.shape != step.shape:
            patch_rms = math.sqrt(float(namespace(step).sum(patch * patch)) / self._patch_count)
            spectrum = spectrum * (_rms(self._probe(step)) / max(patch_rms, 1e-12))
        return spectrum / (max(self._seen, 1e-6) * math.sqrt(self._density))

    def _probe(self, values: Array) -> np.ndarray:
        xp = namespace(values)
        return to_numpy(xp.take(xp.reshape(values, (-1,)), self._probes))


def _usual_peak(sizes: np.ndarray) -> float:
    """A size that huge spikes do not raise, and that is not zero where most samples are."""
    return max(float(np.quantile(sizes, 0.9)), 1e-6 * float(sizes.mean()))


def _huber_threshold(sizes: np.ndarray, least: float, multiple: float | None) -> float:
    """The threshold at which a fit to residuals of these sizes has the least variance."""
    if multiple == math.inf:
        return math.inf
    deviation = float(np.median(sizes)) / 0.6745
    levels = [max(k * deviation, least) for k in (_THRESHOLDS if multiple is None else [multiple])]
    return min(levels, key=lambda t: _rms(np.minimum(sizes, t)) / max(float(np.mean(sizes <= t)), 1e-6))


def _probe_places(live: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flat indices of live samples that stand for them all."""
    wanted = round(_PROBES * live.size / np.count_nonzero(live))
    if wanted >= live.size:
        return np.flatnonzero(live)
    places = np.sort(rng.integers(live.size, size=wanted))
    return places[live.reshape(-1)[places]]


def _fullest_patch(live: np.ndarray) -> tuple[Any, ...]:
    """Of the runs of traces at the middle and the ends of each axis, the patch with most live samples."""
    counts = np.count_nonzero(live, axis=-1)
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

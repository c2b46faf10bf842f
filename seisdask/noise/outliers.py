"""Samples so much stronger than the traces round them that they would swamp a window."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from seisdask.noise.blocks import can_be_measured
from seisdask.noise.cells import at_samples, cell_means
from seisdask.ops.arrays import Array, asarray_like, clipped, namespace, span, to_numpy
from seisdask.ops.gaps import fill_from_neighbours

_LIMIT = 7.0  # Times the RMS of the loudest cell nearby. A wavelet's peak is 2 or 3 times that.
_FAINT = 1e-8  # Of a window's RMS.
_SOME_TRACES = 512
_WIDEST = 3  # Traces side by side. A wider patch is a loud part of the survey.
_STEPS = (1, 3, 1)  # Cells. Their sum is how far in time a steep event may move over those traces.


@dataclass(frozen=True)
class Outliers:
    samples: Array  # One bool a sample.
    spikes: Array  # Those that are one sample wide, as no wavelet is.

    def replaced(self, data: Array, live: Array) -> Array:
        """The data, with the mean of their neighbours in place of the outliers."""
        xp, others = namespace(data), live & ~self.samples
        return xp.where(self.samples, fill_from_neighbours(xp.where(others, data, xp.zeros_like(data)), others), data)


def find_outliers(data: Array, live: Array) -> Outliers | None:
    if not can_be_measured(data.shape):
        return None
    energy = cell_means(data * data)
    if np.count_nonzero(energy > _FAINT**2) < 0.1 * energy.size and 0 < (usual := _usual_size(data)) < _FAINT:
        data = clipped(data, -usual / _FAINT, usual / _FAINT) / usual  # Or the others' squares would round to zero.
        energy = cell_means(data * data)
    # A cell with a sample at the limit has at least this share of that sample's square.
    suspect = energy * (12 / _LIMIT**2)
    if not _any_above_most(suspect, energy):
        return None
    reached = _reached(energy)
    if not _any_beside(suspect, reached) or not np.any(suspect > (nearby := _nearby_energy(energy, reached))):
        return None
    size, limit = np.abs(to_numpy(data)), _LIMIT * np.sqrt(to_numpy(at_samples(nearby, data)))
    over = size > limit
    if not over.any():
        return None
    beside = np.pad(size, [(0, 0)] * (size.ndim - 1) + [(1, 1)])
    spikes = over & (np.maximum(beside[..., :-2], beside[..., 2:]) < 0.25 * size)
    # A strong wavelet passes through zero, and those samples are as wrong as its peaks.
    samples = (spikes | maximum_filter1d(over & ~spikes, 17, axis=-1)) & to_numpy(live)
    return Outliers(asarray_like(samples, live), asarray_like(spikes, live))


def _usual_size(data: Array) -> float:
    sizes = np.abs(to_numpy(data))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _reached(energy: np.ndarray) -> np.ndarray:
    """The most energy that each trace has at about each time. It is infinite where there are no data."""
    reached = np.ascontiguousarray(np.moveaxis(energy, -1, 0))
    for step in _STEPS:
        ahead = reached.copy()
        np.maximum(ahead[step:], reached[:-step], out=ahead[step:])
        np.maximum(ahead[:-step], reached[step:], out=ahead[:-step])
        reached = ahead
    reached[reached == 0] = np.inf
    return np.moveaxis(reached, 0, -1)


def _any_above_most(suspect: np.ndarray, energy: np.ndarray) -> bool:
    """A quicker test still: what a tenth of the live traces reach at about the same time swamps nothing."""
    traces = energy.reshape(-1, energy.shape[-1])
    reached = _reached(traces[:: len(traces) // _SOME_TRACES | 1])
    reached = np.sort(np.where(reached < np.inf, reached, 0), axis=0)
    tenth = (0.1 * np.count_nonzero(reached, axis=0)).astype(int)
    # The spoilt traces themselves may be a tenth of a small window.
    usual = reached[np.maximum(len(reached) - 1 - np.maximum(tenth, 2 * _WIDEST), 0), np.arange(tenth.size)]
    return bool(np.any(suspect.reshape(traces.shape).max(axis=0) > usual))


def _any_beside(suspect: np.ndarray, reached: np.ndarray) -> bool:
    """A quick test that any outlier passes: a patch of them has an edge along the longest axis."""
    axis = int(np.argmax(suspect.shape[:-1]))
    left, right = span(axis, 0, -1), span(axis, 1, None)
    return bool(
        np.any(suspect[left] > reached[right]) or np.any(suspect[right] > reached[left]) or reached.max() == np.inf
    )


def _nearby_energy(energy: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """For each cell, what the quietest of the next few live traces reaches at about that time, on the loudest side."""
    nearby = np.zeros_like(energy)
    for axis, size in enumerate(energy.shape[:-1]):
        for direction in (1, -1):
            quietest = np.full_like(energy, np.inf)
            for step in range(1, min(_WIDEST, size - 1) + 1):
                own, other = (span(axis, step, None), span(axis, 0, -step))[::direction]
                np.minimum(quietest[own], reached[other], out=quietest[own])
            np.maximum(nearby, quietest, out=nearby, where=quietest < np.inf)
    # A lone trace has nothing to be judged against, and a faint one in silence swamps nothing.
    return np.where(nearby > 0, np.maximum(nearby, 1e-6 * np.median(energy)), energy.max())

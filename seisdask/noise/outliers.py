"""Samples so much stronger than the traces round them that they would swamp a window."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seisdask.noise.blocks import can_be_measured
from seisdask.noise.cells import at_samples, cell_means
from seisdask.ops.arrays import Array, as_floats, at_least, at_most, contiguous, namespace, span, to_numpy
from seisdask.ops.gaps import filled_windows
from seisdask.ops.matrices import along, distances
from seisdask.ops.per_window import counts, maxima, quantiles, spread
from seisdask.ops.stack import Stack, among, merged, only

_LIMIT = 7.0  # Times the RMS of the loudest cell nearby. A wavelet's peak is 2 or 3 times that.
_FAINT = 1e-8  # Of a window's RMS.
_SOME_TRACES = 512
_WIDEST = 3  # Traces side by side. A wider patch is a loud part of the survey.
_STEPS = (1, 3, 1)  # Cells. Their sum is how far in time a steep event may move over those traces.
_WAVELET = 8  # Samples to each side of a peak.


@dataclass(frozen=True)
class Outliers:
    found: np.ndarray  # The windows that have any. The two arrays are for those alone.
    samples: Array  # One bool a sample.
    spikes: Array  # Those that are one sample wide, as no wavelet is.

    def calmed(self, stack: Stack) -> Stack:
        """The windows with the mean of their neighbours in place of the outliers, and at an RMS of 1 again."""
        xp, spoilt = namespace(stack.data), stack.only(self.found)
        others = spoilt.live & ~self.samples
        data = xp.where(self.samples, filled_windows(xp.where(others, spoilt.data, 0.0), others), spoilt.data)
        return replace(stack, data=merged(stack.data, self.found, data)).at_unit_rms(self.found, in_place=True)

    def put_back(self, data: Array, result: Array) -> Array:
        """The result, with the recorded outliers in it, but for the spikes."""
        kept = namespace(data).where(self.samples & ~self.spikes, only(data, self.found), only(result, self.found))
        return merged(result, self.found, kept)


def find_outliers(stack: Stack) -> Outliers | None:
    if not can_be_measured(stack.shape):
        return None
    xp, (data, energy) = namespace(stack.data), _within_range(stack.data)
    # A cell with a sample at the limit has at least this share of that sample's square.
    suspect = energy * (12 / _LIMIT**2)
    if not (found := _any_above_most(suspect, energy)).any():
        return None
    suspect, energy = only(suspect, found), only(energy, found)
    reached = _reached(energy)
    if not (beside := _any_beside(suspect, reached)).any():
        return None
    nearby = _nearby_energy(only(energy, beside), only(reached, beside))
    if not (above := counts(only(suspect, beside) > nearby) > 0).any():
        return None
    found = among(found, among(beside, above))
    size = xp.abs(only(data, found))
    over = size > _LIMIT * xp.sqrt(at_samples(only(nearby, above), data))
    if not (has_any := counts(over) > 0).any():
        return None
    found, size, over = among(found, has_any), only(size, has_any), only(over, has_any)
    spikes = xp.asarray(over, copy=True)
    spikes[..., 1:] &= size[..., :-1] < 0.25 * size[..., 1:]
    spikes[..., :-1] &= size[..., 1:] < 0.25 * size[..., :-1]
    # A strong wavelet passes through zero, and those samples are as wrong as its peaks.
    near = (distances(size.shape[-1]) <= _WAVELET).astype(np.float32)
    wavelets = along(near, as_floats(over & ~spikes), size.ndim - 1) > 0.5
    return Outliers(found, (spikes | wavelets) & only(stack.live, found), spikes)


def _within_range(data: Array) -> tuple[Array, Array]:
    """The data and their cells' energy, rescaled where an outlier is so strong that other squares round to zero."""
    xp, energy = namespace(data), cell_means(data * data)
    if not (sparse := counts(energy > _FAINT**2) < 0.1 * math.prod(energy.shape[1:])).any():
        return data, energy
    sizes = xp.abs(only(data, sparse))
    if not (faint := 2 * counts(sizes >= _FAINT) < counts(sizes > 0)).any():
        return data, energy
    sizes, faint = only(sizes, faint), among(sparse, faint)
    usual = spread(quantiles(xp.where(sizes > 0, sizes, math.inf), 0.5), sizes)
    data = merged(data, faint, xp.minimum(sizes, usual / _FAINT) / usual)
    return data, cell_means(data * data)


def _reached(energy: Array) -> Array:
    """The most energy that each trace has at about each time. It is infinite where there are no data."""
    xp, last = namespace(energy), energy.ndim - 1
    reached = contiguous(xp.moveaxis(energy, last, 0))
    for step in (step for step in _STEPS if step < energy.shape[-1]):
        ahead = xp.asarray(reached, copy=True)
        ahead[step:, ...] = xp.maximum(ahead[step:, ...], reached[:-step, ...])
        ahead[:-step, ...] = xp.maximum(ahead[:-step, ...], reached[step:, ...])
        reached = ahead
    return xp.moveaxis(xp.where(reached > 0, reached, math.inf), 0, last)


def _any_above_most(suspect: Array, energy: Array) -> np.ndarray:
    """A quicker test still: what a tenth of the live traces reach at about the same time swamps nothing."""
    xp, shape = namespace(energy), (energy.shape[0], -1, energy.shape[-1])
    traces = xp.reshape(energy, shape)
    reached = _reached(traces[:, :: traces.shape[1] // _SOME_TRACES | 1, :])
    known, loudest = reached < math.inf, xp.max(xp.reshape(suspect, shape), axis=1, keepdims=True)
    as_loud, live = (xp.sum(as_floats(each), axis=1) for each in (known & (reached >= loudest), known))
    # The spoilt traces themselves may be a tenth of a small window.
    few = at_most(at_least(0.1 * live, 2 * _WIDEST), reached.shape[1] - 1)
    return counts((as_loud <= few) & (loudest[:, 0, :] > 0)) > 0


def _any_beside(suspect: Array, reached: Array) -> np.ndarray:
    """A quick test that any outlier passes: a patch of them has an edge along the longest axis."""
    axis = 1 + int(np.argmax(suspect.shape[1:-1]))
    left, right = span(axis, 0, -1), span(axis, 1, None)
    edges = (suspect[left] > reached[right]) | (suspect[right] > reached[left])
    return (counts(edges) > 0) | (to_numpy(maxima(reached)) == np.inf)


def _nearby_energy(energy: Array, reached: Array) -> Array:
    """For each cell, what the quietest of the next few live traces reaches at about that time, on the loudest side."""
    xp = namespace(energy)
    nearby, reached = xp.zeros_like(energy), contiguous(reached)
    for axis, size in enumerate(energy.shape[1:-1], start=1):
        for direction in (1, -1):
            quietest = xp.full_like(energy, math.inf)
            for step in range(1, min(_WIDEST, size - 1) + 1):
                own, other = (span(axis, step, None), span(axis, 0, -step))[::direction]
                quietest[own] = xp.minimum(quietest[own], reached[other])
            nearby = xp.where(quietest < math.inf, xp.maximum(nearby, quietest), nearby)
    # A lone trace has nothing to be judged against, and a faint one in silence swamps nothing.
    least = spread(1e-6 * quantiles(energy, 0.5, _SOME_TRACES), energy)
    return xp.where(nearby > 0, xp.maximum(nearby, least), spread(maxima(energy), energy))

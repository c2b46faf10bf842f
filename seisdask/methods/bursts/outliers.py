"""Finding the cells of a record that are far stronger than those of the traces to both sides.

Each finder gives a mask over (traces, frames, frequencies). A trace is compared with the louder of its two sides,
so a level that rises or steps along the spread is not taken for noise.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seisdask.ops.arrays import power
from seisdask.ops.shot_records import TINY, neighbour_correlation, since_first_arrival, smoothed

_BURST_NEIGHBOURS = 5  # To each side. Up to three adjacent traces may share a burst.
_BURST_REACH = 6  # Frames to each side in which a neighbour's cell may lie: enough for events of 50 ms a trace.
_STRETCH_FRAMES = 24  # About 1.5 s. A trace's quiet level is its lower quartile over this many frames.
_SIGNAL_BAND = 0.1  # The frequencies with at least this share of the strongest one's power.
STEADY_SWING = 30.0  # Steady noise may at times be this many times its quiet level. Anything more is signal.
_GROWTH = 2.5  # Beside a cell that is surely noise, this ratio is enough.
_FIRST_ARRIVAL_ALLOWANCE = 30.0  # Near the source, the strongest arrival may be this much over the usual limit.
_RINGING_FRAMES = 16  # For about 400 ms more, the traces beside the source ring.
_LEAKAGE = 0.3  # Every frequency is allowed this share of the neighbours' mean power over all frequencies.
_LEAST_UNSHARED = 0.25  # If its neighbours predict all but this share of a cell's power, it is signal.


def louder_side(levels: np.ndarray, count: int) -> np.ndarray:
    """The median over the `count` traces before each trace, or over those after it, whichever is higher."""
    count = min(count, len(levels) - 1)
    padded = np.pad(levels, [(count, count)] + [(0, 0)] * (levels.ndim - 1), "reflect")
    medians = np.sort(sliding_window_view(padded, count, axis=0), axis=-1)[..., count // 2]
    return np.maximum(medians[: len(levels)], medians[count + 1 :])


def steady_noise(cells: np.ndarray, live: np.ndarray, ratio: float, widest: int) -> np.ndarray:
    """The least variance of noise that lasts a second or more, such as swell or a bad channel. Elsewhere zero.

    Such noise raises the quietest part of a long stretch of the trace, which an arrival, however strong, does not.
    """
    frames = cells.shape[1]
    length = min(_STRETCH_FRAMES, frames)
    starts = np.linspace(0, frames - length, 1 + math.ceil(4 * (frames - length) / length)).astype(int)
    levels = smoothed(power(cells), 0, 1.5, 0.7)
    arrived = live & since_first_arrival(power(cells).sum(axis=-1))[..., None]
    unpredictable, variance = _unpredictable(cells), np.zeros(cells.shape, np.float32)
    reach = 2 * widest + 1
    gains = _shared_gains(cells, reach)
    for stretch in (np.s_[:, start : start + length] for start in starts):
        count = live[stretch].sum(axis=1, keepdims=True)
        floor, later_floor = (_lower_quartile(levels[stretch], each[stretch], axis=1) for each in (live, arrived))
        # The silence ahead of a far trace's first arrival is no standard for a nearer trace.
        standard = np.where(np.isfinite(later_floor), np.maximum(floor, later_floor), floor)
        # Near traces are also richer in high frequencies. Peaks that steady noise cannot reach show by how much.
        peaks = levels[stretch].max(axis=1, keepdims=True)
        arrivals = (peaks - STEADY_SWING * floor) / (louder_side(peaks, reach) + np.float32(TINY))
        usual = np.maximum(gains, arrivals) * louder_side(standard, reach)
        known = (count > length / 3) & np.isfinite(usual)
        unshared = np.sum(unpredictable[stretch] * live[stretch], axis=1, keepdims=True) > _LEAST_UNSHARED * count
        excess = np.where(known & unshared, floor, 0) / (np.where(known, usual, 1) + np.float32(TINY))
        noisy = _grown(excess > ratio, excess > _GROWTH, along=[2])
        variance[stretch] = np.maximum(variance[stretch], np.where(noisy, floor, 0))
    return variance


def _lower_quartile(values: np.ndarray, among: np.ndarray, axis: int) -> np.ndarray:
    """That of the marked values along an axis, which is kept with a length of 1. Infinite where none is marked."""
    ranked = np.sort(np.where(among, values, np.inf), axis=axis)
    return np.take_along_axis(ranked, among.sum(axis=axis, keepdims=True) // 4, axis=axis)


def _shared_gains(cells: np.ndarray, count: int) -> np.ndarray:
    """How much stronger than the `count` traces to each side a run of traces is over the whole band. At least 1.

    The traces beside the source are. Swell fills too little of the band to count, and bad channels too few traces.
    """
    spectra = power(cells).mean(axis=1)
    usual = louder_side(spectra, count) + np.float32(TINY)
    band = usual >= _SIGNAL_BAND * usual.max(axis=1, keepdims=True)
    own = _lower_quartile(spectra / usual, band, axis=1)[:, 0].clip(1, 1e12)
    shared = ndimage.median_filter(own, 5, mode="mirror")
    return np.clip(own, shared, shared**2)[:, None, None]  # The peak may rise as far again above its flanks.


def bursts(cells: np.ndarray, live: np.ndarray, ratio: float) -> np.ndarray:
    """Which cells hold a short burst on one to three traces."""
    levels = smoothed(power(cells), 0, 0, 1.0)
    # What a mute hides may have been loud.
    nearby = ndimage.maximum_filter1d(np.where(live, levels, np.inf), 2 * _BURST_REACH + 1, axis=1, mode="nearest")
    usual = louder_side(nearby, _BURST_NEIGHBOURS)
    broadband = usual.mean(axis=-1, keepdims=True)
    # The nearest trace's first arrival may come well before those of all its neighbours.
    broadband[:, :_RINGING_FRAMES] = broadband[:, :_RINGING_FRAMES].max(axis=1, keepdims=True)
    allowance = np.where(_first_arrivals(levels.mean(axis=-1, keepdims=True)), _FIRST_ARRIVAL_ALLOWANCE, 1)
    limit = ratio * (usual + _LEAKAGE * broadband) * (allowance * _gains(levels)).astype(np.float32)
    sure = levels > limit + TINY
    if sure.any():
        sure &= _unpredictable(cells) > _LEAST_UNSHARED
    if not sure.any():
        return sure
    close = ndimage.maximum_filter1d(sure.any(axis=-1, keepdims=True), 5, axis=1)
    return _grown(sure, close & (levels > _GROWTH * louder_side(levels, _BURST_NEIGHBOURS)), along=[1, 2])


def _gains(levels: np.ndarray) -> np.ndarray:
    """How much stronger than its neighbours each trace is all along, as it is beside the source. At least 1."""
    own = levels.mean(axis=-1)
    usual = louder_side(own, _BURST_NEIGHBOURS)
    loud = np.argsort(usual, axis=1)[:, own.shape[1] // 2 :]
    return np.maximum(np.median(np.take_along_axis(own / (usual + TINY), loud, axis=1), axis=1), 1)[:, None, None]


def _first_arrivals(levels: np.ndarray) -> np.ndarray:
    """The frames round the neighbours' strongest arrival, where that stands far above the rest of their traces."""
    usual = louder_side(ndimage.maximum_filter1d(levels, 2 * _BURST_REACH + 1, axis=1), _BURST_NEIGHBOURS)
    peak = usual.max(axis=1, keepdims=True)
    strongest = (usual > 0.1 * peak) & (peak > 30 * np.median(usual, axis=1, keepdims=True))
    beside_source = ndimage.maximum_filter(strongest & (peak > 0.1 * peak.max()), (7, 2 * _RINGING_FRAMES + 1, 1))
    return strongest | beside_source


def _unpredictable(cells: np.ndarray) -> np.ndarray:
    """The share of each cell's power that is left after predicting it from the better of its two neighbours."""
    # Each trace's strength at each frequency is evened out first, so that a step in gain is no misfit.
    cells = cells / np.sqrt(smoothed(power(cells), 0, 4.0, 1.0) + np.float32(TINY))
    correlation, left = neighbour_correlation(cells), np.full((2, *cells.shape), np.inf, np.float32)
    left[0, 1:] = smoothed(power(cells[1:] - correlation * cells[:-1]), 0, 1.0, 1.0)
    left[1, :-1] = smoothed(power(cells[:-1] - correlation.conj() * cells[1:]), 0, 1.0, 1.0)
    return np.minimum(left.min(axis=0) / (smoothed(power(cells), 0, 1.0, 1.0) + np.float32(TINY)), 1)


def _grown(sure: np.ndarray, likely: np.ndarray, along: list[int]) -> np.ndarray:
    """The sure cells, and the likely ones that are joined to them along these axes."""
    joins = np.ones([3 if axis in along else 1 for axis in range(3)], bool)
    return ndimage.binary_propagation(sure, joins, sure | likely)

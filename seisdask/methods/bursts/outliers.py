"""Finding the cells of a record that are far stronger than those of the traces to both sides.

Each finder gives a mask over (traces, frames, frequencies). A trace is compared with the louder of its two sides,
so a level that rises or steps along the spread is not taken for noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seisdask.ops.arrays import power
from seisdask.ops.shot_records import TINY, neighbour_correlation, smoothed

_BURST_NEIGHBOURS = 5  # To each side. Up to three adjacent traces may share a burst.
_BURST_REACH = 3  # Frames to each side in which a neighbour's cell may lie, on a steep event.
_STEADY_REACH = 0.25  # The share of a trace's frames that lie under its steady level.
_GROWTH = 2.5  # Beside a cell that is surely noise, this ratio is enough.
_FIRST_ARRIVAL_ALLOWANCE = 30.0  # Near the source, the strongest arrival may be this much over the usual limit.
_RINGING_FRAMES = 16  # For about 400 ms more, the traces beside the source ring.
_LEAKAGE = 0.3  # Every frequency is allowed this share of the neighbours' mean power over all frequencies.
_MOST_PREDICTABLE = 0.75  # The share of a cell's power that its neighbours may predict, if it is to be called noise.


def louder_side(levels: np.ndarray, count: int) -> np.ndarray:
    """The median over the `count` traces before each trace, or over those after it, whichever is higher."""
    count = min(count, len(levels) - 1)
    padded = np.pad(levels, [(count, count)] + [(0, 0)] * (levels.ndim - 1), "reflect")
    medians = np.sort(sliding_window_view(padded, count, axis=0), axis=-1)[..., count // 2]
    return np.maximum(medians[: len(levels)], medians[count + 1 :])


def steady_noise(cells: np.ndarray, live: np.ndarray, ratio: float, widest: int) -> np.ndarray:
    """The variance of noise that lasts, such as swell or a bad channel, as (traces, 1, frequencies).

    It raises the quietest part of a trace, which the source's energy, however strong, does not.
    """
    levels = smoothed(power(cells), 0, 1.5, 0.7)
    quiet = np.sort(np.where(live, levels, np.inf), axis=1)
    floor = np.take_along_axis(quiet, (_STEADY_REACH * live.sum(axis=1, keepdims=True)).astype(int), axis=1)
    usual = louder_side(floor, 2 * widest + 1)
    known = np.isfinite(floor) & np.isfinite(usual)
    excess = np.where(known, floor, 0) / (np.where(known, usual, 1) + np.float32(TINY))
    unshared = np.mean(_unpredictable(cells) * live, axis=1, keepdims=True) > (1 - _MOST_PREDICTABLE) * live.mean()
    noisy = _grown(unshared & (excess > ratio), excess > _GROWTH, along=[2])
    return np.where(noisy, floor, 0)


def bursts(cells: np.ndarray, live: np.ndarray, ratio: float) -> np.ndarray:
    """Which cells hold a short burst on one to three traces."""
    levels = smoothed(power(cells), 0, 0, 1.0)
    # What a mute hides may have been loud.
    nearby = ndimage.maximum_filter1d(np.where(live, levels, np.inf), 2 * _BURST_REACH + 1, axis=1, mode="nearest")
    usual = louder_side(nearby, _BURST_NEIGHBOURS)
    broadband = usual.mean(axis=-1, keepdims=True)
    allowance = np.where(_first_arrivals(levels.mean(axis=-1, keepdims=True)), _FIRST_ARRIVAL_ALLOWANCE, 1)
    limit = ratio * (usual + _LEAKAGE * broadband) * allowance.astype(np.float32)
    sure = levels > limit + TINY
    if sure.any():
        sure &= _unpredictable(cells) > 1 - _MOST_PREDICTABLE
    if not sure.any():
        return sure
    close = ndimage.maximum_filter1d(sure.any(axis=-1, keepdims=True), 5, axis=1)
    return _grown(sure, close & (levels > _GROWTH * louder_side(levels, _BURST_NEIGHBOURS)), along=[1, 2])


def _first_arrivals(levels: np.ndarray) -> np.ndarray:
    """The frames round the neighbours' strongest arrival, where that stands far above the rest of their traces."""
    usual = louder_side(ndimage.maximum_filter1d(levels, 2 * _BURST_REACH + 1, axis=1), _BURST_NEIGHBOURS)
    peak = usual.max(axis=1, keepdims=True)
    strongest = (usual > 0.1 * peak) & (peak > 30 * np.median(usual, axis=1, keepdims=True))
    beside_source = ndimage.maximum_filter(strongest & (peak > 0.1 * peak.max()), (7, 2 * _RINGING_FRAMES + 1, 1))
    return strongest | beside_source


def _unpredictable(cells: np.ndarray) -> np.ndarray:
    """The share of each cell's power that is left after predicting it from the better of its two neighbours."""
    correlation, left = neighbour_correlation(cells), np.full((2, *cells.shape), np.inf, np.float32)
    left[0, 1:] = smoothed(power(cells[1:] - correlation * cells[:-1]), 0, 1.0, 1.0)
    left[1, :-1] = smoothed(power(cells[:-1] - correlation.conj() * cells[1:]), 0, 1.0, 1.0)
    return np.minimum(left.min(axis=0) / (smoothed(power(cells), 0, 1.0, 1.0) + np.float32(TINY)), 1)


def _grown(sure: np.ndarray, likely: np.ndarray, along: list[int]) -> np.ndarray:
    """The sure cells, and the likely ones that are joined to them along these axes."""
    joins = np.ones([3 if axis in along else 1 for axis in range(3)], bool)
    return ndimage.binary_propagation(sure, joins, sure | likely)

"""The power that noise could have at each f-k coefficient of a patch, judged from that patch alone.

- Random noise and stripes spread along a whole row or column of wavenumbers, and set its median.
- Footprint of any direction does not move with time, so it is as strong at -k as at k. A dipping event is not.
"""

from functools import reduce
from typing import Any

import numpy as np

# Gaussian noise exceeds this many times its mean power in only one coefficient of 160,000.
SIGNAL_OVER_FLOOR = 12.0


def floor_within_patch(powers: np.ndarray, count: int) -> np.ndarray:
    """The last axes are `count` of wavenumber, and then frequency."""
    axes = tuple(range(-1 - count, -1))
    mirror = np.roll(np.flip(powers, axes), 1, axes)
    footprint = np.maximum(mirror, reduce(_smoothed, (*axes, -1), mirror))
    footprint[_near_zero(1, count)] = _floor_near_zero_wavenumber(powers, count)
    return np.maximum(floor_of_rows(powers, count), footprint)


def floor_of_rows(powers: np.ndarray, count: int) -> np.ndarray:
    """What random noise, bursts and stripes along the grid could put at each coefficient."""
    axes = tuple(range(-1 - count, -1))
    medians = [_median(powers, axis) / np.float32(np.log(2)) for axis in axes[: 2 if count <= 2 else 1]]
    overall = reduce(_median, axes[1:], medians[0])
    # What is this far below a patch's peak is the taper's side lobes, or rounding.
    floor = 1e-5 * powers.max(axis=(*axes, -1), keepdims=True) + np.float32(1e-14)
    overall, *rows = (np.maximum(median, _smoothed(median, -1)) for median in (overall, *medians))
    floor = np.maximum(floor, overall)
    if count <= 2:  # With more axes, a row of wavenumbers is so short that its median is signal.
        # Where stripes run both ways, their powers add.
        floor = reduce(np.maximum, [*rows, sum(rows) - 2 * overall], floor)
    return floor


def _floor_near_zero_wavenumber(powers: np.ndarray, count: int) -> np.ndarray:
    """The footprint's power next to k = 0, where a flat event too is as strong at -k as at k.

    Only power that a flat event's leakage through the taper cannot explain is counted as broad stripes.
    """
    axes = tuple(range(-1 - count, -1))
    near = powers[_near_zero(2, count)]
    footprint = np.minimum(near, np.flip(near, axes))
    # The taper gives a flat event a quarter of its power at the next wavenumbers, and none beyond them.
    inner = (..., *[slice(1, 4)] * count, slice(None))
    footprint[inner] *= footprint[inner] > 0.7 * powers[_near_zero(0, count)]
    footprint[(..., *[2] * count, slice(None))] = 0
    return footprint.max(axis=axes, keepdims=True) * np.float32(2 / SIGNAL_OVER_FLOOR)


def _near_zero(reach: int, count: int) -> tuple[Any, ...]:
    return (..., *np.ix_(*[range(-reach, reach + 1)] * count), slice(None))


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """The upper of the two middle values. Sorting is faster than `np.median` on short rows."""
    return np.take(np.sort(values, axis), [values.shape[axis] // 2], axis)


def _smoothed(values: np.ndarray, axis: int) -> np.ndarray:
    return (values + np.roll(values, 1, axis) + np.roll(values, -1, axis)) / np.float32(3)

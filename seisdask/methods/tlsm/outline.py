"""Where a stack's windows have live traces, and a taper that falls to zero at the edge of those."""

import math
from functools import cached_property

import numpy as np

from seisdask.ops.along_axis import sum_along
from seisdask.ops.arrays import Array, asarray_like, at_most, constant_like, namespace, span, to_numpy
from seisdask.ops.matrices import along, distances
from seisdask.ops.per_window import spread
from seisdask.ops.tapers import tukey_taper

_SMALL_HOLE = 2  # Traces from its middle. Such a hole does not count as an edge.


class Outline:
    """The arrays' first axis counts the windows, or has one entry for all of them if every trace is live."""

    def __init__(self, maps: Array, live_traces: Array | None = None) -> None:
        xp = namespace(maps)
        self._complete = live_traces is None or bool(xp.all(live_traces))
        if self._complete:
            self.live = constant_like(np.ones((1, *maps.shape[1:-1]), np.float32), maps)
        else:
            self.live = xp.astype(live_traces, xp.float32)
        self._axes = range(1, self.live.ndim)

    @cached_property
    def extents(self) -> np.ndarray:
        """The mean number of traces inside the outline along each axis, shaped (window, axis)."""
        crossed = [np.count_nonzero(each, axis=1) for each in self._widths][::-1] if len(self._axes) == 2 else [1]
        return np.maximum(np.stack([self._area / np.maximum(each, 1) for each in crossed], axis=1), 1)

    def weights(self, period_bins: float) -> Array:
        """The taper for stripes of this period."""
        xp, weights, box = namespace(self.live), self.live, np.ones(self.live.shape[0], int)
        for axis, widths in zip(self._axes, self._widths, strict=True):
            starts, stops = (widths > 0).argmax(axis=1), widths.shape[1] - (widths[:, ::-1] > 0).argmax(axis=1)
            tapers, box = np.zeros(widths.shape, np.float32), box * (stops - starts)
            for start, stop in set(zip(starts.tolist(), stops.tolist(), strict=True)):
                taper = tukey_taper(stop - start, 0.4 * (stop - start > 6 * period_bins))
                tapers[(starts == start) & (stops == stop), start:stop] = taper
            shape = [length if each in (0, axis) else 1 for each, length in enumerate(weights.shape)]
            weights = weights * asarray_like(tapers.reshape(shape), weights)
        if (ragged := self._area < box).any():
            ramp = max(1.5 * period_bins, 8)
            inside = xp.sqrt(self._squared_depths(ramp)) / ramp + spread(1.0 * ~ragged, weights)
            weights = weights * xp.sin(0.5 * np.pi * at_most(inside, 1)) ** 2
        return weights

    @cached_property
    def _inside(self) -> Array:
        """1 for the live traces and the small holes among them."""
        if self._complete:
            return self.live
        inside = self.live
        for _ in range(2):  # The live traces spread, and then the dead ones that are left.
            for axis in self._axes:
                inside = along((distances(inside.shape[axis]) <= _SMALL_HOLE).astype(np.float32), inside, axis)
            inside = 1 - at_most(inside, 1)
        return inside

    @cached_property
    def _widths(self) -> list[np.ndarray]:
        """For each space axis, how many traces are inside at each place along it."""
        sums = (sum_along(self._inside, *(each for each in self._axes if each != axis)) for axis in self._axes)
        return [to_numpy(each).reshape(each.shape[0], -1) for each in sums]

    @property
    def _area(self) -> np.ndarray:
        return self._widths[0].sum(axis=1)

    def _squared_depths(self, reach: float) -> Array:
        """The squared distance to the nearest trace outside, where that is within reach. n^2 sums n odd numbers."""
        xp, depths = namespace(self.live), self._inside * reach**2
        for axis in self._axes:
            first, second = span(axis, None, -1), span(axis, 1, None)
            for odd in range(1, 2 * math.ceil(reach), 2):
                farther = depths + odd
                depths[first] = xp.minimum(depths[first], farther[second])
                depths[second] = xp.minimum(depths[second], farther[first])
        return depths

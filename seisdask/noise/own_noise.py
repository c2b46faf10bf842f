"""Telling a trace's own spikes and bursts, in what a kernel removed, from the signal that it lost there."""

import functools
import math

import numpy as np

from seisdask.noise.blocks import space_axes_of, spanned_axes
from seisdask.noise.cells import cell_means, smoothed
from seisdask.ops.arrays import Array, as_floats, at_least, namespace, to_numpy
from seisdask.ops.per_window import counts, spread, sums
from seisdask.ops.stack import Stack, only

STRETCH = 1.8  # Cells of one trace, as a standard deviation, over which the removed power is measured.
_OWN_NOISE = 5.0  # Times the noise's level: beyond this, a trace has spikes or bursts of its own.
# Milder spikes count too where this share of a window has half that, and is this peaked. Gaussian noise gives under 3.
_SPIKY_SHARE, _SPIKY_KURTOSIS = 0.05, 4.0
# What both neighbours repeat at this share of its strength, within this many samples, is an arrival and no burst.
_AN_ARRIVAL, _STEEPEST = 0.5, 8
_ALONG_A_SPREAD = ("channel", "offset")


def stretch_means(values: Array) -> Array:
    return smoothed(cell_means(values), 0, STRETCH)


class _Traces:
    """Some traces of a stack, as rows."""

    def __init__(self, chosen: Array) -> None:
        xp = namespace(chosen)
        self._shape, self._chosen = tuple(chosen.shape), xp.reshape(chosen, (-1,))
        self._flat = xp.nonzero(self._chosen)[0]
        self.count = self._flat.shape[0]

    def place(self, axis: int) -> Array:
        return self._flat // math.prod(self._shape[axis + 1 :]) % self._shape[axis]

    def of(self, values: Array, axis: int = 0, steps: Array | None = None) -> Array:
        """Their rows of `values`, or those so many steps on along an axis."""
        xp = namespace(values)
        flat = self._flat if steps is None else self._flat + steps * math.prod(self._shape[axis + 1 :])
        return xp.take(xp.reshape(values, (-1, values.shape[-1])), flat, axis=0)

    def in_stack(self, rows: Array) -> Array:
        """The inverse of `of`, with zeros for the other traces."""
        xp = namespace(rows)
        chosen = xp.astype(self._chosen, xp.int64)
        rows = xp.concat([xp.zeros_like(rows[:1, :]), rows])
        return xp.reshape(xp.take(rows, xp.cumulative_sum(chosen) * chosen, axis=0), (*self._shape, -1))


def find_bursts(removed: Array, stack: Stack, allowed: Array, ratios: Array, around: Array) -> Array | None:
    """The cells in which what was removed is spikes or bursts of a trace's own, if there are any.

    `ratios` are of the removed power to what is `allowed`, and `around` is their level in the traces nearby.
    """
    xp = namespace(removed)
    if not (suspects := _Traces(xp.any(ratios > _OWN_NOISE / 2, axis=-1))).count:
        return None
    own = suspects.in_stack(_own_noise(removed, stack, suspects, suspects.of(allowed), suspects.of(ratios)))
    own = xp.where(own < 0.5 * ratios, 0.0, own) / at_least(around / 3, 1)
    if (spiky := counts(own > _OWN_NOISE / 2) > _SPIKY_SHARE * math.prod(own.shape[1:])).any():
        spiky[spiky] = _kurtosis(only(removed, spiky)) > _SPIKY_KURTOSIS
    bursts = own > spread(np.where(spiky, 1.5, _OWN_NOISE), own)
    if bool(xp.any(strong := (ratios > 2 * _OWN_NOISE * around) & ~bursts)):
        # Bursts side by side can hide each other. But a fault takes no more from a trace than the signal there has.
        signal = stack.data - removed
        bursts |= strong & (ratios * allowed > 6 * smoothed(cell_means(signal * signal), 1.0, STRETCH))
    if not bool(xp.any(bursts)):
        return None
    # Along a line or a spread, arrivals may dip too much for a trace's neighbours to predict it.
    line, names = spanned_axes(stack.shape), space_axes_of(stack)
    steep = line if len(line) == 1 else [axis for axis, name in enumerate(names) if name in _ALONG_A_SPREAD]
    if steep and (traces := _Traces(xp.any(bursts & spread(~spiky, bursts), axis=-1))).count:
        bursts &= traces.in_stack(_steep_coherence(removed, traces, [axis + 1 for axis in steep])) < _AN_ARRIVAL
    return bursts


def _steep_coherence(removed: Array, traces: _Traces, axes: list[int]) -> Array:
    """For each cell of these traces, how alike it is to both its neighbours along one of these axes, at some dip."""
    xp, own, likeness = namespace(removed), traces.of(removed), []
    for axis in axes:
        sides, last, place = [], removed.shape[axis] - 1, traces.place(axis)
        for step in (1, -1):  # At an edge, the one neighbour stands for both.
            beside = xp.abs(last - xp.abs(last - place - step)) * int(last > 0)
            other = traces.of(removed, axis, beside - place)
            shifts = (xp.roll(other, lag, axis=-1) for lag in range(-_STEEPEST, _STEEPEST + 1))
            sides.append(functools.reduce(xp.maximum, (stretch_means(own * each) for each in shifts)))
        likeness.append(xp.minimum(*sides))
    return functools.reduce(xp.maximum, likeness) / (stretch_means(own * own) + 1e-30)


def _kurtosis(values: Array) -> np.ndarray:
    """Within cells, so that a level that varies does not raise it."""
    squares = values * values
    energy = cell_means(squares) + 1e-12
    return to_numpy(sums(cell_means(squares * squares) / energy) / sums(energy))


def _own_noise(removed: Array, stack: Stack, traces: _Traces, allowed: Array, ratios: Array) -> Array:
    """How much of the removed power in these traces is their own noise, as a multiple of what is `allowed`.

    The two traces to one side predict a trace's signal, and none of its spikes. So the product of what was removed with
    the error of that prediction holds the spikes alone. The side that predicts best has no fault in it.
    """
    xp, data, live = namespace(removed), stack.data, stack.live

    def mean_of(values: Array) -> Array:
        return smoothed(cell_means(values) / allowed, 0, STRETCH)

    lost, recorded = traces.of(removed), traces.of(data)
    least, own = xp.full_like(ratios, math.inf), ratios  # With no side to judge by, all is taken for noise.
    for axis, size in enumerate(stack.shape[:-1], start=1):
        place = traces.place(axis)
        for direction, inside in ((1, place < size - 2), (-1, place > 1)):
            step, usable = direction * xp.astype(inside, xp.int64), inside[:, None]
            error = recorded - 2 * traces.of(data, axis, step) + traces.of(data, axis, 2 * step)
            if not stack.is_complete:
                gaps = traces.of(live) & ~(traces.of(live, axis, step) & traces.of(live, axis, 2 * step))
                usable = usable & (stretch_means(as_floats(gaps)) < 0.1)
            misfit = mean_of(error * error)
            better = usable & (misfit < least)
            least, own = xp.where(better, misfit, least), xp.where(better, mean_of(error * lost), own)
    # Spikes in the predicting traces can hide a trace's own. But no wavelet is as sharp in time as they are.
    sharp = xp.zeros_like(lost)
    sharp[:, 1:-1] = lost[:, :-2] - 2 * lost[:, 1:-1] + lost[:, 2:]
    return xp.maximum(own, xp.minimum(mean_of(sharp * sharp) / 6, least))

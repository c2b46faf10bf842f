"""The linear Radon transform along one axis. Slopes are in samples a trace, and frequencies in cycles a sample."""

import math
from functools import cached_property, lru_cache
from typing import Any

import array_api_compat
import numpy as np

from seisdask.methods.rcpd.slope_tables import FoldedTables, WholeTables
from seisdask.ops.arrays import Array, as_floats, asarray_like, contiguous, is_numpy, namespace

_MOST_SCANNED_FREQUENCIES = 20
# The share of a new component's power that follows no slope, for what differs from line to line.
_FIRST_UNSTRUCTURED_SHARE = 0.2


def radon_basis(traces: int, cycles: np.ndarray, dominant: float, max_slope: float, like: Array) -> "RadonBasis":
    """One that stays on the device of `like`, since a survey's windows share it."""
    place = None if is_numpy(like) else (namespace(like), str(array_api_compat.device(like)))
    kept = _kept(traces, tuple(cycles), dominant, max_slope, place)
    if not kept:
        kept.append(RadonBasis(traces, cycles, dominant, max_slope, like))
    return kept[0]


@lru_cache(maxsize=8)
def _kept(*key: Any) -> list["RadonBasis"]:
    return []


class RadonBasis:
    """Plane waves `exp(2 pi i f p x)` for evenly spaced slopes p, with x counted from the first trace.

    A slope spectrum has a power for each slope, then one more for a part that is unrelated from trace to trace.
    """

    def __init__(self, traces: int, cycles: np.ndarray, dominant: float, max_slope: float, like: Array) -> None:
        self.traces = traces
        self.stride = min(max(128 // traces, 2), 8)
        """Slopes this many apart differ by half a dominant period from end to end of the axis."""
        step = 1 / (2 * self.stride * traces * dominant)
        reach = self.stride * round(max_slope / step / self.stride) if traces > 1 else 0
        self.slopes = step * np.arange(-reach, reach + 1)
        near = np.flatnonzero((cycles > 0.3 * dominant) & (cycles < 2 * dominant))
        first, last = (int(near[0]), int(near[-1])) if near.size else (0, len(cycles) - 1)
        self.scanned = range(first, last + 1, math.ceil((last + 1 - first) / _MOST_SCANNED_FREQUENCIES))
        """The few strong frequencies at which pairs of slopes are scanned."""
        tables = FoldedTables(traces, cycles, step, reach)
        waves = tables.waves()[:-1].reshape(len(self.slopes), traces, -1)
        self._waves, self._tables = asarray_like(waves, like), tables if is_numpy(like) else WholeTables(tables, like)
        coarse = waves[:: self.stride, :, self.scanned].conj().transpose(2, 0, 1)
        self.coarse_stack = asarray_like(np.ascontiguousarray(coarse), like)
        """For those frequencies, matrices that stack along every `stride`-th slope."""
        self._numbers = asarray_like(np.arange(len(self.slopes), dtype=np.float32), like)

    def wave(self, slopes: Array) -> Array:
        """The plane wave of one slope's number for each window, as a factor of rank 1."""
        return namespace(slopes).take(self._waves, slopes, axis=0)[:, None, :, :]

    @cached_property
    def waves(self) -> Array:
        """Every slope's plane wave, as (frequency, traces, slope)."""
        return contiguous(namespace(self._waves).permute_dims(self._waves, (2, 1, 0)))

    def covariance(self, slope_power: Array) -> Array:
        """The (..., lag, frequency) covariance of unrelated plane waves with these (..., slope) powers."""
        xp = namespace(slope_power)
        lags = self._tables.to_lags(xp.reshape(slope_power, (-1, slope_power.shape[-1])))
        return xp.reshape(lags, (*slope_power.shape[:-1], self.traces, -1))

    def stack_power(self, lags: Array) -> Array:
        """Each slope's stacked power over all frequencies, from (..., lag, frequency) autocorrelations."""
        xp = namespace(lags)
        powers = self._tables.to_slopes(xp.reshape(lags, (-1, lags.shape[-2] * lags.shape[-1])))
        return xp.reshape(powers, (*lags.shape[:-2], -1))

    def power_around(self, slopes: Array) -> Array:
        """First slope spectra for events at these slopes' numbers: a peak, with skirts that let the event curve."""
        xp = namespace(slopes)
        distance = (self._numbers - as_floats(slopes)[..., None]) * (1 / self.stride)
        peak = 1 / (1 + distance * distance) ** 2
        peak *= (1 - _FIRST_UNSTRUCTURED_SHARE) / xp.sum(peak, axis=-1, keepdims=True)
        return xp.concat([peak, xp.full_like(peak[..., :1], _FIRST_UNSTRUCTURED_SHARE)], axis=-1)

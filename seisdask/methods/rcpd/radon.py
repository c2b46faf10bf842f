"""The linear Radon transform along one axis. Slopes are in samples a trace, and frequencies in cycles a sample."""

import math
from functools import cached_property, lru_cache
from typing import Any

import array_api_compat
import numpy as np

from seisdask.ops.arrays import Array, as_floats, asarray_like, is_numpy, namespace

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
    Functions of the lag between traces are (2, ..., lag, frequency): their real parts, then their imaginary parts.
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
        self.scanned = np.arange(first, last + 1, math.ceil((last + 1 - first) / _MOST_SCANNED_FREQUENCIES))
        """The few strong frequencies at which pairs of slopes are scanned."""
        waves, folds, parts = _plane_waves(traces, cycles, step, reach)
        self._waves, self._folds, self._parts = (asarray_like(table, like) for table in (waves, folds, parts))
        self._unfolds, self._stacking = (asarray_like(table.mT, like) for table in (2 * folds, parts))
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
        xp = namespace(self._waves)
        return xp.reshape(xp.reshape(xp.permute_dims(self._waves, (2, 1, 0)), (-1,)), self._waves.shape[::-1])

    def covariance(self, slope_power: Array) -> Array:
        """By lag, that of unrelated plane waves with these (..., slope) powers."""
        xp = namespace(slope_power)
        lags = xp.reshape(slope_power, (-1, slope_power.shape[-1])) @ self._folds @ self._parts
        return xp.reshape(lags, (2, *slope_power.shape[:-1], self.traces, -1))

    def stack_power(self, lags: Array) -> Array:
        """Each slope's stacked power over all frequencies, from autocorrelations whose lag zero is halved."""
        xp = namespace(lags)
        both = xp.reshape(lags, (2, -1, self._parts.shape[2])) @ self._stacking @ self._unfolds
        return xp.reshape(both[0, ...] + both[1, ...], (*lags.shape[1:-2], -1))

    def power_around(self, slopes: Array) -> Array:
        """First slope spectra for events at these slopes' numbers: a peak, with skirts that let the event curve."""
        xp = namespace(slopes)
        distance = (self._numbers - as_floats(slopes)[..., None]) * (1 / self.stride)
        peak = 1 / (1 + distance * distance) ** 2
        peak *= (1 - _FIRST_UNSTRUCTURED_SHARE) / xp.sum(peak, axis=-1, keepdims=True)
        return xp.concat([peak, xp.full_like(peak[..., :1], _FIRST_UNSTRUCTURED_SHARE)], axis=-1)


def one_sided(lags: Array) -> Array:
    """Complex (..., lag, frequency) autocorrelations as `stack_power` takes them."""
    xp = namespace(lags)
    parts = xp.stack([xp.real(lags), xp.imag(lags)])
    parts[..., 0, :] *= 0.5
    return parts


def _plane_waves(traces: int, cycles: np.ndarray, step: float, reach: int) -> tuple[np.ndarray, ...]:
    """The waves as (slope, traces, frequency); then their real and imaginary parts, as a product of two factors.

    Opposite slopes share their cosines and sines. The first factor folds them together, which halves the second.
    """
    turns = step * np.arange(reach + 1)[:, None] * np.outer(np.arange(traces), cycles).ravel()
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    parts, slopes = np.zeros((2, reach + 2, phase.shape[1]), np.float32), np.arange(-reach, reach + 1)
    parts[0, :-1], parts[1, :-1] = np.cos(phase), np.sin(phase)
    parts[0, -1, : len(cycles)] = 1  # The unstructured part has a covariance of 1 at lag zero alone.
    rising = (parts[0, :-1] + 1j * parts[1, :-1]).reshape(reach + 1, traces, -1)
    even = np.eye(reach + 2, dtype=np.float32)[[*abs(slopes), -1]]
    folds = np.stack([even, even * np.sign([*slopes, 0]).astype(np.float32)[:, None]])
    return np.concatenate([rising[:0:-1].conj(), rising]), folds, parts

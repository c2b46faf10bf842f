"""The linear Radon transform along one axis. Slopes are in samples a trace, and frequencies in cycles a sample."""

import math
from functools import cached_property, lru_cache
from typing import Any

import array_api_compat
import numpy as np

from seisdask.ops.arrays import Array, as_complex, as_floats, as_parts, asarray_like, is_numpy, namespace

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
        self.scanned = np.arange(first, last + 1, math.ceil((last + 1 - first) / _MOST_SCANNED_FREQUENCIES))
        """The few strong frequencies at which pairs of slopes are scanned."""
        waves, folds, parts = _plane_waves(traces, cycles, step, reach)
        self._waves = asarray_like(waves, like)
        # Autocorrelations are given from lag zero up, so each later lag counts twice.
        copies = np.repeat(np.float32([1, 2]), [len(cycles), len(cycles) * (traces - 1)])
        self._products = _Folded(folds, parts, copies) if is_numpy(like) else _Whole(folds @ parts, copies, like)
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
        """The (..., lag, frequency) covariance of unrelated plane waves with these (..., slope) powers."""
        xp = namespace(slope_power)
        lags = self._products.to_lags(xp.reshape(slope_power, (-1, slope_power.shape[-1])))
        return xp.reshape(lags, (*slope_power.shape[:-1], self.traces, -1))

    def stack_power(self, lags: Array) -> Array:
        """Each slope's stacked power over all frequencies, from (..., lag, frequency) autocorrelations."""
        xp = namespace(lags)
        powers = self._products.to_slopes(xp.reshape(lags, (-1, lags.shape[-2] * lags.shape[-1])))
        return xp.reshape(powers, (*lags.shape[:-2], -1))

    def power_around(self, slopes: Array) -> Array:
        """First slope spectra for events at these slopes' numbers: a peak, with skirts that let the event curve."""
        xp = namespace(slopes)
        distance = (self._numbers - as_floats(slopes)[..., None]) * (1 / self.stride)
        peak = 1 / (1 + distance * distance) ** 2
        peak *= (1 - _FIRST_UNSTRUCTURED_SHARE) / xp.sum(peak, axis=-1, keepdims=True)
        return xp.concat([peak, xp.full_like(peak[..., :1], _FIRST_UNSTRUCTURED_SHARE)], axis=-1)


class _Whole:
    """Between slopes and lags in one matrix product, for a device on which each call counts."""

    def __init__(self, parts: np.ndarray, copies: np.ndarray, like: Array) -> None:
        table = np.stack(list(parts), axis=-1).reshape(parts.shape[1], -1)
        self._to_lags, self._to_slopes = asarray_like(table, like), asarray_like((table * copies.repeat(2)).T, like)

    def to_lags(self, powers: Array) -> Array:
        return as_complex(powers @ self._to_lags)

    def to_slopes(self, lags: Array) -> Array:
        return as_parts(lags) @ self._to_slopes


class _Folded:
    """The same at half the arithmetic, for NumPy."""

    def __init__(self, folds: np.ndarray, parts: np.ndarray, copies: np.ndarray) -> None:
        self._folds, self._parts, self._copies = folds, parts, copies
        self._folded_place, self._signs = folds[0].argmax(axis=1), folds[1].sum(axis=1)

    def to_lags(self, powers: np.ndarray) -> np.ndarray:
        lags = np.empty((len(powers), len(self._copies)), np.complex64)
        lags.real, lags.imag = powers @ self._folds @ self._parts
        return lags

    def to_slopes(self, lags: np.ndarray) -> np.ndarray:
        even, odd = self._parts[0] @ (lags.real * self._copies).T, self._parts[1] @ (lags.imag * self._copies).T
        return even[self._folded_place].T + odd[self._folded_place].T * self._signs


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

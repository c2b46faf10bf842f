"""Judging a robust fit without clean data, on traces that it has not seen."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from seisdask.methods.stisr.parts import ByWindow, Places
from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy
from seisdask.ops.per_window import sums

_SHARE = 0.05


@dataclass(frozen=True)
class Withheld(ByWindow):
    """A few live traces of each window of a stack, which are kept from a fit. Its figures are on the host.

    They are whole traces, since band-limited noise in a single sample can be predicted from its neighbours.
    Fits are compared by their Huber loss, which is linear in residuals beyond `threshold`.
    """

    traces: Places
    data: Array  # In float64, so that a huge spike does not swallow the difference between two fits.
    live: Array
    live_samples: np.ndarray

    @classmethod
    def chosen(cls, data: Array, live: Array, counts: np.ndarray, seeds: np.ndarray) -> tuple[Self, np.ndarray]:
        """`counts` has the number of live samples in each trace. It comes back with zeros for those withheld."""
        xp, rest, picks = namespace(data), counts.reshape(len(counts), -1).copy(), []
        for row, seed in zip(rest, seeds, strict=True):
            candidates = np.flatnonzero(row > 0)
            number = math.ceil(_SHARE * candidates.size)
            picks.append(np.sort(np.random.default_rng(int(seed)).choice(candidates, number, replace=False)))
        numbers = np.array([len(each) for each in picks])
        real = np.arange(numbers.max()) < numbers[:, None]
        indices = np.zeros(real.shape, int)
        indices[real] = np.concatenate(picks)
        live_samples = np.sum(np.take_along_axis(rest, indices, 1) * real, axis=1)
        rest[np.nonzero(real)[0], indices[real]] = 0
        traces = Places(asarray_like(indices, data), rest.shape[1])
        weights = xp.astype(traces.of(live) & asarray_like(real[..., None], data), xp.float32)
        withheld = cls(traces, xp.astype(traces.of(data) * weights, xp.float64), weights, live_samples)
        return withheld, rest.reshape(counts.shape)

    def progress(self, old: Array, new: Array, threshold: np.ndarray) -> np.ndarray:
        """How much lower the loss of `new` is than that of `old`."""
        limits = self._limits(threshold)
        return self._means(huber_losses(self._residual(old), limits) - huber_losses(self._residual(new), limits))

    def misfit(self, signal: Array, threshold: np.ndarray) -> np.ndarray:
        """The mean square of what `signal` leaves of these traces, without its erratic part."""
        kept = _clipped(self._residual(signal), self._limits(threshold))
        return self._means(kept * kept)

    def best_share(self, old: Array, new: Array, threshold: np.ndarray) -> np.ndarray:
        """How far to go from `old` towards `new`, from 0 to 1, by one Newton step on the loss."""
        xp, residual = namespace(old), self._residual(old)
        change, kept = residual - self._residual(new), _clipped(residual, self._limits(threshold))
        slope = self._means(change * kept)
        curvature = self._means(change * change * xp.astype(kept == residual, xp.float64))
        return np.clip(slope / np.where(curvature > 0, curvature, np.inf), 0, 1)

    def _residual(self, signal: Array) -> Array:
        return self.data - self.traces.of(signal) * self.live

    def _limits(self, threshold: np.ndarray) -> Array:
        return asarray_like(threshold[:, None, None], self.data)

    def _means(self, values: Array) -> np.ndarray:
        return to_numpy(sums(values)) / self.live_samples


def huber_losses(residual: Array, threshold: Array) -> Array:
    """`(r - e)^2 + 2 threshold |e|`, at the best erratic part `e` of each residual `r`."""
    kept = _clipped(residual, threshold)
    return kept * (2 * residual - kept)


def _clipped(values: Array, limits: Array) -> Array:
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, -limits), limits)

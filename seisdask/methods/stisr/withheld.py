"""Judging a robust fit without clean data, on traces that it has not seen."""

import math

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy

_SHARE = 0.05


class Withheld:
    """A few live traces that are kept from a fit. `rest` marks the samples that the fit may use.

    They are whole traces, since band-limited noise in a single sample can be predicted from its neighbours.
    Fits are compared by their Huber loss, which is linear in residuals beyond `threshold`.
    """

    def __init__(self, data: Array, live: Array, rng: np.random.Generator) -> None:
        live_traces = to_numpy(namespace(live).any(live, axis=-1))
        candidates = np.flatnonzero(live_traces)
        chosen = np.sort(rng.choice(candidates, math.ceil(_SHARE * candidates.size), replace=False))
        kept = np.ones(live_traces.size, bool)
        kept[chosen] = False
        self.rest = live & asarray_like(kept.reshape(*live_traces.shape, 1), data)
        self._traces = asarray_like(chosen, data)
        self._live = self._take(live)
        self._data = self._take(data)[self._live].astype(np.float64)

    def progress(self, old: Array, new: Array, threshold: float) -> float:
        """How much lower the loss of `new` is than that of `old`."""
        return huber_loss(self._residual(old), threshold) - huber_loss(self._residual(new), threshold)

    def misfit(self, signal: Array, threshold: float) -> float:
        """The mean square of what `signal` leaves of these traces, without its erratic part."""
        return float(np.mean(np.clip(self._residual(signal), -threshold, threshold) ** 2))

    def best_share(self, old: Array, new: Array, threshold: float) -> float:
        """How far to go from `old` towards `new`, from 0 to 1, by one Newton step on the loss."""
        residual = self._residual(old)
        change = residual - self._residual(new)
        slope = np.sum(change * np.clip(residual, -threshold, threshold))
        curvature = np.sum(change**2 * (np.abs(residual) <= threshold))
        return float(np.clip(slope / curvature, 0, 1)) if curvature > 0 else 0.0

    def _residual(self, signal: Array) -> np.ndarray:
        return self._data - self._take(signal)[self._live]

    def _take(self, values: Array) -> np.ndarray:
        xp = namespace(values)
        return to_numpy(xp.take(xp.reshape(values, (-1, values.shape[-1])), self._traces, axis=0))


def huber_loss(residual: np.ndarray, threshold: float) -> float:
    """The mean of `(r - e)^2 + 2 threshold |e|`, at the best erratic part `e` of each residual `r`."""
    clipped = np.clip(residual, -threshold, threshold)
    return float(np.mean(clipped * (2 * residual - clipped)))

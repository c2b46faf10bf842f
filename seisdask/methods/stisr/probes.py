"""A few live samples of each window, which stand for its whole residual in statistics."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from seisdask.methods.stisr.parts import ByWindow, Places
from seisdask.methods.stisr.residuals import clipped_sums, ranked
from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, to_numpy
from seisdask.ops.per_window import sums

_PROBES = 2**15
_THRESHOLDS = (1.0, 1.25, 1.5, 2.0, 2.5, 3.0)  # In robust standard deviations of the residual.
NO_LIMIT = 1e30  # A threshold that clips nothing, and is still a float32.


@dataclass(frozen=True)
class Probes(ByWindow):
    """Arrays on the device are (windows, probes), and zero where a probe is not live. Figures are on the host."""

    samples: Places
    traces: Places
    live: Array
    numbers: np.ndarray  # Of those that are live.
    data: Array

    @classmethod
    def spread_over(cls, data: Array, live: Array, live_traces: np.ndarray) -> Self:
        """Evenly over the live traces, at random times. In a small window, every sample."""
        xp, windows, samples = namespace(data), data.shape[0], data.shape[-1]
        traces = math.prod(data.shape[1:-1])
        if traces * samples <= _PROBES:
            places = xp.broadcast_to(constant_like(np.arange(traces * samples), data), (windows, traces * samples))
            in_traces = places // samples
        else:
            numbers = np.count_nonzero(live_traces.reshape(windows, -1), axis=1)[:, None]
            steps = constant_like(np.arange(_PROBES), data) * asarray_like(numbers, data) // _PROBES
            steps = steps + asarray_like(np.cumsum(numbers, axis=0) - numbers, data)
            in_traces = xp.take(asarray_like(np.flatnonzero(live_traces), data), xp.reshape(steps, (-1,)))
            in_traces = xp.reshape(in_traces, (windows, -1)) % traces
            places = in_traces * samples + constant_like(_random_times(samples), data)
        of_samples, of_traces = Places(places, traces * samples), Places(in_traces, traces)
        live = (of_traces if live.shape[-1] == 1 else of_samples).of(live)
        numbers = np.maximum(to_numpy(sums(live)).astype(int), 1)
        return cls(of_samples, of_traces, live, numbers, of_samples.of(data) * live)

    def of(self, values: Array) -> Array:
        return self.samples.of(values) * self.live

    def sizes_left_by(self, probed: Array) -> Array:
        return namespace(probed).abs(self.data - probed)

    def rms(self, probed: Array, limits: np.ndarray | None = None) -> np.ndarray:
        """With `limits`, the values are sizes, and are clipped there."""
        limits = np.full(len(self.numbers), NO_LIMIT) if limits is None else limits
        return np.sqrt(self._clipped_sums(probed, limits[:, None])[0][:, 0] / self.numbers)

    def usual_peak(self, sizes: Array) -> np.ndarray:
        """A size that huge spikes do not raise, and that is not zero where most samples are."""
        high = self._ranked(sizes, (0.9 * (self.numbers - 1)).astype(int))
        return np.maximum(high, 1e-6 * to_numpy(sums(sizes)) / self.numbers)

    def huber_threshold(self, sizes: Array, least: np.ndarray, multiple: float | None) -> tuple[np.ndarray, np.ndarray]:
        """The threshold at which a fit to residuals of these sizes has the least variance, and the share within it."""
        if multiple == math.inf:
            return np.full(len(least), NO_LIMIT), np.ones(len(least))
        deviation = self._ranked(sizes, self.numbers // 2) / 0.6745
        levels = np.maximum(np.outer(deviation, _THRESHOLDS if multiple is None else [multiple]), least[:, None])
        levels = np.minimum(levels, NO_LIMIT)
        energies, beyond = self._clipped_sums(sizes, levels)
        kept = self.numbers[:, None] - beyond
        best = np.arange(len(least)), np.argmin(np.sqrt(energies) / np.maximum(kept, 1e-6), axis=1)
        return levels[best], kept[best] / self.numbers

    def _ranked(self, sizes: Array, places: np.ndarray) -> np.ndarray:
        """Places count among the live probes. The others are zero, and so come first."""
        places = (sizes.shape[1] - self.numbers + places)[:, None]
        return to_numpy(ranked(sizes, asarray_like(places, sizes)))[:, 0].astype(float)

    def _clipped_sums(self, sizes: Array, levels: np.ndarray) -> np.ndarray:
        return to_numpy(clipped_sums(sizes, asarray_like(levels.astype(np.float32), sizes))).transpose(2, 0, 1)


@lru_cache(maxsize=16)
def _random_times(samples: int) -> np.ndarray:
    return np.random.default_rng(0).integers(samples, size=_PROBES)

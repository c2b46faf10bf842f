"""The patch of each window in which the noise's spectrum is measured, for speed."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from seisdask.methods.stisr.parts import ByWindow, Places
from seisdask.methods.stisr.residuals import stepped
from seisdask.noise.floor import noise_spectra
from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy
from seisdask.ops.matrices import along
from seisdask.ops.per_window import energies
from seisdask.ops.tapers import tukey_taper

_SIDE = 48  # Traces.


@dataclass(frozen=True)
class NoisePatch(ByWindow):
    traces: Places | None  # None if it is the whole window.
    data: Array
    live: Array
    live_samples: np.ndarray
    seen: np.ndarray  # The share of the noise's RMS that a spectrum shows through the patch's gaps.

    @classmethod
    def fullest(cls, data: Array, live: Array, counts: np.ndarray) -> Self:
        """Of the runs of traces at the middle and the ends of each axis, the patch with most live samples.

        `counts` has the number of those in each trace.
        """
        xp, (windows, *space, samples) = namespace(data), data.shape
        sides = [min(length, _SIDE) for length in space]
        runs = [
            [slice(s, s + m) for s in dict.fromkeys([(n - m) // 2, 0, n - m])]
            for n, m in zip(space, sides, strict=True)
        ]
        patches, axes = list(itertools.product(*runs)), tuple(range(1, counts.ndim))
        totals, traces = np.array([counts[:, *patch].sum(axis=axes) for patch in patches]), None
        if sides != space:
            numbers = np.arange(math.prod(space)).reshape(space)
            indices = np.array([numbers[patch].ravel() for patch in patches])[totals.argmax(axis=0)]
            traces = Places(asarray_like(indices, data), numbers.size)
            data, live = (xp.reshape(traces.of(each), (windows, *sides, -1)) for each in (data, live))
        live_samples = totals.max(axis=0)
        seen = np.ones(windows) if live_samples.min() == math.prod(sides) * samples else _share_seen(live)
        return cls(traces, data, live, np.maximum(live_samples, 1), np.maximum(seen, 1e-6))

    def spectra(self, signal: Array, levels: Array, factors: Array) -> tuple[np.ndarray, np.ndarray | None]:
        """The noise's spectrum after the step that `stepped` takes, and the RMS of that step unless it is whole."""
        xp = namespace(signal)
        if self.traces is not None:
            signal = xp.reshape(self.traces.of(signal), self.data.shape)
            factors = xp.reshape(self.traces.of(factors), self.data.shape[:-1])
        patch = stepped(self.data, signal, self.live, levels, factors)
        spectra = noise_spectra(patch)
        step = None if self.traces is None else np.sqrt(to_numpy(energies(patch - signal)) / self.live_samples)
        return to_numpy(spectra) / self.seen[:, None], step


def _share_seen(live: Array) -> np.ndarray:
    """The RMS of the weights, under the tapers that `noise_spectra` applies."""
    *space, samples = live.shape[1:]
    for axis, taper in enumerate([*map(tukey_taper, space), tukey_taper(samples, flat_share=0.5)], start=1):
        live = along((taper**2 / np.sum(taper**2))[None], live, axis) if taper.size > 1 else live
    return np.sqrt(to_numpy(live).ravel())

"""What turns a fit with erratic noise, gaps and coloured noise into plain least squares.

The first axis of every array counts the windows. Their figures, such as thresholds, are on the host.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from seisdask.methods.stisr.erratic_traces import trace_weights
from seisdask.methods.stisr.missing_lines import bridges, skipped_lines, trace_densities
from seisdask.methods.stisr.noise_patch import NoisePatch
from seisdask.methods.stisr.parts import ByWindow
from seisdask.methods.stisr.probes import Probes
from seisdask.methods.stisr.residuals import stepped, summed_sizes
from seisdask.methods.stisr.tucker import mode_product
from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, zeros
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.gaps import faded_into_gaps
from seisdask.ops.per_window import spread
from seisdask.ops.stack import chosen_from

_LONGEST_STEP = 1.8  # In Newton steps. At 2 the fit would swing without settling.
_COLOUR_FLOOR = 0.1  # No frequency is trusted to be quieter than this share of the noise's RMS.


@dataclass(frozen=True)
class Linearised:
    """Data whose least-squares fit is the next step of the robust fit."""

    data: Array
    levels: np.ndarray
    """The RMS of their noise in each cosine along time."""
    threshold: np.ndarray
    """The size of residual beyond which the rest counted as erratic."""

    @property
    def noise(self) -> np.ndarray:
        """The RMS of the noise."""
        return _rms(self.levels)

    def whiten(self, traces: Array) -> Array:
        """Filters along the last axis, so that the noise is white with a variance of 1."""
        return mode_product(self._whitening, traces, traces.ndim - 2)

    def colour(self, traces: Array) -> Array:
        """The inverse of `whiten`."""
        return mode_product(self._filters(self.levels), traces, traces.ndim - 2)

    @cached_property
    def _whitening(self) -> Array:
        return self._filters(1 / self.levels)

    def _filters(self, gains: np.ndarray) -> Array:
        cosines = constant_like(dct_matrix(gains.shape[1]), self.data)
        return cosines.mT @ (asarray_like(gains[..., None], self.data) * cosines)


@dataclass(frozen=True)
class Samples(ByWindow):
    """The samples that take part in a fit."""

    data: Array
    live: Array  # A weight of 0 or 1 for each sample or, with no mutes, for each trace on a last axis of length 1.
    counts: Array  # Of each trace's live samples.
    data_sizes: Array
    probes: Probes
    patch: NoisePatch
    # No residual steers a line that is missing whole, and its alias would grow: its neighbours set it.
    bridges: tuple[Array | None, ...]
    density: np.ndarray
    density_in_lines: np.ndarray

    @classmethod
    def of(cls, data: Array, live: Array, counts: np.ndarray) -> Self:
        """`live` has a bool for each sample, and `counts` sums it along each trace. Where that is 0, none is used."""
        xp, traces = namespace(data), counts > 0
        numbers, on_device = np.count_nonzero(traces.reshape(len(traces), -1), axis=1), asarray_like(counts, data)
        present = xp.astype(on_device > 0, xp.float32)
        weights = present[..., None]
        if np.any(traces & (counts < data.shape[-1])):
            weights = weights * xp.astype(live, xp.float32)
        skipped = [skipped_lines(traces, axis) for axis in range(traces.ndim - 1)]
        density, in_lines = np.ones((2, len(traces))) if traces.all() else trace_densities(present, numbers, skipped)
        return cls(
            data=data,
            live=weights,
            counts=xp.astype(on_device, xp.float32),
            data_sizes=summed_sizes(data, zeros(data.shape, data), weights),
            probes=Probes.spread_over(data, weights, traces),
            patch=NoisePatch.fullest(data, weights, counts),
            bridges=tuple(bridges(lines, data) if lines.any() else None for lines in skipped),
            density=density,
            density_in_lines=in_lines,
        )

    def linearise(self, signal: Array | None, threshold: float | None) -> Linearised:
        """Takes the erratic noise from the data by soft thresholding their residual from `signal`.

        `threshold` is in robust standard deviations of the residual; None picks the most efficient.
        Infinity takes nothing. With no signal yet, gaps are interpolated.
        """
        xp, probes = namespace(self.data), self.probes
        # Below the signal's own size, faults and strong events would count as erratic.
        if signal is None:
            start, sizes, trace_sizes = zeros(self.data.shape, self.data), xp.abs(probes.data), self.data_sizes
            least = probes.usual_peak(sizes)
        else:
            start, probed, trace_sizes = signal, probes.of(signal), summed_sizes(self.data, signal, self.live)
            sizes, least = probes.sizes_left_by(probed), probes.rms(probed)
        trusted = trace_weights(trace_sizes, self.data_sizes, self.counts)
        level, unclipped = probes.huber_threshold(sizes, least, threshold)
        limits = asarray_like(level.astype(np.float32), start)
        # Dividing by the share that is not clipped makes this Newton's step on the Huber loss.
        factors = trusted / spread(np.maximum(unclipped, 0.6), trusted)

        spectra, patch_step = self.patch.spectra(start, limits, factors)
        if patch_step is not None:  # Scaled by how the whole step compares with the patch's.
            step = probes.rms(xp.minimum(sizes, limits[:, None]) * probes.traces.of(factors))
            spectra = spectra * (step / np.maximum(patch_step, 1e-12))[:, None]
        spectra = spectra / np.sqrt(self.density)[:, None]

        if signal is None:
            target = stepped(self.data, start, self.live, limits, factors)
            target = faded_into_gaps(target, trusted[..., None] * self.live)
        else:
            target = stepped(self.data, signal, self.live, limits, factors / spread(self.density_in_lines, factors))
            for axis, matrices in enumerate(self.bridges):
                target = target if matrices is None else mode_product(matrices, target, axis)

        floor = np.maximum(_COLOUR_FLOOR * _rms(spectra), np.maximum(1e-3 * probes.rms(probes.of(target)), 1e-12))
        levels = np.hypot(_at_cosine_frequencies(spectra, target.shape[-1]), floor[:, None])
        return Linearised(target, levels.astype(np.float32), level)

    def relax(self, old: Array, new: Array) -> Array:
        """As much of the way to a new fit as is stable: `linearise` lengthens steps to make up for gaps."""
        share = _LONGEST_STEP * self.density_in_lines
        return new if share.min() >= 1 else chosen_from(share >= 1, new, old + spread(share, old) * (new - old))

    def misfit(self, signal: Array, threshold: np.ndarray) -> np.ndarray:
        """The mean square of what `signal` leaves of these samples, without its erratic part."""
        return self.probes.rms(self.probes.sizes_left_by(self.probes.of(signal)), threshold) ** 2


def _at_cosine_frequencies(spectra: np.ndarray, samples: int) -> np.ndarray:
    """From the frequencies of `rfft`, which are twice as far apart."""
    cosines = np.arange(samples)
    return (spectra[:, cosines // 2] + spectra[:, np.minimum((cosines + 1) // 2, spectra.shape[1] - 1)]) / 2


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(rows, dtype=np.float64), axis=1))

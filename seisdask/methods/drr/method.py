"""Damped rank reduction, and plain MSSA.

At one frequency, r plane waves make a block Hankel matrix of rank r; noise and missing traces raise the rank.
So in each frequency slice:

    1. embed the slice in its block Hankel matrix, and take that matrix's SVD;
    2. keep r singular values, and damp each:  s[i] (1 - (s[r+1] / s[i])^K);
    3. average the anti-diagonals to get a slice back.

To fill missing traces, alternate these steps with putting the recorded samples back. docs/design/drr.md lists the
departures.

References
----------
Chen and others, Geophysical Journal International 206 (2016).
"""

from math import ceil, prod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.fft import next_fast_len

from seisdask.core.method import Window
from seisdask.methods.drr.first_guess import gather_means
from seisdask.methods.drr.hankel import column_shape
from seisdask.methods.drr.rank_reduction import Recorded, TruncatedSvd, noise_singular_values
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectrum
from seisdask.ops.arrays import Array, namespace, take, to_numpy, total_energy
from seisdask.ops.band import band_bins, check_band, check_below_nyquist
from seisdask.ops.extents import count_live_traces, long_space_axes, whole_or_usual
from seisdask.ops.fourier import rfft

_FEWEST_COLUMNS = 4
_FEWEST_LIVE_TRACES = 6
_FEWEST_SAMPLES = 8
# Traces are padded, so that what a frequency's filter spreads in time does not wrap round.
_PADDING = 1.7
# Noise reaches its expected singular value half of the time. With no damping, ask for this much more.
_UNDAMPED_MARGIN = 1.2
# On the noise model's RMS, for geology too rough to fit. The best of 1 to 1.12 on five field sections.
_MODEL_MARGIN = 1.1
# Noise that is fitted returns through the gaps, looking like signal. This much more, times the missing share.
_GAP_MARGIN = 0.5
# Singular values below this share of a slice's largest are rounding.
_RESOLUTION = 1e-3
# Changes to the slices, in energy, as shares of what rank reduction removes. The passes end once one changes
# less than the first; the singular vectors are found afresh once they have changed more than the second.
_SETTLED, _DRIFTED = 5e-4, 0.2
# The noise is measured at each pass while it falls below this share of the last.
_FALLING = 0.97
# A frequency this many bins from one that holds signal may show its own once the gaps are filled.
_NEAR_BINS = 2


class Drr(Denoiser):
    """Damped rank reduction: removes random noise and fills gaps where events are locally planar.

    For lines, cubes and pre-stack data of up to four space axes. It does not fill regular gaps, such
    as every second line.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import experiments, measures
    >>> case = experiments.crossing(snr_db=0)
    >>> measures.snr(case.clean, sd.denoise(case.noisy, "drr", dt_ms=2)) > 15
    True
    """

    name: ClassVar[str] = "drr"
    space_axes: ClassVar[tuple[int, int]] = (1, 4)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.35

    rank: Annotated[int, Field(ge=1, le=64)] | None = None
    """Singular values kept at each frequency: about the number of dips in a window. By default, those that
    stand above that frequency's noise."""
    damping: Annotated[float, Field(ge=0.5, le=1e6)] | None = 4.0
    """The damping factor K. A lower one removes more noise and dims weak events. `mssa` has none."""
    min_hz: float = Field(0.0, ge=0)
    """The lowest frequency kept, in Hz."""
    max_hz: Annotated[float, Field(gt=0)] | None = None
    """The highest frequency kept, in Hz. By default, every frequency that holds more than noise is kept."""
    iterations: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The most passes over a window that has missing traces or mutes. By default, more where more is missing."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        check_band(self.min_hz, self.max_hz)
        return self

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        side = {1: 40, 2: 20, 3: 14}.get(long_space_axes(shape), 12)
        samples = int(np.clip(16 * round(16 / dt_ms), 48, 256))
        return (*whole_or_usual(shape[:-1], [side] * (len(shape) - 1), slack=1.35), samples)

    def is_guarded(self) -> bool:
        """With a rank and a band it is the classical filter, as a client may ask for it."""
        return not (self.rank and self.max_hz)

    def protects_signal(self) -> bool:
        return self.protect_signal and (self.rank, self.min_hz, self.max_hz) == (None, 0, None)

    def apply(self, window: Window) -> Array | None:
        *space, samples = window.data.shape
        live_traces = count_live_traces(window.live)
        full_rank = prod(column_shape(tuple(space)))
        if full_rank < _FEWEST_COLUMNS or live_traces < _FEWEST_LIVE_TRACES or samples < _FEWEST_SAMPLES:
            return None
        padded = next_fast_len(ceil(_PADDING * samples), real=True)
        bins = self._bins(padded, window)
        return self._alternate(window, padded, bins) if len(bins) else None

    def _alternate(self, window: Window, padded: int, bins: np.ndarray) -> Array:
        """Reduce the rank and put the recorded samples back in turn, until the gaps settle."""
        xp, recorded = namespace(window.data), Recorded(window.data, window.live, padded, bins)
        svd = TruncatedSvd(tuple(window.data.shape[:-1]), self.rank, window.seed)
        missing = 1 - int(xp.count_nonzero(window.live)) / prod(window.live.shape)
        noise, passes = (
            self._noise(window.data, padded, None if window.fill and missing else window.noise),
            self._passes(missing),
        )
        falling = self.rank is None or self.max_hz is None
        slices = recorded.slices
        if window.fill and missing and (guess := gather_means(window)) is not None:
            slices = recorded.filled_from(take(rfft(guess, padded), bins, -1))
            noise = np.minimum(noise, self._noise(xp.where(window.live, window.data, guess), padded))
        measured = previous = slices
        for done in range(passes):
            progress = done / (done + 3)
            floors = (1 + _GAP_MARGIN * missing * progress) * noise[recorded.bins]
            weights = self._weights(svd.values(slices, floors), floors)  # Steps 1 and 2.
            reduced = svd.averaged(weights)  # Step 3.
            signal = recorded.bins[weights.any(axis=0)]
            if done == passes - 1 or len(signal) == 0:
                break
            # In the gaps, Nesterov's momentum saves most of the passes. Wide gaps bear more from the start.
            ahead = reduced + max(progress, 0.8 * missing) * (reduced - previous) if done else reduced
            before, slices, previous = slices, recorded.filled_from(ahead), reduced
            removed = total_energy(before - reduced)
            if total_energy(slices - before) < _SETTLED * removed:
                break
            if falling or total_energy(slices - measured) > _DRIFTED * removed:
                if falling:  # Gaps smear signal over all wavenumbers, where it passes for noise.
                    filled = xp.where(window.live, window.data, recorded.to_window(ahead))
                    last, noise = noise, np.minimum(noise, self._noise(filled, padded))
                    falling = noise[signal].sum() < _FALLING * last[signal].sum()
                # A frequency that holds only noise gains nothing from filling.
                near = np.abs(recorded.bins[:, None] - signal).min(axis=1) <= _NEAR_BINS
                if not near.all():
                    recorded.keep(kept := np.flatnonzero(near))
                    slices, previous = take(slices, kept, -1), take(previous, kept, -1)
                measured = slices
                svd.forget()
        return recorded.to_window(reduced)

    def _noise(self, data: Array, padded: int, spectrum: np.ndarray | None = None) -> np.ndarray:
        """What a slice's singular values must pass at each frequency. Nothing, given a rank and a band.

        Without the noise model's `spectrum`, it is the floor of the data's own, which includes what gaps smear.
        """
        if self.rank and self.max_hz:
            return np.zeros(padded // 2 + 1, np.float32)
        spectrum = to_numpy(noise_spectrum(data)) if spectrum is None else _MODEL_MARGIN * spectrum
        return noise_singular_values(spectrum, tuple(data.shape), padded) * (
            1 if self.rank is None and self.damping else _UNDAMPED_MARGIN
        )

    def _weights(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Step 2: the factor on each of `values` (values, slices), given the most that noise would reach."""
        floor = _RESOLUTION * values[0]
        if self.rank is None:
            first_dropped = np.maximum(noise, floor)
            kept = values > first_dropped
        else:
            # s[r+1], which is zero where the matrix has no more values.
            first_dropped = values[self.rank : self.rank + 1].sum(axis=0)
            kept = (values > np.maximum(first_dropped, floor)) & (values[0] > noise)
            kept[self.rank :] = False
        if self.damping is None:
            return kept
        return 1 - np.divide(first_dropped, values, out=np.ones_like(values), where=kept) ** self.damping

    def _bins(self, samples: int, window: Window) -> np.ndarray:
        """The bins of `rfft` that the settings keep, and that will be used."""
        check_below_nyquist(self.min_hz, window.dt_ms)
        low_hz, high_hz = window.band_hz
        bins = band_bins(
            samples, window.dt_ms, max(self.min_hz, low_hz), min(self.max_hz or 500 / window.dt_ms, high_hz)
        )
        return np.arange(bins.start, bins.stop)

    def _passes(self, missing: float) -> int:
        if missing == 0:
            return 1
        return self.iterations or min(30, ceil(1 + 6 * (missing / (1 - missing)) ** 0.5))


class Mssa(Drr):
    """Multichannel singular spectrum analysis, or Cadzow filtering: `drr` with no damping."""

    name: ClassVar[str] = "mssa"

    damping: Annotated[float, Field(ge=0.5, le=1e6)] | None = None
    """The damping factor K. Setting it makes this `drr`."""

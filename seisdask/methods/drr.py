"""Damped rank reduction (Chen and others, Geophysical Journal International 206, 2016), and plain MSSA.

At one frequency, r plane waves make a block Hankel matrix of rank r; noise and missing traces raise the rank.
So in each frequency slice:

    1. embed the slice in its block Hankel matrix, and take that matrix's SVD;
    2. keep r singular values, and damp each:  s[i] (1 - (s[r+1] / s[i])^K);
    3. average the anti-diagonals to get a slice back.

To fill missing traces, alternate these steps with putting the recorded samples back.
"""

from math import ceil, prod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.fft import next_fast_len

from seisdask.methods.base import Method, Window
from seisdask.ops.arrays import Array, namespace, take, zeros
from seisdask.ops.band import check_band, check_below_nyquist
from seisdask.ops.extents import count_live_traces, long_space_axes, whole_or_usual
from seisdask.ops.fourier import irfft, rfft
from seisdask.ops.hankel import column_shape
from seisdask.ops.rank_reduction import noise_singular_values, reduce_rank

_FEWEST_COLUMNS = 4
_FEWEST_LIVE_TRACES = 6
_FEWEST_SAMPLES = 8
# Traces are padded, so that what a frequency's filter spreads in time does not wrap round.
_PADDING = 1.5
# Noise reaches its expected singular value half of the time. With no damping, ask for this much more.
_UNDAMPED_MARGIN = 1.2
# Noise that is fitted returns through the gaps, looking like signal. This much more, times the missing share.
_GAP_MARGIN = 0.5
# Singular values below this share of a slice's largest are rounding.
_RESOLUTION = 1e-3


class Drr(Method):
    """Damped rank reduction: removes random noise and fills gaps where events are locally planar.

    For lines, cubes and pre-stack data of up to four space axes. It does not fill regular gaps, such
    as every second line.
    """

    name: ClassVar[str] = "drr"
    space_axes: ClassVar[tuple[int, int]] = (1, 4)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"
    default_overlap: ClassVar[float] = 0.35

    rank: Annotated[int, Field(ge=1, le=64)] | None = None
    """Singular values kept at each frequency: about the number of dips in a window. By default, those that
    stand above that frequency's noise."""
    damping: Annotated[float, Field(gt=0)] | None = 4.0
    """The damping factor K. A lower one removes more noise and dims weak events. `mssa` has none."""
    min_hz: float = Field(0.0, ge=0)
    """The lowest frequency kept, in Hz."""
    max_hz: Annotated[float, Field(gt=0)] | None = None
    """The highest frequency kept, in Hz. By default, every frequency that holds more than noise is kept."""
    iterations: Annotated[int, Field(ge=1)] | None = None
    """Passes over a window that has missing traces or mutes. By default, more where more is missing."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        check_band(self.min_hz, self.max_hz)
        return self

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        side = {1: 40, 2: 20, 3: 14}.get(long_space_axes(shape), 12)
        samples = int(np.clip(16 * round(16 / dt_ms), 48, 256))
        return (*whole_or_usual(shape[:-1], [side] * (len(shape) - 1), slack=1.35), samples)

    def apply(self, window: Window) -> Array | None:
        xp = namespace(window.data)
        *space, samples = window.data.shape
        live_traces = count_live_traces(window.live)
        full_rank = prod(column_shape(tuple(space)))
        if full_rank < _FEWEST_COLUMNS or live_traces < _FEWEST_LIVE_TRACES or samples < _FEWEST_SAMPLES:
            return None
        padded = next_fast_len(ceil(_PADDING * samples), real=True)
        band = self._bins(padded, window)
        if len(band) == 0:
            return None

        missing = 1 - int(xp.count_nonzero(window.live)) / prod(window.live.shape)
        ranks = np.full(len(band), self.rank if self.rank and self.max_hz else 0)
        filled = previous = window.data
        for iteration in range(self._passes(missing)):
            momentum = iteration / (iteration + 3)
            slices = take(xp.moveaxis(rfft(filled, padded), -1, 0), band)
            noise = (1 + _GAP_MARGIN * missing * momentum) * noise_singular_values(filled, padded)[band]
            # Steps 1 to 3.
            reduced, ranks = reduce_rank(slices, noise, self._weights, ranks, window.seed)
            estimate = _to_time(reduced, band, padded)[..., :samples]
            # A frequency that held only noise gains nothing from filling.
            band, ranks = band[ranks > 0], ranks[ranks > 0]
            if len(band) == 0:
                break
            # Put the recorded samples back. In the gaps, Nesterov's momentum saves most of the passes.
            filled = xp.where(window.live, window.data, estimate + momentum * (estimate - previous))
            previous = estimate
        return estimate

    def _weights(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Step 2: the factor on each of `values` (slices, values), given the noise's largest (slices, 1)."""
        floor = _RESOLUTION * values[:, :1]
        if self.rank is None:
            first_dropped = np.maximum(noise * (1 if self.damping else _UNDAMPED_MARGIN), floor)
            kept = values > first_dropped
        else:
            # s[r+1], which is zero where the matrix has no more values.
            first_dropped = values[:, self.rank : self.rank + 1].sum(axis=1, keepdims=True)
            kept = (np.arange(values.shape[1]) < self.rank) & (values > floor)
            if self.max_hz is None:
                kept &= values[:, :1] > _UNDAMPED_MARGIN * noise
        if self.damping is None:
            return kept
        return 1 - np.divide(first_dropped, values, out=np.ones_like(values), where=kept) ** self.damping

    def _bins(self, samples: int, window: Window) -> np.ndarray:
        """The bins of `rfft` that the settings keep, and that will be used."""
        check_below_nyquist(self.min_hz, window.dt_ms)
        low_hz, high_hz = window.band_hz
        hertz = np.fft.rfftfreq(samples, window.dt_ms / 1000)
        return np.flatnonzero((hertz >= max(self.min_hz, low_hz)) & (hertz <= min(self.max_hz or np.inf, high_hz)))

    def _passes(self, missing: float) -> int:
        if missing == 0:
            return 1
        return self.iterations or min(30, ceil(1 + 6 * (missing / (1 - missing)) ** 0.5))


class Mssa(Drr):
    """Multichannel singular spectrum analysis, or Cadzow filtering: `drr` with no damping."""

    name: ClassVar[str] = "mssa"

    damping: Annotated[float, Field(gt=0)] | None = None
    """The damping factor K. Setting it makes this `drr`."""


def _to_time(slices: Array, band: np.ndarray, samples: int) -> Array:
    """Traces from their slices at the frequency indices `band`; the other frequencies are zero."""
    xp = namespace(slices)
    source = np.full(samples // 2 + 1, len(band))
    source[band] = np.arange(len(band))
    padded = xp.concat([slices, zeros((1, *slices.shape[1:]), slices)])
    return irfft(xp.moveaxis(take(padded, source), 0, -1), samples)

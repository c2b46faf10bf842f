"""Wiener interpolation along a line, under an f-k spectrum that is learned from the recorded traces.

In a short frame of time, the traces at frequency f are taken to be plane waves of unrelated amplitudes, and noise:

    d(x) = sum_p s(p) exp(2 pi i f p x) + n(x),    with s(p) of variance P(f, p), and n(x) of variance N(f)

Given P and N, the best estimate of every trace, recorded or not, is one small linear solve. P and N are those under
which the recorded traces are likeliest. Regular gaps make a dip look like its aliases at any one frequency. But an
alias moves to another slope p as the frequency changes, and a true dip does not. So:

    1. learn one spectrum of slopes for all frequencies, in which the unaliased low ones decide;
    2. let each frequency refine it, together with its neighbours;
    3. predict all traces.

With more than one space axis, this runs along each in turn, and the predictions are averaged by their precision.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.fk_fill.frames import Frames
from seisdask.methods.fk_fill.spectrum import SlopeSpectrum
from seisdask.noise.denoiser import Denoiser
from seisdask.ops.arrays import Array, asarray_like, to_numpy
from seisdask.ops.band import signal_band
from seisdask.ops.extents import long_space_axes, whole_or_usual
from seisdask.ops.stack import Stack

_FEWEST_ON_A_LINE = 3  # Two traces fit any dip.
_FEWEST_SAMPLES = 8
# A longer frame resolves frequencies better, and a shorter one holds fewer dips. Chosen on three field records.
_FRAME_PERIODS = 8


class FkFill(Denoiser):
    """Fills missing traces, also where the gaps are regular and the dips aliased.

    The low frequencies show which dips are real, and guide the high ones. For lines, gathers and cubes.

    >>> import seisdask as sd
    >>> trace, sample = np.ogrid[:21, :200]
    >>> phase = (0.3 * (sample - 60 - 4 * trace)) ** 2
    >>> line = (1 - 2 * phase) * np.exp(-phase)
    >>> filled = sd.reconstruct(line * (trace % 2 == 0), "fk-fill", dt_ms=4)
    >>> bool(np.std(filled - line) < 0.1 * np.std(line))
    True
    """

    name: ClassVar[str] = "fk-fill"
    space_axes: ClassVar[tuple[int, int]] = (1, 3)
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"  # It computes on the CPU, whatever the arrays.
    working_copies: ClassVar[float] = 40.0

    max_slope_ms: float | None = Field(None, gt=0, le=100)
    """The steepest dip along an axis, in ms a trace. One dominant period by default, and at most three."""
    iterations: int = Field(6, ge=1, le=30)
    """Updates of the spectrum: this many for all frequencies together, and as many again for each alone."""

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        return _FEWEST_ON_A_LINE

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        axes = long_space_axes(shape)
        return whole_or_usual(shape, [*[16 if axes < 3 else 12] * (len(shape) - 1), 512], slack=1.25)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        return (*[0.5 if ndim == 2 else 0.375] * (ndim - 1), 0.125)

    def takes_shared_noise(self, stack: Stack) -> bool:
        """Whitening filters across the traces, so it would spread a crude guess at the gaps into the live ones."""
        return stack.fill

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        if not windows:
            return {}
        return {"dominant_hz": signal_band([to_numpy(each.data) for each in windows], windows[0].dt_ms).dominant_hz}

    def apply(self, window: Window) -> Array | None:
        data, live = to_numpy(window.data), to_numpy(window.live)
        if data.shape[-1] < _FEWEST_SAMPLES:
            return None
        period = self._period_in_samples(window)
        result = None
        # Where whole lines are missing along two axes, their crossings are reached only from lines just filled.
        for _ in range(data.ndim - 1 if window.fill else 1):
            traces = np.asarray(live.any(axis=-1))
            predicted, reached = self._along_all_axes(data, live, period, window.dt_ms)
            if not reached.any():
                break
            result = predicted if result is None else np.where(traces[..., None], result, predicted)
            filled = (reached & ~traces)[..., None]
            if (reached | traces).all() or not filled.any():
                break
            data, live = np.where(filled, predicted, data), live | filled
        return None if result is None else asarray_like(result, window.data)

    def _along_all_axes(
        self, data: np.ndarray, live: np.ndarray, period: float, dt_ms: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the axes' predictions, and the traces that have one. Any other stays as it is."""
        traces = live.any(axis=-1)
        total, weights = np.zeros(data.shape, np.float32), np.zeros(traces.shape, np.float32)
        for axis in range(traces.ndim):
            usable = traces.sum(axis=axis) >= _FEWEST_ON_A_LINE
            if not usable.any():
                continue
            lines, recorded = (np.moveaxis(array, axis, 0)[:, usable] for array in (data, live))
            predicted, precision = self._along_lines(lines, recorded, period, dt_ms)
            np.moveaxis(total, axis, 0)[:, usable] += predicted * precision[..., None]
            np.moveaxis(weights, axis, 0)[:, usable] += precision
        reached = weights > 0
        return np.divide(total, weights[..., None], out=data.copy(), where=reached[..., None]), reached

    def _along_lines(
        self, lines: np.ndarray, live: np.ndarray, period: float, dt_ms: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The prediction of (traces, lines, samples), which share one spectrum, and each trace's precision."""
        max_slope = min(self.max_slope_ms / dt_ms, 3 * period) if self.max_slope_ms else period
        frames = Frames(lines, live, round(_FRAME_PERIODS * max(period, max_slope)))
        spectrum = SlopeSpectrum(frames, period, max_slope)
        for _ in range(self.iterations):
            spectrum.update(across_all_frequencies=True)  # Step 1.
        spectrum.weigh_mutes()
        for _ in range(self.iterations):
            spectrum.update(across_all_frequencies=False)  # Step 2.
        predicted, error = spectrum.predict()  # Step 3.
        return frames.to_traces(predicted), _nearness(np.asarray(live.any(axis=-1))) / np.float32(error)

    def _period_in_samples(self, window: Window) -> float:
        hertz = (window.estimates if "dominant_hz" in window.estimates else self.estimate([window]))["dominant_hz"]
        if not (isinstance(hertz, int | float) and hertz > 0):
            raise SeisdaskError(f"The estimate dominant_hz is {hertz!r}. Give a positive frequency.")
        return float(np.clip(1000 / (hertz * window.dt_ms), 4, max(window.data.shape[-1] / 4, 4)))


def _nearness(live: np.ndarray) -> np.ndarray:
    """For (traces, lines), how closely other live traces on its line surround each trace."""
    distance = np.abs(np.subtract.outer(*[np.arange(len(live), dtype=np.float32)] * 2))
    return (np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0) @ live) ** 2

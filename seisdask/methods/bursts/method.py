"""Noise that hits a few traces of a shot record: mains hum, swell, bad channels and short bursts.

1. Hum is a line in a trace's spectrum. It is fitted and subtracted.
2. Swell and bad channels raise a trace's quietest level, at some frequencies, far above that of the traces round it.
3. A burst is far stronger than anything at nearby times on the next few traces.

The times and frequencies that steps 2 and 3 find are predicted from the neighbouring traces, along their dip.
Everything else is left exactly as it was.

References
----------
Butler and Russell (1993), Subtraction of powerline harmonics from geophysical records, Geophysics 58(6).
Elboth, Presterud and Hermansen (2010), Time-frequency seismic data de-noising, Geophysical Prospecting 58(3).
The method is related to both, and implements neither.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from seisdask.core.method import Method, Window
from seisdask.methods.bursts import outliers
from seisdask.methods.bursts.hum import hum
from seisdask.ops.arrays import power
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.short_time import ShortTime
from seisdask.ops.shot_records import mended, record_window, records, smoothed

_STEADY_FRAME_MS = 256.0  # Long enough to part swell from the signal's lowest frequencies.
_BURST_FRAME_MS = 96.0
_FEWEST_TRACES = 8
_KINDS = ("mains hum", "swell or bad channels", "bursts")
_NOTICEABLE_MS = 100.0  # Noise is reported where it outweighs the signal for about this long.
_NOTICEABLE_SHARE = 1e-3  # And it is found if that is so in this share of the samples.


class Bursts(Method):
    """Removes swell, mains hum, bad channels and bursts from shot records, and leaves every other trace as it is.

    >>> import numpy as np
    >>> import seisdask as sd
    >>> shot = np.random.default_rng(0).standard_normal((40, 500))
    >>> shot[17, 200:230] *= 50
    >>> result = sd.denoise(shot, "bursts", dt_ms=4)
    >>> bool(np.abs(result).max() < 6), np.allclose(result[:17], shot[:17], atol=1e-5)
    (True, True)
    """

    name = "bursts"
    space_axes = (1, 8)
    default_overlap = 0.125
    working_copies = 80.0

    threshold: float = Field(3.0, ge=1.6, le=1000)
    """How many times its neighbours' amplitude a part of a trace must have, to be taken for noise."""
    widest: int = Field(12, ge=1, le=100)
    """The most adjacent traces that swell may cover."""
    mains_hz: float | None = Field(None, ge=0, le=1000)
    """The frequency of the mains. By default both 50 and 60 Hz are looked for. With 0, hum is not looked for."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        return record_window(shape)

    def coordinate_names(self) -> tuple[str, ...]:
        return ("offset",)

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        """Whether the sampled records hold such noise. `apply` judges each record for itself."""
        drowned, traces_hit, samples, traces = np.zeros(len(_KINDS)), 0, 0, 0
        for window in windows:
            for index, _ in records(window):
                record, live = window.data[index], window.live[index]
                if len(record) >= _FEWEST_TRACES:
                    where = _drowned(record, self._noises(record, live, window.dt_ms), live, window.dt_ms)
                    drowned += where.sum(axis=(1, 2))
                    traces_hit += int(where.any(axis=(0, 2)).sum())
                    samples, traces = samples + int(live.sum()), traces + len(record)
        if drowned.sum() <= _NOTICEABLE_SHARE * samples:
            return {"found": False, "summary": "No swell, mains hum, bad channels or bursts stand out."}
        kinds = ", ".join(kind for kind, count in zip(_KINDS, drowned, strict=True) if count)
        return {"found": True, "summary": f"Noise stands out on {traces_hit} of the {traces} traces sampled: {kinds}."}

    def apply(self, window: Window) -> np.ndarray | None:
        if window.data.shape[-2] < _FEWEST_TRACES:
            return None
        result = window.data.copy()
        for index, _ in records(window):
            if len(index[-1]) >= _FEWEST_TRACES:
                result[index] -= sum(self._noises(window.data[index], window.live[index], window.dt_ms))
        return result

    def _noises(self, record: np.ndarray, live: np.ndarray, dt_ms: float) -> list[np.ndarray]:
        """The noise of each of `_KINDS` in one record."""
        mains = (50.0, 60.0) if self.mains_hz is None else (self.mains_hz,)
        humming = hum(record, live, dt_ms, mains)
        rest, short = record - humming, np.zeros_like(record)
        for _ in range(2):  # A burst beside swell is first taken for the signal there.
            steady = self._steady(rest - short, live, ShortTime.lasting(_STEADY_FRAME_MS, dt_ms))
            short = self._short(rest - steady, live, ShortTime.lasting(_BURST_FRAME_MS, dt_ms))
            if not (steady.any() and short.any()):
                break
        return [humming, steady, short]

    def _steady(self, record: np.ndarray, live: np.ndarray, transform: ShortTime) -> np.ndarray:
        if record.shape[-1] < 2 * transform.length:
            return np.zeros_like(record)
        cells = transform.spectra(record)
        floor = outliers.steady_noise(cells, transform.live_share(live) > 0.7, self.threshold**2, self.widest)
        return _noise_in(cells, floor > 0, outliers.STEADY_SWING * floor, transform, live)

    def _short(self, record: np.ndarray, live: np.ndarray, transform: ShortTime) -> np.ndarray:
        cells = transform.spectra(record)
        noisy = outliers.bursts(cells, transform.unmuted(live), self.threshold**2)
        return _noise_in(cells, noisy, np.inf, transform, live)


def _noise_in(
    cells: np.ndarray, noisy: np.ndarray, most_variance: np.ndarray | float, transform: ShortTime, live: np.ndarray
) -> np.ndarray:
    """The noise in the `noisy` cells, as traces. The signal there is as strong as on the nearest clean traces."""
    if not noisy.any():
        return np.zeros(live.shape, np.float32)
    levels = smoothed(power(cells), 0, 0.7, 0.7)
    clean = ~noisy.reshape(len(cells), -1)
    signal = fill_from_neighbours(levels.reshape(clean.shape) * clean, clean).reshape(cells.shape)
    noise = np.where(noisy, np.clip(levels - signal, 0, most_variance), 0).astype(np.float32)
    signal = np.where(noisy, levels - noise, smoothed(levels - noise, 1.0, 0, 0))
    return transform.traces(cells - mended(cells, signal, noise), live.shape[-1]) * live


def _drowned(record: np.ndarray, noises: list[np.ndarray], live: np.ndarray, dt_ms: float) -> np.ndarray:
    """For each kind of noise, where it outweighs both the signal there and the record's usual signal."""
    length = max(round(_NOTICEABLE_MS / dt_ms), 3)
    signal = uniform_filter1d((record - sum(noises)) ** 2, length)
    return live & (uniform_filter1d(np.square(noises), length) > np.maximum(signal, np.quantile(signal[live], 0.75)))

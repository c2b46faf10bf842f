"""Which way a survey's acquisition footprint runs, if it has any.

Footprint is smooth along its stripes and rough across them. So is a fault that follows the grid, and so is a
steep dip; but a fault touches few lines, and a dip leans one way, while footprint is on most lines and leans
neither way.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisdask.ops.cosine import blur_matrix, dct_matrix, wavenumbers
from seisdask.ops.gaps import bridge_gaps

Direction = Literal["inline", "crossline", "both", "none"]

# The axes that stripes run along. An inline is a line of one inline number, so it lies along axis 1.
AXES: dict[str, tuple[int, ...]] = {"inline": (1,), "crossline": (0,), "both": (0, 1), "none": ()}

FEWEST_LINES = 8
_LEAST_CONTRAST = 3.0
_FAINTEST = 0.01  # Stripes below this share of the RMS amplitude are ignored.
_LEAST_SHARE_OF_WINDOWS = 0.25  # Footprint is often only in the shallow part.


def stripe_direction(windows: Iterable[tuple[np.ndarray, np.ndarray]]) -> Direction:
    """The way that stripes run, from pairs of data and `live`, each shaped (inline, crossline, time)."""
    striped = [
        [stripe_contrast(data, live, axis) > _LEAST_CONTRAST for axis in (0, 1)]
        for data, live in windows
        if data.ndim == 3 and min(data.shape) >= FEWEST_LINES
    ]
    if not striped:
        return "none"
    along_crosslines, along_inlines = np.mean(striped, axis=0) >= _LEAST_SHARE_OF_WINDOWS
    if along_inlines:
        return "both" if along_crosslines else "inline"
    return "crossline" if along_crosslines else "none"


def stripe_contrast(data: np.ndarray, live: np.ndarray, axis: int) -> float:
    """The power of stripes along `axis` over that of equally rough patterns that do not follow it.

    About 1 for random noise, and less for clean data.
    """
    cube = np.moveaxis(bridge_gaps(data, live), axis, 1)
    length = cube.shape[1]
    smooth = max(length // 16, 2)
    columns = dct_matrix(length)[: 4 * smooth] @ cube
    recorded = live.mean(axis=axis) > 0.25
    if not recorded.any():
        return 0.0
    line_power = (scipy.fft.dct(columns[:, :smooth], axis=0, norm="ortho") ** 2).sum(axis=(1, 2))
    roughness = _upright_power(columns, rough_band(line_power))
    faintest = _FAINTEST**2 * length * np.mean(data[live] ** 2) + 1e-30

    def typical(power: np.ndarray) -> float:
        times = recorded.any(axis=0)
        return float(np.nanmedian(np.where(recorded, power, np.nan)[:, times], axis=0).mean())

    # Drifting stripes fill the first few columns; constant ones stand out best in the first alone.
    return max(
        typical(roughness[:, :count].mean(axis=1))
        / (typical(roughness[:, -2 * smooth :][:, : max(count, 2)].mean(axis=1)) + faintest / count)
        for count in (1, smooth)
    )


def rough_band(power: np.ndarray) -> np.ndarray:
    """A weight for each cosine wavenumber across the stripes, near 1 where geology is unlikely to dominate.

    Those are the periods under about five traces, and any sharp peak of `power`: a regular line spacing.
    """
    k = wavenumbers(power.size)
    short_periods = np.sin(0.5 * np.pi * np.clip(k / 0.8 - 1, 0, 1)) ** 2
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(power, 6, "reflect"), 13)
    shoulders = np.maximum(nearby[:, :4].mean(axis=1), nearby[:, -4:].mean(axis=1))
    peaks = np.clip(power / (4 * shoulders + 1e-30) - 1, 0, 1) * (k > 0.3)
    return np.maximum(short_periods, np.minimum(3 * blur_matrix(power.size, 1.0) @ peaks, 1)).astype(
        np.float32
    )


def _upright_power(sections: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The local power, within `band` across lines, that both directions of dip have. Time is last."""
    lines, _, samples = sections.shape
    mirrored = np.pad(sections, ((0, lines), (0, 0), (0, 0)), "symmetric")
    one_sided = scipy.fft.rfft(mirrored, axis=0)[:lines] * band[:, None, None]
    envelope = scipy.fft.fft(scipy.fft.ifft(one_sided, 2 * lines, axis=0)[:lines], axis=-1)
    sign = np.sign(scipy.fft.fftfreq(samples)).astype(np.float32)
    left, right = (np.abs(scipy.fft.ifft(envelope * (1 + side * sign), axis=-1)) ** 2 for side in (-1, 1))
    return np.minimum(uniform_filter1d(left, 9, axis=-1), uniform_filter1d(right, 9, axis=-1))

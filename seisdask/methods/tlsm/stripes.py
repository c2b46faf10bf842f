"""Which way a survey's acquisition footprint runs, if it has any.

Footprint is smooth along its stripes and rough across them. So is a fault that follows the grid, and so is a
steep dip; but a fault touches few lines, and a dip leans one way, while footprint is on most lines and leans
neither way.
"""

import itertools
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisdask.ops.along_axis import mean_along, sum_along
from seisdask.ops.arrays import Array, at_least, namespace, power, to_numpy, total_energy
from seisdask.ops.cosine import dct_matrix, sine_matrix, wavenumbers
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.matrices import along, blur_matrix
from seisdask.ops.tapers import sine_taper

Direction = Literal["inline", "crossline", "both", "none"]

FEWEST_LINES = 8
_LEAST_CONTRAST = 2.0
_LEAKAGE = 0.04  # The share of a dip's power that may show up as the opposite dip.
_STEEPEST_PHASE = 2.0  # Radians a line. A dip that is steeper cannot be told from stripes on every second line.
_FAINTEST = 0.01  # Stripes below this share of the RMS amplitude are ignored.
_MOST_COMPARED = 4  # Wavenumbers in a group. More cost time, and hardly steady the comparison.
_LEAST_SHARE_OF_WINDOWS = 0.25  # Footprint is often only in the shallow part.


def stripe_direction(windows: Iterable[tuple[np.ndarray, np.ndarray]]) -> Direction:
    """The way that stripes run, from pairs of data, zero where dead, and `live`, shaped (inline, crossline, time)."""
    cubes = [(data, live) for data, live in windows if data.ndim == 3 and min(data.shape) >= FEWEST_LINES]
    needed = max(math.ceil(_LEAST_SHARE_OF_WINDOWS * len(cubes)), 1)

    def enough_along(axis: int) -> bool:
        striped = (True for data, live in cubes if stripe_contrast(data, live, axis) > _LEAST_CONTRAST)
        return sum(itertools.islice(striped, needed)) == needed

    along_crosslines, along_inlines = enough_along(0), enough_along(1)
    if along_inlines:
        return "both" if along_crosslines else "inline"
    return "crossline" if along_crosslines else "none"


def stripe_contrast(data: np.ndarray, live: np.ndarray, axis: int) -> float:
    """The power of stripes along `axis` over that of equally rough patterns that do not follow it.

    About 1 for random noise, and less for clean data.
    """
    cube = np.moveaxis(fill_from_neighbours(data, live), axis, 1)
    length = cube.shape[1]
    smooth = max(length // 16, 2)
    # The wavenumbers along the stripes that they have, then two groups that they do not.
    group = min(smooth, _MOST_COMPARED)
    wanted = np.r_[:smooth, 2 * smooth : 2 * smooth + group, 3 * smooth : 3 * smooth + group]
    columns = dct_matrix(length)[wanted] @ cube
    recorded = live.mean(axis=axis) > 0.25
    if not recorded.any():
        return 0.0
    strip = scipy.fft.dctn(columns[:, :smooth], axes=(0, 2), norm="ortho").transpose(2, 0, 1)[None]
    left, right = _power_by_dip(columns, rough_band(strip)[0])
    beyond_dips = power_beyond_one_dip(strip)
    faintest = _FAINTEST**2 * length * total_energy(data) / np.count_nonzero(live) + 1e-30

    def on_most_lines(powers: np.ndarray) -> float:
        """The mean over time of the lower quartile over recorded lines."""
        by_line = np.sort(np.where(recorded, powers.mean(axis=1), np.inf), axis=0)
        quartile = by_line[recorded.sum(axis=0) // 4, np.arange(by_line.shape[1])]
        return float(quartile[recorded.any(axis=0)].mean())

    def contrast(count: int) -> float:
        unaligned = np.mean([on_most_lines(upright[:, i : i + min(count, group)]) for i in (smooth, smooth + group)])
        leaked = _LEAKAGE * np.abs(left[:, :count] - right[:, :count]).mean()
        # Irregular stripes have an upright power of about a quarter of their variance, so this spares them.
        aligned = min(on_most_lines(upright[:, :count]), 0.6 * float(beyond_dips[..., :count].mean()))
        return float(aligned / (unaligned + leaked + faintest / count))

    upright = np.minimum(left, right)
    # Drifting stripes fill the first few columns; constant ones stand out best in the first alone.
    return max(contrast(1), contrast(smooth))


def power_beyond_one_dip(strips: Array) -> Array:
    """The variance in each strip that no single dip accounts for, shaped (window, frequency, 1, along the stripes).

    At each frequency, a dip turns one line into the next by a phase shift. Unlike a wavenumber filter, this test
    holds on a few lines too, where the cosines of a dip spread over all wavenumbers.
    """
    xp, (_, frequencies, lines, _) = namespace(strips), strips.shape
    by_line = along(dct_matrix(lines).T, strips, 2)
    real, imaginary = (along(part, by_line, 1) for part in _tapered_fourier(frequencies))
    first, second = np.s_[:, :, :-1, :], np.s_[:, :, 1:, :]
    in_phase = mean_along(real[second] * real[first] + imaginary[second] * imaginary[first], 2)
    shifted = mean_along(imaginary[second] * real[first] - real[second] * imaginary[first], 2)
    beyond_limit = at_least(xp.abs(xp.atan2(shifted, in_phase)) - _STEEPEST_PHASE, 0)
    pairs = np.convolve(np.full(lines - 1, 1 / (lines - 1)), [0.5, 0.5]).astype(np.float32)
    total = along(pairs[None], power(real) + power(imaginary), 2)
    return at_least(total - xp.hypot(in_phase, shifted) * xp.cos(beyond_limit), 0) / 2


@lru_cache(maxsize=64)
def _tapered_fourier(frequencies: int) -> list[np.ndarray]:
    """From cosine coefficients to the real and the imaginary parts of a tapered trace's spectrum."""
    tapered = (np.sqrt(2) * sine_taper(frequencies)[:, None] * dct_matrix(frequencies).T).astype(np.float32)
    return [each(frequencies) @ tapered for each in (dct_matrix, sine_matrix)]


def rough_band(strips: Array) -> np.ndarray:
    """For each window, a weight for each wavenumber across the stripes, near 1 where geology is unlikely to dominate.

    Those are the periods under about five traces, and any sharp peak: a regular line spacing. `strips` have
    cosine coefficients, shaped (window, frequency, across the stripes, along them).
    """
    lines = strips.shape[2]
    short_periods = np.sin(0.5 * np.pi * np.clip(wavenumbers(lines) / 0.8 - 1, 0, 1)) ** 2
    near_peaks = np.minimum(3 * _sharp_peaks(strips) @ blur_matrix(lines, 1.0).T, 1)
    return np.maximum(short_periods, near_peaks).astype(np.float32)


def _sharp_peaks(strips: Array) -> np.ndarray:
    """From 0 to 1, how surely each wavenumber across the stripes is that of a regular line spacing."""
    xp, (_, frequencies, lines, _) = namespace(strips), strips.shape
    powers = along(blur_matrix(frequencies, 1.0), sum_along(power(strips), 3)[..., 0], 1)
    # A peak may be strong at a few frequencies, or weak but present at most.
    means = to_numpy(xp.concat([mean_along(powers, 1), mean_along(powers**0.125, 1) ** 8], axis=1))
    # With fewer than three cycles across the window, a peak may as well be a dip.
    return _peaks(means).max(axis=1) * (wavenumbers(lines) > 0.3) * (np.arange(lines) >= 6)


def _peaks(powers: np.ndarray) -> np.ndarray:
    """From 0 to 1 as a value rises from three to six times the higher of its two shoulders."""
    padded = np.pad(powers, ((0, 0), (0, 0), (5, 5)), "reflect")
    threes = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
    return np.clip(powers / (np.maximum(threes[..., :-8], threes[..., 8:]) + 1e-30) - 1, 0, 1)


def _power_by_dip(sections: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local power, within `band` across lines, of what dips one way and of what dips the other."""
    lines, _, samples = sections.shape
    tapered = sections * sine_taper(samples)
    mirrored = np.pad(tapered, ((0, lines), (0, 0), (0, 0)), "symmetric")
    one_sided = scipy.fft.rfft(mirrored, axis=0)[:lines] * band[:, None, None]
    envelope = scipy.fft.fft(scipy.fft.ifft(one_sided, 2 * lines, axis=0)[:lines], axis=-1)
    sign = np.sign(scipy.fft.fftfreq(samples)).astype(np.float32)
    left, right = (np.abs(scipy.fft.ifft(envelope * (1 + side * sign), axis=-1)) ** 2 for side in (-1, 1))
    return uniform_filter1d(left, 9, axis=-1), uniform_filter1d(right, 9, axis=-1)

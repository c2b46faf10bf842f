"""Finding regular stripes at any azimuth, as peaks in the wavenumber spectrum.

The search works on maps shaped (*traces, layers): a window's time slices, or its gain or delay in each gate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
from scipy import ndimage

from seisdask.methods.tlsm.sinusoids import FEWEST_CYCLES
from seisdask.ops.arrays import power
from seisdask.ops.tapers import tukey_taper

_SHOULDER = 4  # Wavenumber samples from a peak to where the geology round it is measured.
_TINY = 1e-30


@dataclass(frozen=True)
class Peak:
    wavenumber: np.ndarray  # Cycles a bin along each space axis.
    contrast: float  # Its power over that of its shoulders.
    amplitude: float  # The RMS over layers of the stripes' amplitude, in the window where it is largest.
    window: int  # That window.


def map_spectrum(maps: np.ndarray) -> np.ndarray:
    """The squared amplitude of the sinusoid at each wavenumber of `fftn`, as a mean over layers."""
    axes = tuple(range(maps.ndim - 1))
    return power(scipy.fft.fftn(maps * _unit_taper(maps.shape[:-1]), axes=axes)).mean(axis=-1)


def slice_spectra(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`map_spectrum` of a window's time slices, and the same without the window's dips.

    At each frequency a dip has power at a wavenumber k but not at -k, while stripes have as much at both.
    """
    axes, taper = tuple(range(data.ndim - 1)), tukey_taper(data.shape[-1], 0.5)
    spectra = scipy.fft.rfft(data * (taper / math.sqrt(taper @ taper * taper.size / 2)))
    spectra *= _unit_taper(data.shape[:-1])
    powers = power(scipy.fft.fftn(spectra, axes=axes, overwrite_x=True))
    return powers.sum(axis=-1), np.minimum(powers, np.roll(np.flip(powers, axes), 1, axes)).sum(axis=-1)


def find_peaks(spectra: Sequence[np.ndarray], least_contrast: float) -> list[Peak]:
    """The peaks that the spectra of several windows of one shape have together, with the strongest first."""
    shape = np.array(spectra[0].shape)
    grid = np.meshgrid(*map(scipy.fft.fftfreq, shape), indexing="ij")
    level = np.mean([_flattened(each + 1e-9 * each.max() + _TINY, grid) for each in spectra], axis=0)
    contrast = level / _shoulders(level)
    cycles = np.sqrt(sum((k * n) ** 2 for k, n in zip(grid, shape, strict=True)))
    tops = (contrast > least_contrast) & (level == ndimage.maximum_filter(level, 3, mode="wrap"))
    logs, peaks = np.log(np.mean(spectra, axis=0) + _TINY), []
    for place in np.argwhere(tops & (cycles >= FEWEST_CYCLES)):
        index = tuple(place)
        if index <= tuple(-place % shape):  # Each peak has a twin at -k.
            wavenumber = np.array([k[index] for k in grid]) + _offset_of_top(logs, place) / shape
            wavenumber[np.abs(wavenumber * shape) < 0.15] = 0  # As near to the grid as can be told.
            heights = [each[index] for each in spectra]
            peaks.append(Peak(wavenumber, float(contrast[index]), math.sqrt(max(heights)), int(np.argmax(heights))))
    return sorted(peaks, key=lambda peak: -peak.amplitude)


def _unit_taper(space: Sequence[int]) -> np.ndarray:
    """Hann's taper across the traces, scaled so that a sinusoid's peak in the spectrum is its amplitude."""
    taper = reduce(np.multiply.outer, map(tukey_taper, space))
    return (2 * taper / taper.sum())[..., None]


def _flattened(spectrum: np.ndarray, grid: Sequence[np.ndarray]) -> np.ndarray:
    """A spectrum over its geometric mean at the same distance from k = 0, or on a 2D line at all distances."""
    radius = np.minimum(np.sqrt(sum(k**2 for k in grid)), 0.5)  # The corners are too small to be rings.
    rings = np.rint(radius * min(spectrum.shape) * (spectrum.ndim - 1)).astype(int)
    means = np.bincount(rings.ravel(), np.log(spectrum).ravel()) / np.maximum(np.bincount(rings.ravel()), 1)
    return spectrum / np.exp(means[rings])


def _shoulders(level: np.ndarray) -> np.ndarray:
    """The power to both sides of each wavenumber, in the direction where it is highest: a ridge is no peak."""
    axes = tuple(range(level.ndim))
    if level.ndim == 1:
        highest, offsets = ndimage.maximum_filter(level, 7, mode="wrap"), [np.array([_SHOULDER + 2])]
    else:
        highest = ndimage.maximum_filter(level, 3, mode="wrap")
        offsets = [np.array(each) for each in ((_SHOULDER, 0), (0, _SHOULDER), (3, 3), (3, -3))]
    return np.sqrt(np.max([np.roll(highest, each, axes) * np.roll(highest, -each, axes) for each in offsets], axis=0))


def _offset_of_top(logs: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Along each axis, the samples from `place` to the top of a parabola through it and its neighbours."""
    steps = np.eye(logs.ndim, dtype=int)
    before, after = (logs[tuple(((place + side * steps) % logs.shape).T)] for side in (-1, 1))
    return np.clip(0.5 * (after - before) / np.maximum(2 * logs[tuple(place)] - before - after, 1e-6), -0.7, 0.7)

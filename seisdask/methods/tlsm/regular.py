"""Regular stripes at any azimuth: finding them as peaks in the wavenumber spectrum, and fitting them in a window.

Both work on a stack of maps shaped (*traces, layers): a window's time slices, or its gain or delay in each gate.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.linalg import solve_triangular

from seisdask.ops.arrays import Array, asarray_like, namespace, power, to_numpy
from seisdask.ops.matrices import blur_matrix
from seisdask.ops.tapers import tukey_taper

FEWEST_CYCLES = 3.0  # Across a window. With fewer, the taper's main lobe reaches the flat events.
_SHOULDER = 4  # Wavenumber samples from a peak to where the geology round it is measured.
_LAYER_BLUR = 1.5  # Layers over which powers are averaged.
_DRIFT_MARGIN = 2.0  # A change of the stripes across a window is kept above this multiple of the geology's power.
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


def fit_stripes(maps: Array, live_traces: np.ndarray, wavenumber: np.ndarray, strength: float = 1.0) -> Array:
    """The stripes of this wavenumber in each layer. Their amplitude and phase may change slowly across the window.

    They are fitted by least squares, then damped by a Wiener gain against the power at the wavenumbers nearby.
    """
    xp, space = namespace(maps), live_traces.shape
    weights, extents = _fit_weights(live_traces, 1 / np.linalg.norm(wavenumber))
    if np.linalg.norm(wavenumber * extents) < FEWEST_CYCLES:
        return xp.zeros_like(maps)
    basis, degrees = _drifting_sinusoids(wavenumber, weights)
    probes = [_sinusoid(wavenumber + 3 * offset / extents, space) for offset in _probe_offsets(len(space))]
    nearby = np.stack([part for probe in probes for part in (probe.real, probe.imag)]) * math.sqrt(2 / weights.sum())
    analysis = np.concatenate([basis, nearby], dtype=np.float32) * weights.ravel()
    products = to_numpy(asarray_like(analysis, maps) @ xp.reshape(maps, (-1, maps.shape[-1])))

    coefficients, powers = products[: len(basis)].copy(), products**2 @ blur_matrix(maps.shape[-1], _LAYER_BLUR).T
    one_side, other_side = powers[len(basis) :].reshape(2, len(probes) // 2, 2, -1).mean(axis=2)
    geology = np.sqrt(one_side * other_side)
    # The drifting terms reach to the nearby wavenumbers, so they are judged against the strongest of those.
    floors = geology.mean(axis=0), *[_DRIFT_MARGIN * (one_side + other_side).max(axis=0) / 2] * 2
    for degree, floor in enumerate(floors):
        excess = strength * np.maximum(powers[: len(basis)][degrees == degree].mean(axis=0) - floor, 0)
        coefficients[degrees == degree] *= excess / (excess + floor + _TINY)
    return xp.reshape(asarray_like(basis.T, maps) @ asarray_like(coefficients, maps), maps.shape)


def steady_share(maps: np.ndarray, live_traces: np.ndarray, wavenumber: np.ndarray) -> float:
    """Of the power near this wavenumber, the share that has one amplitude and phase all over the window.

    Stripes give nearly 1. A fault, or the fringes where two events cross, cover only a part of a window.
    """
    weights, _ = _fit_weights(live_traces, 1 / np.linalg.norm(wavenumber))
    basis, degrees = _drifting_sinusoids(wavenumber, weights)
    powers = ((basis * weights.ravel()) @ maps.reshape(-1, maps.shape[-1])) ** 2
    return float(powers[degrees == 0].sum() / (powers.sum() + _TINY))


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


def _fit_weights(live_traces: np.ndarray, period_bins: float) -> tuple[np.ndarray, np.ndarray]:
    """A taper that falls to zero at the edge of the live traces, and their mean extent along each axis."""
    outline = ndimage.minimum_filter(ndimage.maximum_filter(live_traces, 5), 5)
    box = ndimage.find_objects(outline.astype(np.int8))[0]
    weights = np.zeros(outline.shape, np.float32)
    weights[box] = reduce(np.multiply.outer, [tukey_taper(n, 0.4 * (n > 6 * period_bins)) for n in outline[box].shape])
    if not outline[box].all():
        inside = ndimage.distance_transform_edt(outline) / max(1.5 * period_bins, 8)
        weights *= np.sin(0.5 * np.pi * np.minimum(inside, 1)) ** 2
    extents = [outline.sum() / np.count_nonzero(outline.any(axis=axis)) for axis in range(outline.ndim)]
    return weights * live_traces, np.array(extents)


def _probe_offsets(space_axes: int) -> np.ndarray:
    """Directions from a peak. The second half are opposite to the first."""
    if space_axes == 1:
        return np.array([[-1.0], [-1.5], [-2.0], [1.0], [1.5], [2.0]])
    return np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(8) * np.pi / 4])


def _sinusoid(wavenumber: np.ndarray, space: Sequence[int]) -> np.ndarray:
    factors = [
        np.exp(2j * np.pi * k * np.arange(n)).astype(np.complex64) for k, n in zip(wavenumber, space, strict=True)
    ]
    return reduce(np.multiply.outer, factors).ravel()


def _drifting_sinusoids(wavenumber: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cosine and a sine times polynomials of degree 0 to 2, as rows orthonormal under `weights`; and the degrees."""
    exponents = sorted((each for each in itertools.product(range(3), repeat=weights.ndim) if sum(each) < 3), key=sum)
    sinusoid, rows = _sinusoid(wavenumber, weights.shape), []
    for each in exponents:
        ramps = [np.linspace(-1, 1, n, dtype=np.float32) ** p for n, p in zip(weights.shape, each, strict=True)]
        polynomial = reduce(np.multiply.outer, ramps).ravel()
        rows += [polynomial * sinusoid.real, polynomial * sinusoid.imag]
    basis = np.stack(rows)
    # At a period of two bins the sine is zero. The damping keeps such rows near zero.
    gram = (basis * weights.ravel()) @ basis.T + 1e-5 * weights.sum() * np.eye(len(basis))
    unmix = solve_triangular(np.linalg.cholesky(gram), np.eye(len(basis)), lower=True)
    return unmix.astype(np.float32) @ basis, np.repeat([sum(each) for each in exponents], 2)

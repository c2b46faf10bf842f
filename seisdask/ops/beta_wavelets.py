"""A tight frame of generalised beta wavelets (Wang and others, Geophysics 82, 2017), along traces.

A wavelet is analytic and confined to a band, so its coefficients are complex and are kept at the band's own
rate. Traces are rows, and frequencies are in cycles a sample.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from seisdask.ops.arrays import Array, asarray_like, namespace, zeros
from seisdask.ops.fourier import bin_copies, fftn, ifftn, irfft, rfft

_CUT = 0.03  # A wavelet's band ends where its spectrum falls to this share of its peak.
_LOWEST = 0.004  # Below this frequency one band takes everything.
_OCTAVES = 0.5  # Between one band and the next.
_SHARPENING = 2.5  # A wavelet as broad as the data's spectrum cannot tell its good bands from its poor.


def beta_spectrum(relative: np.ndarray, alpha: float | np.ndarray, beta: float | np.ndarray) -> np.ndarray:
    """The wavelet's spectrum at frequencies relative to its peak, where it is 1."""
    peak = alpha / (alpha + beta)
    angle = 2 / np.pi * np.arctan(relative * np.tan(np.pi / 2 * peak))
    return (angle / peak) ** alpha * ((1 - angle) / (1 - peak)) ** beta


def fit_shape(frequencies: np.ndarray, amplitudes: np.ndarray) -> tuple[float, float]:
    """Alpha and beta for the frame: those most like this amplitude spectrum at any scale, then sharpened."""
    alphas, betas = np.array([2.0, 3.0, 4.0, 6.0]), np.array([6.0, 12.0, 24.0])
    centre = np.average(frequencies, weights=amplitudes**2 + 1e-30)
    peaks = max(centre, _LOWEST) * np.geomspace(0.7, 1.15, 7)
    shapes = beta_spectrum(frequencies / peaks[:, None], alphas[:, None, None, None], betas[:, None, None])
    likeness = (shapes @ amplitudes / (np.linalg.norm(shapes, axis=-1) + 1e-30)).max(axis=-1)
    row, column = np.unravel_index(np.argmax(likeness), likeness.shape)
    return float(_SHARPENING * alphas[row]), float(_SHARPENING * betas[column])


class Frame:
    """The frame for traces of `samples` samples: `synthesise(analyse(traces))` returns the traces."""

    def __init__(self, samples: int, alpha: float, beta: float) -> None:
        self.samples = samples
        frequencies = np.fft.rfftfreq(samples)
        count = math.floor(math.log2(0.5 / min(max(_LOWEST, 3 / samples), 0.5)) / _OCTAVES) + 1
        self.centres = 0.5 * 2 ** (-_OCTAVES * np.arange(count)[::-1])
        filters = beta_spectrum(frequencies / self.centres[:, None], alpha, beta)
        filters[0, frequencies < self.centres[0]] = 1
        filters = np.maximum(filters - _CUT, 0)
        filters /= np.linalg.norm(filters, axis=0)
        self.shares = filters**2 / np.sum(filters**2, axis=1, keepdims=True)
        """The weight of each frequency in each band's mean."""
        copies = bin_copies(samples)
        self._bins = [slice(*map(int, np.flatnonzero(row)[[0, -1]] + (0, 1))) for row in filters]
        self.lengths = [next_fast_len(bins.stop - bins.start) for bins in self._bins]
        """The coefficients in each band."""
        self.values = filters**2 @ copies
        """How many of a trace's values each band accounts for."""
        # Coefficients are scaled so that white noise has its own variance in every band.
        scales = np.sqrt(self.lengths / self.values)[:, None]
        forward, back = filters * np.sqrt(copies) * scales, filters / np.sqrt(copies) / scales
        self._forward = [row[bins].astype(np.complex64) for row, bins in zip(forward, self._bins, strict=True)]
        self._back = [row[bins].astype(np.complex64) for row, bins in zip(back, self._bins, strict=True)]

    def analyse(self, traces: Array, bands: list[int] | None = None) -> dict[int, Array]:
        """The coefficients of these bands, or of all."""
        spectrum, coefficients = rfft(traces), {}
        for j in range(len(self.lengths)) if bands is None else bands:
            band = zeros((traces.shape[0], self.lengths[j]), spectrum)
            band[:, : self._forward[j].size] = spectrum[:, self._bins[j]] * asarray_like(self._forward[j], band)
            coefficients[j] = ifftn(band, (1,))
        return coefficients

    def synthesise(self, coefficients: Mapping[int, Array], like: Array) -> Array:
        """Traces of the shape of `like`, from the coefficients of any bands."""
        spectrum = zeros((like.shape[0], self.samples // 2 + 1), like, namespace(like).complex64)
        for j, band in coefficients.items():
            spectrum[:, self._bins[j]] += fftn(band, (1,))[:, : self._back[j].size] * asarray_like(self._back[j], like)
        return irfft(spectrum, self.samples)


frame_for = lru_cache(maxsize=8)(Frame)

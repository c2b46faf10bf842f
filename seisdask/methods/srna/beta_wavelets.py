"""A tight frame of generalised beta wavelets (Wang and others, Geophysics 82, 2017), along traces.

A wavelet is analytic and confined to a band, so its coefficients are complex and are kept at the band's own
rate. Traces are columns, and frequencies are in cycles a sample. The coefficients of all bands are one array,
lowest band first: (coefficients, real and imaginary, traces).
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len

from seisdask.methods.srna import wavelet_loops
from seisdask.methods.srna.column_maps import matrix_like, suits_matrices
from seisdask.ops.arrays import Array, at_least, constant_like, contiguous, is_numpy, namespace, take, zeros
from seisdask.ops.fourier import bin_copies
from seisdask.ops.fused import fused_in
from seisdask.ops.simd.column_fft import plan_for

Numbers = np.ndarray | tuple[int, ...]  # On the host.

LEAST_POWER = 1e-10  # In traces of unit RMS, anything weaker is rounding error.
_CUT = 0.03  # A wavelet's band ends where its spectrum falls to this share of its peak.
_LOWEST = 0.004  # Below this frequency one band takes everything.
_OCTAVES = 0.5  # Between one band and the next.
_SHARPENING = 2.5  # Narrows the fitted wavelet. One as broad as the data's spectrum would mix signal and noise bands.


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
        self.degrees_of_freedom = filters**2 @ copies
        """How many of a trace's independent values each band holds."""
        self._first_bins = np.argmax(filters > 0, axis=1)
        self._widths = frequencies.size - np.argmax(filters[:, ::-1] > 0, axis=1) - self._first_bins
        lengths = np.array([next_fast_len(width, real=True) for width in self._widths.tolist()])
        self._edges = np.array([0, *np.cumsum(lengths)])
        self._band_of = np.repeat(np.arange(count), lengths)
        self._plan = plan_for((*lengths.tolist(), samples))
        # Coefficients are scaled so that white noise has its own variance in every band.
        scales = np.sqrt(self.degrees_of_freedom[:, None] * copies / samples)
        self._forward, self._back = (
            self._by_coefficient(gains)
            for gains in (filters * scales / self.degrees_of_freedom[:, None], filters * scales / lengths[:, None])
        )

    def analyse(self, traces: Array, bands: int | None = None) -> Array:
        """The coefficients of this many of the lowest bands, or of all."""
        xp, bands = namespace(traces), bands or len(self.centres)
        if is_numpy(traces) and self._plan:
            traces = np.ascontiguousarray(traces)
            return wavelet_loops.analyse(traces, self._plan, self._first_bins, self._widths, self._forward, bands)
        if suits_matrices(self.samples, traces):
            count = int(self._edges[bands])
            analysis = matrix_like((self, "analysis"), self._analysis_matrix, traces)[: 2 * count, :]
            return xp.reshape(analysis @ traces, (count, 2, traces.shape[1]))
        spectrum, parts = xp.fft.rfft(traces, axis=0), []
        for rows, bins in self._spans(bands):
            gains = constant_like(self._forward[rows][: bins.stop - bins.start, None], traces)
            parts.append(xp.fft.ifft(spectrum[bins, :] * gains, n=rows.stop - rows.start, axis=0, norm="forward"))
        coefficients = xp.concat(parts)
        return xp.stack([xp.real(coefficients), xp.imag(coefficients)], axis=1)

    def synthesise(self, coefficients: Array) -> Array:
        """Traces, from the coefficients of any number of the lowest bands."""
        xp, bands = namespace(coefficients), self._bands_in(coefficients)
        if is_numpy(coefficients) and self._plan:
            return wavelet_loops.synthesise(coefficients, self._plan, self._first_bins, self._widths, self._back, bands)
        if suits_matrices(self.samples, coefficients):
            synthesis = matrix_like((self, "synthesis"), self._synthesis_matrix, coefficients)
            return synthesis[: 2 * coefficients.shape[0], :].T @ xp.reshape(coefficients, (-1, coefficients.shape[2]))
        spectrum = zeros((self.samples, coefficients.shape[2]), coefficients, xp.complex64)
        for band, (rows, bins) in zip(self.split(coefficients), self._spans(bands), strict=True):
            gains = constant_like(self._back[rows, None], coefficients)
            spectrum[bins, :] += (xp.fft.fft(band, axis=0) * gains)[: bins.stop - bins.start, :]
        return contiguous(xp.real(xp.fft.ifft(spectrum, axis=0, norm="forward")))

    def split(self, coefficients: Array) -> list[Array]:
        """Each band as complex values."""
        xp = namespace(coefficients)
        values = 1j * xp.astype(coefficients[:, 1, :], xp.complex64)
        values += coefficients[:, 0, :]
        return [values[rows, :] for rows, _ in self._spans(self._bands_in(coefficients))]

    def shrink(self, coefficients: Array, thresholds: Array, p: float) -> Array:
        """Each coefficient u as `u max(1 - (threshold / |u|)^(2 - p), 0)`, in the bands that `thresholds` has."""
        rows = int(self._edges[thresholds.shape[0]])
        return shrunk(coefficients[:rows, ...], self._band_of[:rows], thresholds, float(p))

    def powers(self, coefficients: Array, live: Array) -> tuple[Array, Array, Array]:
        """The mean, quiet and peak power in each band of each trace. The first two are over its live samples.

        The quiet power is a geometric mean, scaled to equal the mean for Gaussian noise.
        """
        xp = namespace(coefficients)
        seen, total, logs, peak = xp.unstack(power_sums(coefficients, self._edges, live))
        # A short live run may fall between a low band's coefficients.
        unseen = xp.astype(seen == 0, seen.dtype)
        seen, total, logs = seen + unseen, total + unseen * peak, logs + unseen * xp.log(peak)
        return total / seen, xp.exp(logs / seen + float(np.euler_gamma)), peak

    def _analysis_matrix(self) -> np.ndarray:
        return self.analyse(np.eye(self.samples, dtype=np.float32)).reshape(-1, self.samples)

    def _synthesis_matrix(self) -> np.ndarray:
        """Transposed, so that the lowest bands are its first rows."""
        count = 2 * self._edges[-1]
        return self.synthesise(np.eye(count, dtype=np.float32).reshape(-1, 2, count)).T

    def _bands_in(self, coefficients: Array) -> int:
        return int(self._band_of[coefficients.shape[0] - 1]) + 1

    def _spans(self, bands: int) -> list[tuple[slice, slice]]:
        """The rows of each band's coefficients, and its bins of the spectrum."""
        edges, firsts, widths = self._edges.tolist(), self._first_bins.tolist(), self._widths.tolist()
        return [(slice(edges[j], edges[j + 1]), slice(firsts[j], firsts[j] + widths[j])) for j in range(bands)]

    def _by_coefficient(self, gains: np.ndarray) -> np.ndarray:
        """Each band's gains at its own bins, then zeros up to its count of coefficients."""
        packed = np.zeros(self._edges[-1], np.float32)
        for row, (rows, bins) in zip(gains, self._spans(len(gains)), strict=True):
            packed[rows][: bins.stop - bins.start] = row[bins]
        return packed


def at_band_rate(live: Array, coefficients: int) -> Array:
    """Which of a band's coefficients lie at live samples."""
    return take(live, np.arange(coefficients) * live.shape[0] // coefficients)


@fused_in("seisdask.methods.srna.wavelet_cuda")
def shrunk(coefficients: Array, band_of: Numbers, thresholds: Array, p: float) -> Array:
    """See `Frame.shrink`."""
    if is_numpy(coefficients):
        return wavelet_loops.shrink(coefficients, np.asarray(band_of), thresholds, p)
    ratio = namespace(coefficients).sum(coefficients**2, axis=1) / take(thresholds**2, np.asarray(band_of))
    return coefficients * (1 - at_least(ratio, 1.0) ** (p / 2 - 1))[:, None, :]


@fused_in("seisdask.methods.srna.wavelet_cuda")
def power_sums(coefficients: Array, edges: Numbers, live: Array) -> Array:
    """For each band and trace: the count of live coefficients, their powers' sum and log sum, and the peak power."""
    if is_numpy(coefficients):
        return wavelet_loops.powers(coefficients, np.asarray(edges), live, LEAST_POWER)
    xp, bands = namespace(coefficients), []
    for start, stop in pairwise(map(int, edges)):
        weights = xp.astype(at_band_rate(live, stop - start), xp.float32)
        powers = xp.sum(coefficients[start:stop, ...] ** 2, axis=1) + LEAST_POWER
        sums = [xp.sum(values, axis=0) for values in (weights, weights * powers, weights * xp.log(powers))]
        bands.append(xp.stack([*sums, xp.max(powers, axis=0)]))
    return xp.stack(bands, axis=1)


frame_for = lru_cache(maxsize=8)(Frame)

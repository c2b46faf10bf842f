"""A fit to NMO-corrected traces at the midpoints and offsets where they were recorded.

At frequency f, the trace at midpoint m and offset vector h is taken to be

    d(m, h) = sum_n B_n(h) sum_k s(n, k) exp(2 pi i k . m) + noise

with B_n the functions of `offset_basis`, and s(n, k) of variance V(n) P(k). The fit alternates between least
squares for s and new variances from s, so that the few wavenumbers that hold events take all the weight. Like
the anti-leakage Fourier transform, that keeps an event from leaking into the pattern of the acquisition.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from seisdask.ops.arrays import power
from seisdask.ops.band import band_bins
from seisdask.ops.band_transform import BandTransform, fourier_matrix
from seisdask.ops.offset_basis import OffsetBasis
from seisdask.ops.tapers import tukey_taper

# The first three were chosen on two made-up orthogonal land surveys, and trade quality against time.
_STEPS = 6  # Of conjugate gradients in a round.
# Times Wiener's, in the last round and those before it. Strong damping admits only the strongest events at first.
_DAMPING = (2.0, 6.0, 18.0)
_PADDING = 1.375  # Of the midpoints, so that an event need not repeat from edge to edge.
_TAIL = 2e-4  # The share of the coherent energy that may lie beyond each end of the band.
_STANDS_OUT = 12.0  # Times the median power of a frequency's wavenumbers. Noise reaches it once in 4,000.
_LEAST_NOISE = 1e-3  # Of the mean power. With less, the steps would not converge.
_REGULAR = 0.8  # The share of the traces that must lie on lines a regular step apart, for aliasing.
_STRONG = 3  # The first functions, which hold most of an event and show its wavenumbers.


@dataclass(frozen=True)
class FitSettings:
    functions: int = 16  # The most functions of offset.
    detail: float = 1.0  # That many times more functions, which vary that much faster.
    sparsity: float = 1.0  # A factor on the damping.
    rounds: int = 3  # Of least squares, with new variances between them.
    band_hz: tuple[float, float] = (0.0, math.inf)


class GatherFit:
    """Samples are (inline, crossline, trace, time). Spectra are (wavenumber, wavenumber, function, frequency)."""

    def __init__(
        self,
        data: np.ndarray,
        live: np.ndarray,
        shifts: np.ndarray,
        offsets: np.ndarray,
        fold: np.ndarray,
        wanted: np.ndarray,
        dt_ms: float,
        settings: FitSettings,
    ) -> None:
        """For each trace, `shifts` (..., 2) are its midpoint's distances from the bin's centre, in bins, and `offsets`
        (..., members, 2) and `fold` describe the traces that it is the mean of. `wanted` are offsets to predict."""
        traces, samples = np.asarray(live.any(axis=-1)), data.shape[-1]
        weights = np.where(traces, fold / fold[traces].mean(), 0).astype(np.float32)
        self._basis = OffsetBasis(offsets[traces], weights[traces], wanted, settings.functions, settings.detail)
        self._rows = self._basis.at(offsets.reshape(traces.size, -1, 2)).reshape(*traces.shape, -1)
        self._columns = np.ascontiguousarray((self._rows * weights[..., None]).swapaxes(2, 3))
        self._gram = self._columns @ self._rows
        self._shifts = shifts.astype(np.float32)
        self._waves = [fourier_matrix(math.ceil(_PADDING * n) if n > 1 else 1, n, -1) for n in data.shape[:2]]
        # What the normal equations make of one coefficient: the basis is orthonormal.
        self._diagonal = float(weights.sum()) / math.prod(map(len, self._waves))

        bins, allowed = self._band(data), band_bins(samples, dt_ms, *np.minimum(settings.band_hz, 500 / dt_ms))
        bins = bins[(bins >= allowed.start) & (bins < allowed.stop)]
        if not bins.size:  # Nothing stands out in the band that was asked for.
            bins = np.array([min(allowed.start, samples // 2)])
        self._transform = BandTransform(samples, np.arange(samples), bins, data)
        muted = ~live & traces[..., None]
        times = np.flatnonzero(muted.any(axis=(0, 1, 2)))
        self._muted = muted[..., times].astype(np.float32)
        self._of_muted = BandTransform(samples, times, bins, data) if times.size else None
        self._spectrum = self._solve(self._transform.to_slices(data), weights, settings)

    def recorded(self) -> np.ndarray:
        """The fit at each trace's own position, whether it is live or not."""
        return self._transform.to_traces(self._at_own_positions(self._spectrum))

    def at_centres(self, offsets: np.ndarray) -> np.ndarray:
        """The fit at every midpoint bin's centre, for offsets of (traces, 2)."""
        return self._transform.to_traces(_mixed(self._basis.at(offsets[:, None]), self._to_bins(self._spectrum)))

    def at(self, midpoints: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The fit for (traces, 2) of midpoints, in bins from the first, and of offsets."""
        first, second = (
            np.exp(2j * np.pi * np.outer(place, np.fft.fftfreq(len(waves)))) / len(waves) ** 0.5
            for place, waves in zip(midpoints.T, self._waves, strict=True)
        )
        waves = (first[:, :, None] * second[:, None, :]).astype(np.complex64).reshape(len(midpoints), -1)
        functions = (waves @ self._spectrum.reshape(waves.shape[1], -1)).reshape(-1, *self._spectrum.shape[2:])
        return self._transform.to_traces(_mixed(self._basis.at(offsets[:, None])[:, None], functions)[:, 0])

    def _band(self, data: np.ndarray) -> np.ndarray:
        """The frequencies at which some wavenumbers stand out, or all if none does."""
        bins = np.arange(data.shape[-1] // 2 + 1)
        # An event cut off by the window's end would otherwise be coherent at every frequency.
        taper = tukey_taper(data.shape[-1], 0.5)
        stacks = np.fft.rfft((self._columns[:, :, :_STRONG] @ data) * taper).astype(np.complex64)
        powers = power(self._to_wavenumbers(stacks)).reshape(-1, len(bins))
        coherent = np.cumsum(np.sum(powers, axis=0, where=powers > _STANDS_OUT * np.median(powers, axis=0))) + 1e-20
        low, high = np.searchsorted(coherent / coherent[-1], [_TAIL, 1 - _TAIL])
        return bins[low : high + 1] if coherent[-1] > 1e-19 else bins

    def _solve(self, slices: np.ndarray, weights: np.ndarray, settings: FitSettings) -> np.ndarray:
        right = self._to_wavenumbers(_mixed(self._columns, slices))
        powers, count = power(right / self._diagonal), np.count_nonzero(weights)
        least = _LEAST_NOISE * float(np.mean(weights[..., None] * power(slices))) + 1e-12
        noise = self._diagonal * np.median(powers[:, :, -2:], axis=(0, 1, 2)) / math.log(2) + least
        # Squared, so that an event starts far ahead of its leakage.
        slopes = _smoothed(powers[:, :, :_STRONG].sum(axis=2)) * self._unaliased(weights)
        slopes *= slopes / (slopes.max(axis=(0, 1)) + 1e-20)
        spectrum, levels = np.zeros_like(right), self._basis.variances[:, None]
        for left in reversed(range(settings.rounds)):
            weight = settings.sparsity * _DAMPING[min(left, len(_DAMPING) - 1)]
            damping = (weight * noise / (slopes[:, :, None] * levels + 1e-9 * noise)).astype(np.float32)
            spectrum = self._conjugate_gradients(spectrum, right, damping)
            if not left:
                break
            # MacKay's update: the power found, over the number of coefficients that the data decided.
            decided = np.sum(self._diagonal / (self._diagonal + damping), axis=2)
            slopes = _smoothed((power(spectrum) / levels).sum(axis=2)) / (_smoothed(decided) + 1e-9)
            residual = slices - self._unmuted(self._at_own_positions(spectrum))
            unused = np.maximum(count - decided.sum(axis=(0, 1)) / _PADDING**2, 0.3 * count)
            noise = (weights.ravel() @ power(residual).reshape(weights.size, -1)) / unused + least
            # The equations have each trace at its midpoint bin's centre, so the fit so far moves it there.
            right = self._to_wavenumbers(_mixed(self._columns, residual)) + self._normal(spectrum)
        return spectrum

    def _unaliased(self, weights: np.ndarray) -> np.ndarray:
        """Where only every second or third line is live, a wavenumber equals its aliases. The lowest then wins."""
        factors = []
        for axis, waves in enumerate(self._waves):
            lines, wavenumbers = weights.sum(axis=(1 - axis, 2)), np.abs(np.fft.fftfreq(len(waves)))
            steps = [
                n
                for n in (2, 3, 4)
                if len(lines) > 2 * n and max(lines[k::n].sum() for k in range(n)) > _REGULAR * lines.sum()
            ]
            factors.append(1 / (1 + (2 * max(steps, default=0) * wavenumbers) ** 8))
        return np.outer(*factors).astype(np.float32)[..., None]

    def _conjugate_gradients(self, spectrum: np.ndarray, right: np.ndarray, damping: np.ndarray) -> np.ndarray:
        scaling = 1 / (self._diagonal + damping)
        residual = right - self._normal(spectrum) - damping * spectrum if spectrum.any() else right.copy()
        direction = residual * scaling
        size = np.vdot(residual, direction).real
        for _ in range(_STEPS):
            if size < 1e-20:
                break
            change = self._normal(direction)
            change += damping * direction
            step = size / np.vdot(direction, change).real
            spectrum += step * direction
            residual -= step * change
            scaled = residual * scaling
            size, last = np.vdot(residual, scaled).real, size
            direction *= size / last
            direction += scaled
        return spectrum

    def _normal(self, spectrum: np.ndarray) -> np.ndarray:
        """The matrix of the normal equations, times a spectrum."""
        functions = self._to_bins(spectrum)
        if self._of_muted is None:
            return self._to_wavenumbers(_mixed(self._gram, functions))
        return self._to_wavenumbers(_mixed(self._columns, self._unmuted(_mixed(self._rows, functions))))

    def _unmuted(self, slices: np.ndarray) -> np.ndarray:
        if self._of_muted is None:
            return slices
        return slices - self._of_muted.to_slices(self._of_muted.to_traces(slices) * self._muted)

    def _at_own_positions(self, spectrum: np.ndarray) -> np.ndarray:
        """To first order in a trace's distance from its bin's centre."""
        fitted = _mixed(self._rows, self._to_bins(spectrum))
        for axis, waves in enumerate(self._waves):
            # A difference across the bin, which stays bounded where a derivative would overshoot.
            gradient = (3j * np.sin(2 * np.pi * np.fft.fftfreq(len(waves)) / 3)).astype(np.complex64)
            along = self._to_bins(spectrum * gradient.reshape(-1, *[1] * (3 - axis)))
            fitted += _mixed(self._rows * self._shifts[..., axis, None], along)
        return fitted

    def _to_wavenumbers(self, values: np.ndarray) -> np.ndarray:
        return _along_both(self._waves, values)

    def _to_bins(self, spectrum: np.ndarray) -> np.ndarray:
        return _along_both([waves.conj().T for waves in self._waves], spectrum)


def _along_both(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    first, second = matrices
    result = second @ (first @ values.reshape(len(values), -1)).reshape(len(first), values.shape[1], -1)
    return result.reshape(len(first), len(second), *values.shape[2:])


def _mixed(matrices: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Real matrices times complex ones, at half the work of a complex product."""
    return (matrices @ np.ascontiguousarray(slices).view(np.float32)).view(np.complex64)


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Over frequency."""
    return ndimage.correlate1d(values, np.array([1, 4, 6, 4, 1]) / 16, axis=-1, mode="nearest")

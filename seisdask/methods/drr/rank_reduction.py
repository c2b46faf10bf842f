"""What rank reduction needs from pass to pass: slices with their gaps filled, singular vectors, and the noise."""

from functools import lru_cache
from math import prod

import numpy as np

from seisdask.methods.drr.hankel import block_hankel, column_shape
from seisdask.noise.floor import complex_noise
from seisdask.ops.arrays import Array, namespace, take, to_numpy
from seisdask.ops.band_transform import BandTransform
from seisdask.ops.fourier import rfft

# No data is taken to have less noise than this share of its RMS: the rank would grow for nothing.
_QUIETEST = 0.01


class Recorded:
    """A window's recorded samples as slices (*space, frequency), at `bins` of the padded traces' spectrum."""

    def __init__(self, data: Array, live: Array, padded: int, bins: np.ndarray) -> None:
        xp = namespace(data)
        self._padded, self._samples = padded, data.shape[-1]
        self._gap_times = np.flatnonzero(~to_numpy(xp.all(xp.reshape(live, (-1, self._samples)), axis=0)))
        self._gaps = xp.astype(~take(live, self._gap_times, -1), xp.float32)
        self._gap_transform: BandTransform | None = None
        self.bins, self.slices = bins, take(rfft(data, padded), bins, -1)

    def keep(self, chosen: np.ndarray) -> None:
        """Go on with these of the slices alone."""
        self.bins, self.slices, self._gap_transform = self.bins[chosen], take(self.slices, chosen, -1), None

    def filled_from(self, estimate: Array) -> Array:
        """The slices of the recorded samples, with those of an estimate's slices in the gaps."""
        if self._gap_transform is None:
            self._gap_transform = BandTransform(self._padded, self._gap_times, self.bins, estimate)
        samples = self._gap_transform.to_traces(estimate)
        samples *= self._gaps
        slices = self._gap_transform.to_slices(samples)
        slices += self.slices
        return slices

    def to_window(self, estimate: Array) -> Array:
        """The traces that an estimate's slices stand for."""
        return BandTransform(self._padded, np.arange(self._samples), self.bins, estimate).to_traces(estimate)


class TruncatedSvd:
    """The leading singular values and vectors of slices' block Hankel matrices, each time from the last."""

    def __init__(self, space: tuple[int, ...], rank: int | None, seed: int) -> None:
        self._start, self._rank = _start(space, seed), rank or 0
        self._vectors: Array | None = None

    def values(self, slices: Array, floors: np.ndarray) -> np.ndarray:
        """(values, slices), falling: those above each slice's floor, or those of the rank, and one more."""
        self._matrices = block_hankel(slices)
        if self._vectors is None:
            values, self._vectors = self._matrices.ritz_pairs(self._start, floors, self._rank)
        else:
            values, self._vectors = self._matrices.refined(self._vectors)
        return values

    def averaged(self, weights: np.ndarray) -> Array:
        """The anti-diagonal means of the last matrices, with each singular value times its weight."""
        return self._matrices.averaged_projection(self._vectors, weights.astype(np.float32, order="C"))

    def forget(self) -> None:
        """Start afresh next time, for slices that are too unlike the last."""
        self._vectors = None


def noise_singular_values(spectrum: np.ndarray, shape: tuple[int, ...], padded: int) -> np.ndarray:
    """The largest singular value that noise alone would have, at each frequency of a window's padded `rfft`.

    `spectrum` is as `Window.noise`.
    """
    *space, samples = shape
    # Cutting a window leaks noise out of its band: the covariance is weighted by the window's own.
    covariance = np.fft.irfft(spectrum.astype(np.float64) ** 2, samples)
    lags = np.arange((samples + 1) // 2)
    one_sided = covariance[lags] * (samples - lags) * np.where(lags, 2, 1) / padded
    variance = np.maximum(np.fft.rfft(one_sided, padded).real, 0)
    return (np.sqrt(variance + _QUIETEST**2) * _unit_noise_singular_value(tuple(space))).astype(np.float32)


@lru_cache(maxsize=64)
def _unit_noise_singular_value(shape: tuple[int, ...]) -> float:
    # Hankel matrices of noise have no closed form for this, so it is measured, on the same draws each time.
    draws = int(np.clip(20_000 // prod(shape), 4, 64))
    slices, start = np.moveaxis(complex_noise((draws, *shape), 0), 0, -1), _start(shape, 1)
    values, _ = block_hankel(slices).ritz_pairs(start, np.zeros(draws, np.float32), rank=2)
    return float(values[0].mean())


def _start(space: tuple[int, ...], seed: int) -> np.ndarray:
    vector = complex_noise((prod(column_shape(space)),), seed)
    return vector / np.linalg.norm(vector)

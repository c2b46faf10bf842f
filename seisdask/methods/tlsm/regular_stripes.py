"""Footprint with a regular line spacing: sinusoids across the stripes.

A window holds no whole number of a sinusoid's cycles, so its peak among the cosine coefficients has tails
that reach the broadest geology. Variances cannot separate the two there, but the peak predicts its tails.
"""

import numpy as np

from seisdask.methods.tlsm.stripes import sharp_peaks
from seisdask.ops.arrays import Array, namespace, to_numpy, zeros
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import along

_MOST_PEAKS = 4
_HALF_WIDTH = 3  # Coefficients on each side that belong to the peak itself.
_TRIALS = 129  # Wavenumbers tried, from one coefficient below the peak to one above.


def peak_tails(strip: Array) -> Array:
    """What the sinusoids in a strip, shaped (frequency, across, along), add to it away from their peaks."""
    xp, host = namespace(strip), to_numpy(strip[:, :, :2])
    tails = zeros(strip.shape, strip)
    strengths = (host**2).sum(axis=(0, 2)) * (sharp_peaks(host) >= 1)
    for _ in range(_MOST_PEAKS):
        if not strengths.any():
            break
        centre = int(strengths.argmax())
        rows = slice(max(centre - _HALF_WIDTH, 0), min(centre + _HALF_WIDTH + 1, strip.shape[1]))
        strengths[rows] = 0
        sinusoid = _best_sinusoid(host, centre, rows)
        from_peak = (sinusoid @ np.linalg.pinv(sinusoid[rows], rcond=0.05)).astype(np.float32)
        peak = xp.asarray(strip[:, rows, :], copy=True)
        fitted = along(from_peak[rows], peak, 1)
        # Where a sinusoid explains little of the peak, it is noise or geology, and predicts nothing.
        explained = xp.sum(fitted**2, axis=1, keepdims=True) / (xp.sum(peak**2, axis=1, keepdims=True) + 1e-20)
        from_peak[rows] = 0
        tails += along(from_peak, peak * (explained**2) ** 2, 1)
    return tails


def _best_sinusoid(strip: np.ndarray, centre: int, rows: slice) -> np.ndarray:
    """The cosine coefficients, as two columns, of the cosine and sine whose wavenumber fits `rows` best."""
    lines = strip.shape[1]
    peak = np.moveaxis(strip[:, rows], 1, 0).reshape(rows.stop - rows.start, -1).astype(np.float64)
    gram = peak @ peak.T

    def sinusoids(places: np.ndarray) -> np.ndarray:
        phases = np.pi * places[:, None] * (np.arange(lines) + 0.5) / lines
        return np.stack([np.cos(phases), np.sin(phases)], axis=-1)

    places = centre + np.linspace(-1, 1, _TRIALS)
    bases = np.linalg.svd(dct_matrix(lines)[rows] @ sinusoids(places), full_matrices=False)[0]
    captured = ((gram @ bases) * bases).sum(axis=(1, 2))
    # A mean over the near-best wavenumbers, unlike the very best, does not jump with rounding.
    weights = np.exp((captured / captured.max() - 1) / 1e-4)
    return dct_matrix(lines) @ sinusoids(np.array([np.average(places, weights=weights)]))[0]

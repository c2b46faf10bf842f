"""A quick guess at the signal in a test cube, against which spikes show."""

import math

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from seisdask.noise.blocks import usual_block
from seisdask.ops.arrays import power
from seisdask.ops.local_spectra import LocalSpectra

_PEAK = 3.5  # Noise seldom reaches this many times its mean at three frequencies in a row.


def shared_signal(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """What stands well above the floor of each small block's f-k spectrum."""
    blocks = LocalSpectra(data.shape, usual_block(data.shape), 0.5 if data.ndim <= 3 else 0.25)
    signal, missing = _peaks(data, blocks), float(1 - live.mean())
    for _ in range(min(round(3 * math.sqrt(missing / max(1 - missing, 0.01))), 6)):
        # Overshooting the recorded samples fills the gaps in fewer rounds.
        signal = _peaks(signal + (1 + missing) * live * (data - signal), blocks)
    return signal


def smooth_signal(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """For traces that have nothing in common."""
    return median_filter(data, (*[1] * (data.ndim - 1), 5), mode="mirror")


def _peaks(data: np.ndarray, blocks: LocalSpectra) -> np.ndarray:
    spectra = blocks.forward(data.astype(np.float32, copy=False))
    powers = power(spectra)
    # The geometric mean of exponentially distributed powers is exp(-gamma) of their mean, and peaks raise it little.
    logs = np.log(powers + (1e-8 * powers.max() + 1e-30))
    floor = np.exp(logs.mean(axis=tuple(range(1, powers.ndim - 2, 2)), keepdims=True) + np.float32(np.euler_gamma))
    relative = uniform_filter1d(np.minimum(powers / floor, 1e4), 3, axis=-1) / _PEAK
    return blocks.inverse(spectra * (1 - 1 / (1 + (relative * relative) ** 2)))

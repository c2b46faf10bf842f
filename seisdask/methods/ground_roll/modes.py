"""Predicting a surface wave on each trace from the traces round it.

At each frequency a mode has one phase velocity v, so its phase at distance x is -2 pi f x / v. Taking that phase
off lines the mode up across the traces, however aliased it is and however irregular the distances are.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from seisdask.ops.arrays import power

_FEWEST_NEIGHBOURS = 3.0  # The standard deviation of the mean across traces is at least this many of them,
_LEAST_MOVEOUT_S = 0.1  # and this much of the roll's travel time, so that reflections cancel in it.
_SLOWNESSES = 160
_EXTENSIONS = 4  # Roll that runs off the end of the record is carried on by its own prediction, this many times.


def predicted_mode(
    roll: np.ndarray, distance: np.ndarray, dt_ms: float, velocities: tuple[float, float], max_hz: float
) -> np.ndarray:
    """The strongest mode in `roll` with a phase velocity in this range. No trace takes part in its own prediction."""
    samples, (slowest, fastest) = roll.shape[-1], velocities
    length = scipy.fft.next_fast_len(samples + samples // 2, real=True)
    hertz = scipy.fft.rfftfreq(length, dt_ms / 1000)
    hertz = hertz[hertz <= max_hz]
    # Amplitudes fall fast with distance. They are evened out for the mean, and put back after it.
    amplitude = np.exp(gaussian_filter1d(np.log(roll.std(axis=-1) + 1e-3 * roll.std()), 1.0, mode="nearest"))[:, None]
    spectra = scipy.fft.rfft(roll / amplitude, length)[:, : len(hertz)]

    reach = max(_FEWEST_NEIGHBOURS * np.median(np.abs(np.diff(distance))), _LEAST_MOVEOUT_S * fastest / 3)
    near = _closeness(distance, reach)
    slowness = _phase_slowness(spectra, hertz, distance, near, np.linspace(1 / fastest, 1 / slowest, _SLOWNESSES))
    aligning = np.exp(2j * np.pi * hertz * slowness * distance[:, None]).astype(np.complex64)
    np.fill_diagonal(near, 0)
    near /= near.sum(axis=1, keepdims=True) + np.float32(1e-3)
    mode = scipy.fft.irfft(near @ (spectra * aligning) * aligning.conj(), length)
    for _ in range(_EXTENSIONS):
        mode[:, :samples] = roll / amplitude
        mode = scipy.fft.irfft(near @ (scipy.fft.rfft(mode)[:, : len(hertz)] * aligning) * aligning.conj(), length)
    return mode[:, :samples] * amplitude


def _closeness(distance: np.ndarray, reach: float) -> np.ndarray:
    """A weight for each pair of traces. The two sides of a spread, and separate lines, cross different ground."""
    outward = np.diff(distance) >= 0
    side = np.r_[0, 0, np.cumsum(outward[1:] != outward[:-1])]
    apart = (np.abs(distance[:, None] - distance) / reach).astype(np.float32)
    return np.where((side[:, None] == side) & (apart < 3), np.exp(-0.5 * np.minimum(apart, 3) ** 2), np.float32(0))


def _phase_slowness(
    spectra: np.ndarray, hertz: np.ndarray, distance: np.ndarray, near: np.ndarray, trials: np.ndarray
) -> np.ndarray:
    """For each frequency, the trial slowness along which groups of nearby traces stack best."""
    _, centres = np.unique(np.cumsum(2.5 / near.sum(axis=1)).astype(int), return_index=True)
    groups = near[centres].astype(np.complex64)
    step = np.exp(2j * np.pi * (hertz[-1] / max(len(hertz) - 1, 1)) * distance[:, None] * trials).astype(np.complex64)
    aligning, best = np.ones_like(step), np.zeros(len(hertz))
    for index, traces in enumerate(spectra.T):
        best[index] = trials[power((groups * traces) @ aligning).sum(axis=0).argmax()]
        aligning *= step
    return best

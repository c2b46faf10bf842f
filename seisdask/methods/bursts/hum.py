"""Mains hum: a steady sinusoid, fitted to each trace and subtracted, which leaves no notch in the spectrum."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisdask.ops.arrays import power
from seisdask.ops.shot_records import TINY

_DRIFT = 0.01  # How far the mains may be from its nominal frequency, as a share.
_HARMONICS = 7
_FEWEST_CYCLES = 16
_SPECTRUM_REACH = 12  # A line is compared with this many independent frequencies to each side.
_PROMINENCE = 40.0  # The ratio to their median power. Chance all but never reaches it.
_PROMINENCE_NEAR_HUM = 15.0  # This is enough in a record where several traces surely hum.
_MOST_CHANGE = 0.7  # From a trace's middle to its end. A sinusoid that fades more is ringing, or even layering.
_LEVEL_MS = 200.0  # Over this span a trace's level is measured, so that the fit rests on its quiet parts.


def hum(traces: np.ndarray, live: np.ndarray, dt_ms: float, mains_hz: tuple[float, ...]) -> np.ndarray:
    """The hum in each trace, at these frequencies and their harmonics."""
    seconds = np.arange(traces.shape[-1]) * dt_ms / 1000
    lines = sorted({mains * order for mains in mains_hz for order in range(1, _HARMONICS + 1)})
    lines = [hertz for hertz in lines if hertz * seconds[-1] > _FEWEST_CYCLES and hertz < 0.97 * 500 / dt_ms]
    found = np.zeros_like(traces)
    weighted = traces * _weights(traces, live, dt_ms)
    for hertz in lines:
        humming, exact_hz = _prominent(weighted, seconds, hertz)
        if humming.any():
            found[humming] += _fitted((traces - found)[humming], live[humming], dt_ms, exact_hz[humming])
            weighted[humming] = (traces - found)[humming] * _weights((traces - found)[humming], live[humming], dt_ms)
    return found * live


def _weights(traces: np.ndarray, live: np.ndarray, dt_ms: float) -> np.ndarray:
    """One over the local variance, with a limit so that no short stretch decides the fit."""
    variance = uniform_filter1d(traces * traces, max(round(_LEVEL_MS / dt_ms), 3))
    quiet = np.sort(np.where(live, variance, np.inf))[np.arange(len(live)), live.sum(axis=-1) // 4, None]
    return live / (np.maximum(variance, quiet.clip(0)) + np.float32(TINY))


def _waves(hertz: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    phases = (2 * np.pi * (np.multiply.outer(hertz, seconds) % 1)).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def _prominent(weighted: np.ndarray, seconds: np.ndarray, hertz: float) -> tuple[np.ndarray, np.ndarray]:
    """Which traces have a spectral line near this frequency, and where its peak is on each."""
    resolution, drift = 1 / seconds[-1], _DRIFT * hertz
    near = np.linspace(-drift, drift, 1 + 2 * int(np.ceil(4 * drift / resolution)))
    around = resolution * np.r_[-_SPECTRUM_REACH - 2 : -2, 3 : _SPECTRUM_REACH + 3]
    scaled = weighted / (np.abs(weighted).max(axis=-1, keepdims=True) + np.float32(TINY))
    spectrum = power(scaled @ _waves(hertz + np.r_[near, around], seconds).T)
    line, below, above = np.split(spectrum, [len(near), len(near) + _SPECTRUM_REACH], axis=-1)
    background = np.maximum(np.median(below, axis=-1), np.median(above, axis=-1))
    prominence = line.max(axis=-1) / (background + 1e-4)
    least = _PROMINENCE_NEAR_HUM if np.count_nonzero(prominence > _PROMINENCE) >= 3 else _PROMINENCE
    return prominence > least, hertz + near[line.argmax(axis=-1)]


def _fitted(traces: np.ndarray, live: np.ndarray, dt_ms: float, hertz: np.ndarray) -> np.ndarray:
    """A weighted least-squares sinusoid for each trace. The terms in t correct its frequency."""
    seconds = np.arange(traces.shape[-1]) * dt_ms / 1000
    waves, ramp = _waves(hertz, seconds), np.linspace(-1, 1, len(seconds))
    basis = np.stack([waves.real, waves.imag, ramp * waves.real, ramp * waves.imag], axis=1)
    fit = np.zeros(traces.shape)
    for _ in range(2):
        weights = _weights(traces - fit, live, dt_ms)
        weighted = basis * (weights / weights.sum(axis=-1, keepdims=True))[:, None]
        normal = weighted @ basis.transpose(0, 2, 1) + np.diag([1e-6, 1e-6, 1e-3, 1e-3])
        amounts = np.linalg.solve(normal, weighted @ traces[..., None])
        fit = np.sum(amounts * basis, axis=1)
    steady = np.hypot(amounts[:, 2], amounts[:, 3]) < _MOST_CHANGE * np.hypot(amounts[:, 0], amounts[:, 1])
    return fit * steady

"""A gain or a time shift that differs at random from line to line, or from trace to trace on a 2D line.

A map of gain or delay is averaged along each line to a *profile*, shaped (lines, gates). Geology's part of the
profile is smooth, while the footprint's has the same power at every wavenumber.
"""

import numpy as np

from seisdask.ops.cosine import dct_matrix, wavenumbers
from seisdask.ops.matrices import blur_matrix

_CHANCE_MARGIN = 1.15  # The profile's smoothed power counts as geology above this multiple of the footprint's.
_USUAL_SHARE = 0.9  # Of the lines. The rest may be faults, and are not allowed to count for more.
_LONGEST_PERIOD_BINS = 40.0  # Beyond it, even a change that is the same all along the lines counts as geology.
_TINY = 1e-20


def line_profile(maps: np.ndarray, live_traces: np.ndarray, across: int) -> np.ndarray:
    """The mean of the live traces on each line. The lines lie side by side along the axis `across`."""
    if live_traces.ndim == 1:
        return maps
    weights = (live_traces + 1e-3)[..., None]
    return (maps * weights).sum(axis=1 - across) / weights.sum(axis=1 - across)


def jitter_of(profile: np.ndarray) -> tuple[float, float]:
    """The RMS of what differs from line to line but lasts from gate to gate, and its correlation between gates.

    Random noise and channels do not last, and faults touch few lines.
    """
    rough = np.diff(profile, 2, axis=0) / np.sqrt(6)
    limit = np.quantile(np.abs(rough), _USUAL_SHARE, axis=0)
    rough = np.clip(rough, -limit, limit)
    earlier, later = rough[:, :-2], rough[:, 2:]  # Neighbouring gates overlap.
    shared = np.mean(earlier * later, axis=0)
    correlation = shared / np.sqrt(np.mean(earlier**2, axis=0) * np.mean(later**2, axis=0) + _TINY)
    return float(np.sqrt(max(shared.mean(), 0))), float(correlation.mean())


def fit_jitter(maps: np.ndarray, live_traces: np.ndarray, across: int, strength: float = 1.0) -> np.ndarray:
    """The footprint's part of the maps, by a Wiener filter across the lines. It broadcasts to their shape."""
    profile = line_profile(maps, live_traces, across)
    lines = len(profile)
    to_cosines, k = dct_matrix(lines), wavenumbers(lines)
    coefficients = to_cosines @ profile
    # All gates share one pattern, each at a strength of its own. The short periods, where geology is weak, show which.
    rough = coefficients[lines // 4 :]
    weights = 1 / np.sqrt(np.mean(rough**2, axis=0) + _TINY)
    weights *= np.maximum((rough * weights).T @ (rough @ weights), 0) ** 2 / lines**2
    pattern = coefficients @ weights
    strengths = rough.T @ pattern[lines // 4 :] / (np.sum(pattern[lines // 4 :] ** 2) + _TINY)

    # Geology's power falls steeply with wavenumber, so powers are smoothed as those of the steps from line to line.
    to_steps, blur = 4 * np.sin(k / 2) ** 2, blur_matrix(lines, max(lines / 40, 2.5))
    power, footprint = blur @ (to_steps * pattern**2), to_steps * np.mean(pattern[lines // 3 :] ** 2)
    geology = np.maximum(power - _CHANCE_MARGIN * blur @ footprint, 0) * (k < np.pi / 3)
    if live_traces.ndim == 2:  # Geology also changes along the lines, so what does shows how much of it there is.
        changing = to_cosines @ np.moveaxis(maps @ weights, across, 0) @ dct_matrix(maps.shape[1 - across])[1:4].T
        expected = _CHANCE_MARGIN * blur @ (to_steps * np.mean(changing**2, axis=1)) / maps.shape[1 - across]
        excess = np.maximum(geology - expected, 0) * (k > 2 * np.pi / _LONGEST_PERIOD_BINS)
        footprint, geology = footprint + excess, geology - excess
    share = strength * footprint / (strength * footprint + geology + _TINY)
    jitter = np.outer(to_cosines.T @ (share * pattern), strengths).astype(np.float32)
    return jitter if live_traces.ndim == 1 else np.expand_dims(jitter, 1 - across)

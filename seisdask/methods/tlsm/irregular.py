"""A gain or a time shift that differs at random from line to line, or from trace to trace on a 2D line.

A map of gain or delay is averaged along each line to a *profile*, shaped (window, lines, gates). Geology's part of the
profile is smooth, while the footprint's has the same power at every wavenumber.
"""

import numpy as np

from seisdask.ops.along_axis import mean_along, sum_along
from seisdask.ops.arrays import Array, at_least, constant_like, namespace, power
from seisdask.ops.cosine import dct_matrix, wavenumbers
from seisdask.ops.matrices import along, blur_matrix

_CHANCE_MARGIN = 1.15  # The profile's smoothed power counts as geology above this multiple of the footprint's.
_USUAL_SHARE = 0.9  # Of the lines. The rest may be faults, and are not allowed to count for more.
_LONGEST_PERIOD_BINS = 40.0  # Beyond it, even a change that is the same all along the lines counts as geology.
_TINY = 1e-20


def line_profile(maps: Array, live_traces: Array, across: int) -> Array:
    """The mean of the live traces on each line. The lines lie side by side along the space axis `across`."""
    if maps.ndim == 3:
        return maps
    weights, axis = (live_traces + 1e-3)[..., None], 2 - across
    return namespace(maps).squeeze(sum_along(maps * weights, axis) / sum_along(weights, axis), axis=axis)


def jitter_of(profile: np.ndarray) -> tuple[float, float]:
    """In one window, the RMS of what differs from line to line but lasts, and its correlation between gates.

    Random noise and channels do not last, and faults touch few lines.
    """
    rough = np.diff(profile, 2, axis=0) / np.sqrt(6)
    limit = np.quantile(np.abs(rough), _USUAL_SHARE, axis=0)
    rough = np.clip(rough, -limit, limit)
    earlier, later = rough[:, :-2], rough[:, 2:]  # Neighbouring gates overlap.
    shared = np.mean(earlier * later, axis=0)
    correlation = shared / np.sqrt(np.mean(earlier**2, axis=0) * np.mean(later**2, axis=0) + _TINY)
    return float(np.sqrt(max(shared.mean(), 0))), float(correlation.mean())


def fit_jitter(maps: Array, live_traces: Array, across: int, strength: float = 1.0) -> Array:
    """The footprint's part of the maps, by a Wiener filter across the lines. It broadcasts to their shape."""
    xp, lines = namespace(maps), maps.shape[1 + across]
    to_cosines, k = dct_matrix(lines), wavenumbers(lines)[:, None]
    coefficients = along(to_cosines, line_profile(maps, live_traces, across), 1)
    # All gates share one pattern, each at a strength of its own. The short periods, where geology is weak, show which.
    rough = coefficients[:, lines // 4 :, :]
    weights = xp.matrix_transpose(1 / xp.sqrt(mean_along(power(rough), 1) + _TINY))
    weights = weights * power(at_least(weights * (xp.matrix_transpose(rough) @ (rough @ weights)), 0) / lines)
    pattern = coefficients @ weights
    rough_pattern = pattern[:, lines // 4 :, :]
    strengths = xp.matrix_transpose(rough_pattern) @ rough / (sum_along(power(rough_pattern), 1) + _TINY)

    def where(flags: np.ndarray) -> Array:
        return constant_like(flags.astype(np.float32), maps)

    # Geology's power falls steeply with wavenumber, so powers are smoothed as those of the steps from line to line.
    to_steps = 4 * np.sin(k / 2) ** 2
    smoothed = blur_matrix(lines, max(lines / 40, 2.5)) * to_steps.T
    level = mean_along(power(pattern[:, lines // 3 :, :]), 1)
    footprint = constant_like(to_steps, maps) * level
    geology = at_least(along(smoothed, power(pattern) - _CHANCE_MARGIN * level, 1), 0) * where(k < np.pi / 3)
    if maps.ndim == 4:  # Geology also changes along the lines, so what does shows how much of it there is.
        length = maps.shape[2 - across]
        changing = xp.reshape(along(dct_matrix(length)[1:4], maps, 2 - across), (maps.shape[0], -1, maps.shape[-1]))
        changing = xp.reshape(changing @ weights, (maps.shape[0], -1, lines) if across else (maps.shape[0], lines, -1))
        changing = along(to_cosines, xp.matrix_transpose(changing) if across else changing, 1)
        expected = _CHANCE_MARGIN / length * along(smoothed, mean_along(power(changing), 2), 1)
        excess = at_least(geology - expected, 0) * where(k > 2 * np.pi / _LONGEST_PERIOD_BINS)
        footprint, geology = footprint + excess, geology - excess
    share = strength * footprint / (strength * footprint + geology + _TINY)
    jitter = along(to_cosines.T, share * pattern, 1) * strengths
    return jitter if maps.ndim == 3 else xp.expand_dims(jitter, axis=2 - across)

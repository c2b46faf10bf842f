"""Hyperbolic moveout, t^2 = t0^2 + (offset / v(t0))^2, applied and removed with band-limited interpolation."""

import numpy as np

from seisdask.core.compiling import compiled

_HALF_TAPS = 6
_PHASES = 1024


def _sinc_table() -> np.ndarray:
    """Kaiser-windowed sinc weights for each fraction of a sample: within 0.5% up to 70% of Nyquist."""
    distance = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(distance) * np.i0(5.6 * np.sqrt(1 - (distance / _HALF_TAPS) ** 2))
    weights[np.abs(weights) < 1e-12] = 0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


_SINC = _sinc_table()


def correct_moveout(
    traces: np.ndarray,
    times_ms: np.ndarray,
    offsets: np.ndarray,
    velocities: np.ndarray,
    function_of: np.ndarray,
    stretch_mute: float | None,
    inverse: bool = False,
) -> np.ndarray:
    """Traces (traces, samples) moved to zero offset, or with `inverse` back from it.

    Trace `k` has the velocity function `velocities[function_of[k]]`, given at `times_ms`. Samples stretched by
    more than `stretch_mute`, as (t - t0) / t0, become zero. So do those that come from a mute, from a sample
    that is not finite, or from beyond the trace.
    """
    dt_ms = (times_ms[-1] - times_ms[0]) / (len(times_ms) - 1)
    result = np.zeros(traces.shape, np.float32)
    _move(
        np.require(traces, np.float32, ["C", "W"]),
        float(times_ms[0] / dt_ms),
        np.array(offsets, np.float64),
        np.ascontiguousarray((1000 / (dt_ms * velocities)) ** 2, np.float64),
        np.array(function_of, np.int64),
        np.inf if stretch_mute is None else 1.0 + stretch_mute,
        inverse,
        _SINC,
        result,
    )
    return result


@compiled
def _move(
    traces: np.ndarray,
    start: float,
    offsets: np.ndarray,
    slowness_squared: np.ndarray,
    function_of: np.ndarray,
    most_stretch: float,
    inverse: bool,
    sinc: np.ndarray,
    result: np.ndarray,
) -> None:
    """All times are in samples."""
    samples = traces.shape[1]
    padded = np.zeros(samples + 2 * _HALF_TAPS, np.float32)
    arrival, source = np.empty(samples), np.empty(samples)
    for k in range(traces.shape[0]):
        trace = traces[k]
        for i in range(samples):
            padded[i + _HALF_TAPS] = trace[i] if np.isfinite(trace[i]) else 0
        if offsets[k] == 0:
            result[k] = padded[_HALF_TAPS:-_HALF_TAPS]
            continue
        for i in range(samples):
            t0 = start + i
            t = np.sqrt(t0 * t0 + offsets[k] ** 2 * slowness_squared[function_of[k], i])
            arrival[i] = t - start if t0 >= 0 and t <= most_stretch * max(t0, 1e-9) else -1
        if inverse:
            _invert(arrival, source)
        positions = source if inverse else arrival
        for i in range(samples):
            if not 0 <= positions[i] <= samples - 1:
                continue
            below = int(positions[i])
            before, after = trace[below], trace[min(below + 1, samples - 1)]
            if (before == 0 and after == 0) or not np.isfinite(before + after):
                continue
            phase = int((positions[i] - below) * _PHASES + 0.5)
            total = np.float32(0)
            for tap in range(2 * _HALF_TAPS):
                total += sinc[phase, tap] * padded[below + 1 + tap]
            result[k, i] = total


@compiled
def _invert(arrival: np.ndarray, source: np.ndarray) -> None:
    """For each sample, the zero-offset sample that arrives there, or -1. Where curves cross, the deepest."""
    source[:] = -1
    for i in range(len(arrival) - 1):
        early, late = arrival[i], arrival[i + 1]
        if 0 <= early < late:
            for target in range(int(np.ceil(early)), min(int(late), len(source) - 1) + 1):
                source[target] = i + (target - early) / (late - early)

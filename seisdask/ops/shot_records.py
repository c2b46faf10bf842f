"""What the methods for noise on shots share: a window for each record, and mending its noisy parts.

A record is (traces, samples). Its *cells* are the values of its short-time spectra, as (traces, frames, frequencies).
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from seisdask.core.method import Window
from seisdask.ops.arrays import power
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.matrices import blurred

TINY = 1e-20
_WINDOW_SAMPLES = 1_500_000  # For memory's sake, a larger record is cut into runs of traces.
_WINDOW_TRACES = (96, 1024)  # The fewest and the most in such a run.
_SHUFFLED_STEP = 0.1  # Neighbours in a spread seldom differ by this share of its range of offsets.
_ARRIVED = 0.01  # A trace's first arrival is where its power first reaches this share of its peak.
_CLEAN_MARGIN = 6  # Clean traces to each side of noisy ones, from which their dip is found.
_MOST_COHERENCE = 0.98  # Higher trusts a prediction across more traces than field data bears out.


def record_window(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole traces, along the last space axis alone."""
    traces = int(np.clip(_WINDOW_SAMPLES // shape[-1], *_WINDOW_TRACES))
    return (*[1] * (len(shape) - 2), *whole_or_usual(shape[-2:-1], [traces], 1.5), shape[-1])


def records(window: Window) -> Iterator[tuple[tuple, np.ndarray | None]]:
    """For each record, the index of its live traces in order along the spread, and their distances from the source.

    The distances are None where the survey has no offsets. Traces in no such order are sorted by distance.
    """
    space = window.data.shape[:-1]
    offsets = np.broadcast_to(window.coords.get("offset", np.nan), space)
    for place in np.ndindex(space[:-1]):
        traces = np.flatnonzero(window.live[place].any(axis=-1))
        distance = np.abs(offsets[place][traces]).astype(float)
        if len(traces) < 2 or not np.isfinite(distance).all() or not np.ptp(distance):
            yield (*place, traces), None
            continue
        if np.median(np.abs(np.diff(distance))) > max(_SHUFFLED_STEP, 2.5 / len(traces)) * np.ptp(distance):
            order = np.argsort(distance, kind="stable")
            traces, distance = traces[order], distance[order]
        yield (*place, traces), distance


def smoothed(cells: np.ndarray, traces: float, frames: float, bins: float) -> np.ndarray:
    """Gaussian smoothing, with a standard deviation along each axis that may be zero."""
    if np.iscomplexobj(cells):
        real, imaginary = (smoothed(np.ascontiguousarray(x), traces, frames, bins) for x in (cells.real, cells.imag))
        return real + 1j * imaginary
    for axis, width in enumerate((traces, frames, bins)):
        cells = blurred(cells, width, axis) if width else cells
    return cells


def since_first_arrival(powers: np.ndarray) -> np.ndarray:
    """Which frames of each trace are no earlier than its first arrival, from their power as (traces, frames)."""
    return np.maximum.accumulate(powers > _ARRIVED * powers.max(axis=1, keepdims=True), axis=1)


def neighbour_correlation(cells: np.ndarray) -> np.ndarray:
    """The local complex correlation of each trace's cells with the next trace's. Its phase is the dip."""
    first, second = cells[:-1], cells[1:]
    cross = smoothed(second * first.conj(), 3.0, 1.0, 0.6)
    return cross / (smoothed((power(first) + power(second)) / 2, 3.0, 1.0, 0.6) + np.float32(TINY))


def mended(
    cells: np.ndarray, signal: np.ndarray, noise: np.ndarray, most_phase: np.ndarray | None = None
) -> np.ndarray:
    """The best estimate of the signal in cells whose signal and noise have these variances.

    The signal is taken to be a first-order autoregression from trace to trace, s[i + 1] = r s[i] + e, so that a
    noisy cell is predicted from its neighbours along their dip. Cells with no noise come back as they are.
    `most_phase` limits that dip, in radians from each trace to the next.
    """
    result = cells.copy()
    runs, _ = ndimage.label(ndimage.maximum_filter1d(noise.any(axis=(1, 2)), 2 * _CLEAN_MARGIN + 1))
    for (traces,) in ndimage.find_objects(runs):
        limit = None if most_phase is None else most_phase[traces.start : traces.stop - 1]
        result[traces] = _mended_run(cells[traces], signal[traces], noise[traces], limit)
    return result


def _mended_run(cells: np.ndarray, signal: np.ndarray, noise: np.ndarray, most_phase: np.ndarray | None) -> np.ndarray:
    level = np.sqrt(signal + np.float32(TINY))
    trust = signal / (signal + noise + np.float32(TINY))
    observed = cells / level
    # Noisy cells count for little in the correlation, and the pairs that hold one are not compared with clean ones.
    weights = (trust[1:] * trust[:-1]) ** 2
    cross = smoothed(weights * observed[1:] * observed[:-1].conj(), 4.0, 1.0, 0.6)
    total = smoothed(weights * (power(observed[1:]) + power(observed[:-1])) / 2, 4.0, 1.0, 0.6)
    correlation = _MOST_COHERENCE * cross / (total + np.float32(1e-4))
    if most_phase is not None:
        phase = np.clip(np.angle(correlation), -most_phase, most_phase, dtype=np.float32)
        allowed = np.cos(phase) + 1j * np.sin(phase)
        correlation = allowed * np.maximum((correlation * allowed.conj()).real, 0)
    precision = np.where(noise > 0, np.minimum(signal / (noise + np.float32(TINY)), 1e4), 1e4).astype(np.float32)
    return np.where(noise > 0, level * _smoothed_chain(observed, precision, correlation), cells)


def _smoothed_chain(observed: np.ndarray, precision: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The posterior mean of an autoregression of unit variance along axis 0: a tridiagonal system for each cell."""
    stiffness = 1 / (1 - power(correlation))
    below = -correlation * stiffness
    diagonal, values = precision + 1, precision * observed
    diagonal[1:] += stiffness - 1
    diagonal[:-1] += stiffness - 1
    for i in range(1, len(values)):
        factor = below[i - 1] / diagonal[i - 1]
        diagonal[i] -= (factor * below[i - 1].conj()).real
        values[i] -= factor * values[i - 1]
    values[-1] /= diagonal[-1]
    for i in reversed(range(len(values) - 1)):
        values[i] = (values[i] - below[i].conj() * values[i + 1]) / diagonal[i]
    return values

"""Spikes and glitches, which are told from reflections at the frequencies where the survey has least energy."""

import numpy as np

from seisdask.ops.arrays import Array, namespace, take, to_numpy, zeros
from seisdask.ops.simd.column_fft import filter_columns

_PASSES = 3  # Each takes the largest spike of a cluster.
# These three trade glitches found against sharp reflections lost. They were chosen on raw shots and on F3.
_EDGE_HEIGHT = 0.4  # As a share of the peak beside the edge. A step reaches about a half.
_GLITCH_HEIGHT = 3.5  # Times the mean amplitude on the louder side.
_ABOVE_NEIGHBOURS = 2.0  # Times the peak of the adjacent traces.
_BESIDE = 14  # Samples from an edge to the middle of each side.
_HUGE = 1e4  # Times both of its neighbours. Beside a larger sample, a float32 FFT loses the rest of the trace.


def without_huge_spikes(traces: Array) -> Array:
    """Traces as rows, with zero in place of any sample that dwarfs both of its neighbours."""
    xp = namespace(traces)
    size = xp.abs(traces)
    beside = xp.concat([size[:, 1:2], size[:, :-2] + size[:, 2:], size[:, -2:-1]], axis=1)
    # Between two zeros, a sample is the last of a taper or a small integer as often as it is a spike.
    huge = (size > _HUGE * beside) & (beside > 0)
    return xp.where(huge, xp.zeros_like(traces), traces) if bool(xp.any(huge)) else traces


def without_spikes(traces: Array, live: Array, spectrum: np.ndarray) -> Array:
    """Traces as columns, less their spikes, given the usual power at each frequency of `rfft`.

    A spike is as strong at the frequencies where traces are weak as at any other, and a reflection is not,
    however sharp. So its height is read from those frequencies.
    """
    recorded = namespace(traces).astype(live, traces.dtype)
    return _despiked(traces, recorded, _weak_band_filter(spectrum, traces.shape[0]), None, _PASSES)


def near_glitches(traces: Array, recorded: Array, spectrum: np.ndarray) -> Array | None:
    """1 round each strong, short disturbance with an edge sharper than a wavelet's, and 0 elsewhere. None if none."""
    xp = namespace(traces)
    size = xp.abs(filter_columns(traces, _weak_band_filter(spectrum, traces.shape[0]))) * recorded
    edges = size > 4 * robust_deviation(size, recorded)
    if bool(xp.any(edges)):
        peak, level = _nearby_peak(xp.abs(traces)), local_amplitude(traces)
        # Both sides count, since a first arrival has silence before it.
        beside = xp.maximum(xp.roll(level, _BESIDE, axis=0), xp.roll(level, -_BESIDE, axis=0))
        edges = edges & (size > _EDGE_HEIGHT * peak) & (peak > _GLITCH_HEIGHT * beside)
    return _nearby_peak(xp.astype(edges, traces.dtype)) * recorded if bool(xp.any(edges)) else None


def above_neighbours(data: Array, rows: int) -> Array:
    """1 round each sample of a window that far outdoes both adjacent traces, and 0 elsewhere.

    The traces come back as columns, padded to this many rows.
    """
    xp, size = namespace(data), namespace(data).abs(data)
    mirrored = xp.concat([size[..., 1:2, :], size, size[..., -2:-1, :]], axis=-2)
    beside = xp.maximum(mirrored[..., :-2, :], mirrored[..., 2:, :])
    size, beside = (xp.reshape(each, (-1, data.shape[-1])).T for each in (size, beside))
    above = xp.astype(size > _ABOVE_NEIGHBOURS * _nearby_peak(beside), data.dtype)
    return _nearby_peak(xp.concat([above, zeros((rows - above.shape[0], above.shape[1]), above)]))


def _nearby_peak(values: Array) -> Array:
    """The largest of the seven samples round each."""
    xp, peak = namespace(values), _wrapped(values, 3, 3)
    for shift in (1, 2, 3):
        peak = xp.maximum(peak[shift:, :], peak[:-shift, :])
    return peak


def robust_deviation(size: Array, recorded: Array) -> Array:
    """The RMS of Gaussian noise with these magnitudes, from a mean of square roots, which spikes hardly raise."""
    xp = namespace(size)
    return 1.5 * (xp.sum(xp.sqrt(size), axis=0) / (xp.sum(recorded, axis=0) + 1e-6)) ** 2


def _weak_band_filter(spectrum: np.ndarray, samples: int) -> np.ndarray:
    """It passes the frequencies at which traces are weak, and keeps the height of a spike."""
    gains = (spectrum / (spectrum.max() + 1e-30) + 0.01) ** -2
    return gains / np.fft.irfft(gains, samples)[0]


def _despiked(
    traces: Array, recorded: Array, weak_band_filter: np.ndarray, surroundings: Array | None, passes: int
) -> Array:
    xp = namespace(traces)
    height = filter_columns(traces, weak_band_filter) * recorded
    size = xp.abs(height)
    large = 4 * robust_deviation(size, recorded)
    suspect = to_numpy(xp.max(size, axis=0) > large)
    if not suspect.any():
        return traces
    # Most traces have no spike, so only the suspects are searched.
    columns = np.flatnonzero(suspect)
    part, recorded, height, size = (take(values, columns, axis=1) for values in (traces, recorded, height, size))
    surroundings = 2 * local_amplitude(part) if surroundings is None else take(surroundings, columns, axis=1)
    # A spike makes up most of its sample, and taking it away leaves that sample smaller.
    lone = (2 * size > xp.abs(part)) & (2 * height * part > height**2)
    found = (size > take(large, columns)) & (size > surroundings) & lone
    if not bool(xp.any(found)):
        return traces
    around = _wrapped(size, 2, 2)
    for shift in (0, 1, 3, 4):
        found = found & (size >= around[shift : shift + size.shape[0], :])
    part = part - height * xp.astype(found, part.dtype)
    if passes > 1:
        part = _despiked(part, recorded, weak_band_filter, surroundings, passes - 1)
    places = np.where(suspect, suspect.size + np.cumsum(suspect) - 1, np.arange(suspect.size))
    return take(xp.concat([traces, part], axis=1), places, axis=1)


def local_amplitude(traces: Array) -> Array:
    """The mean magnitude over the 16 samples around each. Traces wrap round."""
    total = _wrapped(namespace(traces).abs(traces), 7, 8)
    for shift in (1, 2, 4, 8):
        total = total[shift:, :] + total[:-shift, :]
    return total / 16


def _wrapped(traces: Array, before: int, after: int) -> Array:
    return namespace(traces).concat([traces[-before:, :], traces, traces[:after, :]])

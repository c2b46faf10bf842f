"""Spikes one sample wide. Taking them out gives the self-paced weights a first fit to judge the samples by."""

import numpy as np

from seisdask.ops.arrays import Array, namespace, take, to_numpy
from seisdask.ops.simd.column_fft import filter_columns

_PASSES = 3  # Each takes the largest spike of a cluster.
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
    weak_band_filter = (spectrum / (spectrum.max() + 1e-30) + 0.01) ** -2
    weak_band_filter /= np.fft.irfft(weak_band_filter, traces.shape[0])[0]
    return _despiked(traces, namespace(traces).astype(live, traces.dtype), weak_band_filter, None, _PASSES)


def _despiked(
    traces: Array, recorded: Array, weak_band_filter: np.ndarray, surroundings: Array | None, passes: int
) -> Array:
    xp = namespace(traces)
    height = filter_columns(traces, weak_band_filter) * recorded
    size = xp.abs(height)
    # For Gaussian noise this is four standard deviations. A mean of square roots is hardly raised by the spikes.
    large = 6 * (xp.sum(xp.sqrt(size), axis=0) / (xp.sum(recorded, axis=0) + 1e-6)) ** 2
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

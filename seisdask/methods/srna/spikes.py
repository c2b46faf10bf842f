"""Finding spikes one sample wide along traces, which are columns. `erratic_traces` finds whole bad traces."""

import numpy as np

from seisdask.ops.arrays import Array, namespace, take, to_numpy
from seisdask.ops.simd.column_fft import filter_columns

_PASSES = 3  # Each takes the largest spike of a cluster.


def without_spikes(traces: Array, live: Array, spectrum: np.ndarray) -> Array:
    """The traces less their spikes, given the usual power at each frequency of `rfft`.

    A spike is as strong at the frequencies where traces are quiet as at any other, and a reflection is not,
    however sharp. So its height is read from those frequencies.
    """
    quiet = (spectrum / (spectrum.max() + 1e-30) + 0.01) ** -2
    quiet /= np.fft.irfft(quiet, traces.shape[0])[0]
    return _despiked(traces, namespace(traces).astype(live, traces.dtype), quiet, None, _PASSES)


def _despiked(traces: Array, recorded: Array, quiet: np.ndarray, least: Array | None, passes: int) -> Array:
    xp = namespace(traces)
    height = filter_columns(traces, quiet) * recorded
    size = xp.abs(height)
    # Four standard deviations of Gaussian noise, from a mean that the spikes hardly raise.
    large = 6 * (xp.sum(xp.sqrt(size), axis=0) / (xp.sum(recorded, axis=0) + 1e-6)) ** 2
    suspect = to_numpy(xp.max(size, axis=0) > large)
    if not suspect.any():
        return traces
    # Most traces have none, so only the others go on.
    columns = np.flatnonzero(suspect)
    part, recorded, height, size = (take(values, columns, axis=1) for values in (traces, recorded, height, size))
    least = 2 * local_amplitude(part) if least is None else take(least, columns, axis=1)
    # A spike makes up most of its sample, and taking it away leaves that sample smaller.
    lone = (2 * size > xp.abs(part)) & (2 * height * part > height**2)
    found = (size > take(large, columns)) & (size > least) & lone
    if not bool(xp.any(found)):
        return traces
    around = _wrapped(size, 2, 2)
    for shift in (0, 1, 3, 4):
        found = found & (size >= around[shift : shift + size.shape[0], :])
    part = part - height * xp.astype(found, part.dtype)
    if passes > 1:
        part = _despiked(part, recorded, quiet, least, passes - 1)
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

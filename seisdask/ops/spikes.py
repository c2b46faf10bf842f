"""Finding spikes one sample wide along traces, which are rows. `erratic_traces` finds whole bad traces."""

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.fourier import irfft, rfft

_PASSES = 3  # Each takes the largest spike of a cluster.


def without_spikes(traces: Array, live: Array, spectrum: np.ndarray) -> Array:
    """The traces less their spikes, given the usual power at each frequency of `rfft`.

    A spike is as strong at the frequencies where traces are quiet as at any other, and a reflection is not,
    however sharp. So its height is read from those frequencies.
    """
    xp = namespace(traces)
    samples = traces.shape[-1]
    quiet = (spectrum / (spectrum.max() + 1e-30) + 0.01) ** -2
    quiet = asarray_like((quiet / np.fft.irfft(quiet, samples)[0]).astype(np.float32), traces)
    recorded = xp.astype(live, traces.dtype)
    count = xp.sum(recorded, axis=-1, keepdims=True) + 1e-6
    least = 2 * local_amplitude(traces)
    for _ in range(_PASSES):
        height = irfft(rfft(traces) * quiet, samples) * recorded
        size = xp.abs(height)
        # Four standard deviations of Gaussian noise, from a mean that the spikes hardly raise.
        usual = (xp.sum(xp.sqrt(size), axis=-1, keepdims=True) / count) ** 2
        # A spike makes up most of its sample, and taking it away leaves that sample smaller.
        lone = (2 * size > xp.abs(traces)) & (2 * height * traces > height**2)
        found = (size > 6 * usual) & (size > least) & lone
        if not bool(xp.any(found)):
            break
        for shift in (-2, -1, 1, 2):
            found = found & (size >= xp.roll(size, shift, axis=-1))
        traces = traces - height * xp.astype(found, traces.dtype)
    return traces


def local_amplitude(traces: Array) -> Array:
    """The mean magnitude over the 16 samples around each. Traces wrap round."""
    xp = namespace(traces)
    total = xp.roll(xp.abs(traces), -8, axis=-1)
    for shift in (1, 2, 4, 8):
        total = total + xp.roll(total, shift, axis=-1)
    return total / 16

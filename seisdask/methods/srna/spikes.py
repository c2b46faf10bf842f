"""Spikes and glitches, which are told from reflections at the frequencies where the survey has least energy."""

import numpy as np

from seisdask.methods.srna.column_maps import filtered
from seisdask.ops.arrays import Array, contiguous, is_numpy, namespace, zeros
from seisdask.ops.fused import fused_in

_PASSES = 3  # Each takes the largest spike of a cluster.
OUTLYING = 4.0  # Deviations of a trace's weak frequencies, beyond which a sample is no chance peak of the noise.
# These three trade glitches found against sharp reflections lost. They were chosen on raw shots and on F3.
EDGE_HEIGHT = 0.4  # As a share of the peak beside the edge. A step reaches about a half.
GLITCH_HEIGHT = 3.5  # Times the mean amplitude on the louder side.
_ABOVE_NEIGHBOURS = 2.0  # Times the peak of the adjacent traces.
BESIDE = 14  # Samples from an edge to the middle of each side.
HUGE = 1e4  # Times both of its neighbours. Beside a larger sample, a float32 FFT loses the rest of the trace.


@fused_in("seisdask.methods.srna.trace_cuda")
def without_huge_spikes(traces: Array) -> Array:
    """Traces as rows, with zero in place of any sample that dwarfs both of its neighbours."""
    xp = namespace(traces)
    size = xp.abs(traces)
    beside = xp.concat([size[:, 1:2], size[:, :-2] + size[:, 2:], size[:, -2:-1]], axis=1)
    # Between two zeros, a sample is the last of a taper or a small integer as often as it is a spike.
    huge = (size > HUGE * beside) & (beside > 0)
    return xp.where(huge, xp.zeros_like(traces), traces) if bool(xp.any(huge)) else traces


def without_spikes(traces: Array, live: Array, spectrum: np.ndarray) -> Array:
    """Traces as columns, less their spikes, given the usual power at each frequency of `rfft`.

    A spike is as strong at the frequencies where traces are weak as at any other, and a reflection is not,
    however sharp. So its height is read from those frequencies.
    """
    xp, gains = namespace(traces), _weak_band_filter(spectrum, traces.shape[0])
    heights = filtered(traces, gains)
    limits, suspects = outlying(heights, live)
    # Most traces have no spike, so only the suspects are searched.
    if not (columns := xp.nonzero(suspects)[0]).shape[0]:
        return traces
    part, live, heights, limits = (xp.take(each, columns, axis=-1) for each in (traces, live, heights, limits))
    surroundings = 2 * local_amplitude(part)
    for remaining in reversed(range(_PASSES)):
        part, found = less_largest_spikes(part, heights, live, limits, surroundings)
        if not remaining or not bool(xp.any(found)):
            break
        heights = filtered(part, gains)
        limits, _ = outlying(heights, live)
    return with_columns(traces, suspects, part)


@fused_in("seisdask.methods.srna.spikes_cuda")
def outlying(heights: Array, live: Array) -> tuple[Array, Array]:
    """The most that each trace's live heights reach by chance, and whether any of them goes beyond it."""
    xp = namespace(heights)
    recorded = xp.astype(live, heights.dtype)
    size = xp.abs(heights) * recorded
    limits = OUTLYING * robust_deviation(size, recorded)
    return limits, xp.max(size, axis=0) > limits


@fused_in("seisdask.methods.srna.spikes_cuda")
def less_largest_spikes(
    traces: Array, heights: Array, live: Array, limits: Array, surroundings: Array
) -> tuple[Array, Array]:
    """The traces less the largest spike of each cluster, and which of them had one."""
    xp = namespace(traces)
    heights = heights * xp.astype(live, traces.dtype)
    size = xp.abs(heights)
    # A spike makes up most of its sample, and taking it away leaves that sample smaller.
    lone = (2 * size > xp.abs(traces)) & (2 * heights * traces > heights**2)
    found, around = (size > limits) & (size > surroundings) & lone, _wrapped(size, 2, 2)
    for shift in (0, 1, 3, 4):
        found = found & (size >= around[shift : shift + size.shape[0], :])
    return traces - heights * xp.astype(found, traces.dtype), xp.any(found, axis=0)


def with_columns(traces: Array, chosen: Array, part: Array) -> Array:
    """The traces, with the columns of `part` in place of the chosen ones."""
    xp = namespace(traces)
    if is_numpy(traces):
        traces = traces.copy()
        traces[:, chosen] = part
        return traces
    flags = xp.astype(chosen, xp.int64)
    return xp.where(chosen, xp.take(part, (xp.cumulative_sum(flags) - 1) * flags, axis=1), traces)


def near_glitches(traces: Array, live: Array, spectrum: np.ndarray) -> tuple[Array, Array] | None:
    """Which traces have a strong, short disturbance with an edge sharper than a wavelet's. None if none does.

    Also, for those traces alone, 1 round each such disturbance and 0 elsewhere.
    """
    xp, heights = namespace(traces), filtered(traces, _weak_band_filter(spectrum, traces.shape[0]))
    limits, suspects = outlying(heights, live)
    if not (columns := xp.nonzero(suspects)[0]).shape[0]:
        return None
    traces, heights, live, limits = (xp.take(each, columns, axis=-1) for each in (traces, heights, live, limits))
    edges, found = glitch_edges(traces, heights, live, limits)
    if not (columns := xp.nonzero(found)[0]).shape[0]:
        return None
    edges, live = (xp.astype(xp.take(each, columns, axis=1), traces.dtype) for each in (edges, live))
    return with_columns(suspects[None, :], suspects, found[None, :])[0, :], nearby_peak(edges) * live


@fused_in("seisdask.methods.srna.spikes_cuda")
def glitch_edges(traces: Array, heights: Array, live: Array, limits: Array) -> tuple[Array, Array]:
    """Which samples are such edges, and which traces have one."""
    xp = namespace(traces)
    size, peak, level = xp.abs(heights), nearby_peak(xp.abs(traces)), local_amplitude(traces)
    # Both sides count, since a first arrival has silence before it.
    beside = xp.maximum(xp.roll(level, BESIDE, axis=0), xp.roll(level, -BESIDE, axis=0))
    edges = live & (size > limits) & (size > EDGE_HEIGHT * peak) & (peak > GLITCH_HEIGHT * beside)
    return edges, xp.any(edges, axis=0)


def above_neighbours(lines: Array, chosen: Array, rows: int) -> Array:
    """1 round each sample that far outdoes both adjacent traces, and 0 elsewhere.

    `lines` is (lines, traces, samples). The traces with the `chosen` numbers come back as columns of this many rows.
    """
    xp, (_, count, samples) = namespace(lines), lines.shape
    traces = xp.reshape(lines, (-1, samples))
    before = xp.where(chosen % count == 0, chosen + 1, chosen - 1)
    after = xp.where(chosen % count == count - 1, chosen - 1, chosen + 1)
    size, *sides = (contiguous(xp.abs(xp.take(traces, at, axis=0)).T) for at in (chosen, before, after))
    above = xp.astype(size > _ABOVE_NEIGHBOURS * nearby_peak(xp.maximum(*sides)), lines.dtype)
    return nearby_peak(xp.concat([above, zeros((rows - samples, above.shape[1]), above)]))


@fused_in("seisdask.methods.srna.spikes_cuda")
def nearby_peak(values: Array) -> Array:
    """The largest of the seven samples round each. None may be negative."""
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


@fused_in("seisdask.methods.srna.spikes_cuda")
def local_amplitude(traces: Array) -> Array:
    """The mean magnitude over the 16 samples around each. Traces wrap round."""
    total = _wrapped(namespace(traces).abs(traces), 7, 8)
    for shift in (1, 2, 4, 8):
        total = total[shift:, :] + total[:-shift, :]
    return total / 16


def _wrapped(traces: Array, before: int, after: int) -> Array:
    return namespace(traces).concat([traces[-before:, :], traces, traces[:after, :]])

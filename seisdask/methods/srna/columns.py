"""Turning a window's traces into the columns that the solver works on."""

from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from seisdask.ops.arrays import Array, asarray_like, constant_like, contiguous, namespace, take, to_numpy
from seisdask.ops.fused import fused_in

_MIRRORED = 16  # Samples added at each end, so that the frame does not join a trace's end to its start.


@fused_in("seisdask.methods.srna.trace_cuda")
def mirror_padded(traces: Array, live: Array) -> tuple[Array, Array]:
    """Traces and their live flags, turned from rows into columns and padded to a length with a fast FFT.

    The padding is the mirror image of a trace's end, fading into that of its start, so the trace wraps round without
    a step. Mutes are filled with mirror images too.
    """
    xp = namespace(traces)
    if not bool(xp.all(live == live[:, :1])):
        traces = xp.take_along_axis(traces, asarray_like(_mirror_images(to_numpy(live)), traces), axis=1)
    traces, live = contiguous(traces.T), contiguous(live.T)
    sides, shares, nearer = padding_plan(traces.shape[0])
    end, start = (take(traces, at) * constant_like(share, traces) for at, share in zip(sides, shares, strict=True))
    return xp.concat([traces, end + start]), xp.concat([live, take(live, nearer)])


@lru_cache(maxsize=8)
def padding_plan(samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each padded sample: the two samples that it mirrors, the share of each, and which of them is nearer."""
    added = next_fast_len(samples + 2 * _MIRRORED, real=True) - samples
    order = np.pad(np.arange(samples), added, "symmetric")
    sides = np.array([order[-added:], order[:added]])
    fade = np.sin(np.pi / 2 * np.clip(np.linspace(-0.5, 1.5, added), 0, 1)) ** 2
    shares = np.array([np.cos(np.pi / 2 * fade), np.sin(np.pi / 2 * fade)], np.float32)
    return sides, shares[..., None], np.where(fade < 0.5, *sides)


def _mirror_images(live: np.ndarray) -> np.ndarray:
    """For each sample, itself if it is live, or else its image in the nearest live sample of its trace."""
    samples, dead = live.shape[1], np.flatnonzero(~live)
    times = dead % samples
    firsts = np.flatnonzero((np.diff(dead, prepend=-2) > 1) | (times == 0))
    lengths = np.diff(firsts, append=dead.size)  # Of each run of dead samples.
    before, after = times[firsts] - 1, times[firsts] + lengths
    before, after = np.where(before < 0, -2 * samples, before), np.where(after == samples, 3 * samples, after)
    before, after = np.repeat(before, lengths), np.repeat(after, lengths)
    images = np.tile(np.arange(samples), len(live))
    images[dead] = np.clip(2 * np.where(times - before <= after - times, before, after) - times, 0, samples - 1)
    return images.reshape(live.shape)


@fused_in("seisdask.methods.srna.trace_cuda")
def at_unit_rms(traces: Array) -> tuple[Array, Array]:
    """Each column over its RMS, and that RMS. Dividing by the peak first keeps a faint trace's squares in range."""
    xp = namespace(traces)
    peak = xp.max(xp.abs(traces), axis=0) + 1e-36
    traces = traces / peak
    rms = xp.sqrt(xp.mean(traces * traces, axis=0) + 1e-30)
    return traces / rms, rms * peak


@fused_in("seisdask.methods.srna.trace_cuda")
def as_rows(columns: Array, rms: Array) -> Array:
    """The columns as rows, each times its `rms`."""
    return contiguous((columns * rms).T)

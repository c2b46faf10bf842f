"""The steps of `spikes.py` on traces as columns, as GPU kernels."""

import math

from numba import cuda, float32

from seisdask.methods.srna.launching import RUN, for_each_run, for_each_trace
from seisdask.methods.srna.spikes import BESIDE, EDGE_HEIGHT, GLITCH_HEIGHT, OUTLYING
from seisdask.ops.arrays import Array, contiguous, namespace, zeros


@cuda.jit(device=True)
def _wrap(t: int, samples: int) -> int:
    return t + samples if t < 0 else t - samples if t >= samples else t


@cuda.jit(device=True)
def _mean_size(traces: Array, t: int, i: int) -> float:
    total = float32(0)
    for near in range(t - 7, t + 9):
        total += abs(traces[_wrap(near, len(traces)), i])
    return total / float32(16)


@cuda.jit(device=True)
def _peak_size(traces: Array, t: int, i: int) -> float:
    peak = float32(0)
    for near in range(t - 3, t + 4):
        peak = max(peak, abs(traces[_wrap(near, len(traces)), i]))
    return peak


@cuda.jit(device=True)
def deviation_from(roots: float, count: float) -> float:
    """See `robust_deviation`."""
    mean = roots / (count + float32(1e-6))
    return float32(1.5) * mean * mean


def outlying(heights: Array, live: Array) -> tuple[Array, Array]:
    limits, suspects = zeros(heights.shape[1:], heights), zeros(heights.shape[1:], live)
    for_each_trace(_find_limits, heights.shape[1], contiguous(heights), contiguous(live), limits, suspects)
    return limits, suspects


def _find_limits(heights: Array, live: Array, limits: Array, suspects: Array) -> None:
    i = cuda.grid(1)
    if i >= len(limits):
        return
    roots = count = peak = float32(0)
    for t in range(len(heights)):
        weight = float32(live[t, i])
        size = abs(heights[t, i]) * weight
        roots, count, peak = roots + float32(math.sqrt(size)), count + weight, max(peak, size)
    limits[i] = float32(OUTLYING) * deviation_from(roots, count)
    suspects[i] = peak > limits[i]


def less_largest_spikes(
    traces: Array, heights: Array, live: Array, limits: Array, surroundings: Array
) -> tuple[Array, Array]:
    given = [contiguous(each) for each in (traces, heights, live, limits, surroundings)]
    result, found = namespace(traces).empty_like(given[0]), zeros(limits.shape, live)
    for_each_run(_take_spikes, traces.shape, *given, result, found)
    return result, found


def _take_spikes(
    traces: Array, heights: Array, live: Array, limits: Array, surroundings: Array, result: Array, found: Array
) -> None:
    i, first, samples = cuda.grid(1), cuda.blockIdx.y * RUN, len(traces)
    if i >= len(limits):
        return
    for t in range(first, min(first + RUN, samples)):
        value, height = traces[t, i], heights[t, i]
        size = abs(height)
        spike = size > limits[i] and live[t, i] and size > surroundings[t, i]
        if spike and size + size > abs(value) and (height + height) * value > height * height:
            for near in range(t - 2, t + 3):
                if live[_wrap(near, samples), i] and abs(heights[_wrap(near, samples), i]) > size:
                    spike = False
            if spike:
                value, found[i] = value - height, True
        result[t, i] = value


def glitch_edges(traces: Array, heights: Array, live: Array, limits: Array) -> tuple[Array, Array]:
    edges, found = zeros(traces.shape, live), zeros(limits.shape, live)
    for_each_run(_find_edges, traces.shape, *map(contiguous, (traces, heights, live, limits)), edges, found)
    return edges, found


def _find_edges(traces: Array, heights: Array, live: Array, limits: Array, edges: Array, found: Array) -> None:
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i >= len(limits):
        return
    for t in range(first, min(first + RUN, len(traces))):
        size = abs(heights[t, i])
        if size > limits[i] and live[t, i]:
            peak = _peak_size(traces, t, i)
            beside = max(_mean_size(traces, t - BESIDE, i), _mean_size(traces, t + BESIDE, i))
            if size > float32(EDGE_HEIGHT) * peak and peak > float32(GLITCH_HEIGHT) * beside:
                edges[t, i], found[i] = True, True


def local_amplitude(traces: Array) -> Array:
    result = namespace(traces).empty_like(traces := contiguous(traces))
    for_each_run(_average, traces.shape, traces, result)
    return result


def _average(traces: Array, result: Array) -> None:
    """A running sum, which starts afresh every few samples, so that a large sample's rounding does not linger."""
    i, first, samples = cuda.grid(1), cuda.blockIdx.y * RUN, len(traces)
    if i >= traces.shape[1]:
        return
    mean = _mean_size(traces, first, i)
    for t in range(first, min(first + RUN, samples)):
        result[t, i] = max(mean, float32(0))
        mean += (abs(traces[_wrap(t + 9, samples), i]) - abs(traces[_wrap(t - 7, samples), i])) * float32(1 / 16)


def nearby_peak(values: Array) -> Array:
    result = namespace(values).empty_like(values := contiguous(values))
    for_each_run(_widen, values.shape, values, result)
    return result


def _widen(values: Array, result: Array) -> None:
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i < values.shape[1]:
        for t in range(first, min(first + RUN, len(values))):
            result[t, i] = _peak_size(values, t, i)

"""The steps on traces as rows, and those that turn them into columns and back, as GPU kernels."""

import math

import numpy as np
from numba import cuda, float32, float64

from seisdask.methods.srna.columns import padding_plan
from seisdask.methods.srna.gain import DEEPEST, cell_edges
from seisdask.methods.srna.launching import RUN, for_each_run, for_each_trace
from seisdask.methods.srna.spikes import HUGE
from seisdask.methods.srna.spikes_cuda import deviation_from
from seisdask.methods.srna.thresholds import NOISE_IN_DIFFERENCE
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import split


def without_huge_spikes(traces: Array) -> Array:
    result = namespace(traces).empty_like(traces := contiguous(traces))
    for_each_trace(_drop_huge, math.prod(traces.shape), traces, result)
    return result


def _drop_huge(traces: Array, result: Array) -> None:
    samples = traces.shape[1]
    i, t = split(cuda.grid(1), samples)
    if i < len(traces):
        before = abs(traces[i, t - 1]) if t > 0 else float32(0)
        beside = before + (abs(traces[i, t + 1]) if t + 1 < samples else float32(0))
        result[i, t] = float32(0) if abs(traces[i, t]) > float32(HUGE) * beside > float32(0) else traces[i, t]


def cell_levels(traces: Array, live: Array) -> tuple[Array, Array]:
    edges = cell_edges(traces.shape[1])
    counts, logs, high = (zeros((traces.shape[0], len(edges) - 1), traces) for _ in range(3))
    given = contiguous(traces), contiguous(live), constant_like(edges, traces)
    for_each_trace(_mean_roots, math.prod(logs.shape), *given, counts, logs, high)
    for_each_trace(_to_logs, traces.shape[0], counts, logs, high)
    return counts, logs


def _mean_roots(traces: Array, live: Array, edges: Array, counts: Array, whole: Array, high: Array) -> None:
    i, cell = split(cuda.grid(1), counts.shape[1])
    if i >= len(traces):
        return
    row, count, roots, high_roots = traces[i], float32(0), float32(0), float32(0)
    for t in range(edges[cell], edges[cell + 1]):
        if live[i, t]:
            at = t + 2 if t < 2 else t - 2 if t >= len(row) - 2 else t
            fourth = row[at - 2] + row[at + 2] - float32(4) * (row[at - 1] + row[at + 1]) + float32(6) * row[at]
            count += float32(1)
            roots += float32(math.sqrt(abs(row[t])))
            high_roots += float32(math.sqrt(abs(fourth)))
    counts[i, cell] = count
    whole[i, cell], high[i, cell] = roots / max(count, float32(1)), high_roots / max(count, float32(1))


def _to_logs(counts: Array, whole: Array, high: Array) -> None:
    """It leaves the logs in `whole`."""
    i, cells = cuda.grid(1), counts.shape[1]
    if i >= len(counts):
        return
    most = most_high = total = count = float32(0)
    for cell in range(cells):
        most, most_high = max(most, whole[i, cell]), max(most_high, high[i, cell])
    for cell in range(cells):
        first = whole[i, cell] / (most + float32(1e-30)) + float32(DEEPEST)
        whole[i, cell] = math.log(first * (high[i, cell] / (most_high + float32(1e-30)) + float32(DEEPEST)))
        total, count = total + whole[i, cell] * counts[i, cell], count + counts[i, cell]
    for cell in range(cells):
        whole[i, cell] -= total / max(count, float32(1))


def mirror_padded(traces: Array, live: Array) -> tuple[Array, Array]:
    sides, shares, nearer = padding_plan(traces.shape[1])
    shape = traces.shape[1] + len(nearer), traces.shape[0]
    columns, flags = zeros(shape, traces), zeros(shape, live)
    for_each_run(_turn, traces.shape[::-1], contiguous(traces), contiguous(live), columns, flags)
    plan = constant_like(np.vstack([sides, nearer]), traces), constant_like(shares[..., 0], traces)
    for_each_trace(_mirror, shape[1], contiguous(traces), *plan, columns, flags)
    return columns, flags


def _turn(traces: Array, live: Array, columns: Array, flags: Array) -> None:
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i < len(traces):
        for t in range(first, min(first + RUN, traces.shape[1])):
            columns[t, i], flags[t, i] = traces[i, t], live[i, t]


def _mirror(traces: Array, sources: Array, shares: Array, columns: Array, flags: Array) -> None:
    i, samples = cuda.grid(1), traces.shape[1]
    if i >= len(traces):
        return
    before = -1  # The last live sample.
    for after in range(samples + 1):
        if after < samples and not flags[after, i]:
            continue
        if before >= 0 or after < samples:
            for t in range(before + 1, after):
                nearest = before if after == samples or (before >= 0 and t - before <= after - t) else after
                columns[t, i] = traces[i, min(max(2 * nearest - t, 0), samples - 1)]
        before = after
    for k in range(sources.shape[1]):
        columns[samples + k, i] = columns[sources[0, k], i] * shares[0, k] + columns[sources[1, k], i] * shares[1, k]
        flags[samples + k, i] = flags[sources[2, k], i]


def at_unit_rms(traces: Array) -> tuple[Array, Array]:
    rms = zeros(traces.shape[1:], traces)
    for_each_trace(_find_rms, traces.shape[1], contiguous(traces), rms)
    return traces / rms, rms


def _find_rms(traces: Array, rms: Array) -> None:
    i = cuda.grid(1)
    if i < len(rms):
        energy = float64(0)  # Its range holds the square of any sample.
        for t in range(len(traces)):
            energy += float64(traces[t, i]) * float64(traces[t, i])
        rms[i] = max(math.sqrt(energy / len(traces)), 1e-37)


def as_rows(columns: Array, rms: Array) -> Array:
    rows = zeros(columns.shape[::-1], columns)
    for_each_run(_turn_back, columns.shape, contiguous(columns), rms, rows)
    return rows


def _turn_back(columns: Array, rms: Array, rows: Array) -> None:
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i < len(rows):
        for t in range(first, min(first + RUN, len(columns))):
            rows[i, t] = columns[t, i] * rms[i]


def most_noise_power(lines: Array, live: Array, rms: Array) -> Array:
    parts = -(-lines.shape[2] // (4 * RUN))
    sums, powers = zeros((2, parts, rms.shape[0]), rms), zeros(rms.shape, rms)
    for_each_trace(_sum_differences, rms.shape[0] * parts, contiguous(lines), contiguous(live), rms, sums)
    for_each_trace(_to_powers, rms.shape[0], sums, powers)
    return powers


def _sum_differences(lines: Array, live: Array, rms: Array, sums: Array) -> None:
    """A trace's threads take its samples in turn."""
    (_, traces, samples), parts = lines.shape, sums.shape[1]
    i, part = split(cuda.grid(1), parts)
    if i >= len(rms):
        return
    line, own = split(i, traces)
    before, after = abs(own - 1), own + 1 if own + 1 < traces else own - 1
    roots, count, unit = float32(0), float32(0), max(rms[i], float32(1e-35))
    for t in range(part, samples, parts):
        difference = lines[line, own, t] - float32(0.5) * (lines[line, before, t] + lines[line, after, t])
        weight = float32(live[line, own, t])
        roots, count = roots + weight * float32(math.sqrt(min(abs(difference) / unit, float32(1e6)))), count + weight
    sums[0, part, i], sums[1, part, i] = roots, count


def _to_powers(sums: Array, powers: Array) -> None:
    i = cuda.grid(1)
    if i < len(powers):
        roots = count = float32(0)
        for part in range(sums.shape[1]):
            roots, count = roots + sums[0, part, i], count + sums[1, part, i]
        powers[i] = deviation_from(roots, count) ** 2 / float32(NOISE_IN_DIFFERENCE)

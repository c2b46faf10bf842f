"""A smooth gain that lifts the faint parts of each trace, since the model has one noise level a trace.

Without it, the deep reflections of a raw record lie below thresholds that its shallow part sets. The highest
frequencies show how the noise varies, and the whole band shows how the record fades: the gain follows the geometric
mean of the two. Strong parts are not turned down, because first arrivals would then be cut as if they were noisy.
"""

from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, at_least, constant_like, namespace
from seisdask.ops.fused import fused_in

_CELL_SAMPLES = 16
_SMOOTHING_CELLS = 1.5  # A Gaussian's deviation. Less would follow single reflections, and more would lag first breaks.
_TOLERATED = 0.35  # A natural logarithm: 3 dB below the trace's mean needs no gain, as even noise strays that far.
DEEPEST = 1e-3  # Of a root amplitude, so 120 dB. Below that lie only the tails of noise-free wavelets.


def evened(traces: Array, live: Array) -> tuple[Array, Array | float]:
    """Traces as rows, divided by their level at each time; and that level, to multiply the result by."""
    xp = namespace(traces)
    smoothing, to_samples = (constant_like(matrix, traces) for matrix in _matrices(traces.shape[1])[1:])
    counts, logs = cell_levels(traces, live)
    logs = (logs * counts) @ smoothing / (counts @ smoothing + 1e-6)
    shortfall = at_least(-logs - _TOLERATED, 0.0)
    if not bool(xp.any(shortfall > 0)):
        return traces, 1.0
    levels = xp.exp(-shortfall @ to_samples)
    return traces / levels, levels


@fused_in("seisdask.methods.srna.trace_cuda")
def cell_levels(traces: Array, live: Array) -> tuple[Array, Array]:
    """For each cell of each trace, the count of live samples, and the log of its level less the trace's mean."""
    xp = namespace(traces)
    in_cell, weights = constant_like(_matrices(traces.shape[1])[0], traces), xp.astype(live, traces.dtype)
    counts = weights @ in_cell
    high = xp.diff(traces, n=4, axis=1)
    high = xp.concat([high[:, :2], high, high[:, -2:]], axis=1)
    logs = 0.0
    for part in (traces, high):
        # A mean of square roots, which a spike hardly raises. The two logs sum to that of the geometric mean.
        roots = (xp.sqrt(xp.abs(part)) * weights) @ in_cell / at_least(counts, 1.0)
        logs = logs + xp.log(roots / (xp.max(roots, axis=1, keepdims=True) + 1e-30) + DEEPEST)
    mean = xp.sum(logs * counts, axis=1, keepdims=True) / at_least(xp.sum(counts, axis=1, keepdims=True), 1.0)
    return counts, logs - mean


def cell_edges(samples: int) -> np.ndarray:
    """The first sample of each cell, and then the count of samples."""
    return np.array([0, *np.cumsum(_matrices(samples)[0].sum(axis=0))], np.int32)


@lru_cache(maxsize=8)
def _matrices(samples: int) -> tuple[np.ndarray, ...]:
    """To sum samples into cells, to smooth over cells, and to interpolate from cells to samples."""
    cells = np.arange(max(samples // _CELL_SAMPLES, 1))
    position = (np.arange(samples) + 0.5) * len(cells) / samples
    in_cell = position.astype(int)[:, None] == cells
    apart = np.abs(cells[:, None] - cells) / _SMOOTHING_CELLS
    to_samples = np.maximum(1 - np.abs(np.clip(position - 0.5, 0, cells[-1]) - cells[:, None]), 0)
    return tuple(each.astype(np.float32) for each in (in_cell, np.exp(-0.5 * apart**2) * (apart < 5), to_samples))

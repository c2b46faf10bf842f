"""The compiled form, for NumPy, of the passes that a robust fit makes over its residual. Traces are rows.

`live` has a weight for each sample, or one column if whole traces are live or dead.
"""

import numpy as np

from seisdask.core.compiling import compiled_fastmath


@compiled_fastmath
def summed_sizes(data: np.ndarray, signal: np.ndarray, live: np.ndarray, sums: np.ndarray) -> None:
    """See `residuals.summed_sizes`."""
    traces, samples = data.shape
    for i in range(traces):
        total = np.float32(0)
        for t in range(samples - 1):
            size = min(abs(data[i, t] - signal[i, t]), abs(data[i, t + 1] - signal[i, t + 1]))
            total += size * live[i, t] * live[i, t + 1] if live.shape[1] > 1 else size
        sums[i] = total if live.shape[1] > 1 else total * live[i, 0]


@compiled_fastmath
def stepped(
    data: np.ndarray, signal: np.ndarray, live: np.ndarray, levels: np.ndarray, factors: np.ndarray, result: np.ndarray
) -> None:
    """See `residuals.stepped`."""
    traces, samples = data.shape
    for i in range(traces):
        level = levels[i * len(levels) // traces]
        factor = factors[i] if live.shape[1] > 1 else factors[i] * live[i, 0]
        for t in range(samples):
            step = factor * min(max(data[i, t] - signal[i, t], -level), level)
            result[i, t] = signal[i, t] + (step * live[i, t] if live.shape[1] > 1 else step)


@compiled_fastmath
def clipped_sums(sizes: np.ndarray, levels: np.ndarray, sums: np.ndarray) -> None:
    """See `residuals.clipped_sums`."""
    for i in range(levels.shape[0]):
        for k in range(levels.shape[1]):
            level, energy, beyond = levels[i, k], 0.0, 0
            for n in range(sizes.shape[1]):
                energy += np.float64(min(sizes[i, n], level)) ** 2
                beyond += sizes[i, n] > level
            sums[i, k, 0], sums[i, k, 1] = energy, beyond

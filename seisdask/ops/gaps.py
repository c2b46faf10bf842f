"""Where traces are missing: how dense the rest are, and first guesses for the gaps."""

import numpy as np
from scipy import ndimage

from seisdask.ops.arrays import Array, asarray_like
from seisdask.ops.tucker import mode_product

_DENSITY_SPAN = 8  # Traces.
_DAMPING = 1e-6  # Fades the interpolation out, about ten traces into a gap.
_WIDEST_BRIDGE = 2  # Lines. Over wider gaps kriging amplifies noise.
_KRIGING_RANGE = 3.0  # Lines.
_NUGGET = 0.003


def trace_density(live_traces: np.ndarray) -> float:
    """The share of traces that are live, around a typical live one."""
    return float(np.median(ndimage.uniform_filter(live_traces.astype(float), _DENSITY_SPAN)[live_traces]))


def interpolate_gaps(values: Array, weights: Array) -> Array:
    """Tops up values, which have been multiplied by weights from 0 to 1, with a mean over the nearest traces."""
    total, count = values, weights
    for axis, length in enumerate(values.shape[:-1]):
        distance = np.subtract.outer(np.arange(length), np.arange(length))
        kernel = asarray_like(((1.0 + distance**2) ** -3).astype(np.float32), values)
        total, count = mode_product(total, kernel, axis), mode_product(count, kernel, axis)
    return values + (1 - weights) * total / (count + _DAMPING)


def skipped_lines(live_traces: np.ndarray, axis: int) -> np.ndarray:
    """Which positions along `axis` have no live trace, yet lie in a narrow gap between some that do."""
    used = live_traces.any(axis=tuple(other for other in range(live_traces.ndim) if other != axis))
    runs, _ = ndimage.label(~used)
    return ~used & (np.bincount(runs)[runs] <= _WIDEST_BRIDGE) & (runs != runs[0]) & (runs != runs[-1])


def bridge(skipped: np.ndarray) -> np.ndarray:
    """The matrix that kriges the skipped lines from the others, which it keeps."""
    distance = np.abs(np.subtract.outer(np.arange(skipped.size), np.flatnonzero(~skipped))) / _KRIGING_RANGE
    covariance = (1 + distance) * np.exp(-distance)
    known = covariance[~skipped] + _NUGGET * np.eye(covariance.shape[1])
    matrix = np.diag((~skipped).astype(float))
    matrix[np.ix_(skipped, ~skipped)] = np.linalg.solve(known, covariance[skipped].T).T
    return np.where(np.abs(matrix) > 1e-6, matrix, 0).astype(np.float32)

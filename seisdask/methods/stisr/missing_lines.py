"""What dead traces do to a fit: they thin its samples, and may leave whole lines with none.

The first axis of every array counts the windows.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from seisdask.methods.stisr.residuals import ranked
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, namespace, to_numpy
from seisdask.ops.matrices import along, distances

_DENSITY_SPAN = 8  # Traces.
_KRIGING_RANGE = 3.0  # Lines.
_NUGGET = 0.003


def skipped_lines(live_traces: np.ndarray, axis: int) -> np.ndarray:
    """Which positions along a window's `axis` have no live trace, and lie in a gap of one or two between some that do.

    Over wider gaps kriging amplifies noise.
    """
    used = np.asarray(live_traces.any(axis=tuple(other for other in range(1, live_traces.ndim) if other != axis + 1)))
    padded = np.zeros((len(used), used.shape[1] + 4), bool)
    padded[:, 2:-2] = used
    far_left, left, right, far_right = padded[:, :-4], padded[:, 1:-3], padded[:, 3:-1], padded[:, 4:]
    return ~used & ((left & (right | far_right)) | (far_left & right))


def bridges(skipped: np.ndarray, like: Array) -> Array:
    """The matrices that krige the skipped lines from the others, which they keep."""
    xp, length = namespace(like), skipped.shape[1]
    covariance, identity = constant_like(_covariance(length), like), constant_like(np.eye(length), like)
    known = asarray_like((~skipped[:, None]).astype(float), like)
    # A column for each skipped line, with a one in its row.
    order = asarray_like(np.where(skipped, np.cumsum(skipped, axis=1), 0)[..., None], like)
    wanted = xp.astype(order == constant_like(1 + np.arange(skipped.sum(axis=1).max()), like), xp.float64)
    seen = known.mT * covariance
    weights = xp.linalg.solve(seen * known + _NUGGET * identity, seen @ wanted)
    # Tiny weights would become denormal numbers, which are slow.
    weights = weights * xp.astype(xp.abs(weights) > 1e-6, weights.dtype)
    return xp.astype(wanted @ weights.mT + known * identity, xp.float32)


def trace_densities(traces: Array, numbers: np.ndarray, skipped: list[np.ndarray]) -> np.ndarray:
    """The share of traces that are live around a typical live one: of all, and of those outside skipped lines.

    `traces` has a one for each live trace, and `numbers` counts them.
    """
    xp, (windows, *space) = namespace(traces), traces.shape
    shares = traces
    for axis, length in enumerate(space):
        shares = along(_box(length), shares, axis + 1)
    kinds = [shares * traces]
    for axis, lines in enumerate(skipped):
        if lines.any():
            in_lines = (~lines).astype(np.float32) @ _box(space[axis]).T
            in_lines = in_lines.reshape(windows, *(n if other == axis else 1 for other, n in enumerate(space)))
            kinds = [kinds[0], kinds[-1] / at_least(asarray_like(in_lines, traces), 1e-6)]
    rows = [xp.reshape(each, (windows, -1)) for each in kinds]
    middle = asarray_like((rows[0].shape[1] - (numbers + 1) // 2)[:, None], traces)
    medians = [to_numpy(ranked(each, middle))[:, 0] for each in rows]
    return np.array([medians[0], medians[-1]], float)


@lru_cache(maxsize=64)
def _covariance(length: int) -> np.ndarray:
    distance = distances(length) / _KRIGING_RANGE
    return (1 + distance) * np.exp(-distance)


@lru_cache(maxsize=64)
def _box(length: int) -> np.ndarray:
    return ndimage.uniform_filter1d(np.eye(length), _DENSITY_SPAN, axis=0).astype(np.float32)

"""Weights that keep whole bad traces out of a fit.

A threshold on single samples does not do that. What it leaves of a bad trace is still coherent along the
trace, and a low-rank model takes in a little more of it with every sweep. Unlike `spikes`, which looks
along one trace, this compares each trace with its neighbours.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisdask.ops.arrays import Array, namespace, to_numpy

_TIMES_NEIGHBOURS = 2.0
_SHARE_OF_DATA = 0.5  # A smaller residual is never erratic: at a fault in quiet data it is signal.


class TraceWeights:
    """Compares the residual of each trace with those of its neighbours."""

    def __init__(self, data: Array, live: np.ndarray) -> None:
        self._counts = np.count_nonzero(live, axis=-1)
        self._least = _SHARE_OF_DATA * self._local_median(self._sizes(data))

    def of(self, residual: Array) -> np.ndarray:
        """One weight a trace: 1, or falling fast to 0 where the residual stands out.

        Like the data, the residual is zero where samples are not live.
        """
        sizes = self._sizes(residual)
        limit = np.maximum(_TIMES_NEIGHBOURS * self._local_median(sizes), self._least)
        # Among silent neighbours there is nothing to compare with.
        ratio = np.divide(limit, sizes, out=np.ones_like(sizes), where=(sizes > limit) & (limit > 0))
        return (ratio**4).astype(np.float32)

    def _sizes(self, traces: Array) -> np.ndarray:
        """The mean size of each trace's samples, without lone spikes."""
        xp = namespace(traces)
        sizes = xp.abs(traces)
        return to_numpy(xp.sum(xp.minimum(sizes[..., 1:], sizes[..., :-1]), axis=-1)) / np.maximum(self._counts, 1)

    def _local_median(self, sizes: np.ndarray) -> np.ndarray:
        reach = {1: 4, 2: 2}.get(sizes.ndim, 1)
        padded = np.pad(np.where(self._counts > 0, sizes, np.inf), reach, constant_values=np.inf)
        near = np.sort(sliding_window_view(padded, (2 * reach + 1,) * sizes.ndim).reshape(*sizes.shape, -1))
        middle = np.count_nonzero(near < np.inf, axis=-1, keepdims=True) // 2
        return np.take_along_axis(near, middle, axis=-1)[..., 0]

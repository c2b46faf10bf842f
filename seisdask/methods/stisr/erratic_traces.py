"""Weights that keep whole bad traces out of a fit.

A threshold on single samples does not do that. What it leaves of a bad trace is still coherent along the
trace, and a low-rank model takes in a little more of it with every sweep. Unlike `spikes`, which looks
along one trace, this compares each trace with its neighbours.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_TIMES_NEIGHBOURS = 2.0
_SHARE_OF_DATA = 0.5  # A smaller residual is never erratic: at a fault in quiet data it is signal.


class TraceWeights:
    """Compares the residual of each trace with those of its neighbours.

    It takes the summed sizes of each trace's live samples, in the data or in a residual, and `counts` of them.
    """

    def __init__(self, data_sums: np.ndarray, counts: np.ndarray) -> None:
        self._counts, self._reach = counts.astype(np.float32), {1: 4, 2: 2}.get(counts.ndim, 1)
        self._data = self._around(self._sizes(data_sums))
        self._middle = self._count_below(self._data, np.inf) // 2

    def of(self, residual_sums: np.ndarray) -> np.ndarray:
        """One weight a trace: 1, or falling fast to 0 where the residual stands out."""
        sizes, weights = self._sizes(residual_sums), np.ones(residual_sums.shape, np.float32)
        around = self._around(sizes)
        # Counting finds the few traces that pass their neighbours' median, with no need to sort for the rest.
        suspect = np.nonzero((self._counts > 0) & (self._count_below(around, sizes / _TIMES_NEIGHBOURS) > self._middle))
        limit = np.maximum(
            _TIMES_NEIGHBOURS * self._median(around, suspect), _SHARE_OF_DATA * self._median(self._data, suspect)
        )
        # Among silent neighbours there is nothing to compare with.
        weights[suspect] = np.where(limit > 0, np.minimum(limit / sizes[suspect], 1) ** 4, 1)
        return weights

    def _sizes(self, sums: np.ndarray) -> np.ndarray:
        return np.where(self._counts > 0, sums / np.maximum(self._counts, 1), np.inf)

    def _around(self, sizes: np.ndarray) -> np.ndarray:
        """A view with each trace's neighbourhood on further axes. Absent traces are infinite."""
        padded = np.pad(sizes, self._reach, constant_values=np.inf)
        return sliding_window_view(padded, (2 * self._reach + 1,) * sizes.ndim)

    def _count_below(self, around: np.ndarray, limits: np.ndarray | float) -> np.ndarray:
        count = np.zeros(self._counts.shape, np.uint8)
        for offset in np.ndindex(around.shape[count.ndim :]):
            count += around[(..., *offset)] < limits
        return count

    def _median(self, around: np.ndarray, traces: tuple[np.ndarray, ...]) -> np.ndarray:
        near = around[traces].reshape(len(traces[0]), math.prod(around.shape[len(traces) :]))
        return np.sort(near)[np.arange(len(near)), self._middle[traces]]

"""Plane waves as tables, and the products that lead between their powers and their covariance by lag.

Powers are (..., slope), with one more for a part that is unrelated from trace to trace. Lags are (..., lag and
frequency). Autocorrelations are given from lag zero up, so each later lag counts twice in a stack's power.
"""

import numpy as np
from scipy import sparse

from seisdask.ops.arrays import Array, as_complex, as_parts, asarray_like


class FoldedTables:
    """For NumPy, at about a fifth of the arithmetic of `WholeTables`.

    Opposite slopes share their cosines and sines. So do all lags and frequencies that have the same product.
    """

    def __init__(self, traces: int, cycles: np.ndarray, step: float, reach: int) -> None:
        products = np.outer(np.arange(traces), cycles).round(10)
        products[0] = -1  # Lag zero is kept apart from 0 Hz, since the unstructured part has a covariance there alone.
        distinct, self._places = np.unique(products.ravel(), return_inverse=True)
        turns = step * np.outer(np.arange(reach + 1), np.maximum(distinct, 0))
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        self._parts = np.zeros((2, reach + 2, len(distinct)), np.float32)
        self._parts[0, :-1], self._parts[1, :-1], self._parts[0, -1, 0] = np.cos(phase), np.sin(phase), 1

        slopes = np.arange(-reach, reach + 1)
        self._rows, self._signs = np.append(abs(slopes), reach + 1), np.sign([*slopes, 0]).astype(np.float32)
        even = np.eye(reach + 2, dtype=np.float32)[self._rows]
        self._folds = np.stack([even, even * self._signs[:, None]])
        self.copies = np.where(self._places, np.float32(2), np.float32(1))
        self._sums = sparse.csr_array((self.copies, (self._places, np.arange(len(self._places)))))

    def waves(self) -> np.ndarray:
        """The covariance of each slope alone, which is its plane wave."""
        cosines, sines = self._parts[:, self._rows]
        return (cosines + 1j * sines * self._signs[:, None]).take(self._places, axis=1)

    def to_lags(self, powers: np.ndarray) -> np.ndarray:
        lags = np.empty((len(powers), self._parts.shape[2]), np.complex64)
        lags.real, lags.imag = powers @ self._folds @ self._parts
        return lags.take(self._places, axis=1)

    def to_slopes(self, lags: np.ndarray) -> np.ndarray:
        sums = (self._sums @ as_parts(lags.T)).reshape(-1, len(lags), 2)
        even, odd = (self._parts @ np.ascontiguousarray(sums.transpose(2, 0, 1))).take(self._rows, axis=1)
        return even.T + odd.T * self._signs


class WholeTables:
    """One matrix product each way, for a device on which each call counts."""

    def __init__(self, folded: FoldedTables, like: Array) -> None:
        waves = folded.waves()
        self._to_lags = asarray_like(as_parts(waves), like)
        self._to_slopes = asarray_like(as_parts(waves * folded.copies).T, like)

    def to_lags(self, powers: Array) -> Array:
        return as_complex(powers @ self._to_lags)

    def to_slopes(self, lags: Array) -> Array:
        return as_parts(lags) @ self._to_slopes

"""Each window of a stack keeps its own number of frequencies, and is padded with zeros to the largest."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, take
from seisdask.ops.matrices import along, blur_matrix, blurred


class Bands:
    """How many frequencies each window keeps, and matrices to fit. Values are shaped (window, frequency, ...)."""

    def __init__(self, counts: np.ndarray, like: Array) -> None:
        self.counts, self.widest = counts, int(counts.max())
        self._distinct, self._which = np.unique(counts, return_inverse=True)
        self._like, self._matrices = like, dict[Hashable, Array]()

    @classmethod
    def whole(cls, values: Array) -> "Bands":
        return cls(np.full(values.shape[0], values.shape[1]), values)

    def cut(self, values: Array) -> Array:
        """The values within each window's band."""
        values = values[:, : self.widest, ...]
        if self._distinct.size == 1:
            return values
        return values * namespace(values).reshape(self.matrices(_ones), (*values.shape[:2], *[1] * (values.ndim - 2)))

    def matrices(self, of_length: Callable[..., np.ndarray], *arguments: Any) -> Array:
        """`of_length(count, *arguments)` for each window, padded. One stands for all if their bands are the same."""
        if (key := (of_length, *arguments)) not in self._matrices:
            each = [of_length(count, *arguments) for count in self._distinct.tolist()]
            if len(each) == 1:
                self._matrices[key] = constant_like(each[0][None], self._like)
            else:
                padded = np.zeros((len(each), *each[-1].shape), np.float32)
                for place, matrix in zip(padded, each, strict=True):
                    place[tuple(map(slice, matrix.shape))] = matrix
                self._matrices[key] = take(asarray_like(padded, self._like), self._which)
        return self._matrices[key]

    def along(self, of_length: Callable[..., np.ndarray], values: Array, *arguments: Any) -> Array:
        return along_frequencies(self.matrices(of_length, *arguments), values)

    def blurred(self, values: Array, width: float) -> Array:
        return blurred(values, width, 1) if self._distinct.size == 1 else self.along(blur_matrix, values, width)

    def mean(self, values: Array) -> Array:
        return self.along(_mean, values)


def along_frequencies(matrices: Array, values: Array) -> Array:
    """Each window's matrix, or one for all, applied along the second axis."""
    xp, (windows, frequencies, *rest) = namespace(values), values.shape
    if windows == 1:
        return along(matrices[0, ...], values[0, ...], 0)[None, ...]
    return xp.reshape(matrices @ xp.reshape(values, (windows, frequencies, -1)), (windows, -1, *rest))


def along_traces(matrices: Array, values: Array) -> Array:
    """The same along the last axis."""
    xp, (windows, *_, length) = namespace(values), values.shape
    if matrices.shape[0] == 1:
        return along(matrices[0, ...], values, values.ndim - 1)
    products = xp.reshape(values, (windows, -1, length)) @ xp.matrix_transpose(matrices)
    return xp.reshape(products, (*values.shape[:-1], -1))


def _ones(length: int) -> np.ndarray:
    return np.ones(length, np.float32)


def _mean(length: int) -> np.ndarray:
    return np.full((1, length), 1 / length, np.float32)

"""The cosine transform along a long axis, as three stages of small matrix products.

An axis of `blocks x size` samples costs `blocks + 2 size` products a sample, where the whole matrix costs their
product. With `n + 1/2 = size (a + 1/2) + b` for the offset `b` from the middle of block `a`, and `w = pi k / length`,

    cos(w (n + 1/2)) = cos(pi k (a + 1/2) / blocks) cos(w b) - sin(pi k (a + 1/2) / blocks) sin(w b)

So each block is folded into its even and odd parts. A cosine transform runs across the blocks' even parts, and a sine
transform across their odd ones. Those depend on `k` only through its distance `r` from a multiple of `2 blocks`, and
the last stage combines the values of each `r`. That leaves the coefficients out of order.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from seisdask.ops.arrays import Array, is_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import along

_SIZES = range(8, 17)
_SHORTEST = 80  # Below this the whole matrix is as fast.


@dataclass(frozen=True)
class StagedCosines:
    """The orthonormal DCT-II of one length. Coefficient `i` of the result has the wavenumber `order[i]`."""

    order: np.ndarray
    stages: tuple[np.ndarray, ...] = ()  # Stacks of matrices. With none, the whole matrix is used.

    @cached_property
    def matrix(self) -> np.ndarray:
        """The whole transform. On a GPU, one large product is faster than the stages' many small ones."""
        return dct_matrix(self.order.size)[self.order]

    def forward(self, values: Array, axis: int) -> Array:
        if not self.stages or not is_numpy(values):
            return along(self.matrix, values, axis)
        return _through(self.stages, values, axis)

    def inverse(self, coefficients: Array, axis: int) -> Array:
        if not self.stages or not is_numpy(coefficients):
            return along(self.matrix.T, coefficients, axis)
        return _through(tuple(np.ascontiguousarray(stage.mT) for stage in self.stages[::-1]), coefficients, axis)


def staged_length(length: int) -> int:
    """The least length from this one up whose transform is quick."""
    return length if length < _SHORTEST else min(-(-length // size) * size for size in _SIZES)


@lru_cache(maxsize=64)
def staged_cosines(length: int) -> StagedCosines:
    sizes = [size for size in _SIZES if length % size == 0]
    if length < _SHORTEST or not sizes:
        return StagedCosines(np.arange(length))
    size = min(sizes, key=lambda size: length // size + 2 * size)
    blocks = length // size
    # Cosines are even and odd by turns, so they fold a block as well as sums and differences would.
    fold = scipy.fft.dct(np.eye(size), norm="ortho", axis=0)
    cosines = scipy.fft.dct(np.eye(blocks), norm="ortho", axis=0)
    sines = np.roll(scipy.fft.dst(np.eye(blocks), norm="ortho", axis=0), 1, axis=0)  # r = blocks shares with r = 0.
    across = np.stack([sines if part % 2 else cosines for part in range(size)])
    wavenumbers = np.arange(length)
    r = np.minimum(wavenumbers % (2 * blocks), -wavenumbers % (2 * blocks)) % blocks
    order = np.argsort(r, kind="stable")
    wanted = dct_matrix(length)[order].reshape(blocks, size, blocks, size)
    combine = np.einsum("rkap,pra->rkp", wanted @ fold.T, across)
    return StagedCosines(order, tuple(stage.astype(np.float32) for stage in (fold[None], across, combine)))


def _through(stages: tuple[np.ndarray, ...], values: np.ndarray, axis: int) -> np.ndarray:
    first, second, third = stages
    lines = values.reshape(math.prod(values.shape[:axis]), second.shape[-1], first.shape[-1], -1)
    lines = second @ (first @ lines).swapaxes(1, 2)
    return (third @ lines.swapaxes(1, 2)).reshape(values.shape)

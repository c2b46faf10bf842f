"""The CP model of a stack of frequency slices, and its least-squares fit to the live traces.

Slices are (frequency, *space). A factor is (rank, traces along its axis, frequency).
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, contiguous, is_numpy, namespace, take
from seisdask.ops.hermitian import solve_packed


def khatri_rao(factors: Sequence[Array]) -> Array:
    """The factors' outer product for each component and frequency, as one longer factor."""
    xp = namespace(*factors)
    rank, _, frequencies = factors[0].shape
    return reduce(lambda a, b: xp.reshape(a[:, :, None, :] * b[:, None, :, :], (rank, -1, frequencies)), factors)


def compose(factors: Sequence[Array], amplitudes: Array) -> Array:
    """The slices that factors and their (rank, frequency) amplitudes stand for."""
    xp, half = namespace(amplitudes), len(factors) // 2
    left = khatri_rao([factors[0] * amplitudes[:, None, :], *factors[1:half]])
    right = khatri_rao(factors[half:])
    product = contiguous(xp.permute_dims(left, (2, 1, 0))) @ contiguous(xp.permute_dims(right, (2, 0, 1)))
    return xp.reshape(product, (-1, *(factor.shape[1] for factor in factors)))


class NormalEquations:
    """One small system for each row of a factor and each frequency, over that row's live traces."""

    def __init__(self, gram: Array, right: Array) -> None:
        self._gram, self._right = gram, right
        self._xp = namespace(right)
        row, column = _pairs(right.shape[0])
        self._on_diagonal = row == column
        self.diagonal = self._xp.real(take(gram, np.flatnonzero(self._on_diagonal)))
        """How much live data stands behind each entry of the factor."""

    def solve(self, target: Array, penalty: Array) -> Array:
        """The factor that best fits the data, pulled towards `target` by a `penalty` on each entry."""
        xp, rank = self._xp, target.shape[0]
        row, _ = _pairs(rank)
        spread = take(penalty, row)
        gram = self._gram + spread * asarray_like(self._on_diagonal.astype(np.float32)[:, None, None], target)
        right = self._right + penalty * target
        return xp.reshape(solve_packed(xp.reshape(gram, (len(row), -1)), xp.reshape(right, (rank, -1))), target.shape)


def normal_equations(slices: Array, live: Array, factors: list[Array]) -> Iterator[NormalEquations]:
    """Each axis's equations in turn, given the other factors as they stand in the list at that moment.

    `live` is 1 or 0 for each trace. The data are read twice for all axes: once for each half of them.
    """
    xp, half = namespace(slices), len(factors) // 2
    first, second = range(half), range(half, len(factors))
    rows = math.prod(live.shape[:half])
    matrices, mask = xp.reshape(slices, (slices.shape[0], rows, -1)), xp.reshape(live, (rows, -1))
    for near, far in ((first, second), (second, first)):
        others = contiguous(xp.permute_dims(xp.conj(khatri_rao([factors[n] for n in far])), (2, 1, 0)))
        right = xp.permute_dims(matrices @ others, (2, 1, 0))
        gram = _real_times_complex(mask, khatri_rao([_products(factors[n]) for n in far]))
        for axis in near:
            if len(near) == 1:
                yield NormalEquations(gram, right)
                continue
            other = near[0] + near[1] - axis
            shape = (live.shape[near[0]], live.shape[near[1]])
            yield NormalEquations(
                _contract(gram, _products(factors[other]), shape, other - near[0]),
                _contract(right, xp.conj(factors[other]), shape, other - near[0]),
            )
        matrices, mask = xp.matrix_transpose(matrices), mask.T


@cache
def _pairs(rank: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(rank)


def _products(factor: Array) -> Array:
    """The product of each pair of a factor's components, in the order of `_pairs`."""
    xp = namespace(factor)
    conjugate = xp.conj(factor)
    return xp.concat([conjugate[r : r + 1, ...] * factor[: r + 1, ...] for r in range(factor.shape[0])])


def _contract(values: Array, factor: Array, shape: tuple[int, int], axis: int) -> Array:
    xp = namespace(values)
    values = xp.reshape(values, (values.shape[0], *shape, -1))
    return xp.sum(values * xp.expand_dims(factor, axis=2 - axis), axis=1 + axis)


def _real_times_complex(matrix: Array, stack: Array) -> Array:
    xp = namespace(stack)
    if is_numpy(stack):  # Half the work of a complex product.
        return (matrix @ np.ascontiguousarray(stack).view(np.float32)).view(np.complex64)
    return xp.astype(matrix, stack.dtype) @ stack

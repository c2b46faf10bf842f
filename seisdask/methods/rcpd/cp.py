"""The CP model of a stack of frequency slices, and its least-squares fit to the live traces.

Slices are (live traces, frequency). A factor is (rank, traces along its axis, frequency).
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.ops.arrays import Array, namespace, take
from seisdask.ops.hermitian import solve_packed


def khatri_rao(factors: Sequence[Array]) -> Array:
    """The factors' outer product for each component and frequency, as one longer factor."""
    xp = namespace(*factors)
    rank, _, frequencies = factors[0].shape

    def outer(a: Array, b: Array) -> Array:
        return xp.reshape(a[:, :, None, :] * b[:, None, :, :], (rank, a.shape[1] * b.shape[1], frequencies))

    return reduce(outer, factors)


def in_halves(factors: Sequence[Array], amplitudes: Array) -> tuple[Array, Array]:
    """Factors and their (rank, frequency) amplitudes as the two factors that `LiveTraces` takes."""
    half = len(factors) // 2
    return khatri_rao([factors[0] * amplitudes[:, None, :], *factors[1:half]]), khatri_rao(factors[half:])


def contract(values: Array, factor: Array, axis: int) -> Array:
    """A factor for a pair of axes, times a factor for the one of them that is `axis` (0 or 1), summed along it."""
    xp, (rank, traces, frequencies) = namespace(values), factor.shape
    values = xp.reshape(values, (rank, -1, traces, frequencies) if axis else (rank, traces, -1, frequencies))
    return xp.sum(values * xp.expand_dims(factor, axis=2 - axis), axis=1 + axis)


class NormalEquations:
    """One small system for each row of a factor and each frequency, over that row's live traces."""

    def __init__(self, gram: Array, right: Array) -> None:
        self._gram, self._right = gram, right
        self._xp = namespace(right)
        ranks = np.arange(right.shape[0])
        self.diagonal = self._xp.real(take(gram, ranks * (ranks + 3) // 2))
        """How much live data stands behind each entry of the factor."""

    def solve(self, target: Array, penalty: Array) -> Array:
        """The factor that best fits the data, pulled towards `target` by a `penalty` on each entry."""
        xp, system = self._xp, (self._gram, penalty, self._right + penalty * target)
        return xp.reshape(solve_packed(*(xp.reshape(part, (part.shape[0], -1)) for part in system)), target.shape)


def normal_equations(slices: Array, live: LiveTraces, factors: list[Array]) -> Iterator[NormalEquations]:
    """Each axis's equations in turn, given the other factors as they stand in the list at that moment.

    The data are read twice for all axes: once for each half of them.
    """
    xp = namespace(slices)
    for half, near in enumerate(live.halves):
        far = [factors[n] for n in live.halves[1 - half]]
        right = live.stacked(slices, half, khatri_rao(far))
        gram = live.summed(half, khatri_rao([_products(factor) for factor in far]))
        if len(near) == 1:
            yield NormalEquations(gram, right)
            continue
        for other in (1, 0):
            factor = factors[near[other]]
            yield NormalEquations(contract(gram, _products(factor), other), contract(right, xp.conj(factor), other))


def _products(factor: Array) -> Array:
    """The product of each pair of a factor's components, in the order of `np.tril_indices`."""
    xp = namespace(factor)
    conjugate = xp.conj(factor)
    return xp.concat([conjugate[r : r + 1, ...] * factor[: r + 1, ...] for r in range(factor.shape[0])])

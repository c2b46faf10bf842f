"""The least-squares fit of a CP model to the live traces, one axis at a time."""

import operator
from collections.abc import Iterator
from functools import cache, reduce

import numpy as np

from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.methods.rcpd.products import contract, khatri_rao, pair_products, pairs
from seisdask.ops.arrays import Array, namespace, take
from seisdask.ops.fused import fused_in
from seisdask.ops.hermitian import solve_packed

_CUDA = "seisdask.methods.rcpd.cp_cuda"
RELAXATION = 1.5  # ADMM's over-relaxation; it converges for any value between 0 and 2.


def normal_equations(slices: Array, live: LiveTraces, factors: list[Array]) -> Iterator[tuple[Array, Array]]:
    """Each axis's equations in turn, given the other factors as they stand in the list at that moment.

    There is a small system for each row of the factor and each frequency: a matrix in the form of `pair_products`,
    and a right side. Where no trace is missing, the rows share one matrix. The data are read once for each half of
    the axes.
    """
    complete = live.is_complete
    for half, near in enumerate(live.halves):
        far = [factors[n] for n in live.halves[1 - half]]
        right = live.stacked(slices, half, khatri_rao(far))
        products = [pair_products(factor, complete) for factor in far]
        gram = reduce(operator.mul, products) if complete else live.summed(half, khatri_rao(products))
        if len(near) == 1:
            yield gram, right
            continue
        for other in (1, 0):
            factor = factors[near[other]]
            own = pair_products(factor, complete)
            own = gram * own if complete else contract(gram, own, other, conjugate=False)
            yield own, contract(right, factor, other)


@fused_in(_CUDA)
def relaxed_fit(
    gram: Array, right: Array, factor: Array, amplitudes: Array, multipliers: Array, least_penalty: Array, noise: Array
) -> tuple[Array, Array]:
    """Equation 22, over-relaxed and with the multipliers added; and the variance of the noise in each entry.

    An entry's penalty is the weight of the live data behind it, plus its window's `least_penalty`. The multipliers are
    scaled by the penalty.
    """
    xp, (windows, rank, traces, frequencies) = namespace(gram), factor.shape
    penalty = xp.real(take(gram, _diagonal(rank), 1)) + least_penalty[:, None, None, None]
    constrained = factor * amplitudes[:, :, None, :]  # phi_n S_n
    pulled = constrained - multipliers
    pulled *= penalty
    pulled += right
    sides = traces // gram.shape[2]
    lower, diagonal, pulled = (xp.permute_dims(each, (1, 2, 0, 3)) for each in (gram, penalty, pulled))
    system = xp.reshape(lower, (gram.shape[1], -1)), xp.reshape(diagonal, (rank, -1))
    noisy = solve_packed(*system, xp.reshape(pulled, (rank, sides, -1)))
    noisy = xp.permute_dims(xp.reshape(noisy, (rank, traces, windows, frequencies)), (2, 0, 1, 3)) - constrained
    noisy *= RELAXATION
    noisy += constrained
    noisy += multipliers
    variances = noise[:, None, None, :] / penalty
    return noisy, variances if sides == 1 else xp.broadcast_to(variances, factor.shape)


@cache
def _diagonal(rank: int) -> np.ndarray:
    return np.flatnonzero(np.equal(*pairs(rank)))


@fused_in(_CUDA)
def normalised(shrunk: Array, noisy: Array) -> tuple[Array, Array, Array]:
    """A factor at unit norm, its amplitudes, and the next multipliers (equation 27)."""
    xp = namespace(shrunk)
    amplitudes = xp.sqrt(xp.sum(xp.abs(shrunk) ** 2, axis=2) + 1e-24)
    return shrunk * (1 / amplitudes[:, :, None, :]), amplitudes, noisy - shrunk

"""The least-squares fit of a CP model to the live traces, one axis at a time."""

import operator
from collections.abc import Iterator
from functools import reduce

import numpy as np

from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.methods.rcpd.products import contract, khatri_rao, pair_products
from seisdask.ops.arrays import Array, namespace, power, take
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
    xp, (windows, rank, _, frequencies), matrices = namespace(gram), factor.shape, gram.shape[2]
    penalty = xp.real(take(gram, np.arange(rank) * (np.arange(rank) + 3) // 2, 1)) + least_penalty[:, None, None, None]
    constrained = factor * amplitudes[:, :, None, :]  # phi_n S_n
    right = xp.reshape(right + penalty * (constrained - multipliers), (windows, rank, -1, matrices * frequencies))
    lower, diagonal = (xp.reshape(xp.permute_dims(a, (1, 0, 2, 3)), (a.shape[1], -1)) for a in (gram, penalty))
    fitted = solve_packed(lower, diagonal, xp.reshape(xp.permute_dims(right, (1, 2, 0, 3)), (*right.shape[1:3], -1)))
    fitted = xp.permute_dims(xp.reshape(fitted, (*right.shape[1:3], windows, -1)), (2, 0, 1, 3))
    noisy = constrained + RELAXATION * (xp.reshape(fitted, factor.shape) - constrained) + multipliers
    return noisy, xp.broadcast_to(noise[:, None, None, :] / penalty, factor.shape)


@fused_in(_CUDA)
def normalised(shrunk: Array, noisy: Array) -> tuple[Array, Array, Array]:
    """A factor at unit norm, its amplitudes, and the next multipliers (equation 27)."""
    xp = namespace(shrunk)
    amplitudes = xp.sqrt(xp.sum(power(shrunk), axis=2) + 1e-24)
    return shrunk * (1 / amplitudes[:, :, None, :]), amplitudes, noisy - shrunk

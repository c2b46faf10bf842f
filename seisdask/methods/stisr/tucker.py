"""Tucker models: a small core, multiplied along each axis by a matrix of factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, at_least, namespace
from seisdask.ops.matrices import along, widening_blur_matrix

_CORE_DECAY = 1.1  # In noise variances: entries with less energy around them are dropped.
_LARGE_ENERGY = 40.0


@dataclass(frozen=True)
class TuckerModel:
    """`factors[axis]` has a row for each position along the axis, and a column for each slice of the core."""

    core: Array
    factors: Sequence[Array]

    def expand(self) -> Array:
        """The full array."""
        values = self.core
        for axis, factor in enumerate(self.factors):
            values = along(factor, values, axis)
        return values


def unfold(values: Array, axis: int) -> Array:
    """The matrix with one row for each position along `axis`."""
    xp = namespace(values)
    if axis == values.ndim - 1:
        return xp.reshape(values, (-1, values.shape[axis])).T
    return xp.reshape(xp.moveaxis(values, axis, 0), (values.shape[axis], -1))


def gram_matrix(lines: Array) -> Array:
    """The products between rows, in float64: rounding in the strongest outputs would scramble the weakest."""
    xp = namespace(lines)
    precise = xp.astype(lines, xp.float64)
    return precise @ precise.T


def principal_axes(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of symmetric matrices, largest first."""
    xp = namespace(gram)
    energies, vectors = xp.linalg.eigh(gram)
    return xp.flip(energies, axis=-1), xp.flip(vectors, axis=-1)


def singular_factor(lines: Array, rank: int | None, doubled: bool) -> tuple[Array, int]:
    """The leading left singular vectors, as many as the rank or twice as many if `doubled`, and the rank.

    A rank of None counts those that stand above noise of variance 1, and one more so that it can grow.
    """
    xp = namespace(lines)
    energies, vectors = principal_axes(gram_matrix(lines))
    if rank is None:
        noise_edge = sum(math.sqrt(length) for length in lines.shape) ** 2
        rank = 1 + int(xp.count_nonzero(energies > noise_edge))
    outputs = min(2 * rank if doubled else rank, *lines.shape)
    return xp.astype(vectors[:, :outputs], lines.dtype), min(rank, *lines.shape)


def decompose_core(model: TuckerModel, ranks: Sequence[int | None]) -> TuckerModel:
    """The model with its core decomposed again at `ranks`, and the two layers of factors multiplied out."""
    xp = namespace(model.core)
    core, factors = model.core, []
    for axis, (outer, rank) in enumerate(zip(model.factors, ranks, strict=True)):
        # Weight decay empties some slices. Among those the first are kept, not whichever rounding favours.
        preference = asarray_like(np.diag(np.linspace(1, 0, core.shape[axis])), core)
        inner = xp.astype(principal_axes(gram_matrix(unfold(core, axis)) + preference)[1][:, :rank], core.dtype)
        core = along(inner.T, core, axis)
        factors.append(outer @ inner)
    return TuckerModel(core, factors)


def core_gains(core: Array) -> Array:
    """The Wiener gain of each entry of a core that holds noise of variance 1.

    An entry's energy is judged with its neighbours'. Large energies count by their logarithm, so that one
    entry lets less of the noise around it through.
    """
    xp = namespace(core)
    level = xp.log1p(core * core / _LARGE_ENERGY)
    for axis, length in enumerate(core.shape):
        level = along(widening_blur_matrix(length, 1.0).astype(np.float32), level, axis)
    energy = _LARGE_ENERGY * xp.expm1(level)
    return 1 - _CORE_DECAY / at_least(energy, _CORE_DECAY)

"""Stacks of Tucker models: a small core, multiplied along each axis by a matrix of factors.

The first axis of every array counts the windows, and `axis` is one of a window's. Ranks are on the host, one a window.
Factors and cores are padded with zeros to the largest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.methods.stisr.decompositions import principal_axes
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, namespace, to_numpy
from seisdask.ops.fused import fused_in
from seisdask.ops.matrices import along, widening_blur_matrix

_CORE_DECAY = 1.1  # In noise variances: entries with less energy around them are dropped.
_LARGE_ENERGY = 40.0


@dataclass(frozen=True)
class TuckerModel:
    """`factors[axis]` has a row for each position along the axis, and a column for each slice of the core."""

    core: Array
    factors: Sequence[Array]

    def expand(self) -> Array:
        """The full arrays."""
        values = self.core
        for axis, factor in enumerate(self.factors):
            values = mode_product(factor, values, axis)
        return values


def mode_product(matrices: Array, values: Array, axis: int) -> Array:
    """Each window's own matrix, applied to its lines along `axis`."""
    xp, (windows, *shape) = namespace(values), values.shape
    if matrices.shape[0] == 1:
        return along(matrices[0, ...], values, axis + 1)
    if axis == len(shape) - 1:
        product = xp.reshape(values, (windows, -1, shape[axis])) @ matrices.mT
    elif axis == 0:
        product = matrices @ xp.reshape(values, (windows, shape[axis], -1))
    else:
        product = matrices[:, None, ...] @ xp.reshape(values, (windows, math.prod(shape[:axis]), shape[axis], -1))
    return xp.reshape(product, (windows, *shape[:axis], matrices.shape[1], *shape[axis + 1 :]))


def _unfold(values: Array, axis: int) -> Array:
    """The matrices with one row for each position along `axis`."""
    xp, windows, length = namespace(values), values.shape[0], values.shape[axis + 1]
    if axis == values.ndim - 2:
        return xp.reshape(values, (windows, -1, length)).mT
    return xp.reshape(xp.moveaxis(values, axis + 1, 1), (windows, length, -1))


def cut_to(factor: Array, ranks: np.ndarray) -> Array:
    """Each window's leading columns."""
    factor = factor[..., : int(ranks.max())]
    if ranks.min() == ranks.max():
        return factor
    return factor * asarray_like((np.arange(ranks.max()) < ranks[:, None, None]).astype(np.float32), factor)


def blur_within(ranks: np.ndarray, width: float, like: Array) -> Array:
    """For each window, the matrix that smooths across its own columns, and leaves its padding at zero."""
    kind: type[np.floating] = np.float64 if like.dtype == namespace(like).float64 else np.float32
    if ranks.min() == ranks.max():
        return constant_like(widening_blur_matrix(int(ranks[0]), width)[None].astype(kind), like)
    blur = widening_blur_matrix(int(ranks.max()), width).astype(kind)
    inside = (np.arange(len(blur)) < ranks[:, None]).astype(kind)
    columns = asarray_like(np.stack([inside, inside / np.maximum(inside @ blur.T, 1e-6)]), like)
    return constant_like(blur, like) * columns[0, :, None, :] * columns[1, :, :, None]


@fused_in("seisdask.methods.stisr.tucker_cuda")
def gram_matrix(values: Array, axis: int, weights: Array | None = None, precise: bool = True) -> Array:
    """The products between the slices across `axis`. Each line along it may have a weight.

    They are in float64 if `precise`: rounding in the strongest slices would scramble the weakest.
    """
    xp = namespace(values)
    lines = _unfold(values if weights is None else values * xp.sqrt(weights), axis)
    lines = xp.astype(lines, xp.float64) if precise else lines
    return lines @ lines.mT


def singular_factor(
    values: Array, axis: int, columns: np.ndarray, rank: int | None, doubled: bool
) -> tuple[Array, np.ndarray, np.ndarray]:
    """The leading singular vectors along `axis`, the ranks, and how many vectors there are: twice as many if `doubled`.

    `columns` counts the lines along it that are not padding. A rank of None counts the vectors that stand above noise
    of variance 1, and one more so that it can grow.
    """
    xp, length = namespace(values), values.shape[axis + 1]
    energies, vectors = principal_axes(gram_matrix(values, axis))
    most = np.minimum(columns, length)
    if rank is None:
        noise_edges = (math.sqrt(length) + np.sqrt(columns)) ** 2
        ranks = np.minimum(1 + np.count_nonzero(to_numpy(energies) > noise_edges[:, None], axis=1), most)
    else:
        ranks = np.minimum(rank, most)
    widths = np.minimum(2 * ranks, most) if doubled else ranks
    return xp.astype(cut_to(vectors, widths), values.dtype), ranks, widths


def decompose_core(model: TuckerModel, widths: np.ndarray, ranks: np.ndarray) -> TuckerModel:
    """The model with its core decomposed again, and the two layers of factors multiplied out.

    The core goes from `widths` to `ranks`, which have a row for each window and a column for each axis.
    """
    xp = namespace(model.core)
    core, factors = model.core, []
    for axis, outer in enumerate(model.factors):
        # Weight decay empties some slices. Among those the first are kept, not whichever rounding favours.
        slices = np.arange(core.shape[axis + 1])
        preference = asarray_like(1 - slices / np.maximum(widths[:, axis, None, None] - 1, 1), core)
        gram = gram_matrix(core, axis) + preference * constant_like(np.eye(slices.size), core)
        inner = xp.astype(cut_to(principal_axes(gram)[1], ranks[:, axis]), core.dtype)
        core = mode_product(inner.mT, core, axis)
        factors.append(outer @ inner)
    return TuckerModel(core, factors)


def core_gains(core: Array, widths: np.ndarray) -> Array:
    """The Wiener gain of each entry of cores that hold noise of variance 1. It is zero in the padding.

    An entry's energy is judged with its neighbours'. Large energies count by their logarithm, so that one
    entry lets less of the noise around it through.
    """
    xp = namespace(core)
    level = xp.log1p(core * core / _LARGE_ENERGY)
    for axis in range(core.ndim - 1):
        level = mode_product(blur_within(widths[:, axis], 1.0, core), level, axis)
    least = _CORE_DECAY / _LARGE_ENERGY
    return 1 - least / at_least(xp.expm1(level), least)

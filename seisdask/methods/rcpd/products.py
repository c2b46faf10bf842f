"""Products of factors and frequency slices.

A factor is (window, rank, traces along its axis, frequency). Windows of a lower rank are padded with zeros.
"""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from seisdask.ops.arrays import Array, contiguous, namespace, power, take
from seisdask.ops.fused import fused_in

_CUDA = "seisdask.methods.rcpd.products_cuda"


def khatri_rao(factors: Sequence[Array]) -> Array:
    """The factors' outer product for each component and frequency, as one longer factor."""
    xp = namespace(factors[0])
    windows, rank, _, frequencies = factors[0].shape

    def outer(a: Array, b: Array) -> Array:
        product = a[:, :, :, None, :] * b[:, :, None, :, :]
        return xp.reshape(product, (windows, rank, a.shape[2] * b.shape[2], frequencies))

    return reduce(outer, factors)


def in_halves(factors: Sequence[Array], amplitudes: Array) -> tuple[Array, Array]:
    """Factors and their (window, rank, frequency) amplitudes as the two factors that `LiveTraces` takes."""
    half = len(factors) // 2
    return khatri_rao([factors[0] * amplitudes[:, :, None, :], *factors[1:half]]), khatri_rao(factors[half:])


@fused_in(_CUDA)
def contract(values: Array, factor: Array, axis: int, conjugate: bool = True) -> Array:
    """A factor for a pair of axes, times the conjugate of one for `axis` (0 or 1) of them, summed along that axis.

    Values of rank 1, such as the slices, serve every component.
    """
    xp, (traces, frequencies) = namespace(values), factor.shape[2:]
    values = xp.reshape(values, (*values.shape[:2], *((-1, traces) if axis else (traces, -1)), frequencies))
    factor = xp.conj(factor) if conjugate else factor
    return xp.sum(values * (factor[:, :, None, :, :] if axis else factor[:, :, :, None, :]), axis=2 + axis)


@fused_in(_CUDA)
def pair_products(factor: Array, summed: bool = False) -> Array:
    """For components r >= s in the order of `np.tril_indices`, s times the conjugate of r. `summed` adds the traces."""
    xp, (windows, rank, _, frequencies) = namespace(factor), factor.shape
    if not summed:
        conjugate = xp.conj(factor)
        return xp.concat([conjugate[:, r : r + 1, ...] * factor[:, : r + 1, ...] for r in range(rank)], axis=1)
    rows, (later, earlier) = contiguous(xp.permute_dims(factor, (0, 3, 1, 2))), pairs(rank)
    sums = xp.reshape(xp.conj(rows) @ xp.matrix_transpose(rows), (windows, frequencies, -1))
    return take(xp.matrix_transpose(sums), later * rank + earlier, 1)[:, :, None, :]


@cache
def pairs(rank: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(rank)


@fused_in(_CUDA)
def with_model(mask: Array, down: Array, across: Array, values: Array | None) -> tuple[Array, Array]:
    """Slices plus the two factors' outer products, where the (window, row, column) mask is 1; and their energy."""
    xp, (windows, _, _, frequencies) = namespace(mask), down.shape
    matrices = xp.permute_dims(down, (0, 3, 2, 1)) @ xp.permute_dims(across, (0, 3, 1, 2))
    total = xp.reshape(xp.permute_dims(matrices, (0, 2, 3, 1)) * mask[..., None], (windows, -1, frequencies))
    total = total if values is None else total + values
    return total, xp.sum(power(total), axis=1)

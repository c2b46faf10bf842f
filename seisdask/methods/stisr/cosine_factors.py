"""Tucker factors in a fixed cosine basis, fitted in closed form.

The basis stands in for the paper's sine networks. It is what one of them would be with a single hidden layer, frozen
at frequencies from zero to Nyquist. As the cosines are orthonormal, least squares with weight decay finds each weight
apart from the others, and the decay of each follows from its share of noise.
"""

from functools import lru_cache

import numpy as np

from seisdask.methods.stisr.decompositions import orthonormal, principal_axes
from seisdask.methods.stisr.tucker import blur_within, cut_to, gram_matrix, mode_product
from seisdask.ops.along_axis import sum_along
from seisdask.ops.arrays import Array, asarray_like, at_least, constant_like, namespace, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import widening_blur_matrix
from seisdask.ops.per_window import spread

_SPARE_RANK = 4  # Columns beyond those that stand above the noise, so that a rank can grow.
_COSINE_DECAY = 4.0  # This and the next are in units of the noise, so they hold at any SNR.
_WEIGHT_DECAY = 1.5
_TIE_BREAK = 0.02
_LEAST_ENERGY = 1.02  # In noise variances. Every line of the data counts as if it had this much.


@lru_cache(maxsize=64)
def cosine_basis(length: int) -> np.ndarray:
    """A row for each position, and a column for each cosine of the DCT, in float64."""
    return np.ascontiguousarray(dct_matrix(length).T, np.float64)


def cosine_factor(
    values: Array,
    axis: int,
    columns: np.ndarray,
    previous: tuple[Array, np.ndarray] | None,
    rank: int | None,
    doubled: bool,
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Smooth orthonormal columns that span the signal in the lines along `axis`, their ranks, and their numbers.

    `values` hold noise of variance 1, and `columns` counts the lines that are not padding. `previous` is the last
    factor with its ranks, if any. A rank of None is found from the data. A `doubled` factor also holds what weight
    decay took from each column, as far as the axis's length allows, so that a second decomposition can mix back the
    part that is signal.
    """
    xp, windows, length = namespace(values), values.shape[0], values.shape[axis + 1]
    cosines, identity = constant_like(cosine_basis(length), values), constant_like(np.eye(length), values)
    gram, noise_mean, noise_variance = _weighted_gram(values, axis, columns, previous)
    gram = constant_like(cosine_basis(length).T, values) @ gram @ cosines

    # Cosines that hold no more than noise decay before the columns are chosen.
    noise_spread = np.sqrt(noise_variance)
    above_noise = to_numpy(xp.linalg.diagonal(gram)) - noise_mean
    held = np.maximum(above_noise @ widening_blur_matrix(length, 1.0, 0.05).T, 0)
    kept = (held + 0.05 * noise_spread) / (held + _COSINE_DECAY * noise_spread)
    # Among equals the smoother wins, not whichever rounding favours.
    roughness = _TIE_BREAK * noise_spread * np.linspace(0, 1, length)
    scales, offsets = (asarray_like(each[:, None], values) for each in (np.sqrt(kept), noise_mean * kept + roughness))
    energies, weights = principal_axes(gram * scales * scales.mT - offsets * identity)
    energies = to_numpy(energies)
    if rank is None:
        noise_edge = 2 * noise_spread * np.linalg.norm(kept, axis=1, keepdims=True)
        ranks = np.minimum(np.count_nonzero(energies > noise_edge, axis=1) + _SPARE_RANK, length)
    else:
        ranks = np.full(windows, min(rank, length))
    energies, weights = np.maximum(energies[:, : ranks.max()], 1e-3), weights[..., : int(ranks.max())]

    # Each weight decays by its error, from the perturbation of an eigenvector, over its neighbours' size.
    error = _WEIGHT_DECAY * (noise_variance / noise_mean + noise_variance / energies) / energies
    error = asarray_like(np.clip(error, 1e-12, 2 / length)[:, None] ** 2, values)
    size = constant_like(widening_blur_matrix(length, 1.5, 0.08), values) @ (weights * weights)
    size = size @ blur_within(ranks, 0.7, size).mT
    decayed = weights * error / (size * size + error)
    weights, widths = weights - decayed, np.minimum(2 * ranks, length) if doubled else ranks
    if doubled:
        weights = _side_by_side(weights, decayed, ranks, int(widths.max()))
    return xp.astype(cut_to(cosines @ orthonormal(weights), widths), xp.float32), ranks, widths


def _weighted_gram(
    values: Array, axis: int, columns: np.ndarray, previous: tuple[Array, np.ndarray] | None
) -> tuple[Array, np.ndarray, np.ndarray]:
    """A Gram matrix in which lines count by the share of signal that the last factor finds in them.

    Also the mean and the variance that noise gives its diagonal, with a row for each window.
    """
    xp, windows = namespace(values), values.shape[0]
    inside = values if previous is None else mode_product(previous[0].mT, values, axis)
    energies = sum_along(inside * inside, axis + 1)
    found = energies / (values.shape[axis + 1] if previous is None else spread(previous[1].astype(float), energies))
    shares = 1 - 1 / at_least(found, _LEAST_ENERGY)
    precise = xp.astype(xp.reshape(shares, (windows, -1)), xp.float64)
    mean, variance = (to_numpy(xp.sum(each, axis=1)) for each in (precise, precise * precise))
    padding, least = precise.shape[1] - columns, float(1 - 1 / np.float32(_LEAST_ENERGY))
    mean, variance = mean - padding * least, variance - padding * least**2
    return gram_matrix(values, axis, shares), mean[:, None], variance[:, None]


def _side_by_side(first: Array, second: Array, ranks: np.ndarray, width: int) -> Array:
    """Each window's columns of `first`, and then of `second`, with no padding between them."""
    xp, places, ranks = namespace(first), np.arange(width), ranks[:, None]
    sources = np.where(places < ranks, places, first.shape[2] + places - ranks)
    columns = constant_like(np.arange(2 * first.shape[2])[:, None], first)
    return xp.concat([first, second], axis=2) @ xp.astype(columns == asarray_like(sources[:, None], first), first.dtype)

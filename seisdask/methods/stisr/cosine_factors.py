"""Tucker factors in a fixed cosine basis, fitted in closed form.

The basis stands in for the paper's sine networks. It is what one of them would be with a single hidden layer, frozen
at frequencies from zero to Nyquist. As the cosines are orthonormal, least squares with weight decay finds each weight
apart from the others, and the decay of each follows from its share of noise.
"""

import numpy as np

from seisdask.methods.stisr.tucker import gram_matrix, principal_axes
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import widening_blur_matrix

_SPARE_RANK = 4  # Columns beyond those that stand above the noise, so that a rank can grow.
_COSINE_DECAY = 4.0  # This and the next are in units of the noise, so they hold at any SNR.
_WEIGHT_DECAY = 1.5
_TIE_BREAK = 0.02


def cosine_basis(length: int) -> np.ndarray:
    """A row for each position, and a column for each cosine of the DCT."""
    return dct_matrix(length).T


def cosine_factor(lines: Array, previous: Array | None, rank: int | None, doubled: bool) -> tuple[Array, int]:
    """Smooth orthonormal columns that span the signal in the columns of `lines`, and their rank.

    `lines` holds noise of variance 1, and `previous` is the last factor, if any. A rank of None is found from
    the data. A `doubled` factor also holds what weight decay took from each column, as far as the
    axis's length allows, so that a second decomposition can mix back the part that is signal.
    """
    xp = namespace(lines)
    length = lines.shape[0]
    # Columns count by the share of signal that the last factor finds in them.
    inside = lines if previous is None else previous.T @ lines
    found = xp.mean(inside * inside, axis=0)
    shares = 1 - 1 / at_least(found, 1.02)
    noise_mean, noise_variance = float(xp.sum(shares)), float(xp.sum(shares**2))
    cosines, identity = (
        asarray_like(matrix.astype(np.float64), lines) for matrix in (cosine_basis(length), np.eye(length))
    )
    gram = cosines.T @ gram_matrix(lines * xp.sqrt(shares)) @ cosines - noise_mean * identity

    # Cosines that hold no more than noise decay before the columns are chosen.
    noise_spread = noise_variance**0.5
    held = at_least(asarray_like(widening_blur_matrix(length, 1.0, 0.05), lines) @ xp.linalg.diagonal(gram), 0.0)
    kept = xp.sqrt((held + 0.05 * noise_spread) / (held + _COSINE_DECAY * noise_spread))
    # Among equals the smoother wins, not whichever rounding favours.
    roughness = asarray_like(np.diag(np.linspace(0, _TIE_BREAK * noise_spread, length)), lines)
    energies, weights = principal_axes(gram * kept * kept[:, None] - roughness)
    if rank is None:
        noise_edge = 2 * noise_spread * xp.sqrt(xp.sum(kept**4))
        rank = int(xp.count_nonzero(energies > noise_edge)) + _SPARE_RANK
    rank = min(rank, length)
    energies, weights = at_least(energies[:rank], 1e-3), weights[:, :rank]

    # Each weight decays by its error, from the perturbation of an eigenvector, over its neighbours' size.
    error = _WEIGHT_DECAY * (noise_variance / noise_mean + noise_variance / energies) / energies
    error = xp.clip(error, min=1e-12, max=2 / length)
    size = asarray_like(widening_blur_matrix(length, 1.5, 0.08), lines) @ weights**2
    size = size @ asarray_like(widening_blur_matrix(rank, 0.7), lines).T
    decay = error**2 / (size**2 + error**2)
    outputs = xp.concat([weights * (1 - decay), weights * decay], axis=1)
    weights = outputs[:, : min(2 * rank if doubled else rank, length)]
    return xp.astype(cosines @ xp.linalg.qr(weights)[0], xp.float32), rank

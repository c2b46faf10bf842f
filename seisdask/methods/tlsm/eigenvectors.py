"""The leading eigenvectors of many Gram matrices, which are the right singular vectors of the frequency slices."""

import numpy as np
from scipy.linalg import blas, eigh, eigh_tridiagonal, lapack

from seisdask.ops.arrays import Array, adjoint, is_numpy, namespace
from seisdask.ops.fused import fused_in

NEARLY = 0.8  # Vectors this close to the squared threshold are kept, as a later cube may lift them over it.
RESOLVED = 1e-6  # Eigenvalues below this share of their sum are rounding, and their vectors mean nothing.
_LAPACK_BLOCK = 8  # Its own choice suits larger matrices.


@fused_in("seisdask.methods.tlsm.eigenvectors_cuda")
def leading_eigenvectors(slices: Array, squared_thresholds: Array) -> Array:
    """For each slice with a singular value above its threshold, the vectors near or above it, and then zeros.

    Slices are shaped (..., rows, columns), their thresholds (..., 1), and the result (..., columns, rank).
    """
    if is_numpy(slices):
        return _by_lapack(slices, squared_thresholds)
    xp = namespace(slices)
    values, vectors = xp.linalg.eigh(adjoint(slices) @ slices)
    values, vectors = xp.flip(xp.real(values), axis=-1), xp.flip(vectors, axis=-1)
    limits = xp.maximum(NEARLY * squared_thresholds, RESOLVED * xp.sum(values, axis=-1, keepdims=True))
    kept = xp.astype((values > limits) & (values[..., :1] > squared_thresholds), xp.float32)
    return (vectors * kept[..., None, :])[..., : max(int(xp.max(xp.sum(kept, axis=-1))), 1)]


def _by_lapack(slices: np.ndarray, squared_thresholds: np.ndarray) -> np.ndarray:
    """NumPy by itself would find every vector, in double precision."""
    places = list(np.ndindex(slices.shape[:-2]))
    found = [_of_one_slice(slices[place], squared_thresholds[place].item()) for place in places]
    rank = max(1, *(vectors.shape[1] for vectors in found))
    padded = np.zeros((*slices.shape[:-2], slices.shape[-1], rank), slices.dtype)
    for place, vectors in zip(places, found, strict=True):
        padded[place][:, : vectors.shape[1]] = vectors[:, ::-1]
    return padded


def _of_one_slice(matrix: np.ndarray, squared_threshold: float) -> np.ndarray:
    """A few vectors take a third of the time of all, and less by LAPACK's steps one by one than by its driver."""
    gram, size = blas.cherk(1.0, matrix, trans=2, lower=1), matrix.shape[1]
    limit = max(NEARLY * squared_threshold, RESOLVED * float(gram.trace().real))
    if size <= _LAPACK_BLOCK or np.count_nonzero(gram.diagonal().real > limit) > size / 3:
        # Cosines are close to the eigenvectors, so that diagonal foretells a high rank.
        values, vectors = eigh(gram, driver="evd", check_finite=False)
        return vectors[:, (values > limit) & (values[-1] > squared_threshold)]
    reflectors, diagonal, beside, scales, _ = lapack.chetrd(gram, lower=1, lwork=_LAPACK_BLOCK * size, overwrite_a=1)
    values, real = eigh_tridiagonal(diagonal, beside, select="v", select_range=(limit, np.inf), check_finite=False)
    if not np.any(values > squared_threshold):
        return gram[:, :0]
    vectors = real.astype(np.complex64)
    vectors[1:] = lapack.cunmqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], vectors.shape[1])[0]
    return vectors

"""Eigenvectors and orthonormal columns for a stack of small matrices."""

from seisdask.ops.arrays import Array, namespace
from seisdask.ops.fused import fused_in


@fused_in("seisdask.methods.stisr.decompositions_cuda")
def principal_axes(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of symmetric matrices, largest first."""
    xp = namespace(gram)
    energies, vectors = xp.linalg.eigh(gram)
    return xp.flip(energies, axis=-1), xp.flip(vectors, axis=-1)


@fused_in("seisdask.methods.stisr.decompositions_cuda")
def orthonormal(columns: Array) -> Array:
    """The Q of the QR decomposition of tall float64 matrices. Each column depends only on those before it."""
    return namespace(columns).linalg.qr(columns)[0]

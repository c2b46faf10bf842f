"""Sparse coding under the t-product, for many patches at once.

In the Fourier domain the t-product is one matrix product a frequency. A dictionary is (frequencies, atoms,
traces), each atom of unit length at each frequency, and patches are (frequencies, patches, traces). After
one product with the dictionary, all the work is on Gram matrices.
"""

import numpy as np

from seisdask.ops import pursuit_loops
from seisdask.ops.arrays import Array, adjoint, asarray_like, at_least, is_numpy, namespace, power
from seisdask.ops.pursuit_loops import RIDGE


class Coder:
    """Patches set against a dictionary. `live` has one bool a trace of each patch; the rest are ignored."""

    def __init__(self, dictionary: Array, patches: Array, live: Array) -> None:
        xp = namespace(patches)
        if not bool(xp.all(live)):
            patches = patches * xp.astype(live, patches.dtype)
        if is_numpy(patches):  # Each memory layout would be compiled anew.
            dictionary, patches, live = map(np.ascontiguousarray, (dictionary, patches, live))
        self.dictionary, self.patches, self.live = dictionary, patches, live
        self.correlations = patches @ adjoint(dictionary)
        self.gram = dictionary @ adjoint(dictionary)

    def pursue(self, most: int, coherence: Array, enough: Array) -> tuple[Array, Array]:
        """Orthogonal matching pursuit: each patch's atoms, padded with -1, and the energy that they leave.

        A patch takes its best atom while that would remove over `coherence[d]` of its residual energy, and
        that energy exceeds `enough[d]`. Here d is its count of live traces less its atoms so far.
        """
        xp = namespace(self.patches)
        if is_numpy(self.patches):
            return pursuit_loops.pursue(
                self.dictionary,
                self.gram,
                self.correlations,
                self.patches,
                self.live,
                most,
                coherence,
                enough,
            )
        atoms = asarray_like(np.arange(self.dictionary.shape[1]), self.patches)
        left = xp.sum(power(self.patches), axis=(0, 2))
        freedom = xp.sum(xp.astype(self.live, xp.int64), axis=1)
        lengths = xp.astype(self.live, left.dtype) @ xp.matrix_transpose(power(self.dictionary)) + RIDGE
        correlations, support = self.correlations, []
        basis: list[Array] = []
        going, unused = freedom > 0, xp.ones_like(lengths[0, ...], dtype=xp.bool)
        for _ in range(most):
            gains = xp.sum(power(correlations) / lengths, axis=0) * xp.astype(unused, left.dtype)
            best, gain = xp.argmax(gains, axis=1), xp.max(gains, axis=1)
            going = going & (gain > xp.take(coherence, freedom) * left) & (left > xp.take(enough, freedom))
            support.append(xp.where(going, best, xp.full_like(best, -1)))
            left = xp.where(going, left - gain, left)
            freedom = freedom - xp.astype(going, xp.int64)
            unused = unused & (atoms != best[:, None])

            # Gram-Schmidt: `row` holds the products of the new orthonormal direction with every atom.
            at = xp.broadcast_to(best[None, :, None], (*lengths.shape[:2], 1))
            row = self._atoms(best[:, None])[:, :, 0, :] @ adjoint(self.dictionary)
            for earlier in basis:
                row = row - xp.conj(xp.take_along_axis(earlier, at, axis=2)) * earlier
            root = xp.sqrt(xp.take_along_axis(lengths, at, axis=2))
            basis.append(row / root)
            correlations = correlations - xp.take_along_axis(correlations, at, axis=2) / root * basis[-1]
            lengths = at_least(lengths - power(basis[-1]), RIDGE)
        return xp.stack(support, axis=1), at_least(left, 0.0)

    def fit(self, support: Array, damping: Array) -> Array:
        """The tubes of the chosen atoms by damped least squares: (frequencies, patches, atoms of a patch).

        `damping` has that shape too. The noise's variance over a coefficient's makes this a Wiener fit.
        """
        xp = namespace(self.patches)
        if is_numpy(self.patches):
            damping = np.ascontiguousarray(damping)
            return pursuit_loops.fit(self.dictionary, self.gram, self.correlations, self.live, support, damping)
        atoms = self._atoms(support)
        identity = asarray_like(np.eye(support.shape[1], dtype=np.float32), damping)
        normal = xp.conj(atoms) @ xp.matrix_transpose(atoms) + identity * damping[..., None]
        return xp.linalg.solve(normal, xp.conj(atoms) @ self.patches[..., None])[..., 0]

    def spread(self, support: Array, codes: Array) -> Array:
        """The result of `fit` as (frequencies, patches, atoms), with zeros for the atoms not taken."""
        xp = namespace(codes)
        if is_numpy(codes):
            return pursuit_loops.spread(support, codes, self.dictionary.shape[1])
        taken = support[..., None] == asarray_like(np.arange(self.dictionary.shape[1]), codes)
        by_patch = xp.permute_dims(codes, (1, 0, 2)) @ xp.astype(taken, codes.dtype)
        return xp.permute_dims(by_patch, (1, 0, 2))

    def _atoms(self, support: Array) -> Array:
        """The live traces of each patch's atoms, as (frequencies, patches, atoms of a patch, traces)."""
        xp = namespace(support)
        atoms = xp.take(self.dictionary, xp.reshape(xp.clip(support, min=0), (-1,)), axis=1)
        atoms = xp.reshape(atoms, (atoms.shape[0], *support.shape, -1))
        return atoms * xp.astype((support >= 0)[..., None] & self.live[:, None, :], atoms.dtype)

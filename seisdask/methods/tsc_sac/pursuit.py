"""Sparse coding under the t-product, for the patches of a whole stack.

In the Fourier domain the t-product is one matrix product a frequency. A dictionary is (windows, frequencies, atoms,
traces), each atom of unit length at each frequency, or else zero and never taken. The tubes of a patch's atoms are
(windows, patches, atoms of a patch, frequencies). Dead traces are left out of every fit.

Each patch stops at its own step, so these are loops: `pursuit_loops.py` on the host, and `pursuit_cuda.py` and
`tubes_cuda.py` on a GPU.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from seisdask.methods.tsc_sac import pursuit_loops
from seisdask.methods.tsc_sac.patches import Patches, picked
from seisdask.ops.arrays import Array, adjoint, asarray_like, at_least, constant_like, contiguous, namespace, to_numpy
from seisdask.ops.fused import fused_in

_fused = fused_in("seisdask.methods.tsc_sac.tubes_cuda")


class Atoms(NamedTuple):
    """Dictionaries and their Gram matrices, laid out for the loops. The first axis counts the windows."""

    by_frequency: Array
    """(frequencies, traces, atoms)."""
    gram_by_frequency: Array
    by_atom: Array
    """(atoms, traces, frequencies)."""
    gram_by_atom: Array

    @classmethod
    def of(cls, dictionary: Array) -> "Atoms":
        xp, gram = namespace(dictionary), dictionary @ adjoint(dictionary)
        by_atom = (contiguous(xp.permute_dims(each, (0, 2, 3, 1))) for each in (dictionary, gram))
        return cls(contiguous(xp.matrix_transpose(dictionary)), gram, *by_atom)


class Prior(NamedTuple):
    """What a Wiener fit expects."""

    noise: Array
    """The noise's variance at each frequency."""
    signal: Array
    """The share of the signal's energy at each frequency."""
    levels: Array
    """Each patch's factor on `noise`."""


class Pursuit(NamedTuple):
    """The atoms that each patch took."""

    support: Array
    """(windows, patches, steps), padded with -1."""
    lefts: Array
    """Each patch's energy, and what was left of it after each step that it took."""
    live_traces: Array
    variances: Array
    """The energy left in each patch, for each trace of freedom that it still has."""
    correlations: Array
    """Those of each patch with its atoms, laid out as tubes. Nothing is set past its last atom."""

    def stricter(self, coherence: Array) -> "Pursuit":
        """What `pursue` would have found with these higher thresholds: the same atoms, but fewer."""
        xp, most = namespace(self.lefts), self.support.shape[-1]
        steps, before = constant_like(np.arange(most + 1), self.lefts), self.lefts[..., :-1]
        freedom = xp.maximum(self.live_traces[..., None] - steps[:-1], steps[:1])
        going = (before - self.lefts[..., 1:] > picked(coherence, freedom) * before) & (self.support >= 0)
        taken = xp.min(xp.where(going, steps[-1:], steps[:-1]), axis=-1, keepdims=True)
        left = xp.sum(self.lefts * xp.astype(steps == taken, xp.float32), axis=-1)
        variances = left / at_least(xp.astype(self.live_traces - taken[..., 0], xp.float32), 1)
        return self._replace(support=xp.where(steps[:-1] < taken, self.support, -steps[1:2]), variances=variances)


@fused_in("seisdask.methods.tsc_sac.pursuit_cuda")
def pursue(spectra: Array, patches: Patches, atoms: Atoms, most: int, coherence: Array, enough: Array) -> Pursuit:
    """Orthogonal matching pursuit, for at most this many atoms a patch.

    A patch takes its best atom while that would remove over its window's `coherence[d]` of its residual energy, and
    that energy exceeds d times its own entry of `enough`. Here d is its count of live traces less its atoms so far.
    """
    shape = patches.live.shape[:2]
    support, lefts = np.full((*shape, most), -1), np.zeros((*shape, most + 1), np.float32)
    correlations = np.empty((*shape, most, spectra.shape[-1]), np.complex64)
    given = atoms.by_frequency, atoms.gram_by_frequency, spectra, patches.places, patches.live, coherence, enough
    for window in _by_window(*given, support, lefts, correlations):
        pursuit_loops.pursue(*window)
    live_traces, taken = np.count_nonzero(to_numpy(patches.live), axis=-1), np.count_nonzero(support >= 0, axis=-1)
    left = np.take_along_axis(lefts, taken[..., None], axis=-1)[..., 0]
    variances = left / np.maximum(live_traces - taken, 1).astype(np.float32)
    return Pursuit(*(asarray_like(each, spectra) for each in (support, lefts, live_traces, variances, correlations)))


@_fused
def fit(live: Array, atoms: Atoms, pursuit: Pursuit, prior: Prior | None = None) -> Array:
    """The tubes of the chosen atoms by lightly damped least squares. Nothing is set past a patch's last atom.

    With a `prior` they are then fitted again, each damped by its patch's noise over its own energy spread across
    the band.
    """
    tubes, expected = np.empty(pursuit.correlations.shape, np.complex64), prior or [np.empty((1, 0), np.float32)] * 3
    given = atoms.by_atom, atoms.gram_by_atom, live, pursuit.support, pursuit.correlations, *expected
    for window in _by_window(*given, tubes):
        pursuit_loops.fit(*window)
    return asarray_like(tubes, live)


@_fused
def moments(
    spectra: Array, patches: Patches, atoms: Atoms, support: Array, tubes: Array, weights: Array
) -> tuple[Array, Array]:
    """The products of each atom's tubes with the patches and then with every atom's, each patch by its weight.

    They are (windows, atoms, traces and then atoms, frequencies). A dead trace counts as what the tubes make of it.
    Also how many patches took each atom.
    """
    windows, count, traces, frequencies = atoms.by_atom.shape
    sums = np.zeros((windows, count, traces + count, frequencies), np.complex64)
    for window in _by_window(atoms.by_atom, spectra, patches.places, patches.live, support, tubes, weights, sums):
        pursuit_loops.add_moments(*window)
    users = np.array([np.bincount(own.ravel() + 1, minlength=count + 1)[1:] for own in to_numpy(support)])
    return asarray_like(sums, spectra), asarray_like(users.astype(np.float32), spectra)


@_fused
def misfits(spectra: Array, places: Array, atoms: Atoms, support: Array, tubes: Array, judged: Array) -> Array:
    """The energy that the tubes leave in the `judged` traces of each window's patches, live or not."""
    given = atoms.by_atom, spectra, places, support, tubes, judged
    energies = [pursuit_loops.misfit(*window) for window in _by_window(*given)]
    return asarray_like(np.array(energies, np.float32), spectra)


@_fused
def overlap_add(
    sums: Array, totals: Array, places: Array, atoms: Atoms, support: Array, tubes: Array, weights: Array, taper: Array
) -> tuple[Array, Array]:
    """`sums` plus the patches that the tubes make, and `totals` plus their weights. Both may be changed in place.

    They are laid out as the spectra. A trace counts by its patch's weight times the `taper`.
    """
    on_host = to_numpy(sums), to_numpy(totals)
    for window in _by_window(atoms.by_atom, places, support, tubes, weights, taper[None, :], *on_host):
        pursuit_loops.overlap_add(*window)
    return asarray_like(on_host[0], sums), asarray_like(on_host[1], sums)


def _by_window(*arrays: Array) -> Iterator[list[Any]]:
    """Each window's part of the arrays, on the host. One whose first axis is 1 serves all windows."""
    on_host = [np.ascontiguousarray(to_numpy(each)) for each in arrays]
    for window in range(max(map(len, on_host))):
        yield [each[window % len(each)] for each in on_host]

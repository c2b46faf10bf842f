"""Sparse coding under the t-product, for many patches at once.

In the Fourier domain the t-product is one matrix product a frequency. A dictionary is (frequencies, atoms,
traces), each atom of unit length at each frequency, and patches are (frequencies, patches, traces). `Coder`
states the mathematics for any array library, and `CompiledCoder` does the same faster for NumPy.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seisdask.methods.tsc_sac import pursuit_loops
from seisdask.methods.tsc_sac.patches import PatchStack
from seisdask.methods.tsc_sac.pursuit_loops import DAMPING, LEAST_SIGNAL, OWN_SPECTRUM, RIDGE
from seisdask.ops.arrays import Array, adjoint, asarray_like, at_least, is_numpy, namespace, power, to_numpy
from seisdask.ops.simd.lanes import WIDTH


@dataclass(frozen=True)
class Prior:
    """What a Wiener fit expects."""

    noise: np.ndarray
    """The noise's variance at each frequency."""
    signal: np.ndarray
    """The share of the signal's energy at each frequency."""
    levels: np.ndarray
    """Each patch's factor on `noise`."""


@dataclass(frozen=True)
class Pursuit:
    """The atoms that each patch took."""

    support: Array
    """(patches, steps), padded with -1."""
    lefts: np.ndarray
    """Each patch's energy, and what was left of it after each step that it took."""
    live_traces: np.ndarray
    correlations: Array = None
    """What a coder keeps for its own `fit`."""

    @cached_property
    def taken(self) -> np.ndarray:
        """The count of each patch's atoms."""
        return np.count_nonzero(to_numpy(self.support) >= 0, axis=1)

    def variances(self) -> np.ndarray:
        """The energy left in each patch, for each trace of freedom that it still has."""
        freedom = np.maximum(self.live_traces - self.taken, 1).astype(np.float32)
        return self.lefts[np.arange(len(self.lefts)), self.taken] / freedom

    def stricter(self, coherence: np.ndarray) -> "Pursuit":
        """What `Coder.pursue` would have found with these higher thresholds: the same atoms, but fewer."""
        freedom = np.maximum(self.live_traces[:, None] - np.arange(self.support.shape[1]), 0)
        going = np.logical_and.accumulate(-np.diff(self.lefts) > coherence[freedom] * self.lefts[:, :-1], axis=1)
        return replace(self, support=asarray_like(np.where(going, to_numpy(self.support), -1), self.support))


class Coder:
    """Patches set against a dictionary. Their dead traces are ignored."""

    def __init__(self, dictionary: Array, patches: PatchStack) -> None:
        self._dictionary, self._stack, self._live = dictionary, patches, asarray_like(patches.live, dictionary)
        self._recorded = patches.values()
        self._patches = self._recorded * namespace(dictionary).astype(self._live, dictionary.dtype)

    def pursue(self, most: int, coherence: np.ndarray, enough: np.ndarray) -> Pursuit:
        """Orthogonal matching pursuit, for at most this many atoms a patch.

        A patch takes its best atom while that would remove over `coherence[d]` of its residual energy, and
        that energy exceeds d times its own entry of `enough`. Here d is its count of live traces less its atoms so far.
        """
        xp = namespace(self._patches)
        coherence, enough = asarray_like(coherence, self._patches), asarray_like(enough, self._patches)
        atoms = asarray_like(np.arange(self._dictionary.shape[1]), self._patches)
        left = xp.sum(power(self._patches), axis=(0, 2))
        freedom = xp.sum(xp.astype(self._live, xp.int64), axis=1)
        lengths = xp.astype(self._live, left.dtype) @ xp.matrix_transpose(power(self._dictionary)) + RIDGE
        correlations, support = self._patches @ adjoint(self._dictionary), []
        lefts = [left]
        basis: list[Array] = []
        going, unused = freedom > 0, xp.ones_like(lengths[0, ...], dtype=xp.bool)
        for _ in range(most):
            gains = xp.sum(power(correlations) / lengths, axis=0) * xp.astype(unused, left.dtype)
            best, gain = xp.argmax(gains, axis=1), xp.max(gains, axis=1)
            going = (
                going & (gain > xp.take(coherence, freedom) * left) & (left > enough * xp.astype(freedom, left.dtype))
            )
            support.append(xp.where(going, best, xp.full_like(best, -1)))
            left = xp.where(going, at_least(left - gain, 0.0), left)
            lefts.append(left)
            freedom = freedom - xp.astype(going, xp.int64)
            unused = unused & (atoms != best[:, None])

            # Gram-Schmidt: `row` holds the products of the new orthonormal direction with every atom.
            at = xp.broadcast_to(best[None, :, None], (*lengths.shape[:2], 1))
            row = self._atoms(best[:, None])[:, :, 0, :] @ adjoint(self._dictionary)
            for earlier in basis:
                row = row - xp.conj(xp.take_along_axis(earlier, at, axis=2)) * earlier
            root = xp.sqrt(xp.take_along_axis(lengths, at, axis=2))
            basis.append(row / root)
            correlations = correlations - xp.take_along_axis(correlations, at, axis=2) / root * basis[-1]
            lengths = at_least(lengths - power(basis[-1]), RIDGE)
        return Pursuit(xp.stack(support, axis=1), to_numpy(xp.stack(lefts, axis=1)), self._stack.live.sum(axis=1))

    def fit(self, pursuit: Pursuit, prior: Prior | None = None) -> Array:
        """The tubes of the chosen atoms by lightly damped least squares.

        With a `prior` they are then fitted again, each damped by its patch's noise over its own energy
        spread across the band.
        """
        xp, atoms = namespace(self._patches), self._atoms(pursuit.support)
        identity = asarray_like(np.eye(atoms.shape[2], dtype=np.float32), atoms)
        normal, right = xp.conj(atoms) @ xp.matrix_transpose(atoms), xp.conj(atoms) @ self._patches[..., None]
        tubes = xp.linalg.solve(normal + DAMPING * identity, right)[..., 0]
        if prior is None:
            return tubes
        noise, signal = (asarray_like(part[:, None, None], atoms) for part in (prior.noise, prior.signal))
        noise, own = noise * asarray_like(prior.levels[:, None], atoms), power(tubes)
        usual = signal * xp.maximum(xp.sum(own - noise, axis=0), LEAST_SIGNAL * xp.sum(own, axis=0))
        damping = noise / at_least(usual + OWN_SPECTRUM * (own - usual), 1e-12) + RIDGE
        return xp.linalg.solve(normal + damping[..., None] * identity, right)[..., 0]

    def moments(self, support: Array, tubes: Array, weights: np.ndarray) -> tuple[Array, Array]:
        """The products of each atom's tubes with every atom's, and with the patches, each patch by its weight.

        A dead trace counts as what the tubes make of it.
        """
        codes = self._spread(support, tubes)
        weighted = adjoint(codes) * asarray_like(weights, codes)
        return weighted @ codes, weighted @ namespace(codes).where(self._live, self._patches, codes @ self._dictionary)

    def misfit(self, support: Array, tubes: Array, judged: np.ndarray) -> float:
        """The energy that the tubes leave in the `judged` traces of each patch, live or not."""
        xp, left = namespace(tubes), power(self._recorded - self._spread(support, tubes) @ self._dictionary)
        return float(xp.sum(left * asarray_like(judged.astype(np.float32), left)))

    def overlap_add(self, support: Array, tubes: Array, weights: np.ndarray) -> Array:
        """The patches that the tubes make, each trace by its weight, summed into the shape of the stack's spectra."""
        patches = self._spread(support, tubes) @ self._dictionary
        return self._stack.places.overlap_add(patches * asarray_like(weights, patches))

    def _spread(self, support: Array, tubes: Array) -> Array:
        """Tubes as (frequencies, patches, atoms), with zeros for the atoms not taken."""
        xp = namespace(tubes)
        taken = support[..., None] == asarray_like(np.arange(self._dictionary.shape[1]), tubes)
        return xp.permute_dims(xp.permute_dims(tubes, (1, 0, 2)) @ xp.astype(taken, tubes.dtype), (1, 0, 2))

    def _atoms(self, support: Array) -> Array:
        """The live traces of each patch's atoms, as (frequencies, patches, atoms of a patch, traces)."""
        xp = namespace(support)
        atoms = xp.take(self._dictionary, xp.reshape(xp.clip(support, min=0), (-1,)), axis=1)
        atoms = xp.reshape(atoms, (atoms.shape[0], *support.shape, -1))
        return atoms * xp.astype((support >= 0)[..., None] & self._live[:, None, :], atoms.dtype)


class CompiledCoder:
    """`Coder` for NumPy arrays. It reads each patch from the window's spectra, and skips the atoms not taken."""

    def __init__(self, dictionary: np.ndarray, patches: PatchStack) -> None:
        self._by_frequency = np.ascontiguousarray(dictionary.mT), dictionary @ adjoint(dictionary)
        self._dictionary, self._gram = (
            np.ascontiguousarray(np.moveaxis(values, 0, -1)) for values in (dictionary, self._by_frequency[1])
        )
        self._spectra, self._places, self._live = patches.spectra.by_tube, patches.places.traces, patches.live

    def pursue(self, most: int, coherence: np.ndarray, enough: np.ndarray) -> Pursuit:
        count = len(self._live)
        support, lefts = np.full((count, most), -1), np.zeros((count, most + 1), np.float32)
        correlations = np.empty((count, most, self._spectra.shape[1]), np.complex64)
        pursuit_loops.pursue(
            *self._by_frequency,
            self._spectra,
            self._places,
            self._live,
            coherence,
            enough,
            support,
            lefts,
            correlations,
        )
        return Pursuit(support, lefts, np.count_nonzero(self._live, axis=1), correlations)

    def fit(self, pursuit: Pursuit, prior: Prior | None = None) -> np.ndarray:
        expected = (prior.noise, prior.signal, prior.levels) if prior else (np.empty(0, np.float32),) * 3
        tubes = np.empty_like(pursuit.correlations)
        pursuit_loops.fit(
            self._dictionary, self._gram, self._live, pursuit.support, pursuit.correlations, *expected, tubes
        )
        return tubes

    def moments(self, support: np.ndarray, tubes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        atoms, traces, frequencies = self._dictionary.shape
        sums = np.zeros((atoms, traces + atoms, frequencies), np.complex64)
        pursuit_loops.add_moments(
            self._dictionary, self._spectra, self._places, self._live, support, tubes, weights, sums
        )
        sums = np.ascontiguousarray(np.moveaxis(sums, -1, 0))
        return sums[..., traces:], sums[..., :traces]

    def misfit(self, support: np.ndarray, tubes: np.ndarray, judged: np.ndarray) -> float:
        return pursuit_loops.misfit(self._dictionary, self._spectra, self._places, support, tubes, judged)

    def overlap_add(self, support: np.ndarray, tubes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count, frequencies = self._spectra.shape
        # Whole lanes, or each load would wait for the store to the row before it.
        sums = np.zeros((count, -(-frequencies // WIDTH) * WIDTH), np.complex64)
        pursuit_loops.overlap_add(self._dictionary, self._places, support, tubes, weights, sums)
        return sums[:, :frequencies].T


def coder_for(dictionary: Array, patches: PatchStack) -> Coder | CompiledCoder:
    """The fastest coder for these arrays. Tubes are in its own layout, and serve only to be handed back to it."""
    return (CompiledCoder if is_numpy(dictionary) else Coder)(dictionary, patches)

"""Learning each window's dictionary under the t-product. Shapes are those of `pursuit.py`."""

from functools import lru_cache

import numpy as np

from seisdask.methods.tsc_sac.band import TINY, patch_energies
from seisdask.methods.tsc_sac.patches import among_first, first_true, picked
from seisdask.ops.arrays import Array, asarray_like, constant_like, contiguous, namespace, power, to_numpy
from seisdask.ops.fused import fused_in
from seisdask.ops.per_window import counts

_CANDIDATES = 200  # Patches that may become first atoms.
_FEWEST_USERS = 4  # Patches, for an atom to be kept.
# An atom's fit is taken to hold this many times the variance of one wavenumber, as overlapping patches bring the same
# noise many times.
REPEATS = 10

_fused = fused_in("seisdask.methods.tsc_sac.dictionary_cuda")


def first_atoms(
    spectra: Array, places: Array, sizes: np.ndarray, frames: Array, sides: tuple[int, ...], count: int, chance: Array
) -> Array:
    """Of each window's `sizes` patches, those that between them best explain the patches of other `frames`.

    A patch of noise explains only those that overlap it. `chance` is the share of a patch's energy that an
    atom may explain by luck. The patches must be in random order.
    """
    xp, counted = namespace(spectra), among_first(sizes, spectra)
    energy = patch_energies(spectra, places) + TINY
    scales = xp.astype(counted, xp.float32) / energy
    waves = constant_like(np.tile(fourier_across(sides, 1).conj(), (1, spectra.shape[-1], 1, 1)), spectra)
    promise = xp.sum(matches(spectra, places, scales, waves, True), axis=-1) * xp.sqrt(energy)
    # The patches that only make up the number have no promise, so they are sorted first.
    middle = asarray_like(places.shape[1] - (sizes[:, None] + 1) // 2, spectra)
    promising = counted & (promise >= picked(xp.sort(promise, axis=1, stable=False), middle))
    pools = np.clip(counts(promising), 1, max(_CANDIDATES, 2 * count))
    pool = first_true(promising, int(pools.max()))

    # An atom that began as zero at some frequency would stay so.
    candidates = picked(spectra, picked(places, pool)) + 1e-6
    candidates = candidates * xp.sum(power(candidates), axis=2, keepdims=True) ** -0.5
    shares = matches(spectra, places, scales, contiguous(xp.permute_dims(candidates, (0, 3, 2, 1))), False)
    # Where a lone frame holds all the signal, its own patches must decide.
    shares = xp.where(frames[:, :, None] == picked(frames, pool)[:, None, :], 1e-3 * shares, shares)
    chosen = best_cover(shares, chance, asarray_like(pools, shares), min(count, int(pools.max())))
    atoms = (
        picked(candidates, chosen)
        * xp.astype(among_first(np.minimum(pools, count), shares), xp.float32)[..., None, None]
    )
    return contiguous(xp.permute_dims(atoms, (0, 3, 1, 2)))


@_fused
def matches(spectra: Array, places: Array, scales: Array, patterns: Array, twice: bool) -> Array:
    """The power of each patch along each pattern, times the patch's scale, and summed over frequency.

    With `twice`, each term is squared again. The patterns are (windows, frequencies, traces, patterns), and their first
    axis is 1 if the windows share them.
    """
    xp, total = namespace(spectra), 0.0
    patches = contiguous(xp.permute_dims(picked(spectra, places), (3, 0, 1, 2)))
    for frequency in range(spectra.shape[-1]):
        shares = power(patches[frequency, ...] @ xp.conj(patterns[:, frequency, ...])) * scales[..., None]
        total += shares * shares if twice else shares
    return total


@_fused
def best_cover(shares: Array, chance: Array, pools: Array, count: int) -> Array:
    """For each window, candidates in turn, each the one that adds most to what is explained beyond `chance`.

    `shares` is (windows, patches, candidates), and `pools` says how many candidates each window has.
    """
    chosen = np.zeros((shares.shape[0], count), np.int64)
    for row, own, luck, pool in zip(chosen, *map(to_numpy, (shares, chance, pools)), strict=True):
        excess, tie_break = np.maximum(own[:, :pool] - luck, 0), 1e-6 * own[:, :pool].sum(axis=0)
        ones = np.ones(len(excess), np.float32)
        for k in range(min(count, pool)):
            row[k] = best = np.argmax(ones @ excess + tie_break)
            gained = np.flatnonzero(excess[:, best])
            excess[gained], tie_break[best] = np.maximum(excess[gained] - excess[gained, best, None], 0), -1
    return asarray_like(chosen, shares)


@_fused
def update_atoms(dictionary: Array, moments: Array, noise: Array, sides: tuple[int, ...]) -> Array:
    """Refit each atom in turn to what the others leave, by one power step of that error's rank-one t-SVD.

    By the weights of `pursuit.moments`, the noise's variance is `noise` at each frequency. An atom gathers in a few
    wavenumbers and the noise in its fit does not, so the rest are shrunk.
    """
    xp, traces = namespace(dictionary), dictionary.shape[-1]
    transform = constant_like(fourier_across(sides, 2), dictionary)
    inverse = constant_like(fourier_across(sides, 2).conj().T, dictionary)
    moments = contiguous(xp.permute_dims(moments, (0, 3, 1, 2)))
    usage = xp.real(xp.linalg.diagonal(moments[..., traces:]))[..., None] + 1e-6
    products, targets = moments[..., traces:] / usage, dictionary + moments[..., :traces] / usage
    doubt = REPEATS * noise[..., None, None] / 2 ** len(sides)
    doubt = doubt / (usage + doubt) + 1e-8
    dictionary = xp.asarray(dictionary, copy=True)
    for k in range(dictionary.shape[2]):
        spectrum = (targets[..., k, :] - (products[..., k : k + 1, :] @ dictionary)[..., 0, :]) @ transform
        strength = xp.abs(spectrum) ** 2
        atom = (spectrum * (strength / (strength + doubt[..., k, :]))) @ inverse
        dictionary[..., k, :] = atom * (xp.real(xp.vecdot(atom, atom))[..., None] + TINY) ** -0.5
    return dictionary


def without_rare_atoms(dictionary: Array, users: Array) -> Array:
    """Each window's atoms that enough patches took, and then zeros up to the most that any window keeps."""
    xp = namespace(dictionary)
    used = (users >= _FEWEST_USERS) | (users == xp.max(users, axis=1, keepdims=True))
    sizes = counts(used)
    atoms = picked(contiguous(xp.permute_dims(dictionary, (0, 2, 1, 3))), first_true(used, int(sizes.max())))
    atoms = atoms * xp.astype(among_first(sizes, atoms), xp.float32)[..., None, None]
    return contiguous(xp.permute_dims(atoms, (0, 2, 1, 3)))


@lru_cache(maxsize=8)
def fourier_across(sides: tuple[int, ...], oversampling: int) -> np.ndarray:
    """The Fourier transform across a patch's traces, as a matrix with orthonormal rows."""
    matrix: np.ndarray = np.ones((1, 1))
    for side in sides:
        matrix = np.kron(matrix, np.fft.fft(np.eye(side), oversampling * side, norm="ortho"))
    return matrix.astype(np.complex64)

"""Learning a dictionary under the t-product. Shapes are those of `ops.pursuit`."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, adjoint, asarray_like, namespace, power, take, to_numpy

_TINY = 1e-20
_CANDIDATES, _JUDGES = 200, 800  # Patches that may become first atoms, and patches that they are tried on.


@dataclass(frozen=True)
class TubeBand:
    """The frequencies of a tube that hold signal, each scaled to count for what it says about the atoms."""

    bins: np.ndarray
    gains: np.ndarray
    """The factor on each bin."""
    noise: np.ndarray
    """The variance of the window's typical noise in each bin, after its gain."""
    signal: np.ndarray
    """The share of the signal's energy in each bin, after its gain."""

    @property
    def freedom(self) -> float:
        """The independent complex values in a tube of noise. A sine taper correlates neighbours by a half."""
        shared = self.noise[1:] * self.noise[:-1] * (np.diff(self.bins) == 1)
        return float(self.noise.sum() ** 2 / (np.sum(self.noise**2) + shared.sum() / 2))


def find_tube_band(patches: Array, live_share: float, independent: float) -> TubeBand | None:
    """The band, from the covariance between traces at each frequency. None if all of it is noise.

    Noise makes the small eigenvalues, and signal the large. The patches overlap, so they count as only
    `independent` draws, which sets how far the eigenvalues of noise spread (Marchenko and Pastur).
    """
    xp = namespace(patches)
    _, count, traces = patches.shape
    energy = xp.sum(power(patches), axis=(0, 2))
    # Loud patches are turned down, or a burst of noise would pass for signal at every frequency.
    patches = patches * xp.sqrt(xp.clip(xp.mean(energy) / (energy + _TINY), max=1.0))[:, None]
    values = np.linalg.eigvalsh(to_numpy(adjoint(patches) @ patches)) / (count * live_share)
    spread = min(math.sqrt(traces / independent), 0.7)
    noise = values[:, : traces // 2].mean(axis=1) / (1 - 0.85 * spread)
    noise = np.maximum(noise, 1e-6 * values.max() + _TINY)
    bins = np.flatnonzero(values[:, -1] > 1.2 * (1 + spread) ** 2 * noise)
    if not bins.size:
        return None
    snr = np.maximum(values[bins, -traces // 4 :].mean(axis=1) / noise[bins] - 1 - 1.3 * spread, 0.01)
    # The best test for a faint atom weights each frequency by its Wiener gain. Faint is a peak SNR of 5.
    weights = snr / (snr + snr.max() / 5)
    parts = np.sqrt(weights / noise[bins]), weights, snr * weights / np.sum(snr * weights)
    return TubeBand(bins, *(part.astype(np.float32) for part in parts))


def first_atoms(patches: Array, frames: np.ndarray, sides: tuple[int, ...], count: int, chance: float) -> Array:
    """The patches that between them best explain the patches of other `frames`.

    A patch of noise explains only those that overlap it. `chance` is the share of a patch's energy that an
    atom may explain by luck. The patches must be in random order.
    """
    xp = namespace(patches)
    energy = xp.sum(power(patches), axis=(0, 2)) + _TINY
    focus = power(patches @ asarray_like(_fourier_across(sides, 1), patches)) / energy[:, None]
    promise = to_numpy(xp.sum(focus**2, axis=(0, 2)) * xp.sqrt(energy))
    pool = np.flatnonzero(promise >= np.median(promise))[: max(_CANDIDATES, 2 * count)]
    # An atom that began as zero at some frequency would stay so.
    candidates = _unit(take(patches, pool, axis=1) + 1e-6)
    judges = min(_JUDGES, patches.shape[1])
    shares = xp.sum(power(patches[:, :judges, :] @ adjoint(candidates)), axis=0) / energy[:judges, None]
    # Where a lone frame holds all the signal, its own patches must decide.
    shares = to_numpy(shares) * np.where(frames[:judges, None] == frames[pool], np.float32(1e-3), np.float32(1))

    explained, tie_break, chosen = np.full((judges, 1), chance, np.float32), 1e-6 * shares.sum(axis=0), []
    for _ in range(min(count, pool.size)):
        chosen.append(np.argmax(np.maximum(shares - explained, 0).sum(axis=0) + tie_break))
        explained, tie_break[chosen[-1]] = np.maximum(explained, shares[:, chosen[-1:]]), -1
    return take(candidates, np.array(chosen), axis=1)


def update_atoms(
    dictionary: Array, patches: Array, codes: Array, weights: Array, noise: Array, sides: tuple[int, ...]
) -> Array:
    """Refit each atom in turn to what the others leave, by one power step of that error's rank-one t-SVD.

    Each patch counts by its entry of `weights`, in which units the noise's variance is `noise` at each
    frequency. An atom gathers in a few wavenumbers and the noise in its fit does not, so the rest are shrunk.
    """
    xp = namespace(dictionary)
    weighted = adjoint(codes) * weights
    products = weighted @ codes
    targets = weighted @ patches
    transform = asarray_like(_fourier_across(sides, 2), dictionary)
    inverse = asarray_like(_fourier_across(sides, 2).conj().T, dictionary)
    # Ten times the variance of one wavenumber, as overlapping patches bring the same noise many times.
    doubt = 10 * noise[:, None] / 2 ** len(sides)
    dictionary = xp.asarray(dictionary, copy=True)
    for k in range(dictionary.shape[1]):
        usage = xp.real(products[:, k, k : k + 1]) + 1e-6
        atom = dictionary[:, k, :] + (targets[:, k, :] - (products[:, k : k + 1, :] @ dictionary)[:, 0, :]) / usage
        spectrum = atom @ transform
        strength = power(spectrum)
        dictionary[:, k, :] = _unit((spectrum * (strength / (strength + doubt / (usage + doubt) + 1e-8))) @ inverse)
    return dictionary


def _unit(atoms: Array) -> Array:
    xp = namespace(atoms)
    return atoms / xp.sqrt(xp.sum(power(atoms), axis=-1, keepdims=True) + _TINY)


@lru_cache(maxsize=8)
def _fourier_across(sides: tuple[int, ...], oversampling: int) -> np.ndarray:
    """The Fourier transform across a patch's traces, as a matrix with orthonormal rows."""
    matrix: np.ndarray = np.ones((1, 1))
    for side in sides:
        matrix = np.kron(matrix, np.fft.fft(np.eye(side), oversampling * side, norm="ortho"))
    return matrix.astype(np.complex64)

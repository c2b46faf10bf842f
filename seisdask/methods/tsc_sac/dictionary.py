"""Learning a dictionary under the t-product. Shapes are those of `ops.pursuit`."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seisdask.methods.tsc_sac.patches import PatchStack
from seisdask.ops.arrays import Array, adjoint, asarray_like, namespace, power, take, to_numpy

_TINY = 1e-20
_CANDIDATES = 200  # Patches that may become first atoms.
_LEAKAGE = 0.01  # No frequency is trusted to have less noise than this share of the noisiest's power.
_NEGLIGIBLE = 0.02  # The share of that floor under which a signal is not worth coding.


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
    def unit(self) -> float:
        """The energy of that noise in one trace."""
        return float(self.noise.sum())

    @property
    def freedom(self) -> float:
        """The independent complex values in a tube of noise. A sine taper correlates neighbours by a half."""
        shared = self.noise[1:] * self.noise[:-1] * (np.diff(self.bins) == 1)
        return float(self.noise.sum() ** 2 / (np.sum(self.noise**2) + shared.sum() / 2))


def find_tube_band(patches: PatchStack, independent: float) -> TubeBand | None:
    """The band, from the covariance between traces at each frequency. None if all of it is noise.

    Noise makes the small eigenvalues, and signal the large. The patches overlap, so they count as only
    `independent` draws, which sets how far the eigenvalues of noise spread (Marchenko and Pastur).
    """
    traces, energy = patches.live.shape[1], patches.energies()
    # Loud patches are turned down, or a burst of noise would pass for signal at every frequency.
    covariance = patches.covariance(np.minimum(energy.mean() / (energy + _TINY), 1))
    values = np.linalg.eigvalsh(covariance) * traces / int(patches.live.sum())
    spread = min(math.sqrt(traces / independent), 0.7)
    noise = values[:, : traces // 2].mean(axis=1) / (1 - 0.85 * spread)
    noise = np.maximum(noise, 1e-6 * values.max() + _TINY)
    coherent = values[:, -1] > 1.2 * (1 + spread) ** 2 * noise
    signal = np.maximum(values[:, -traces // 4 :].mean(axis=1) - (1 + 1.3 * spread) * noise, 0.01 * noise)

    # Beside a band of noise lies its leakage, mostly from the few frames that a mute or the window's end cuts.
    # Whitened, those frames would set the typical noise, and the quiet frequencies would outvote the band.
    doubt = np.maximum(noise, _LEAKAGE * noise.max())
    useful = coherent & ((doubt == noise) | (signal > _NEGLIGIBLE * doubt))
    # Nyquist's bin alone would take the compiled loops another pass.
    useful[-1] &= not useful.all() or signal[-1] > doubt[-1]
    bins = np.flatnonzero(useful)
    if not bins.size:
        return None
    noise, doubt, snr = noise[bins], doubt[bins], signal[bins] / doubt[bins]
    # The best test for a faint atom weights each frequency by its Wiener gain. Faint is a peak SNR of 5.
    weights = snr / (snr + snr.max() / 5)
    parts = np.sqrt(weights / doubt), weights * noise / doubt, snr * weights / np.sum(snr * weights)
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
    candidates = take(patches, pool, axis=1) + 1e-6
    candidates = candidates / xp.linalg.vector_norm(candidates, axis=-1, keepdims=True)
    shares = to_numpy(xp.sum(power(patches @ adjoint(candidates)), axis=0) / energy[:, None])
    # Where a lone frame holds all the signal, its own patches must decide.
    shares = shares * np.where(frames[:, None] == frames[pool], np.float32(1e-3), np.float32(1))

    excess, tie_break, chosen = np.maximum(shares - np.float32(chance), 0), 1e-6 * shares.sum(axis=0), []
    ones = np.ones(len(excess), np.float32)
    for _ in range(min(count, pool.size)):
        best = np.argmax(ones @ excess + tie_break)
        gained = np.flatnonzero(excess[:, best])
        excess[gained], tie_break[best] = np.maximum(excess[gained] - excess[gained, best, None], 0), -1
        chosen.append(best)
    return take(candidates, np.array(chosen), axis=1)


def update_atoms(dictionary: Array, products: Array, targets: Array, noise: Array, sides: tuple[int, ...]) -> Array:
    """Refit each atom in turn to what the others leave, by one power step of that error's rank-one t-SVD.

    `products` and `targets` are from `Coder.moments`, by whose weights the noise's variance is `noise` at each
    frequency. An atom gathers in a few wavenumbers and the noise in its fit does not, so the rest are shrunk.
    """
    xp = namespace(dictionary)
    transform = asarray_like(_fourier_across(sides, 2), dictionary)
    inverse = asarray_like(_fourier_across(sides, 2).conj().T, dictionary)
    usage = xp.real(xp.linalg.diagonal(products))[..., None] + 1e-6
    products, targets = products / usage, dictionary + targets / usage
    # Ten times the variance of one wavenumber, as overlapping patches bring the same noise many times.
    doubt = 10 * noise[:, None, None] / 2 ** len(sides)
    doubt = doubt / (usage + doubt) + 1e-8
    dictionary = xp.asarray(dictionary, copy=True)
    for k in range(dictionary.shape[1]):
        spectrum = (targets[:, k, :] - (products[:, k : k + 1, :] @ dictionary)[:, 0, :]) @ transform
        strength = xp.abs(spectrum) ** 2
        atom = (spectrum * (strength / (strength + doubt[:, k, :]))) @ inverse
        dictionary[:, k, :] = atom * (xp.real(xp.vecdot(atom, atom))[:, None] + _TINY) ** -0.5
    return dictionary


@lru_cache(maxsize=8)
def _fourier_across(sides: tuple[int, ...], oversampling: int) -> np.ndarray:
    """The Fourier transform across a patch's traces, as a matrix with orthonormal rows."""
    matrix: np.ndarray = np.ones((1, 1))
    for side in sides:
        matrix = np.kron(matrix, np.fft.fft(np.eye(side), oversampling * side, norm="ortho"))
    return matrix.astype(np.complex64)

"""The frequencies of a tube that hold signal, in each window of a stack."""

from dataclasses import dataclass

import numpy as np

from seisdask.methods.tsc_sac.patches import Patches, picked
from seisdask.ops.arrays import Array, as_parts, asarray_like, at_most, contiguous, namespace, to_numpy
from seisdask.ops.fused import fused_in
from seisdask.ops.per_window import counts

TINY = 1e-20
_LEAKAGE = 0.01  # No frequency is trusted to have less noise than this share of the noisiest's power.
_NEGLIGIBLE = 0.02  # The share of that floor under which a signal is not worth coding.

_fused = fused_in("seisdask.methods.tsc_sac.band_cuda")


@dataclass(frozen=True)
class TubeBands:
    """Each window's frequencies, scaled to count for what they say about the atoms. All are on the host.

    They are (windows, bins). A narrower band than the stack's widest ends in bins with no gain.
    """

    bins: np.ndarray
    gains: np.ndarray
    """The factor on each bin."""
    noise: np.ndarray
    """The variance of the window's typical noise in each bin, after its gain."""
    signal: np.ndarray
    """The share of the signal's energy in each bin, after its gain."""

    @property
    def units(self) -> np.ndarray:
        """The energy of that noise in one trace."""
        return self.noise.sum(axis=1) + np.float32(TINY)

    @property
    def freedom(self) -> np.ndarray:
        """The independent complex values in a tube of noise. A sine taper correlates neighbours by a half."""
        shares = self.noise / self.units[:, None]
        shared = shares[:, 1:] * shares[:, :-1] * (np.diff(self.bins) == 1)
        squares = np.sum(shares**2, axis=1) + shared.sum(axis=1) / 2
        return 1 / np.where(squares > 0, squares, 1)


def find_tube_bands(spectra: Array, patches: Patches, sizes: np.ndarray, independent: np.ndarray) -> TubeBands:
    """The bands, from the covariance between traces at each frequency, over `sizes` patches of each window.

    Noise makes the small eigenvalues, and signal the large. The patches overlap, so they count as only
    `independent` draws, which sets how far the eigenvalues of noise spread (Marchenko and Pastur).
    """
    xp, traces = namespace(spectra), patches.live.shape[-1]
    counted = xp.astype(xp.any(patches.live, axis=-1), xp.float32)
    energy = patch_energies(spectra, patches.places) * counted
    mean = xp.sum(energy, axis=1, keepdims=True) / asarray_like(
        np.maximum(sizes, 1).astype(np.float32)[:, None], energy
    )
    # Loud patches are turned down, or a burst of noise would pass for signal at every frequency.
    values = eigenvalues(covariances(spectra, patches.places, at_most(mean / (energy + TINY), 1) * counted))
    values = to_numpy(values) * (traces / np.maximum(counts(patches.live), 1))[:, None, None]
    spread = np.minimum(np.sqrt(traces / np.maximum(independent, 1)), 0.7)[:, None]
    noise, largest = values[..., : traces // 2].mean(axis=-1) / (1 - 0.85 * spread), values[..., -1]
    noise = np.maximum(noise, 1e-6 * largest.max(axis=1, keepdims=True) + TINY)
    coherent = largest > 1.2 * (1 + spread) ** 2 * noise
    signal = np.maximum(values[..., -traces // 4 :].mean(axis=-1) - (1 + 1.3 * spread) * noise, 0.01 * noise)

    # Beside a band of noise lies its leakage, mostly from the few frames that a mute or the window's end cuts.
    # Whitened, those frames would set the typical noise, and the quiet frequencies would outvote the band.
    doubt = np.maximum(noise, _LEAKAGE * noise.max(axis=1, keepdims=True))
    useful = coherent & ((doubt == noise) | (signal > _NEGLIGIBLE * doubt))
    # Nyquist's bin alone would take the compiled loops another pass.
    useful[:, -1] &= ~useful.all(axis=1) | (signal[:, -1] > doubt[:, -1])
    snr = useful * signal / doubt
    # The best test for a faint atom weights each frequency by its Wiener gain. Faint is a peak SNR of 5.
    weights = snr / (snr + snr.max(axis=1, keepdims=True) / 5 + TINY)
    shares = snr * weights / (np.sum(snr * weights, axis=1, keepdims=True) + TINY)
    bins = np.argsort(~useful, axis=1, stable=True)[:, : useful.sum(axis=1).max()]
    parts = np.sqrt(weights / doubt), weights * noise / doubt, shares
    return TubeBands(bins, *(np.take_along_axis(part, bins, axis=1).astype(np.float32) for part in parts))


@_fused
def patch_energies(spectra: Array, places: Array) -> Array:
    xp, parts = namespace(spectra), as_parts(spectra)
    return xp.sum(picked(xp.vecdot(parts, parts), places), axis=-1)


@_fused
def covariances(spectra: Array, places: Array, weights: Array) -> Array:
    """The products between traces, summed over the patches by their weights: (windows, frequencies, traces, traces)."""
    xp, roots, products = namespace(spectra), weights[..., None] ** 0.5, []
    # One frequency stays in cache, and as real values its product is symmetric, which halves the work.
    for frequency in xp.unstack(contiguous(xp.permute_dims(spectra, (2, 0, 1)))):
        parts = as_parts(picked(frequency, places)) * roots
        products.append(xp.matrix_transpose(parts) @ parts)
    real = xp.stack(products, axis=1)
    imaginary = xp.astype(real[..., ::2, 1::2] - real[..., 1::2, ::2], xp.complex64)
    return real[..., ::2, ::2] + real[..., 1::2, 1::2] + 1j * imaginary


@_fused
def eigenvalues(matrices: Array) -> Array:
    """Those of Hermitian matrices, in rising order."""
    return namespace(matrices).linalg.eigvalsh(matrices)

"""K-SVD, K-TSVD and 2DSC, each learned on overlapping patches. All are told the noise's RMS, `sigma`.

Each yields its result after every iteration.

References
----------
Aharon, Elad and Bruckstein (2006). K-SVD: an algorithm for designing overcomplete dictionaries for sparse
representation. Zhang and Aeron (2016). Denoising and completion of 3D data via multidimensional dictionary learning.
Jiang, Liu, Lu and Shen (2017). Efficient two-dimensional sparse coding using tensor-linear combination.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import fft

from seisdask.methods.tsc_sac.published import from_fourier, k_tsvd, to_fourier, tsc_omp, tube_norms

_ATOMS = 32
_MOST_ATOMS = 8  # In one patch. Where the noise is above `sigma`, it would otherwise take them all.
_VECTOR_PATCH, _TENSOR_PATCH = (4, 4, 16), (6, 6, 32)
_SHRINKAGE_STEPS = 10


class Patches:
    """Half-overlapping patches of a cube, as the lateral slices of a tensor: traces, patches, time."""

    def __init__(self, shape: tuple[int, ...], patch: tuple[int, ...]) -> None:
        self._shape, self._patch = shape, tuple(map(min, shape, patch))
        along_axes = [
            [slice(start, start + size) for start in (*range(0, length - size, max(size // 2, 1)), length - size)]
            for length, size in zip(shape, self._patch, strict=True)
        ]
        self._places = list(itertools.product(*along_axes))

    def cut(self, cube: np.ndarray) -> np.ndarray:
        return np.stack([cube[place].reshape(-1, self._patch[-1]) for place in self._places], axis=1, dtype=float)

    def average(self, tensor: np.ndarray) -> np.ndarray:
        total, count = np.zeros(self._shape), np.zeros(self._shape)
        for index, place in enumerate(self._places):
            total[place] += tensor[:, index].reshape(self._patch)
            count[place] += 1
        return total / count


def k_svd(noisy: np.ndarray, sigma: float, iterations: int) -> Iterator[np.ndarray]:
    """Patches as vectors: K-TSVD with tubes of one sample."""
    patches = Patches(noisy.shape, _VECTOR_PATCH)
    tensor = patches.cut(noisy)
    traces, count, samples = tensor.shape
    vectors = tensor.swapaxes(1, 2).reshape(1, -1, count)
    for fitted in _pursue_and_update(vectors, sigma * np.sqrt(traces * samples), 2 * _ATOMS, iterations):
        yield patches.average(fitted.reshape(traces, samples, count).swapaxes(1, 2))


def k_tensor_svd(noisy: np.ndarray, sigma: float, iterations: int) -> Iterator[np.ndarray]:
    patches = Patches(noisy.shape, _TENSOR_PATCH)
    tensor = patches.cut(noisy)
    traces, _, samples = tensor.shape
    for fitted in _pursue_and_update(to_fourier(tensor), sigma * np.sqrt(traces * samples), _ATOMS, iterations):
        yield patches.average(from_fourier(fitted, samples))


def two_dsc(noisy: np.ndarray, sigma: float, iterations: int) -> Iterator[np.ndarray]:
    """Minimises |Y - D * X|^2 / 2 + beta |X|_1, with `beta` steered until the residual's RMS is `sigma`.

    Its paper bounds the atoms' norms through a Lagrange dual. Here they are scaled after least squares.
    """
    patches = Patches(noisy.shape, _TENSOR_PATCH)
    tensor = patches.cut(noisy)
    samples = tensor.shape[-1]

    def spectra(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(fft.rfft(values), -1, 0))

    def tubes(slices: np.ndarray) -> np.ndarray:
        return fft.irfft(np.moveaxis(slices, 0, -1), samples)

    y = spectra(tensor)
    d = _strongest(y, _ATOMS)
    x, beta = np.zeros((d.shape[2], tensor.shape[1], samples)), 3 * sigma
    for _ in range(iterations):
        norms = np.linalg.norm(tubes(d), axis=(0, 2)) + 1e-12
        d, x = d / norms, x * norms[:, None, None]
        gram, pull = d.conj().mT @ d, d.conj().mT @ y
        step, ahead = 1 / np.linalg.eigvalsh(gram).max(), x
        for k in range(_SHRINKAGE_STEPS):  # FISTA.
            moved = ahead - step * tubes(gram @ spectra(ahead) - pull)
            last, x = x, moved - np.clip(moved, -step * beta, step * beta)
            ahead = x + k / (k + 3) * (x - last)
        codes = spectra(x)
        moments = codes @ codes.conj().mT
        ridge = 1e-6 * np.abs(moments).max() + 1e-12  # Holds an unused atom where it is.
        d = (y @ codes.conj().mT + ridge * d) @ np.linalg.inv(moments + ridge * np.eye(len(x)))
        fitted = tubes(d @ codes)
        beta *= np.clip(sigma / np.std(tensor - fitted), 0.7, 1.4) ** 2
        yield patches.average(fitted)


def _pursue_and_update(y: np.ndarray, epsilon: float, atoms: int, iterations: int) -> Iterator[np.ndarray]:
    """A patch takes atoms until the norm of its residual is under `epsilon`."""
    d = _strongest(y, atoms)
    d = d / (np.linalg.norm(d, axis=1, keepdims=True) + 1e-12)
    for _ in range(iterations):
        d, x = k_tsvd(y, d, tsc_omp(y, d, tube_norms, lambda _, left: left > epsilon, _MOST_ATOMS))
        yield d @ x


def _strongest(y: np.ndarray, count: int) -> np.ndarray:
    """A first dictionary: patches from the strongest quarter, evenly by rank."""
    order = np.argsort(-np.linalg.norm(y, axis=(0, 1)))
    return y[:, :, order[:: max(len(order) // (4 * count), 1)][:count]]

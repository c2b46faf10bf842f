"""Reducing the rank of a stack's slices, each time from the last singular vectors, and the noise that sets the rank."""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np
import scipy.fft

from seisdask.methods.drr import hankel
from seisdask.methods.drr.recorded import slice_energies
from seisdask.noise.floor import complex_noise
from seisdask.ops.arrays import Array, asarray_like, constant_like, is_numpy, namespace, to_numpy, zeros

# No data is taken to have less noise than this share of its RMS: the rank would grow for nothing.
_QUIETEST = 0.01


class RankReduction:
    """`weigh` gives the factors on singular values (values, slices), from those and from each slice's floor."""

    def __init__(self, rank: int | None, weigh: Callable[[Array, Array], Array]) -> None:
        self._rank, self._weigh = rank or 0, weigh
        self._groups: list[tuple[np.ndarray, Array]] = []  # Flat indices of slices, and their last vectors.

    def reduced(
        self, slices: Array, held: np.ndarray, floors: np.ndarray, afresh: np.ndarray, again: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """Slices as `Recorded` holds them, after steps 1 to 3, and which of them have any signal.

        Some are solved `afresh`, some `again` from their last vectors, and the others become zero.
        """
        xp, space = namespace(slices), tuple(slices.shape[:-2])
        flat, places = xp.reshape(slices, (*space, -1)), np.cumsum(held) - 1
        groups = self._carried_over(again.ravel())
        if len(indices := np.flatnonzero(afresh)):
            if is_numpy(slices):  # Slices that share a CPU's lanes wait for the deepest, so like goes with like.
                strengths = slice_energies(slices)[places[indices]] / (floors.flat[indices] ** 2 + _QUIETEST**2)
                indices = indices[np.argsort(strengths)]
            groups.append((indices, None))
        signal, parts = np.zeros(held.shape, bool), []
        while groups:
            indices, vectors = groups.pop()
            chosen = xp.take(flat, asarray_like(places[indices], flat), axis=len(space))
            floor = asarray_like(floors.ravel()[indices].astype(np.float32), flat)
            if vectors is None:
                values, vectors = hankel.ritz_pairs(chosen, constant_like(_start(space), flat), floor, self._rank)
            else:
                values, vectors = hankel.refined(chosen, vectors)
            weights = self._weigh(values, floor)
            parts.append(hankel.averaged_projection(chosen, vectors, weights))
            signal.ravel()[indices] = to_numpy(xp.any(weights > 0, axis=0))
            self._groups.append((indices, vectors))
        solved = places[np.concatenate([indices for indices, _ in self._groups])]
        return xp.reshape(_in_places(parts, solved, flat.shape[-1]), slices.shape), signal

    def _carried_over(self, again: np.ndarray) -> list[tuple[np.ndarray, Array]]:
        """These slices as one group, if there are any. The other vectors are let go."""
        groups = [(indices, vectors, again[indices]) for indices, vectors in self._groups if again[indices].any()]
        self._groups = []
        if not groups:
            return []
        indices = np.concatenate([indices[chosen] for indices, _, chosen in groups])
        return [(indices, hankel.chosen_vectors([group[1:] for group in groups]))]


def _in_places(parts: list[Array], places: np.ndarray, length: int) -> Array:
    """Zeros of this length along the last axis, with the parts' slices at these places."""
    xp, sources = namespace(parts[0]), np.full(length, len(places))
    sources[places] = np.arange(len(places))
    if len(places) < length:
        parts = [*parts, zeros((*parts[0].shape[:-1], 1), parts[0])]
    joined = xp.concat(parts, axis=-1) if len(parts) > 1 else parts[0]
    return xp.take(joined, asarray_like(sources, joined), axis=joined.ndim - 1)


def noise_singular_values(spectra: np.ndarray, shape: tuple[int, ...], padded: int) -> np.ndarray:
    """The largest singular value that noise alone would have, at each frequency of a window's padded `rfft`.

    `spectra` are as `Stack.noise`, and `shape` is that of one window.
    """
    *space, samples = shape
    # Cutting a window leaks noise out of its band: the covariance is weighted by the window's own.
    covariance = scipy.fft.irfft(spectra**2, samples)
    lags = np.arange((samples + 1) // 2)
    one_sided = covariance[..., : len(lags)] * ((samples - lags) * np.where(lags, 2, 1) / padded).astype(np.float32)
    variance = np.maximum(scipy.fft.rfft(one_sided, padded).real, 0)
    return np.sqrt(variance + _QUIETEST**2) * _unit_noise_singular_value(tuple(space))


@lru_cache(maxsize=64)
def _unit_noise_singular_value(shape: tuple[int, ...]) -> float:
    # Hankel matrices of noise have no closed form for this, so it is measured, on the same draws each time.
    draws = int(np.clip(20_000 // prod(shape), 4, 64))
    slices = np.moveaxis(complex_noise((draws, *shape), 0), 0, -1)
    values, _ = hankel.ritz_pairs(slices, _start(shape), np.zeros(draws, np.float32), 2)
    return float(values[0].mean())


@lru_cache(maxsize=64)
def _start(space: tuple[int, ...]) -> np.ndarray:
    vector = complex_noise((prod(hankel.column_shape(space)),), 1)
    return vector / np.linalg.norm(vector)

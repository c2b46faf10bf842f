"""Rank reduction of a stack of frequency slices, with as little work for each as its rank needs."""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace, take, to_numpy
from seisdask.ops.hankel import BlockHankel, column_shape, slices_at_once
from seisdask.ops.noise import complex_noise, noise_spectrum

# The Lanczos steps that a slice is given in turn, and the highest rank that each count resolves.
_STEPS = np.array([5, 12, 24, 48, 96])
_RESOLVED = np.array([0, 3, 9, 24, 96])
# No data is taken to have less noise than this share of its RMS: the rank would grow for nothing.
_QUIETEST = 0.01

Weigh = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some slices' singular values (slices, values) and noise (slices, 1) to each value's weight."""


def reduce_rank(
    slices: Array, noise: np.ndarray, weigh: Weigh, expected_ranks: np.ndarray, seed: int
) -> tuple[Array, np.ndarray]:
    """Each slice with its block Hankel matrix's singular values reweighted, and the rank that it kept.

    A slice that keeps more values than were resolved for its expected rank is solved again, deeper.
    """
    xp = namespace(slices)
    full_rank = prod(column_shape(tuple(slices.shape[1:])))
    start = complex_noise((1, full_rank), seed)
    levels = np.searchsorted(_RESOLVED[:-1], expected_ranks)
    ranks = np.zeros(slices.shape[0], int)
    pieces, order = [], []
    for level in range(len(_STEPS)):
        steps = min(int(_STEPS[level]), full_rank)
        waiting = np.flatnonzero(levels == level)
        for first in range(0, len(waiting), slices_at_once(slices)):
            chosen = waiting[first : first + slices_at_once(slices)]
            matrices = BlockHankel(take(slices, chosen))
            values, vectors = matrices.ritz_pairs(steps, asarray_like(start.repeat(len(chosen), 0), slices))
            weights = weigh(to_numpy(values), noise[chosen, None]).astype(np.float32)
            ranks[chosen] = np.count_nonzero(weights, axis=1)
            done = (ranks[chosen] <= _RESOLVED[level]) | (steps == full_rank)
            levels[chosen[~done]] += 1
            if done.any():
                kept = np.flatnonzero(done)
                if not done.all():
                    matrices, vectors = BlockHankel(take(slices, chosen[kept])), take(vectors, kept)
                weights = weights[kept, : ranks[chosen[kept]].max()]
                pieces.append(matrices.averaged_projection(vectors, asarray_like(weights, slices)))
                order.append(chosen[kept])
    return take(xp.concat(pieces), np.argsort(np.concatenate(order))), ranks


def noise_singular_values(data: Array, padded: int) -> np.ndarray:
    """The largest singular value that noise alone would have, at each frequency of `rfft(data, padded)`."""
    *space, samples = data.shape
    # Cutting a window leaks noise out of its band: the covariance is weighted by the window's own.
    covariance = np.fft.irfft(to_numpy(noise_spectrum(data)).astype(np.float64) ** 2, samples)
    lags = np.arange((samples + 1) // 2)
    one_sided = covariance[lags] * (samples - lags) * np.where(lags, 2, 1) / padded
    variance = np.maximum(np.fft.rfft(one_sided, padded).real, 0)
    return np.sqrt(variance + _QUIETEST**2) * _unit_noise_singular_value(tuple(space))


@lru_cache(maxsize=64)
def _unit_noise_singular_value(shape: tuple[int, ...]) -> float:
    # Hankel matrices of noise have no closed form for this, so it is measured, on the same draws each time.
    draws = int(np.clip(20_000 // prod(shape), 4, 64))
    columns = prod(column_shape(shape))
    matrices = BlockHankel(complex_noise((draws, *shape), 0))
    values, _ = matrices.ritz_pairs(min(12, columns), complex_noise((draws, columns), 1))
    return float(values[:, 0].mean())

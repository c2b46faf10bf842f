"""The steps of `dictionary.py` on a GPU."""

import math

import numpy as np
from numba import complex64, cuda, float32

from seisdask.methods.tsc_sac.band import TINY
from seisdask.methods.tsc_sac.dictionary import REPEATS, fourier_across
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import for_each_entry, split, squared
from seisdask.ops.fused import launch
from seisdask.ops.hermitian_cuda import scaled

_THREADS = 256  # The most in a block.


def matches(spectra: Array, places: Array, scales: Array, patterns: Array, twice: bool) -> Array:
    result = zeros((*places.shape[:2], patterns.shape[-1]), scales)
    for_each_entry(_match, result.shape, *map(contiguous, (spectra, places, scales, patterns)), twice, result)
    return result


def _match(spectra: Array, places: Array, scales: Array, patterns: Array, twice: bool, result: Array) -> None:
    rest, k = split(cuda.grid(1), result.shape[2])
    w, p = split(rest, result.shape[1])
    if w >= len(result):
        return
    total, tubes, own = float32(0), spectra[w], places[w, p]
    for f in range(tubes.shape[1]):
        product, pattern = complex64(0), patterns[min(w, len(patterns) - 1), f]
        for i in range(len(own)):
            product += tubes[own[i], f] * pattern[i, k].conjugate()
        share = squared(product) * scales[w, p]
        total += share * share if twice else share
    result[w, p, k] = total


def best_cover(shares: Array, chance: Array, pools: Array, count: int) -> Array:
    windows, patches, candidates = shares.shape
    chosen, tie_breaks = zeros((windows, count), pools), 1e-6 * namespace(shares).sum(shares, axis=1)
    work = zeros((windows, patches), shares), zeros((windows, candidates), shares)
    given = map(contiguous, (shares, chance, pools, tie_breaks))
    launch(_cover, windows, min(candidates, _THREADS), *given, *work, chosen)
    return chosen


def _cover(
    shares: Array, chance: Array, pools: Array, tie_breaks: Array, bars: Array, scores: Array, chosen: Array
) -> None:
    """A block for each window. A patch's bar is chance, or the most of it that a chosen candidate explains."""
    w, first, threads = cuda.blockIdx.x, cuda.threadIdx.x, cuda.blockDim.x
    own, bar, score, pool = shares[w], bars[w], scores[w], pools[w]
    for p in range(first, len(bar), threads):
        bar[p] = chance[w]
    for step in range(min(chosen.shape[1], pool)):
        cuda.syncthreads()
        for k in range(first, pool, threads):
            excess = float32(0)
            for p in range(len(bar)):
                excess += max(own[p, k] - bar[p], float32(0))
            score[k] = excess + tie_breaks[w, k]
        cuda.syncthreads()
        best, most = 0, score[0]
        for k in range(1, pool):
            if score[k] > most:
                best, most = k, score[k]
        for p in range(first, len(bar), threads):
            bar[p] = max(bar[p], own[p, best])
        if first == 0:
            chosen[w, step], tie_breaks[w, best] = best, -1


def update_atoms(dictionary: Array, moments: Array, noise: Array, sides: tuple[int, ...]) -> Array:
    (windows, frequencies, _, traces), waves = dictionary.shape, fourier_across(sides, 2)
    result = namespace(dictionary).asarray(contiguous(dictionary), copy=True)
    transforms, wavenumbers = (constant_like(each, result) for each in (waves, waves.conj().T)), waves.shape[1]
    work = zeros((windows * frequencies, 2 * traces + wavenumbers), result)
    given = contiguous(moments), contiguous(noise), np.float32(REPEATS / 2 ** len(sides)), *transforms
    launch(_update, windows * frequencies, min(wavenumbers, _THREADS), *given, work, result)
    return result


def _update(
    moments: Array, noise: Array, repeats: float, transform: Array, inverse: Array, work: Array, dictionary: Array
) -> None:
    """Lines 6 to 12 of Algorithm 1, with a block for each frequency of each window. A thread keeps to its traces."""
    w, f = split(cuda.blockIdx.x, dictionary.shape[1])
    atoms, first, threads = dictionary[w, f], cuda.threadIdx.x, cuda.blockDim.x
    count, traces = atoms.shape
    own = work[cuda.blockIdx.x]
    error, atom, spectrum = own[:traces], own[traces : 2 * traces], own[2 * traces :]
    for k in range(count):
        usage, doubt = moments[w, k, traces + k, f].real + float32(1e-6), repeats * noise[w, f]
        doubt = doubt / (usage + doubt) + float32(1e-8)
        for i in range(first, traces, threads):
            left = moments[w, k, i, f]
            for other in range(count):
                left -= moments[w, k, traces + other, f] * atoms[other, i]
            error[i] = atoms[k, i] + scaled(left, float32(1) / usage)
        cuda.syncthreads()
        for m in range(first, len(spectrum), threads):
            value = complex64(0)
            for i in range(traces):
                value += error[i] * transform[i, m]
            spectrum[m] = scaled(value, squared(value) / (squared(value) + doubt))
        cuda.syncthreads()
        for i in range(first, traces, threads):
            value = complex64(0)
            for m in range(len(spectrum)):
                value += spectrum[m] * inverse[m, i]
            atom[i] = value
        cuda.syncthreads()
        for i in range(first, traces, threads):
            energy = float32(TINY)
            for other in range(traces):
                energy += squared(atom[other])
            atoms[k, i] = scaled(atom[i], float32(1) / float32(math.sqrt(energy)))

"""The steps of `band.py` on a GPU."""

import math

from numba import complex64, cuda, float32

from seisdask.ops.arrays import Array, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import for_each_entry, split, squared
from seisdask.ops.fused import launch
from seisdask.ops.hermitian_cuda import scaled

_THREADS = 64  # For each matrix.
_HALVINGS = 30  # Of the range that holds an eigenvalue: past the precision of float32.


def patch_energies(spectra: Array, places: Array) -> Array:
    energies = zeros(places.shape[:2], spectra, namespace(spectra).float32)
    for_each_entry(_add_energies, energies.shape, contiguous(spectra), contiguous(places), energies)
    return energies


def _add_energies(spectra: Array, places: Array, energies: Array) -> None:
    w, p = split(cuda.grid(1), places.shape[1])
    if w < len(places):
        energy = float32(0)
        for i in range(places.shape[2]):
            for f in range(spectra.shape[2]):
                energy += squared(spectra[w, places[w, p, i], f])
        energies[w, p] = energy


def covariances(spectra: Array, places: Array, weights: Array) -> Array:
    (windows, _, traces), frequencies = places.shape, spectra.shape[2]
    result = zeros((windows, frequencies, traces, traces), spectra)
    for_each_entry(_add_products, result.shape, *map(contiguous, (spectra, places, weights)), result)
    return result


def _add_products(spectra: Array, places: Array, weights: Array, result: Array) -> None:
    rest, f = split(cuda.grid(1), spectra.shape[2])
    rest, j = split(rest, places.shape[2])
    w, i = split(rest, places.shape[2])
    if w >= len(places) or j < i:
        return
    total, tubes, own = complex64(0), spectra[w], places[w]
    for p in range(len(own)):
        total += scaled(tubes[own[p, i], f].conjugate() * tubes[own[p, j], f], weights[w, p])
    result[w, f, j, i], result[w, f, i, j] = total.conjugate(), total


def eigenvalues(matrices: Array) -> Array:
    xp, size = namespace(matrices), matrices.shape[-1]
    work = xp.asarray(contiguous(xp.reshape(matrices, (-1, size, size))), copy=True)
    values, vectors = zeros(work.shape[:2], work, xp.float32), zeros((work.shape[0], 2, size), work)
    launch(_find_eigenvalues, work.shape[0], min(size, _THREADS), work, vectors, values)
    return xp.reshape(values, matrices.shape[:-1])


def _find_eigenvalues(matrices: Array, vectors: Array, values: Array) -> None:
    """Householder's reflections make a matrix tridiagonal, and then each thread bisects for one eigenvalue.

    A thread keeps to its own columns. The matrix must have no negative eigenvalue, and is used up.
    """
    a, v, q = matrices[cuda.blockIdx.x], vectors[cuda.blockIdx.x, 0], vectors[cuda.blockIdx.x, 1]
    size, first, threads = len(a), cuda.threadIdx.x, cuda.blockDim.x
    trace = float32(1e-30)
    for i in range(size):
        trace += a[i, i].real
    cuda.syncthreads()
    for j in range(first, size, threads):  # So that no square leaves the range of float32.
        for i in range(size):
            a[i, j] = scaled(a[i, j], float32(1) / trace)

    for k in range(size - 1):
        cuda.syncthreads()
        squares, lead = float32(0), a[k + 1, k]
        for i in range(k + 1, size):
            squares += squared(a[i, k])
        norm, lead_size = float32(math.sqrt(squares)), float32(math.sqrt(squared(lead)))
        shift = scaled(lead, norm / lead_size) if lead_size > float32(1e-18) else complex64(norm)
        # The reflection is I - v v*.
        scale = float32(1) / float32(math.sqrt(squares + norm * lead_size)) if norm > float32(1e-12) else float32(0)
        for j in range(k + 1 + first, size, threads):
            v[j] = scaled(lead + shift if j == k + 1 else a[j, k], scale)
        cuda.syncthreads()
        for j in range(k + 1 + first, size, threads):
            product = complex64(0)
            for i in range(k + 1, size):
                product += a[i, j].conjugate() * v[i]
            q[j] = product
        cuda.syncthreads()
        along = float32(0)
        for i in range(k + 1, size):
            along += (v[i].conjugate() * q[i]).real
        for j in range(k + 1 + first, size, threads):
            own, other = v[j].conjugate(), (q[j] - scaled(v[j], along)).conjugate()
            for i in range(k + 1, size):
                a[i, j] -= q[i] * own + v[i] * other
        if first == 0:
            a[k + 1, k] = squares  # Only the squares of the entries beside the diagonal matter.
    cuda.syncthreads()

    for j in range(first, size, threads):
        low, high = float32(0), float32(1.001)
        for _ in range(_HALVINGS):
            middle = float32(0.5) * (low + high)
            below, pivot = 0, float32(1)
            for i in range(size):  # Sturm's count of the eigenvalues under `middle`.
                pivot = a[i, i].real - middle - (a[i, i - 1].real / pivot if i else float32(0))
                if pivot < float32(1e-20):
                    below, pivot = below + 1, min(pivot, float32(-1e-20))
            low, high = (low, middle) if below > j else (middle, high)
        values[cuda.blockIdx.x, j] = float32(0.5) * (low + high) * trace

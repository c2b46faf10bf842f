"""`leading_eigenvectors` on a GPU, by LAPACK's steps: Householder reflections, bisection, and a twisted factorisation.

References
----------
Dhillon and Parlett, "Orthogonal eigenvectors and relative gaps", SIAM J. Matrix Anal. Appl. 25 (2004).
"""

import math

from numba import complex64, cuda, float32, float64

from seisdask.methods.tlsm import eigenvectors
from seisdask.methods.tlsm.eigenvectors import NEARLY, RESOLVED
from seisdask.ops.arrays import Array, adjoint, contiguous, namespace, zeros
from seisdask.ops.fused import launch

_LARGEST = 512  # A block has a thread for each column.
_VECTORS_A_BLOCK = 32
_HALVINGS = 54  # From the matrix's trace down to double precision.
# Each vector is found alone, so equal eigenvalues would get the same one. This share of the trace, which is below the
# rounding of single precision, moves them far enough apart for double precision.
_SPLITTING = 1e-8
_LEAST_PIVOT = 1e-40
_NEGLIGIBLE = 1e-30  # A squared length, where the trace is 1.


def leading_eigenvectors(slices: Array, squared_thresholds: Array) -> Array:
    xp, (*leading, _, size) = namespace(slices), slices.shape
    if size > _LARGEST:
        return eigenvectors.leading_eigenvectors.array_form(slices, squared_thresholds)
    grams, count = xp.reshape(contiguous(adjoint(slices) @ slices), (-1, size, size)), math.prod(leading)
    thresholds, ranks = xp.reshape(contiguous(squared_thresholds), (-1,)), zeros((count,), grams, xp.int32)
    tridiagonals, phases = zeros((count, 2, size), grams, xp.float64), zeros((count, size), grams)
    launch(_reduce, count, size, grams, thresholds, tridiagonals, phases, ranks)
    rank = max(int(xp.max(ranks)), 1)
    work, vectors = zeros((count, size, rank), tridiagonals), zeros((count, size, rank), grams)
    blocks = (count, math.ceil(rank / _VECTORS_A_BLOCK))
    launch(_find_vectors, blocks, min(rank, _VECTORS_A_BLOCK), grams, tridiagonals, phases, ranks, work, vectors)
    return xp.reshape(vectors, (*leading, size, rank))


def _reduce(grams: Array, thresholds: Array, tridiagonals: Array, phases: Array, ranks: Array) -> None:
    """A / trace = Q D T D^H Q^H, for a real tridiagonal T and the unit `phases` D.

    Q is the product of the reflections I - u u^H, and each u is left in its row of A, right of the diagonal.
    """
    number, j, size = cuda.blockIdx.x, cuda.threadIdx.x, grams.shape[1]
    a, t = grams[number], tridiagonals[number]
    u = cuda.shared.array(_LARGEST, complex64)
    w = cuda.shared.array(_LARGEST, complex64)
    w[j] = a[j, j]
    cuda.syncthreads()
    trace = float32(0)
    for i in range(size):
        trace += w[i].real
    if trace <= thresholds[number]:
        return
    scale, turned = float32(1) / trace, complex64(1)
    for k in range(size - 1):
        cuda.syncthreads()
        own = a[k, j].conjugate() * scale if j > k else complex64(0)
        w[j] = own
        cuda.syncthreads()
        squares = float32(0)
        for i in range(k + 1, size):
            squares += _power(w[i])
        first = w[k + 1]
        length, first_size = float32(math.sqrt(squares)), float32(math.sqrt(_power(first)))
        phase = first * (float32(1) / first_size) if _power(first) > float32(1e-6 * _NEGLIGIBLE) else complex64(1)
        if j == k + 1:
            own += phase * length
        own *= float32(1) / float32(math.sqrt(squares + length * first_size)) if squares > _NEGLIGIBLE else float32(0)
        u[j] = own
        if j == k:
            t[1, k], phases[number, k] = length, turned
        turned *= -phase
        cuda.syncthreads()

        # A becomes A - u w^H - w u^H, where w = A u - (u^H A u / 2) u.
        product = complex64(0)
        if j > k:
            a[k, j] = own
            for i in range(k + 1, size):
                product += a[i, j].conjugate() * u[i]
        w[j] = product
        cuda.syncthreads()
        half = float32(0)
        for i in range(k + 1, size):
            half += u[i].real * w[i].real + u[i].imag * w[i].imag
        product -= own * (float32(0.5) * half)
        cuda.syncthreads()
        w[j] = product
        cuda.syncthreads()
        if j > k:
            own, product = own.conjugate(), product.conjugate()
            for i in range(k + 1, size):
                a[i, j] -= u[i] * product + w[i] * own
    t[0, j] = float64(a[j, j].real * scale) + _SPLITTING * j / size
    cuda.syncthreads()
    if j == size - 1:
        phases[number, j], threshold = turned, float64(thresholds[number] * scale)
        if _count_above(t, threshold) > 0:
            ranks[number] = _count_above(t, max(NEARLY * threshold, RESOLVED))


def _find_vectors(grams: Array, tridiagonals: Array, phases: Array, ranks: Array, work: Array, vectors: Array) -> None:
    """A thread finds one eigenvalue of T and its vector, and multiplies that by D and Q."""
    number, j, size = cuda.blockIdx.x, cuda.blockIdx.y * cuda.blockDim.x + cuda.threadIdx.x, grams.shape[1]
    if j >= ranks[number]:
        return
    u, t, z, vector = grams[number], tridiagonals[number], work[number], vectors[number]
    value, step = 0.0, 1.0
    for _ in range(_HALVINGS):
        if _count_above(t, value + step) > j:
            value += step
        step *= 0.5

    # T - value is factorised from both ends. The two meet where the vector is largest, and it is solved outward.
    pivot = _pivot(t[0, 0] - value, 0.0, 1.0)
    for i in range(size - 1):
        z[i, j], pivot = pivot, _pivot(t[0, i + 1] - value, t[1, i], pivot)
    twist, least, pivot = size - 1, abs(pivot), _pivot(t[0, size - 1] - value, 0.0, 1.0)
    for i in range(size - 2, -1, -1):
        residual = abs(z[i, j] - t[1, i] * t[1, i] / pivot)
        if residual < least:
            twist, least = i, residual
        pivot = _pivot(t[0, i] - value, t[1, i], pivot)
    pivot = 1.0
    for i in range(size - 1, twist, -1):
        pivot = _pivot(t[0, i] - value, t[1, i], pivot)
        z[i, j] = pivot
    z[twist, j] = squares = 1.0
    for i in range(twist - 1, -1, -1):
        z[i, j] = -t[1, i] / z[i, j] * z[i + 1, j]
        squares += z[i, j] * z[i, j]
    for i in range(twist + 1, size):
        z[i, j] = -t[1, i - 1] / z[i, j] * z[i - 1, j]
        squares += z[i, j] * z[i, j]

    scale = 1.0 / math.sqrt(squares)
    for i in range(size):
        vector[i, j] = phases[number, i] * float32(z[i, j] * scale)
    for k in range(size - 2, -1, -1):
        product = complex64(0)
        for i in range(k + 1, size):
            product += u[k, i].conjugate() * vector[i, j]
        for i in range(k + 1, size):
            vector[i, j] -= u[k, i] * product


@cuda.jit(device=True)
def _count_above(t: Array, value: float) -> int:
    """How many eigenvalues of T are above this value: by Sylvester's law, the positive pivots of T - value."""
    count, pivot, beside = 0, 1.0, 0.0
    for i in range(t.shape[1]):
        pivot, beside = _pivot(t[0, i] - value, beside, pivot), t[1, i]
        if pivot > 0.0:
            count += 1
    return count


@cuda.jit(device=True)
def _pivot(diagonal: float, beside: float, last: float) -> float:
    pivot = diagonal - beside * beside / last
    return pivot if abs(pivot) > _LEAST_PIVOT else -_LEAST_PIVOT


@cuda.jit(device=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag

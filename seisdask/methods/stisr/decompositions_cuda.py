"""`decompositions.py` on a GPU, where the libraries take such matrices one at a time, or slowly.

A block of threads takes each matrix, with a few threads to a column, in float64. Householder reflections make it
tridiagonal or triangular. Bisection and inverse iteration then find every eigenvalue and its vector at once, where the
QR algorithm would find them in turn.
"""

import math

import numpy as np
from numba import cuda

from seisdask.methods.stisr import decompositions
from seisdask.ops.arrays import Array, contiguous, namespace
from seisdask.ops.flat_cuda import unset
from seisdask.ops.fused import launch

_LONGEST = 256  # Rows. Larger matrices go to the library.
_THREADS = 512
_ROWS_A_THREAD = 32
_COLUMNS_A_BLOCK = 16
_ROWS_AT_ONCE = 4
_BATCH_ENTRIES = 2**23  # Each takes 32 bytes while it is worked on.
# These are relative to the largest eigenvalue.
_HALVINGS = 50
_SHIFT = 1e-14  # Past the rounding in equal eigenvalues, so that inverse iteration favours none of their vectors.
_LEAST_PIVOT = 1e-17
_CLUSTER = 1e-10  # Eigenvalues further apart than this have vectors that are orthogonal to float32's precision.


def principal_axes(gram: Array) -> tuple[Array, Array]:
    xp, (count, length, _) = namespace(gram), gram.shape
    if length > _LONGEST:
        return decompositions.principal_axes.array_form(gram)
    if count > (most := _BATCH_ENTRIES // length**2):
        parts = [principal_axes(gram[first : first + most, ...]) for first in range(0, count, most)]
        return xp.concat([energies for energies, _ in parts]), xp.concat([vectors for _, vectors in parts])
    reflectors = xp.astype(contiguous(gram), xp.float64, copy=True)
    bands, energies = unset((count, 2, length), reflectors), unset((count, length), reflectors)
    vectors, work = xp.empty_like(reflectors), unset((count, 2, length, length), reflectors)
    launch(_tridiagonalise, count, _threads(length, length), reflectors, bands)
    launch(_eigenpairs, count, length, bands, energies, vectors, work)
    _apply_reflectors(reflectors, vectors, 1)
    return xp.astype(energies, gram.dtype, copy=False), xp.astype(vectors, gram.dtype, copy=False)


def orthonormal(columns: Array) -> Array:
    xp, (count, length, width) = namespace(columns), columns.shape
    if length > _LONGEST:
        return decompositions.orthonormal.array_form(columns)
    reflectors = xp.asarray(contiguous(columns), copy=True)
    vectors = xp.empty_like(reflectors)
    launch(_triangularise, count, _threads(length, width), reflectors, vectors)
    _apply_reflectors(reflectors, vectors, 0)
    return vectors


def _apply_reflectors(reflectors: Array, vectors: Array, below: int) -> None:
    """Long columns are shared among several blocks, since each is reflected by itself."""
    count, length, width = vectors.shape
    columns = width if length <= _ROWS_A_THREAD else min(width, _COLUMNS_A_BLOCK)
    launch(_reflect_back, (count, math.ceil(width / columns)), _threads(length, columns), reflectors, vectors, below)


def _threads(rows: int, columns: int) -> tuple[int, int]:
    return columns, 1 if rows <= _ROWS_A_THREAD else min(_THREADS // columns, math.ceil(rows / 8), 16)


@cuda.jit(device=True)
def _load(matrix: Array, column: int, first: int, mirror: Array) -> None:
    """Copies a column, from row `first` on, to shared memory."""
    cuda.syncthreads()
    thread, threads = cuda.threadIdx.y * cuda.blockDim.x + cuda.threadIdx.x, cuda.blockDim.x * cuda.blockDim.y
    for i in range(first + thread, matrix.shape[0], threads):
        mirror[i] = matrix[i, column]
    cuda.syncthreads()


@cuda.jit(device=True)
def _summed_over_rows(value: float, partial: Array) -> float:
    """The sum over the threads of this thread's column."""
    partial[cuda.threadIdx.y * cuda.blockDim.x + cuda.threadIdx.x] = value
    cuda.syncthreads()
    total = 0.0
    for part in range(cuda.blockDim.y):
        total += partial[part * cuda.blockDim.x + cuda.threadIdx.x]
    cuda.syncthreads()
    return total


@cuda.jit(device=True)
def _make_mirror(matrix: Array, column: int, first: int, mirror: Array, partial: Array) -> float:
    """Turns a column, from row `first` on, into the u for which I - u u' leaves it one entry, which is returned."""
    _load(matrix, column, first, mirror)
    head, energy = mirror[first], 0.0
    for i in range(first + cuda.threadIdx.y, matrix.shape[0], cuda.blockDim.y):
        energy += mirror[i] * mirror[i]
    energy = _summed_over_rows(energy, partial)
    size = math.copysign(math.sqrt(energy), head)
    scale = 1 / math.sqrt(energy + size * head) if energy > 1e-280 else 0.0
    thread, threads = cuda.threadIdx.y * cuda.blockDim.x + cuda.threadIdx.x, cuda.blockDim.x * cuda.blockDim.y
    for i in range(first + thread, matrix.shape[0], threads):
        mirror[i] = matrix[i, column] = (mirror[i] + (size if i == first else 0.0)) * scale
    cuda.syncthreads()
    return -size


@cuda.jit(device=True)
def _along_mirror(matrix: Array, j: int, first: int, mirror: Array, partial: Array, active: bool) -> float:
    """The product of column `j` with the mirror's u."""
    total = 0.0
    if active:
        for i in range(first + cuda.threadIdx.y, matrix.shape[0], cuda.blockDim.y):
            total += matrix[i, j] * mirror[i]
    return _summed_over_rows(total, partial)


@cuda.jit(device=True)
def _subtract(matrix: Array, j: int, first: int, one: Array, times: float, other: Array, other_times: float) -> None:
    """Takes multiples of two vectors from column `j`. It reads several rows first, so that it waits for them once."""
    step, last, held = cuda.blockDim.y, matrix.shape[0] - 1, cuda.local.array(_ROWS_AT_ONCE, np.float64)
    for start in range(first + cuda.threadIdx.y, last + 1, _ROWS_AT_ONCE * step):
        for n in range(_ROWS_AT_ONCE):
            held[n] = matrix[min(start + n * step, last), j]
        for n in range(_ROWS_AT_ONCE):
            i = start + n * step
            if i <= last:
                matrix[i, j] = held[n] - one[i] * times - other[i] * other_times


@cuda.jit(device=True)
def _reflect(matrix: Array, j: int, first: int, mirror: Array, partial: Array, active: bool) -> None:
    product = _along_mirror(matrix, j, first, mirror, partial, active)
    if active:
        _subtract(matrix, j, first, mirror, product, mirror, 0.0)


def _triangularise(matrices: Array, identities: Array) -> None:
    """Leaves the reflectors in the matrices' columns, and sets the identities, which they turn into Q."""
    mirror = cuda.shared.array(_LONGEST, np.float64)
    partial = cuda.shared.array(_THREADS, np.float64)
    matrix, j = matrices[cuda.blockIdx.x], cuda.threadIdx.x
    for i in range(cuda.threadIdx.y, matrix.shape[0], cuda.blockDim.y):
        identities[cuda.blockIdx.x, i, j] = 1.0 if i == j else 0.0
    for k in range(matrix.shape[1]):
        _make_mirror(matrix, k, k, mirror, partial)
        _reflect(matrix, j, k, mirror, partial, j > k)


def _tridiagonalise(matrices: Array, bands: Array) -> None:
    """Leaves the reflectors under the diagonal. `bands` gets the diagonal, and the entry before each of its own."""
    mirror = cuda.shared.array(_LONGEST, np.float64)
    partial = cuda.shared.array(_THREADS, np.float64)
    image = cuda.shared.array(_LONGEST, np.float64)
    matrix, j, part = matrices[cuda.blockIdx.x], cuda.threadIdx.x, cuda.threadIdx.y
    length = matrix.shape[0]
    for i in range(part, j, cuda.blockDim.y):  # Products in float32 are not quite symmetric.
        matrix[i, j] = matrix[j, i]
    for k in range(1, length):
        beside = _make_mirror(matrix, k - 1, k, mirror, partial)
        own = _along_mirror(matrix, j, k, mirror, partial, j >= k)
        if part == 0:
            image[j] = own
            if j == k:
                bands[cuda.blockIdx.x, 1, k] = beside
        cuda.syncthreads()
        both = 0.0
        for i in range(k + part, length, cuda.blockDim.y):
            both += mirror[i] * image[i]
        both = _summed_over_rows(both, partial)
        if j >= k:  # (I - u u') A (I - u u') = A - u (p - (u'p) u)' - p u', with p = A u.
            _subtract(matrix, j, k, mirror, own - both * mirror[j], image, mirror[j])
    cuda.syncthreads()
    if part == 0:
        bands[cuda.blockIdx.x, 0, j], bands[cuda.blockIdx.x, 1, 0] = matrix[j, j], 0.0


def _reflect_back(reflectors: Array, vectors: Array, below: int) -> None:
    """Applies the reflectors, last first. Each starts `below` rows under the diagonal."""
    mirror = cuda.shared.array(_LONGEST, np.float64)
    partial = cuda.shared.array(_THREADS, np.float64)
    j = cuda.blockIdx.y * cuda.blockDim.x + cuda.threadIdx.x
    for k in range(reflectors.shape[2] - 1 - below, -1, -1):
        _load(reflectors[cuda.blockIdx.x], k, k + below, mirror)
        _reflect(vectors[cuda.blockIdx.x], j, k + below, mirror, partial, j < vectors.shape[2])


def _eigenpairs(bands: Array, energies: Array, vectors: Array, work: Array) -> None:
    """Of tridiagonal matrices, with a thread for each pair."""
    diagonal = cuda.shared.array(_LONGEST, np.float64)
    beside = cuda.shared.array(_THREADS, np.float64)  # One longer than the diagonal, at least.
    values = cuda.shared.array(_LONGEST, np.float64)
    b, j, length = cuda.blockIdx.x, cuda.threadIdx.x, bands.shape[2]
    scale = 1e-280
    for i in range(length):
        scale = max(scale, abs(bands[b, 0, i]) + 2 * abs(bands[b, 1, i]))
    diagonal[j], beside[j], beside[length] = bands[b, 0, j] / scale, bands[b, 1, j] / scale, 0.0
    cuda.syncthreads()

    value, step = 0.0, 1.0
    for _ in range(_HALVINGS):
        value += step if _count_above(diagonal, beside, length, value) > j else -step
        step *= 0.5
    values[j], energies[b, j] = value, value * scale
    cuda.syncthreads()

    columns = vectors[b]
    for i in range(length):  # A start that differs for each thread.
        columns[i, j] = ((i + 1) * (j + 7) * 7919 + (i + 3) * (i + 5) * (j * j + 11)) % 1009 / 504.5 - 0.999
    for _ in range(3):
        _solve_shifted(diagonal, beside, value + _SHIFT, columns, work[b])
    for k in range(length - 1):
        if values[k] - values[k + 1] < _CLUSTER:  # Gram-Schmidt.
            cuda.syncthreads()
            if j > k and values[k] - value < _CLUSTER:
                shared = _product(columns, k, j) / _product(columns, k, k)
                for i in range(length):
                    columns[i, j] -= shared * columns[i, k]
    cuda.syncthreads()
    inverse = 1 / math.sqrt(_product(columns, j, j))
    for i in range(length):
        columns[i, j] *= inverse


@cuda.jit(device=True)
def _count_above(diagonal: Array, beside: Array, length: int, value: float) -> int:
    """How many eigenvalues exceed `value`: as many as the leading minors of T - value I that keep their sign."""
    before, minor, count = 0.0, 1.0, 0
    for i in range(length):
        least = _LEAST_PIVOT * minor
        before, minor = minor, (diagonal[i] - value) * minor - beside[i] * beside[i] * before
        minor = minor if abs(minor) > abs(least) else -least
        count += (minor > 0) == (before > 0)
        if abs(minor) < 1e-100:
            before, minor = 1e100 * before, 1e100 * minor
    return count


@cuda.jit(device=True)
def _solve_shifted(diagonal: Array, beside: Array, shift: float, columns: Array, upper: Array) -> None:
    """Multiplies this thread's column by the inverse of T - shift I, by elimination with row exchanges."""
    j, length = cuda.threadIdx.x, columns.shape[0]
    row = diagonal[0] - shift, beside[1], 0.0, columns[0, j]  # From the diagonal on, and then the right side.
    for i in range(length):
        below = 0.0, 0.0, 0.0, 0.0
        if i + 1 < length:
            below = beside[i + 1], diagonal[i + 1] - shift, beside[i + 2], columns[i + 1, j]
        if abs(below[0]) > abs(row[0]):
            row, below = below, row
        inverse = 1 / (row[0] if abs(row[0]) > _LEAST_PIVOT else _LEAST_PIVOT)
        first, second, right = row[1] * inverse, row[2] * inverse, row[3] * inverse
        upper[0, i, j], upper[1, i, j], columns[i, j] = first, second, right
        row = below[1] - below[0] * first, below[2] - below[0] * second, 0.0, below[3] - below[0] * right
    last, before = 0.0, 0.0
    for i in range(length - 1, -1, -1):
        last, before = columns[i, j] - upper[0, i, j] * last - upper[1, i, j] * before, last
        columns[i, j] = last


@cuda.jit(device=True)
def _product(columns: Array, first: int, second: int) -> float:
    total = 0.0
    for i in range(columns.shape[0]):
        total += columns[i, first] * columns[i, second]
    return total

"""The compiled form of `hankel` for NumPy, with one slice in each lane.

Positions and wavenumbers are counted from the middle of their axis. Opposite ones then share their cosines and
sines, so a Fourier transform takes a quarter of the products of a complex matrix, whatever its length.
"""

from functools import lru_cache

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.simd.lanes import (
    WIDTH,
    Lanes,
    at_least,
    complexes,
    conj,
    if_above,
    inner,
    keep_compact,
    largest,
    load,
    pair,
    power,
    real,
    reals,
    sqrt,
    store,
)

# Lanczos's steps: those that show that a slice has no value above its floor; else the least, and more for each.
EMPTY_STEPS, LEAST_STEPS, STEPS_A_VALUE = 4, 5, 2
# With a given rank the next value is needed too. It lies in the noise, and is as slow to find as this many.
SLOW_VALUES = 2
# A Lanczos residual this small, against the largest eigenvalue, is float32's rounding.
BREAKDOWN = 1e-6
TINY = 1e-30
MOST_SWEEPS = 30  # For one eigenvalue. Two or three are usual.
# The rows of `extents`.
_SLICE, _ROWS, _COLUMNS = np.arange(3)
_OUT, _HOME = np.arange(2)  # To wavenumbers, and back.
_MINUS, _PLUS = np.array([-1, 1], np.float32)  # The sign of a transform's exponent.


@lru_cache(maxsize=16)
def fourier_tables(extents: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, np.ndarray]:
    """The extents of a slice, its rows and its columns, and the cosines and sines that transform each.

    The tables are (extent, to wavenumbers or to space, axis, output, input, cosine or sine), for half of each axis.
    """
    half = max(extents[0]) // 2 + 2
    tables = np.zeros((3, 2, len(extents[0]), half, half, 2), np.float32)
    for kind, extent in enumerate(extents):
        for axis, (n, length) in enumerate(zip(extents[0], extent, strict=True)):
            for way, sizes in enumerate([(n, length), (length, n)]):
                outputs, inputs = (np.arange(half) - (size - 1) / 2 for size in sizes)
                phase = 2 * np.pi / n * np.outer(outputs, inputs)
                # The middle input is its own opposite, and so is added twice.
                cosines = np.cos(phase) * np.where(inputs, 1, 0.5)
                tables[kind, way, axis] = np.stack([cosines, np.sin(phase)], axis=-1) / np.sqrt(n)
    return np.array(extents), tables


@inner
def _transform(
    source: Lanes,
    target: Lanes,
    extents: np.ndarray,
    tables: np.ndarray,
    kind: int,
    way: int,
    sign: float,
    spare: Lanes,
) -> None:
    """From one of the extents to wavenumbers or back."""
    keep_compact()
    axes, one, two = extents.shape[1], np.uint64(1), np.uint64(2)  # Unsigned indices need no check for a minus.
    for turn in range(axes):
        axis = turn if way == _OUT else axes - 1 - turn
        blocks, stride = one, one
        for other in range(axis):
            blocks *= np.uint64(extents[_SLICE, other])
        for other in range(axis + 1, axes):
            stride *= np.uint64(extents[kind, other])
        inputs, outputs = np.uint64(extents[kind, axis]), np.uint64(extents[_SLICE, axis])
        if way == _HOME:
            inputs, outputs = outputs, inputs
        table, result = tables[kind, way, axis], target if turn == axes - 1 else spare[turn % 2]
        for block in range(blocks):
            for line in range(stride):
                read, write = block * inputs * stride + line, block * outputs * stride + line
                for twice in range((outputs + two + one) // (two * two)):  # Two pairs of outputs share each read.
                    k = two * twice
                    even = odd = next_even = next_odd = pair(0, 0)
                    for j in range((inputs + one) // two):
                        low, high = source[read + j * stride], source[read + (inputs - one - j) * stride]
                        both, apart = low + high, low - high
                        even += both * table[k, j, 0]
                        odd += apart * table[k, j, 1]
                        next_even += both * table[k + one, j, 0]
                        next_odd += apart * table[k + one, j, 1]
                    odd = pair(odd.imag * -sign, odd.real * sign)
                    result[write + k * stride] = even + odd
                    result[write + (outputs - one - k) * stride] = even - odd
                    if two * (k + one) < outputs:
                        odd = pair(next_odd.imag * -sign, next_odd.real * sign)
                        result[write + (k + one) * stride] = next_even + odd
                        result[write + (outputs - two - k) * stride] = next_even - odd
        source = result


@inner
def _product(vector: Lanes, result: Lanes, sign: float, extents: np.ndarray, tables: np.ndarray, work: Lanes) -> None:
    """H v if `sign` is plus, else H* u. `work` holds the spectrum, then room for waves and for the transforms."""
    keep_compact()
    _transform(vector, work[1], extents, tables, _ROWS if sign < 0 else _COLUMNS, _OUT, sign, work[2:])
    for i in range(work.shape[1]):
        work[1, i] *= pair(work[0, i].real, work[0, i].imag * sign)
    _transform(work[1], result, extents, tables, _COLUMNS if sign < 0 else _ROWS, _HOME, sign, work[2:])


@inner
def _prepared(slices: np.ndarray, extents: np.ndarray, tables: np.ndarray, first: int) -> Lanes:
    keep_compact()
    work, scale = complexes((4, len(slices))), len(slices) ** 0.5
    for i in range(len(slices)):
        work[1, i] = load(slices, (i, first)) * scale
    _transform(work[1], work[0], extents, tables, _SLICE, _OUT, _MINUS, work[2:])
    return work


@inner
def _remove(vector: Lanes, unit: Lanes) -> Lanes:
    """Take a unit vector's part out of a vector, and give their overlap."""
    keep_compact()
    overlap = pair(0, 0)
    for i in range(len(unit)):
        overlap += conj(unit[i]) * vector[i]
    for i in range(len(unit)):
        vector[i] -= overlap * unit[i]
    return overlap


@inner
def _norm(vector: Lanes) -> Lanes:
    keep_compact()
    total = real(0)
    for i in range(len(vector)):
        total += power(vector[i])
    return sqrt(total)


@inner
def _diagonalise(diagonal: Lanes, beside: Lanes, size: int) -> Lanes:
    """Leave a tridiagonal matrix's eigenvalues on its diagonal, falling, and give its eigenvectors as rows.

    The QR iteration, with Wilkinson's shift. The shift is explicit, since an implicit one is lost at a zero
    beside the diagonal, and each lane has those in its own places.
    """
    keep_compact()
    vectors = reals((size, size))
    for i in range(size):
        for j in range(size):
            vectors[i, j] = real(1 if i == j else 0)
    rounding = diagonal[0] * 1e-9 + 1e-15
    for last in range(size - 1, 0, -1):
        for _ in range(MOST_SWEEPS):
            corner, coupling = diagonal[last], beside[last - 1] * beside[last - 1]
            negligible = corner * corner * 1e-12 + rounding * rounding
            if not largest(coupling - negligible) > 0:
                break
            gap = (diagonal[last - 1] - corner) * 0.5
            shift = corner - coupling / (gap + if_above(0, gap, -1, 1) * sqrt(gap * gap + coupling + TINY))
            pivot, cosine, sine = diagonal[0] - shift, real(1), real(0)
            for i in range(last):
                length = sqrt(pivot * pivot + beside[i] * beside[i])
                leaning, below = cosine * beside[i], diagonal[i + 1] - shift
                before = cosine * pivot
                if i:
                    beside[i - 1] = sine * length
                cosine, sine = (
                    if_above(length, 1e-15, pivot / length, 1),
                    if_above(length, 1e-15, beside[i] / length, 0),
                )
                diagonal[i] = before + sine * (cosine * leaning + sine * below) + shift
                pivot = cosine * below - sine * leaning
                for j in range(size):
                    upper, lower = vectors[i, j], vectors[i + 1, j]
                    vectors[i, j], vectors[i + 1, j] = cosine * upper + sine * lower, cosine * lower - sine * upper
            beside[last - 1], diagonal[last] = sine * pivot, cosine * pivot + shift
    for end in range(size - 1, 0, -1):
        for i in range(end):
            a, b = diagonal[i], diagonal[i + 1]
            if largest(b - a) > 0:
                diagonal[i], diagonal[i + 1] = if_above(b, a, b, a), if_above(b, a, a, b)
                for j in range(size):
                    upper, lower = vectors[i, j], vectors[i + 1, j]
                    vectors[i, j], vectors[i + 1, j] = if_above(b, a, lower, upper), if_above(b, a, upper, lower)
    return vectors


@compiled
def ritz_pairs(
    slices: np.ndarray,
    extents: np.ndarray,
    tables: np.ndarray,
    first: int,
    start: np.ndarray,
    floors: np.ndarray,
    rank: int,
    values: np.ndarray,
) -> np.ndarray:
    """See `BlockHankel.ritz_pairs`. Fills `values`, and gives the vectors."""
    keep_compact()
    work, most, columns = _prepared(slices, extents, tables, first), len(values), len(start)
    basis, left = complexes((most + 1, columns)), complexes((len(slices),))
    diagonal, beside = reals((most,)), reals((most,))
    for i in range(columns):
        basis[0, i] = pair(start[i].real, start[i].imag)
    floor = load(floors, (first,))
    pivot, coupling, above, highest, steps = real(1), real(0), real(0), real(0), 0
    going = real(1)
    while steps < most and largest(going) > 0:
        residual = basis[steps + 1]
        _product(basis[steps], left, _PLUS, extents, tables, work)
        _product(left, residual, _MINUS, extents, tables, work)
        entry = diagonal[steps] = _remove(residual, basis[steps]).real
        if steps:
            _remove(residual, basis[steps - 1])
        for known in range(steps + 1):
            _remove(residual, basis[known])
        pivot = entry - floor * floor - coupling * coupling / if_above(pivot * pivot, TINY, pivot, 1e-15)
        above += if_above(pivot, 0, going, 0)
        highest, norm = at_least(entry, highest), _norm(residual)
        wanted = if_above(
            above, 0, LEAST_STEPS + STEPS_A_VALUE * if_above(rank, 0, rank + SLOW_VALUES, above), EMPTY_STEPS
        )
        going = if_above(wanted, steps + 1, if_above(norm, BREAKDOWN * highest, going, 0), 0)
        coupling = beside[steps] = norm * going
        scale = going / (norm + TINY)
        for i in range(columns):
            residual[i] *= scale
        steps += 1
    rotation = _diagonalise(diagonal, beside, steps)
    ranks = if_above(rank, 0, rank, above)
    count = min(int(largest(ranks)) + 1, steps)
    vectors = np.empty((count, columns, WIDTH), np.complex64)
    for k in range(count):
        wanted = if_above(ranks + 1, k, 1, 0)
        store(values, (k, first), wanted * sqrt(at_least(diagonal[k], 0)))
        for step in range(steps):
            rotation[k, step] *= wanted
    for i in range(columns):
        for k in range(count):
            total = pair(0, 0)
            for step in range(steps):
                total += rotation[k, step] * basis[step, i]
            store(vectors, (k, i, 0), total)
    return vectors


@compiled
def refine(
    slices: np.ndarray, extents: np.ndarray, tables: np.ndarray, first: int, vectors: np.ndarray, values: np.ndarray
) -> None:
    """See `BlockHankel.refined`. Fills `values`, and overwrites `vectors`."""
    keep_compact()
    work, (count, columns, _) = _prepared(slices, extents, tables, first), vectors.shape
    basis, left = complexes((count, columns)), complexes((len(slices),))
    for k in range(count):
        vector = basis[k]
        for i in range(columns):
            vector[i] = load(vectors, (k, i, 0))
        _product(vector, left, _PLUS, extents, tables, work)
        _product(left, vector, _MINUS, extents, tables, work)
        norm = _norm(vector)
        for _ in range(2):  # Again only if so much has gone that the rounding counts.
            for known in range(k):
                _remove(vector, basis[known])
            before, norm = norm, _norm(vector)
            if not largest(before - 100 * norm) > 0:
                break
        store(values, (k, first), sqrt(norm))
        scale = if_above(norm, 1e-15, 1 / norm, 0)
        for i in range(columns):
            vector[i] *= scale
            store(vectors, (k, i, 0), vector[i])


@compiled
def project(
    slices: np.ndarray,
    extents: np.ndarray,
    tables: np.ndarray,
    first: int,
    vectors: np.ndarray,
    weights: np.ndarray,
    averaging: np.ndarray,
    means: np.ndarray,
) -> None:
    """See `BlockHankel.averaged_projection`. Fills `means`."""
    keep_compact()
    work, size = _prepared(slices, extents, tables, first), len(slices)
    right, total, vector = complexes((size,)), complexes((size,)), complexes((size,))
    spectrum, waves, spare = work[0], work[1], work[2:]
    for i in range(size):
        total[i] = pair(0, 0)
    for k in range(min(len(vectors), len(weights))):
        root = sqrt(load(weights, (k, first)))
        if largest(root) == 0:
            continue
        for i in range(vectors.shape[1]):
            vector[i] = load(vectors, (k, i, 0)) * root
        _transform(vector, right, extents, tables, _COLUMNS, _OUT, _PLUS, spare)
        for i in range(size):
            waves[i] = right[i] * spectrum[i]
        _transform(waves, vector, extents, tables, _ROWS, _HOME, _PLUS, spare)
        _transform(vector, waves, extents, tables, _ROWS, _OUT, _MINUS, spare)
        for i in range(size):
            total[i] += waves[i] * conj(right[i])
    _transform(total, waves, extents, tables, _SLICE, _HOME, _PLUS, spare)
    for i in range(size):
        store(means, (i, first), waves[i] * averaging[i])

"""The steps of `hankel` as GPU kernels, with one block of threads for each slice.

A product with the matrix is a correlation. It is summed directly along the last axis, and taken through Fourier
transforms along the others, which needs fewer products than either way alone. Each such pass over an axis is a
*stage*. All transforms have a plus in the exponent: a conjugate before and after gives the other sign.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numba import cuda
from numpy import complex64, float32, int64, uint32, uint64

from seisdask.methods.drr.hankel import MOST_STEPS, averaging, column_shape, row_shape
from seisdask.methods.drr.hankel_loops import (
    BREAKDOWN,
    EMPTY_STEPS,
    LEAST_STEPS,
    MOST_SWEEPS,
    SLOW_VALUES,
    STEPS_A_VALUE,
    TINY,
)
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace, zeros
from seisdask.ops.band_transform import fourier_matrix
from seisdask.ops.fused import launch

_FEWEST_THREADS, _MOST_THREADS = 32, 256
_MOST_BLOCKS = 2111  # Fills a large GPU. A prime, so that no block meets one frequency in every window.
_MOST_SCRATCH_BYTES = 1 << 29
_MOST_SHARED_BYTES = 36_000  # Of 48 kB: the sums take the rest. Larger slices work in the device's memory.
_PARTS = 8  # The threads that share one inner product.
_MOST_PARTS = _PARTS * MOST_STEPS
# A block's buffers, each as large as a slice. Stages write to the first two in turn.
_SPECTRUM, _LEFT, _RIGHT, _TOTAL, _BUFFERS = range(2, 7)
_COMPLEX = np.dtype(complex64)
_TIMES, _ADJOINT, _WHOLE = range(3)  # The lists of stages: H v, H* u, and the transform of a whole slice.
_ZERO, _HALF, _ONE, _TINY, _LEAST_NORM = np.array([0, 0.5, 1, TINY, TINY**0.5], float32)


def ritz_pairs(slices: Array, start: Array, floors: Array, rank: int) -> tuple[Array, Array]:
    count, columns, most = slices.shape[-1], len(start), min(MOST_STEPS, len(start))
    values, vectors = zeros((most, count), floors), zeros((count, most, columns), slices)
    blocks = _blocks(slices, most * (columns + most))
    scratch = zeros((blocks, most * columns), slices), zeros((blocks, most, most), floors)
    _launch(_lanczos, blocks, slices, start, floors, rank, *scratch, values, vectors)
    return values, vectors


def refined(slices: Array, vectors: Array) -> tuple[Array, Array]:
    values = zeros((vectors.shape[1], vectors.shape[0]), slices, namespace(slices).float32)
    result = zeros((vectors.shape[0], math.prod(vectors.shape[1:])), vectors)
    _launch(_refine, _blocks(slices), slices, contiguous(vectors), values, result)
    return values, namespace(result).reshape(result, vectors.shape)


def averaged_projection(slices: Array, vectors: Array, weights: Array) -> Array:
    shape = tuple(slices.shape[:-1])
    means = zeros((math.prod(shape), slices.shape[-1]), slices)
    shares = constant_like(averaging(shape).ravel() * float32(shape[-1] / math.prod(shape) ** 1.5), slices)
    _launch(_project, _blocks(slices), slices, contiguous(vectors), contiguous(weights), shares, means)
    return namespace(slices).reshape(means, slices.shape)


def _blocks(slices: Array, scratch_values: int = 0) -> int:
    block_bytes = 8 * (scratch_values + _BUFFERS * math.prod(slices.shape[:-1]))
    return max(1, min(slices.shape[-1], _MOST_BLOCKS, _MOST_SCRATCH_BYTES // block_bytes))


def _launch(kernel: Callable[..., None], blocks: int, slices: Array, *arguments: object) -> None:
    shape = tuple(slices.shape[:-1])
    size, (stages, tables) = math.prod(shape), _stages(shape)
    work_bytes = 8 * _BUFFERS * size
    is_shared = work_bytes <= _MOST_SHARED_BYTES
    work = zeros((1, 1) if is_shared else (blocks, _BUFFERS * size), slices)
    flat = namespace(slices).reshape(contiguous(slices), (size, -1))
    threads = min(_FEWEST_THREADS * math.ceil(math.prod(row_shape(shape)) / _FEWEST_THREADS), _MOST_THREADS)
    plan = constant_like(stages, slices), constant_like(tables, slices)
    launch(kernel, blocks, threads, flat, *plan, work, *arguments, shared_bytes=work_bytes if is_shared else 8)


@lru_cache(maxsize=16)
def _stages(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The lists of stages, with the figures that `_run` names, and the transforms' matrices end to end."""
    shape = shape if len(shape) > 1 else (1, *shape)
    tables = [fourier_matrix(n, n, 1).ravel() * float32(n**0.5) for n in shape[:-1]]
    starts, last = np.cumsum([0, *map(len, tables)]), len(shape) - 1
    rows, columns = row_shape(shape), column_shape(shape)
    stages = np.zeros((3, 2 * last + 1, 7), np.int32)
    for listed, (source, target) in zip(stages, [(columns, rows), (rows, columns), (shape, shape)], strict=True):
        extent = list(source)
        for stage, (axis, outputs) in enumerate([*enumerate(shape[:-1]), (last, target[-1]), *enumerate(target[:-1])]):
            matrix = (0, shape[-1], 1) if axis == last else (starts[axis], 0, shape[axis])  # Both are symmetric.
            inputs, extent[axis] = extent[axis], outputs
            listed[stage] = (math.prod(extent[:axis]), inputs, outputs, math.prod(extent[axis + 1 :]), *matrix)
    return stages, np.concatenate(tables)


@cuda.jit(device=True)
def _divided(number: int | int64, divisor: int) -> tuple[int64, int64]:
    quotient = int64(uint32(number) // uint32(divisor))  # Several times quicker than with 64 bits and a sign.
    return quotient, number - quotient * divisor


@cuda.jit(device=True)
def _plus(total: complex, a: complex, b: complex) -> complex:
    """`total + a b`, in an order that takes four fused multiply-adds."""
    return complex(total.real + a.real * b.real - a.imag * b.imag, total.imag + a.real * b.imag + a.imag * b.real)


@cuda.jit(device=True)
def _run(source: Array, target: Array, stages: Array, tables: Array, work: Array, size: int, conjugate: bool) -> None:
    """Each stage is out[block, k, line] = sum over j of matrix[block, k, j] in[block, j, line].

    Reads limit the speed, so a thread takes two values of k, which share those of the input.
    """
    for stage in range(len(stages)):
        blocks, inputs, outputs, lines = stages[stage, 0], stages[stage, 1], stages[stage, 2], stages[stage, 3]
        first, block_step, input_step = stages[stage, 4], stages[stage, 5], stages[stage, 6]
        is_last, pairs = stage == len(stages) - 1, (outputs + 1) >> 1
        matrix = work[_SPECTRUM * size :] if block_step else tables
        result = target if is_last else work[(stage & 1) * size :]
        for item in range(cuda.threadIdx.x, blocks * pairs * lines, cuda.blockDim.x):
            rest, line = _divided(item, lines)
            block, k = _divided(rest, pairs)
            other_k = min(k + pairs, outputs - 1)
            row, read = first + block * block_step, block * inputs * lines + line
            one = other = complex64(0)
            for j in range(inputs):
                value = source[uint64(read + j * lines)]
                one = _plus(one, matrix[uint64(row + k + j * input_step)], value)
                other = _plus(other, matrix[uint64(row + other_k + j * input_step)], value)
            if conjugate and is_last:
                one, other = one.conjugate(), other.conjugate()
            result[uint64((block * outputs + k) * lines + line)] = one
            if k + pairs < outputs:
                result[uint64((block * outputs + other_k) * lines + line)] = other
        cuda.syncthreads()
        source = result


@cuda.jit(device=True)
def _prepare(slices: Array, index: int, stages: Array, tables: Array, work: Array) -> None:
    """Put a slice's spectrum in its buffer, scaled for the transform back."""
    size, middle = len(slices), stages.shape[1] // 2
    copy, scale = work[_LEFT * size :], float32(stages[_TIMES, middle, 5]) / float32(size)
    cuda.syncthreads()
    for i in range(cuda.threadIdx.x, size, cuda.blockDim.x):
        copy[i] = slices[i, index].conjugate() * scale
    cuda.syncthreads()
    _run(copy, work[_SPECTRUM * size :], stages[_WHOLE][:middle], tables, work, size, True)


@cuda.jit(device=True)
def _normal_product(vector: Array, stages: Array, tables: Array, work: Array, size: int) -> None:
    """H* H v, into the right buffer. H* u is the conjugate of a correlation with the conjugate of u."""
    for way in range(2):
        result = work[(_LEFT + way) * size :]
        _run(vector, result, stages[_TIMES + way], tables, work, size, True)
        vector = result


@cuda.jit(device=True)
def _overlaps(vector: Array, others: Array, count: int, length: int, parts: Array) -> None:
    """The inner products with `count` vectors that lie end to end, into every `_PARTS`-th entry of `parts`."""
    cuda.syncthreads()
    for item in range(cuda.threadIdx.x, count * _PARTS, cuda.blockDim.x):
        other, part = _divided(item, _PARTS)
        total = complex64(0)
        for i in range(part, length, _PARTS):
            total = _plus(total, others[uint64(other * length + i)].conjugate(), vector[uint64(i)])
        parts[uint64(item)] = total
    cuda.syncthreads()
    for other in range(cuda.threadIdx.x, count, cuda.blockDim.x):
        total = complex64(0)
        for part in range(_PARTS):
            total += parts[uint64(other * _PARTS + part)]
        parts[uint64(other * _PARTS)] = total
    cuda.syncthreads()


@cuda.jit(device=True)
def _remove(vector: Array, units: Array, count: int, length: int, parts: Array) -> None:
    """Take the parts along orthonormal vectors out of a vector, and leave the overlaps in `parts`."""
    _overlaps(vector, units, count, length, parts)
    for i in range(cuda.threadIdx.x, length, cuda.blockDim.x):
        total = vector[uint64(i)]
        for unit in range(count):
            total -= parts[uint64(unit * _PARTS)] * units[uint64(unit * length + i)]
        vector[uint64(i)] = total


@cuda.jit(device=True)
def _norm(vector: Array, length: int, parts: Array) -> float32:
    _overlaps(vector, vector, 1, length, parts)
    return float32(math.sqrt(parts[0].real))


@cuda.jit(device=True)
def _scaled(source: Array, factor: float32, target: Array, length: int) -> None:
    for i in range(cuda.threadIdx.x, length, cuda.blockDim.x):
        target[uint64(i)] = source[uint64(i)] * factor
    cuda.syncthreads()


@cuda.jit(device=True)
def _diagonalise(diagonal: Array, beside: Array, size: int, components: Array) -> None:
    """The QR iteration of `hankel_loops`, unsorted, for one component of every eigenvector.

    Each thread repeats the rotations for its own component, which is quicker than to wait for another's.
    """
    rounding = diagonal[0] * float32(1e-9) + _LEAST_NORM
    for last in range(size - 1, 0, -1):
        for _ in range(MOST_SWEEPS):
            corner, coupling = diagonal[last], beside[last - 1] * beside[last - 1]
            if not coupling > corner * corner * float32(1e-12) + rounding * rounding:
                break
            gap = (diagonal[last - 1] - corner) * _HALF
            root = float32(math.sqrt(gap * gap + coupling + _TINY))
            shift = corner - coupling / (gap - root if gap < _ZERO else gap + root)
            pivot, cosine, sine, upper = diagonal[0] - shift, _ONE, _ZERO, components[0]
            for i in range(last):
                off, below, lower = beside[i], diagonal[i + 1] - shift, components[i + 1]
                length = float32(math.sqrt(pivot * pivot + off * off))
                leaning, before = cosine * off, cosine * pivot
                if i:
                    beside[i - 1] = sine * length
                cosine, sine = (pivot / length, off / length) if length > _LEAST_NORM else (_ONE, _ZERO)
                diagonal[i] = before + sine * (cosine * leaning + sine * below) + shift
                pivot = cosine * below - sine * leaning
                components[i], upper = cosine * upper + sine * lower, cosine * lower - sine * upper
            beside[last - 1], diagonal[last], components[last] = sine * pivot, cosine * pivot + shift, upper


@cuda.jit(device=True)
def _leading_pairs(tridiagonal: Array, size: int, count: int, rotation: Array, values: Array, index: int) -> None:
    """The roots of the `count` largest eigenvalues, falling, and their vectors as the rows of `rotation`."""
    diagonal = cuda.local.array(MOST_STEPS, float32)
    beside = cuda.local.array(MOST_STEPS, float32)
    components = cuda.local.array(MOST_STEPS, float32)
    for step in range(cuda.threadIdx.x, size, cuda.blockDim.x):
        for i in range(size):
            diagonal[i], beside[i], components[i] = tridiagonal[i].real, tridiagonal[i].imag, float32(i == step)
        _diagonalise(diagonal, beside, size, components)
        for k in range(count):
            best = 0
            for i in range(size):
                best = i if diagonal[i] > diagonal[best] else best
            rotation[k, step] = components[best]
            if step == 0:
                values[k, index] = math.sqrt(max(diagonal[best], _ZERO))
            diagonal[best] = -math.inf
    cuda.syncthreads()


def _lanczos(
    slices: Array,
    stages: Array,
    tables: Array,
    scratch: Array,
    start: Array,
    floors: Array,
    rank: int,
    bases: Array,
    rotations: Array,
    values: Array,
    vectors: Array,
) -> None:
    shared = cuda.shared.array(0, _COMPLEX)
    parts = cuda.shared.array(_MOST_PARTS, complex64)
    tridiagonal = cuda.shared.array(MOST_STEPS, complex64)  # The diagonal, and beside it as the imaginary part.
    work = scratch[cuda.blockIdx.x] if scratch.size > 1 else shared
    size, columns, basis, rotation = len(slices), len(start), bases[cuda.blockIdx.x], rotations[cuda.blockIdx.x]
    residual = work[_RIGHT * size :]
    for index in range(cuda.blockIdx.x, len(floors), cuda.gridDim.x):
        _prepare(slices, index, stages, tables, work)
        _scaled(start, _ONE, basis, columns)
        pivot, norm, highest, above, steps = _ONE, _ZERO, _ZERO, 0, 0
        while True:
            _normal_product(basis[steps * columns :], stages, tables, work, size)
            steps += 1
            recent = min(steps, 2)
            _remove(residual, basis[(steps - recent) * columns :], recent, columns, parts)
            entry = parts[(recent - 1) * _PARTS].real
            _remove(residual, basis, steps, columns, parts)
            pivot = (
                entry - floors[index] * floors[index] - norm * norm / (pivot if pivot * pivot > _TINY else _LEAST_NORM)
            )
            above += 1 if pivot > _ZERO else 0
            highest, norm = max(entry, highest), _norm(residual, columns, parts)
            if cuda.threadIdx.x == 0:
                tridiagonal[steps - 1] = complex(entry, norm)
            wanted = LEAST_STEPS + STEPS_A_VALUE * (rank + SLOW_VALUES if rank else above) if above else EMPTY_STEPS
            if steps >= min(wanted, len(values)) or not norm > float32(BREAKDOWN) * highest:
                break
            _scaled(residual, _ONE / (norm + _TINY), basis[steps * columns :], columns)
        cuda.syncthreads()
        count = min((rank if rank else above) + 1, steps)
        _leading_pairs(tridiagonal, steps, count, rotation, values, index)
        for item in range(cuda.threadIdx.x, count * columns, cuda.blockDim.x):
            k, i = _divided(item, columns)
            real = imag = _ZERO
            for step in range(steps):
                share, value = rotation[uint64(k), uint64(step)], basis[uint64(step * columns + i)]
                real, imag = real + share * value.real, imag + share * value.imag
            vectors[index, k, i] = complex(real, imag)


def _refine(
    slices: Array, stages: Array, tables: Array, scratch: Array, vectors: Array, values: Array, result: Array
) -> None:
    shared = cuda.shared.array(0, _COMPLEX)
    parts = cuda.shared.array(_MOST_PARTS, complex64)
    work = scratch[cuda.blockIdx.x] if scratch.size > 1 else shared
    size, columns = len(slices), vectors.shape[2]
    product = work[_RIGHT * size :]
    for index in range(cuda.blockIdx.x, len(vectors), cuda.gridDim.x):
        _prepare(slices, index, stages, tables, work)
        for k in range(len(values)):
            _normal_product(vectors[index, k], stages, tables, work, size)
            for _ in range(2):  # The second time takes out the rounding.
                _remove(product, result[index], k, columns, parts)
            norm = _norm(product, columns, parts)
            if not norm > _LEAST_NORM:  # The rest are padding.
                break
            if cuda.threadIdx.x == 0:
                values[k, index] = math.sqrt(norm)
            _scaled(product, _ONE / norm, result[index][k * columns :], columns)


def _project(
    slices: Array,
    stages: Array,
    tables: Array,
    scratch: Array,
    vectors: Array,
    weights: Array,
    shares: Array,
    means: Array,
) -> None:
    """The sum along each anti-diagonal of u v* is the convolution of u with the conjugate of v."""
    shared = cuda.shared.array(0, _COMPLEX)
    work = scratch[cuda.blockIdx.x] if scratch.size > 1 else shared
    size, middle = len(slices), stages.shape[1] // 2
    columns, rows, length = stages[_TIMES, middle, 1], stages[_TIMES, middle, 2], stages[_TIMES, middle, 5]
    left, right, total = work[_LEFT * size :], work[_RIGHT * size :], work[_TOTAL * size :]
    waves = work[((middle - 1) & 1) * size :]  # The buffer that a transform's last stage does not read.
    for index in range(cuda.blockIdx.x, len(vectors), cuda.gridDim.x):
        is_empty = True
        for k in range(len(weights)):
            weight = weights[k, index]
            if weight == _ZERO:
                continue
            if is_empty:
                _prepare(slices, index, stages, tables, work)
            _run(vectors[index, k], right, stages[_TIMES][:middle], tables, work, size, False)
            _run(right, left, stages[_TIMES][middle:], tables, work, size, True)
            _run(left, waves, stages[_ADJOINT][:middle], tables, work, size, False)
            for item in range(cuda.threadIdx.x, size, cuda.blockDim.x):
                line, place = _divided(item, length)
                summed = complex64(0)
                for j in range(max(place - rows + 1, 0), min(place + 1, columns)):
                    summed = _plus(summed, waves[uint64(line * rows + place - j)], right[uint64(line * columns + j)])
                total[item] = summed.conjugate() * weight + (complex64(0) if is_empty else total[item])
            cuda.syncthreads()
            is_empty = False
        if not is_empty:
            _run(total, left, stages[_WHOLE][:middle], tables, work, size, False)
            for i in range(cuda.threadIdx.x, size, cuda.blockDim.x):
                means[i, index] = left[i] * shares[i]

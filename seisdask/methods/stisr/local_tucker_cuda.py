"""The steps of `local_tucker.py` as GPU kernels. A plane is all that lies at one place on the first axis."""

import math

import numpy as np
from numba import cuda

from seisdask.methods.stisr.local_tucker import SIDE, Corners
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace
from seisdask.ops.flat_cuda import flattened, for_each, split, unset
from seisdask.ops.fused import launch

_THREADS = 256
_LINES = 128  # That a group of threads multiplies by one factor.
_PADDED = SIDE + 1  # So that lines lie in different banks.


def cut_blocks(values: Array, starts: Corners, sides: tuple[int, ...]) -> Array:
    blocks = unset((values.shape[0], len(starts), *sides), values)
    launch(_cut, values.shape[0] * len(starts), *_arguments(contiguous(values), blocks, starts))
    return blocks


def add_blocks(total: Array, blocks: Array, starts: Corners) -> Array:
    launch(_add, tuple(total.shape[:2]), *_arguments(total, contiguous(blocks), starts))
    return total


def first_to_last(blocks: Array, factors: Array) -> Array:
    result = unset((blocks.shape[0], blocks.shape[2], factors.shape[2]), blocks)
    return _multiplied(blocks, factors, result, blocks.shape[2], forward=True)


def last_to_first(cores: Array, factors: Array) -> Array:
    result = unset((cores.shape[0], factors.shape[1], cores.shape[1]), cores)
    return _multiplied(cores, factors, result, cores.shape[1], forward=False)


def _multiplied(values: Array, factors: Array, result: Array, lines: int, forward: bool) -> Array:
    groups, flat = (values.shape[0], math.ceil(lines / _LINES)), flattened((values, result))
    launch(_multiply, groups, min(lines, _LINES), *flat, contiguous(factors), lines, forward)
    return result


def _multiply(values: Array, result: Array, factors: Array, lines: int, forward: bool) -> None:
    """A thread takes each line. Lines pass through shared memory, so that neighbours read and write side by side."""
    tile = cuda.shared.array((_LINES, _PADDED), np.float32)
    matrix = cuda.shared.array((SIDE, SIDE), np.float32)
    b, first, thread, threads = cuda.blockIdx.x, cuda.blockIdx.y * _LINES, cuda.threadIdx.x, cuda.blockDim.x
    factor, here = factors[min(b, len(factors) - 1)], min(_LINES, lines - first)
    side, rank = factor.shape
    in_block, in_core = b * side * lines + first + thread, (b * lines + first) * rank
    for n in range(thread, SIDE * SIDE, threads):
        into, out = split(n, SIDE)
        i, k = (into, out) if forward else (out, into)
        matrix[into, out] = factor[i, k] if i < side and k < rank else np.float32(0)
    if not forward:
        for n in range(thread, here * rank, threads):
            tile[split(n, rank)] = values[in_core + n]
    elif thread < here:
        for i in range(side):
            tile[thread, i] = values[in_block + i * lines]
    cuda.syncthreads()

    if thread < here:
        totals = cuda.local.array(SIDE, np.float32)
        for out in range(SIDE):
            totals[out] = 0
        for into in range(side if forward else rank):
            value = tile[thread, into]
            for out in range(SIDE):
                totals[out] += value * matrix[into, out]
        for out in range(SIDE):
            tile[thread, out] = totals[out]
    cuda.syncthreads()

    if forward:
        for n in range(thread, here * rank, threads):
            result[in_core + n] = tile[split(n, rank)]
    elif thread < here:
        for i in range(side):
            result[in_block + i * lines] = tile[thread, i]


def wiener_core(data: Array, pilot: Array, noise: float) -> Array:
    core = unset(data.shape, data)
    for_each(_shrink, core, data, pilot, np.float32(noise))
    return core


def _shrink(core: Array, data: Array, pilot: Array, noise: float) -> None:
    i = cuda.grid(1)
    if i < len(core):
        energy = pilot[i] * pilot[i]
        core[i] = data[i] * (energy / (energy + noise))


def _arguments(values: Array, blocks: Array, starts: Corners) -> tuple[int, Array, Array, Array, Array]:
    """The threads, both arrays in planes, each block's first plane and its offset there, and its samples' offsets."""
    xp, plane = namespace(values), values.shape[2:]
    first, *others = np.transpose(starts)
    corners = np.stack([first, np.ravel_multi_index(others, plane)], axis=1)
    offsets = np.ravel_multi_index(tuple(np.indices(blocks.shape[3:])), plane).ravel()
    return (
        min(math.ceil(offsets.size / 2), _THREADS),
        xp.reshape(values, (*values.shape[:2], -1)),
        xp.reshape(blocks, (*blocks.shape[:3], -1)),
        constant_like(corners, values),
        constant_like(offsets, values),
    )


def _cut(values: Array, blocks: Array, corners: Array, offsets: Array) -> None:
    window, b = divmod(cuda.blockIdx.x, len(corners))
    first = corners[b, 0]
    for n in range(cuda.threadIdx.x, len(offsets), cuda.blockDim.x):
        place = corners[b, 1] + offsets[n]
        for i in range(blocks.shape[2]):
            blocks[window, b, i, n] = values[window, first + i, place]


def _add(total: Array, blocks: Array, corners: Array, offsets: Array) -> None:
    """One group of threads owns each plane, and adds the blocks in turn, so that every run rounds alike."""
    window, plane = cuda.blockIdx.x, cuda.blockIdx.y
    for b in range(len(corners)):
        i = plane - corners[b, 0]
        if 0 <= i < blocks.shape[2]:
            for n in range(cuda.threadIdx.x, len(offsets), cuda.blockDim.x):
                total[window, plane, corners[b, 1] + offsets[n]] += blocks[window, b, i, n]
            cuda.syncthreads()

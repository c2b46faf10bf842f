"""The steps of `local_tucker.py` as GPU kernels. A plane is all that lies at one place on the first axis."""

import math

import numpy as np
from numba import cuda

from seisdask.methods.stisr.local_tucker import Corners
from seisdask.ops.arrays import Array, constant_like, contiguous, namespace
from seisdask.ops.flat_cuda import for_each, unset
from seisdask.ops.fused import launch

_THREADS = 256


def cut_blocks(values: Array, starts: Corners, sides: tuple[int, ...]) -> Array:
    blocks = unset((values.shape[0], len(starts), *sides), values)
    launch(_cut, values.shape[0] * len(starts), *_arguments(contiguous(values), blocks, starts))
    return blocks


def add_blocks(total: Array, blocks: Array, starts: Corners) -> Array:
    launch(_add, tuple(total.shape[:2]), *_arguments(total, contiguous(blocks), starts))
    return total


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

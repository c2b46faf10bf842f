"""Small positive definite systems inside a GPU kernel: a thread for each row, and several systems in a block.

A block's shared memory is a table of floats with a column for each thread. Its first lines are scratch. Then come
the real and imaginary parts of band d, which for row i is the entry (i, (i + d) % size). Bands up to `size // 2`
hold the whole Hermitian matrix, and give each thread the same work.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import cuda
from numpy import float32, uint32

from seisdask.ops.arrays import Array
from seisdask.ops.flat_cuda import THREADS, flattened, split
from seisdask.ops.fused import launch

SCRATCH = 6  # Lines.
_LINE = THREADS + 2  # With this remainder, the entries of a matrix's column lie in different banks.
LARGEST = (48 * 1024 // (4 * _LINE) - SCRATCH) // 2 * 2 - 1  # The rows that fit in 48 kB of shared memory.


def for_each_system(kernel: Callable[..., None], systems: int, size: int, *arguments: Any) -> None:
    """Launch `kernel(systems, size, *arguments)`."""
    in_block, lines = min(THREADS // size, systems), SCRATCH + 2 * (size // 2 + 1)
    blocks, given = math.ceil(systems / in_block), flattened(arguments)
    launch(kernel, blocks, in_block * size, systems, size, *given, shared_bytes=4 * lines * _LINE)


@cuda.jit(device=True)
def own_row(systems: int, size: int) -> tuple[int, int, int]:
    """This thread's system, its row, and the table's column for row 0. Spare threads repeat the last system."""
    system, row = split(cuda.grid(1), size)
    return min(system, systems - 1), row, cuda.threadIdx.x - row


@cuda.jit(device=True)
def get(table: Array, line: int, column: int) -> complex:
    place = line * _LINE + column
    return complex(table[uint32(place)], table[uint32(place + _LINE)])


@cuda.jit(device=True)
def put(table: Array, line: int, column: int, value: complex) -> None:
    place = line * _LINE + column
    table[uint32(place)], table[uint32(place + _LINE)] = value.real, value.imag


@cuda.jit(device=True)
def scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@cuda.jit(device=True)
def sweep(table: Array, size: int, row: int, first: int, right: complex, wanted: bool) -> complex:
    """This row of the solution. The bands become those of minus the inverse (Goodnight's sweep operator).

    All the block's threads must call it. Those of a system that is not `wanted` only keep step.
    """
    zero, own = complex(float32(0), float32(0)), first + row
    for k in range(size):
        cuda.syncthreads()
        band = k - row if k >= row else k - row + size
        mirrored = 2 * band > size or (2 * band == size and row > k)
        line, column = SCRATCH + 2 * (size - band if mirrored else band), first + k if mirrored else own
        entry = get(table, line, column)
        entry = entry.conjugate() if mirrored else entry
        # With row and column k at zero, and -1 for the pivot, one update serves every entry.
        put(table, line, column, zero)
        if row == k:
            put(table, 2, first, right)
            put(table, 4, first, complex(float32(1) / entry.real, float32(0)))
            entry, right = complex(float32(-1), float32(0)), zero
        put(table, 0, own, entry)
        cuda.syncthreads()
        if wanted:
            entry = scaled(entry, get(table, 4, first).real)
            right -= entry * get(table, 2, first)
            partner = uint32(own)
            for band in range(size // 2 + 1):
                line = SCRATCH + 2 * band
                put(table, line, own, get(table, line, own) - entry * get(table, 0, partner).conjugate())
                partner = uint32(first if uint32(partner + 1) == uint32(first + size) else partner + 1)
    cuda.syncthreads()
    return right

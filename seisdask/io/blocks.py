"""Cutting a survey into blocks of whole traces."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from seisdask.core.region import Region

BLOCK_BYTES = 2**24
Chunks = tuple[tuple[int, ...], ...]


def chunks_of(shape: Sequence[int], block: Sequence[int]) -> Chunks:
    return tuple((b,) * (n // b) + ((n % b,) if n % b else ()) for n, b in zip(shape, block, strict=True))


def regions(chunks: Chunks) -> Iterator[Region]:
    return product(*([slice(*ends) for ends in pairwise([0, *accumulate(sizes)])] for sizes in chunks))


def slabs(shape: Sequence[int], slowest_first: Sequence[int], trace_bytes: int) -> Chunks:
    """Blocks that each lie in one stretch of a file whose axes vary in this order."""
    block = list(shape)
    room = max(1, BLOCK_BYTES // trace_bytes)
    for axis in reversed(slowest_first):
        block[axis] = min(shape[axis], room)
        room = max(1, room // shape[axis])
    return chunks_of(shape, block)


def bricks(shape: Sequence[int], unit: Sequence[int], traces: int) -> tuple[int, ...]:
    """The most even block of whole `unit`s that has at most `traces` traces, over the axes of space."""
    counts = [-(-size // step) for size, step in zip(shape, unit, strict=True)]
    block = list(counts)
    while np.prod(np.multiply(block, unit), dtype=float) > traces and max(block) > 1:
        axis = max(range(len(block)), key=lambda i: (block[i] > 1, block[i] * unit[i]))
        # The next size that cuts the axis into equal parts, so that the last is not mostly padding.
        block[axis] = -(-counts[axis] // -(-counts[axis] // (block[axis] - 1)))
    return tuple(count * step for count, step in zip(block, unit, strict=True))


def sort_order(numbers: np.ndarray) -> list[tuple[int, int]]:
    """The axes as a file runs through them, slowest first, each with its direction: 1 or -1."""
    strides = []
    for axis, size in enumerate(numbers.shape):
        lines = np.moveaxis(numbers, axis, -1)
        picks = np.unique(np.linspace(0, numbers.size // size - 1, 64).astype(int))
        sample = lines[np.unravel_index(picks, lines.shape[:-1])] if numbers.ndim > 1 else lines[None]
        row, place = np.nonzero(sample[:, :100_000] >= 0)
        steps = (np.diff(sample[row, place]) / np.maximum(np.diff(place), 1))[np.diff(row) == 0]
        strides.append(float(np.median(steps)) if steps.size else np.inf)
    axes = sorted(range(numbers.ndim), key=lambda axis: -abs(strides[axis]))
    return [(axis, -1 if strides[axis] < 0 else 1) for axis in axes]


def in_sort_order(grid: np.ndarray, order: list[tuple[int, int]]) -> np.ndarray:
    """A view of a grid that runs, when flattened, as a file of this `sort_order` does."""
    return grid.transpose([axis for axis, _ in order])[tuple(slice(None, None, direction) for _, direction in order)]

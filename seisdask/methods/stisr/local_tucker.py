"""A second fit in small overlapping blocks, where dips and faults need far lower ranks than in a window.

Each block learns its own basis, and the noise must be white. `local_wiener.refit` keeps the Fourier basis, and
measures the noise in each block.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from seisdask.methods.stisr.decompositions import principal_axes
from seisdask.methods.stisr.tucker import cut_to, gram_matrix
from seisdask.ops.arrays import Array, constant_like, is_numpy, namespace, to_numpy, zeros
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.fused import fused_in
from seisdask.ops.tapers import sine_taper

SIDE = 32
_STEP = 20
_CAUTION = 0.7  # Below Wiener's 1, since the pilot is already shrunk.
_BATCH_SAMPLES = 2**18  # NumPy's blocks are batched up to the size of a processor's cache.
_BATCH_STACKS = 1.8  # Elsewhere, up to this many times the stack's samples. A cube then takes two batches.
_NEGLIGIBLE_ENERGY = 0.02  # In noise variances. Slices of a core with less get next to no gain.

Corners = Sequence[tuple[int, ...]]
_fused = fused_in("seisdask.methods.stisr.local_tucker_cuda")


def refit_in_blocks(data: Array, pilot: Array) -> Array:
    """The signal in a stack of `data`, which hold noise of variance 1, given a first estimate of it.

    Each block takes its Tucker factors from the pilot and its core from the data, with the Wiener gains
    that the pilot's own core implies.
    """
    windows, *shape = data.shape
    starts, tapers = _blocks(*shape)
    samples = _BATCH_SAMPLES / windows if is_numpy(data) else _BATCH_STACKS * math.prod(shape)
    total, batch_size = zeros(data.shape, data), max(1, int(samples / math.prod(each.shape[1] for each in tapers)))
    for first in range(0, len(starts), batch_size):
        corners, weights = starts[first : first + batch_size], [each[first : first + batch_size] for each in tapers]
        total = add_blocks(total, _wiener_tucker(data, pilot, corners, weights), corners)
    return total


@_fused
def cut_blocks(values: Array, starts: Corners, sides: tuple[int, ...]) -> Array:
    """The blocks with these first corners, as (windows, blocks, *sides)."""
    return namespace(values).stack([values[_place(corner, sides)] for corner in starts], axis=1)


@_fused
def add_blocks(total: Array, blocks: Array, starts: Corners) -> Array:
    """Adds each block where it was cut, in place."""
    for index, corner in enumerate(starts):
        total[_place(corner, blocks.shape[2:])] += blocks[:, index, ...]
    return total


def _place(corner: tuple[int, ...], sides: tuple[int, ...]) -> tuple[slice, ...]:
    return (slice(None), *(slice(start, start + side) for start, side in zip(corner, sides, strict=True)))


@lru_cache(maxsize=16)
def _blocks(*shape: int) -> tuple[Corners, list[np.ndarray]]:
    """A row for each block: of its first corner, and of its taper along each axis."""
    blocks = list(itertools.product(*map(_blocks_along, shape)))
    tapers = [np.array([block[axis][1] for block in blocks]) for axis in range(len(shape))]
    return [tuple(start for start, _ in block) for block in blocks], tapers


def _blocks_along(length: int) -> list[tuple[int, np.ndarray]]:
    """Each block's start on one axis, and its taper. The tapers sum to one."""
    side = min(SIDE, length)
    starts = [round(start) for start in np.linspace(0, length - side, math.ceil((length - side) / _STEP) + 1)]
    coverage = np.zeros(length, np.float32)
    for start in starts:
        coverage[start : start + side] += sine_taper(side)
    return [(start, sine_taper(side) / coverage[start : start + side]) for start in starts]


def _wiener_tucker(data: Array, pilot: Array, starts: Corners, tapers: list[np.ndarray]) -> Array:
    """The fitted and tapered blocks that have these corners."""
    xp, windows, blocks, sides = namespace(data), data.shape[0], len(starts), tuple(each.shape[1] for each in tapers)
    data, pilot = cut_blocks(data, starts, sides), cut_blocks(pilot, starts, sides)
    count, factors = windows * blocks, []
    for side in sides:
        data, pilot = (xp.reshape(values, (count, side, -1)) for values in (data, pilot))
        # A block of a line has too few traces to learn factors from.
        factors.append(_pilot_factor(pilot) if len(sides) > 2 else constant_like(dct_matrix(side).T[None], data))
        data, pilot = first_to_last(data, factors[-1]), first_to_last(pilot, factors[-1])
    core = wiener_core(data, pilot, _CAUTION)
    del data, pilot
    for factor, taper in zip(reversed(factors), reversed(tapers), strict=True):
        tapered = (
            xp.reshape(xp.broadcast_to(constant_like(taper, core), (windows, *taper.shape)), (count, -1, 1)) * factor
        )
        core = last_to_first(xp.reshape(core, (count, -1, factor.shape[2])), tapered)
    return xp.reshape(core, (windows, blocks, *sides))


@_fused
def first_to_last(blocks: Array, factors: Array) -> Array:
    """Projects the first axis of each block on its factor, and leaves it last. That needs no transposed copy."""
    return blocks.mT @ factors


@_fused
def last_to_first(cores: Array, factors: Array) -> Array:
    """The way back."""
    return factors @ cores.mT


@_fused
def wiener_core(data: Array, pilot: Array, noise: float) -> Array:
    energy = pilot * pilot
    return data * (energy / (energy + noise))


def _pilot_factor(pilot: Array) -> Array:
    energies, vectors = principal_axes(gram_matrix(pilot, 0, precise=False))
    return cut_to(vectors, np.maximum(np.count_nonzero(to_numpy(energies) > _NEGLIGIBLE_ENERGY, axis=1), 1))

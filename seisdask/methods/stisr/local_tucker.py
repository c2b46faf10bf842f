"""A second fit in small overlapping blocks, where dips and faults need far lower ranks than in a window.

Each block learns its own basis, and the noise must be white. `local_wiener.refit` keeps the Fourier basis, and
measures the noise in each block.
"""

import itertools
import math

import numpy as np

from seisdask.methods.stisr.tucker import principal_axes
from seisdask.ops.arrays import Array, asarray_like, namespace, zeros
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.tapers import sine_taper

_SIDE = 32
_STEP = 20
_CAUTION = 0.7  # Below Wiener's 1, since the pilot is already shrunk.
_BATCH_SAMPLES = 2**18  # Blocks are batched up to the size of a processor's cache.
_NEGLIGIBLE_ENERGY = 0.05  # In noise variances. Slices of a core with less get next to no gain.


def refit_in_blocks(data: Array, pilot: Array) -> Array:
    """The signal in `data`, which holds noise of variance 1, given a first estimate of it.

    Each block takes its Tucker factors from the pilot and its core from the data, with the Wiener gains
    that the pilot's own core implies.
    """
    xp = namespace(data)
    along_axes = [_blocks_along(length) for length in data.shape]
    blocks = [tuple(zip(*block, strict=True)) for block in itertools.product(*along_axes)]
    total = zeros(data.shape, data)
    batch_size = max(1, _BATCH_SAMPLES // math.prod(min(_SIDE, length) for length in data.shape))
    for first in range(0, len(blocks), batch_size):
        places, tapers = zip(*blocks[first : first + batch_size], strict=True)
        stack, pilots = (xp.stack([values[place] for place in places]) for values in (data, pilot))
        fitted = _wiener_tucker(
            stack, pilots, [asarray_like(np.array(each), data) for each in zip(*tapers, strict=True)]
        )
        for index, place in enumerate(places):
            total[place] += fitted[index, ...]
    return total


def _blocks_along(length: int) -> list[tuple[slice, np.ndarray]]:
    """Each block's place on one axis, and its taper. The tapers sum to one."""
    side = min(_SIDE, length)
    starts = np.linspace(0, length - side, math.ceil((length - side) / _STEP) + 1)
    places, coverage = [slice(round(start), round(start) + side) for start in starts], np.zeros(length, np.float32)
    for place in places:
        coverage[place] += sine_taper(side)
    return [(place, sine_taper(side) / coverage[place]) for place in places]


def _wiener_tucker(data: Array, pilot: Array, tapers: list[Array]) -> Array:
    """Each product takes the first axis of every block and leaves it last, so none needs a transposed copy."""
    xp = namespace(data)
    shape, factors = data.shape, []
    for side in shape[1:]:
        data, pilot = (xp.reshape(values, (shape[0], side, -1)) for values in (data, pilot))
        # A block of a line has too few traces to learn factors from.
        factors.append(_pilot_factor(pilot) if len(shape) > 3 else asarray_like(dct_matrix(side).T, data))
        data, pilot = data.mT @ factors[-1], pilot.mT @ factors[-1]
    energy = pilot * pilot
    core = data * (energy / (energy + _CAUTION))
    for factor, taper in zip(reversed(factors), reversed(tapers), strict=True):
        core = (taper[..., None] * factor) @ xp.reshape(core, (shape[0], -1, factor.shape[-1])).mT
    return xp.reshape(core, shape)


def _pilot_factor(lines: Array) -> Array:
    xp = namespace(lines)
    energies, vectors = principal_axes(lines @ lines.mT)
    return vectors[..., : max(1, int(xp.count_nonzero(xp.max(energies, axis=0) > _NEGLIGIBLE_ENERGY)))]

"""The small blocks in which noise is measured, and their power spectra."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.core.method import Window
from seisdask.ops.arrays import (
    Array,
    as_floats,
    asarray_like,
    at_least,
    constant_like,
    namespace,
    power,
    span,
    to_numpy,
)
from seisdask.ops.gaps import filled_windows, repeated_power
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.stack import Stack

BLOCK_SAMPLES = 32
FEWEST_TRACES = 12  # In a block. Fewer have no spectrum in wavenumber to speak of.
FEWEST_SAMPLES = 8
_LEAST_LIVE_SHARE = 0.7  # Gaps smear signal over all wavenumbers, where it passes for noise.


def spanned_axes(shape: Sequence[int]) -> list[int]:
    """The two longest space axes. A swath of a few lines is a set of lines, and has only one."""
    longest = sorted(range(len(shape) - 1), key=lambda axis: -shape[axis])[:2]
    return [axis for axis in longest if shape[axis] >= 8] or longest


def block_sides(shape: Sequence[int], on_a_line: int, on_a_map: int) -> tuple[int, ...]:
    """Blocks that span `spanned_axes`, and are one trace thick along any other."""
    spanned = spanned_axes(shape)
    side = on_a_line if len(spanned) == 1 else on_a_map
    sides = [min(side, n) if axis in spanned else 1 for axis, n in enumerate(shape[:-1])]
    return *sides, min(BLOCK_SAMPLES, shape[-1])


def usual_block(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A block in which most reflections are nearly planar."""
    side = {1: 32, 2: 16, 3: 10}.get(len(shape) - 1, 8)
    return (*[side] * (len(shape) - 1), 32)


def can_be_measured(shape: Sequence[int]) -> bool:
    return shape[-1] >= FEWEST_SAMPLES and math.prod(block_sides(shape, 32, 16)[:-1]) >= FEWEST_TRACES


def space_axes_of(windows: Window | Stack) -> tuple[str, ...]:
    return windows.axes[:-1] or ("",) * (windows.data.ndim - 1 - isinstance(windows, Stack))


def live_shares(live: Array | None, blocks: LocalSpectra, windows: int) -> np.ndarray:
    """As (window, block), on the host. `live` is None for a stack with no gaps."""
    if live is None:
        return np.ones((windows, math.prod(blocks.counts)), np.float32)
    return to_numpy(blocks.block_means(as_floats(live))).reshape(windows, -1)


def usable_blocks(shares: np.ndarray) -> np.ndarray:
    """The blocks that show the noise. A window has none if too few of those with any data do."""
    usable = shares >= _LEAST_LIVE_SHARE
    return usable & (usable.sum(axis=1) > 0.4 * np.count_nonzero(shares > 0.1, axis=1))[:, None]


def block_powers(data: Array, live: Array | None, shares: np.ndarray, blocks: LocalSpectra) -> Array:
    """The power spectra, as (window, block, *wavenumbers, frequency)."""
    powers = blocks.by_block(power(blocks.forward(data if live is None else filled_windows(data, live))))
    if live is None:
        return powers
    xp = namespace(data)
    beside = xp.zeros_like(live)
    for axis in range(1, live.ndim - 1):
        beside[span(axis, 1, None)] |= live[span(axis, 0, -1)]
        beside[span(axis, 0, -1)] |= live[span(axis, 1, None)]
    # A gap holds no noise of its own, and repeats its neighbours'. That would pass for noise that they share.
    by_block = (*shares.shape, *[1] * (powers.ndim - 2))
    copied = xp.reshape(blocks.block_means(as_floats(beside & ~live)), by_block)
    repeated = constant_like(repeated_power(blocks.wavenumbers)[..., None], data)
    return powers / at_least(copied * repeated + asarray_like(shares.reshape(by_block), data), 0.3)


def mean_of_noise(powers: Array, weights: Array) -> Array:
    """The weighted mean of each row of exponentially distributed values, ignoring those far above it.

    Weighting such values by exp(-value / mean) halves their mean. Unlike a quantile, the fixed point of that rule
    is hardly raised by the share of the values that are signal. `weights` has one axis fewer than `powers`.
    """
    xp = namespace(powers)
    weights = (weights / xp.sum(weights, axis=-1, keepdims=True))[..., None]
    mean = xp.exp(xp.log(powers + 1e-30) @ weights + float(np.euler_gamma))
    for _ in range(3):
        nearness = xp.exp(at_least(powers / (-1e-30 - mean), -60))
        mean = 2 * ((nearness * powers) @ weights) / (nearness @ weights)
    return mean[..., 0]

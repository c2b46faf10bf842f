"""The small blocks in which noise is measured, and their power spectra."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.core.method import Window
from seisdask.ops.arrays import Array, power, span, to_numpy
from seisdask.ops.gaps import fill_from_neighbours, repeated_power
from seisdask.ops.local_spectra import LocalSpectra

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


def space_axes_of(window: Window) -> tuple[str, ...]:
    return window.axes[:-1] or ("",) * (window.data.ndim - 1)


def block_powers(data: Array, live: Array, blocks: LocalSpectra) -> tuple[np.ndarray, np.ndarray] | None:
    """The power spectra of the blocks that show the noise, as (block, *wavenumbers, frequency), and which those are.

    None if too few of the blocks with any data do.
    """
    on_host = to_numpy(live)
    if complete := bool(on_host.all()):
        live_share = np.ones(math.prod(blocks.counts), np.float32)
    else:
        live_share = blocks.block_means(on_host.astype(np.float32)).ravel()
    usable = live_share >= _LEAST_LIVE_SHARE
    if usable.sum() <= 0.4 * np.count_nonzero(live_share > 0.1):
        return None
    powers = to_numpy(blocks.by_block(power(blocks.forward(fill_from_neighbours(data, live)))))
    if not complete:
        beside = np.zeros_like(on_host)
        for axis in range(on_host.ndim - 1):
            beside[span(axis, 1, None)] |= on_host[span(axis, 0, -1)]
            beside[span(axis, 0, -1)] |= on_host[span(axis, 1, None)]
        # A gap holds no noise of its own, and repeats its neighbours'. That would pass for noise that they share.
        copied = blocks.block_means((beside & ~on_host).astype(np.float32)).ravel()
        response = np.multiply.outer(repeated_power(blocks.wavenumbers), copied) + live_share
        powers = (powers / np.maximum(np.moveaxis(response, -1, 0), 0.3)[..., None])[usable]
    return powers, usable.reshape(blocks.counts)


def mean_of_noise(powers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean along the last axis of exponentially distributed values, ignoring those far above it.

    Weighting such values by exp(-value / mean) halves their mean. Unlike a quantile, the fixed point of that rule
    is hardly raised by the share of the values that are signal.
    """
    weights = weights / weights.sum()
    mean = np.exp(np.log(powers + 1e-30) @ weights + np.float32(np.euler_gamma))
    for _ in range(3):
        nearness = np.exp(-np.minimum(powers / (mean[..., None] + 1e-30), 60))
        mean = 2 * ((nearness * powers) @ weights) / (nearness @ weights)
    return mean

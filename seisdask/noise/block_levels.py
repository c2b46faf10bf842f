"""What the f-k spectra of a window's blocks show of the level and the spectrum of its noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening

from seisdask.noise.blocks import block_powers, block_sides, live_shares, mean_of_noise, space_axes_of, usable_blocks
from seisdask.noise.cells import smoothed
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import Array, as_floats, asarray_like, at_least, constant_like, namespace, take, to_numpy
from seisdask.ops.fourier import bin_copies
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.per_window import quantiles, spread, sums
from seisdask.ops.stack import Stack

# Natural logs of power that are put down to chance: in a block's level, and in a window's spectrum.
CHANCE_LEVEL, _CHANCE_TILT = 0.2, 0.25
_MOST_TILT = 4.0  # How far a window may raise the model's spectrum of independent noise.
_NOISE_QUANTILE = 0.35  # Signal may fill the other cells of a block's spectrum.
_STANDING_OUT = 7.0  # Noise passes this many times its mean power once in a thousand.
_NARROW_PEAK = 7  # Blocks.
_MAP_SIDE = 16  # Traces.


@dataclass(frozen=True)
class BlockLevels:
    """All on the host. The first axis of `logs`, `tilt` and `signal_share` counts the windows."""

    centres: list[np.ndarray]  # Of the blocks, along each axis.
    logs: np.ndarray  # Of the variance in each block.
    frequencies: np.ndarray
    tilt: np.ndarray
    signal_share: np.ndarray


class _Blocks:
    """Where a stack's noise is measured. A wide map has blocks to spare, and so has an axis that they do not span."""

    def __init__(self, stack: Stack) -> None:
        self.sides, self.places = block_sides(stack.shape, 32, _MAP_SIDE), [np.arange(n) for n in stack.shape]
        for axis, side in enumerate(self.sides[:-1]):
            if side in (1, _MAP_SIDE) and (count := stack.shape[axis] // max(2 * side, 3) + 1) > 3:
                starts = np.linspace(0, stack.shape[axis] - side, count).round().astype(int)
                self.places[axis] = (starts[:, None] + np.arange(side)).ravel()
        overlap = 0.5 if len(stack.shape) == 2 else 0.0
        self.spectra = LocalSpectra([at.size for at in self.places], self.sides, overlap, measuring=True)
        self.live = None if stack.is_complete else self.within(stack.live)
        self.shares = live_shares(self.live, self.spectra, len(stack))
        self.usable = usable_blocks(self.shares)

    def within(self, values: Array) -> Array:
        for axis, at in enumerate(self.places, start=1):
            values = values if at.size == values.shape[axis] else take(values, at, axis)
        return values


def shows_levels(stack: Stack) -> np.ndarray:
    """The windows that have enough live blocks."""
    return np.ones(len(stack), bool) if stack.is_complete else _Blocks(stack).usable.sum(axis=1) > 0


def block_levels(stack: Stack, model: NoiseModel) -> BlockLevels | None:
    """None unless every window `shows_levels`."""
    xp, blocks, axes, windows = namespace(stack.data), _Blocks(stack), space_axes_of(stack), len(stack)
    if not blocks.usable.any(axis=1).all():
        return None
    powers = block_powers(blocks.within(stack.data), blocks.live, blocks.shares, blocks.spectra)
    frequencies, count = blocks.spectra.frequencies, blocks.usable.sum(axis=1, keepdims=True)
    expected = model.power(axes, blocks.spectra.wavenumbers, frequencies * 1000 / stack.dt_ms)
    expected = np.broadcast_to(expected, powers.shape[2:]).reshape(-1, frequencies.size)
    some = slice(None, None, max(len(expected) // 64, 1) | 1)
    powers, expected = xp.reshape(powers, (*blocks.usable.shape, *expected.shape))[:, :, some, :], expected[some]
    ratios = xp.reshape(powers / constant_like(expected, powers) + 1e-30, (*blocks.usable.shape, -1))
    chance, each_block = 1.5 / np.sqrt(count), (blocks.usable / count).astype(np.float32)
    over_blocks = asarray_like(each_block[:, None, :], ratios)  # Its product with anything is the usable blocks' mean.
    typical = (over_blocks @ xp.log(ratios))[:, 0, :]
    levels = mean_of_noise(ratios, _weights(typical, expected, chance))
    on_host = to_numpy(levels)

    by_frequency = xp.matrix_transpose(xp.reshape(typical, (windows, *expected.shape)))
    low = quantiles(xp.reshape(by_frequency, (-1, len(expected))), 0.3).reshape(windows, -1)
    low += np.euler_gamma - np.sum(each_block * np.log(on_host + 1e-37), axis=1, keepdims=True)
    tilt = np.exp(_shrunk(low + 0.45 * chance, _CHANCE_TILT + 0.5 * chance))
    # Shared noise lies where signal does, so more of it than the survey has may be signal.
    tilt = np.minimum(tilt, 1.0 if model.is_shared(axes) else _MOST_TILT).astype(np.float32)

    tilted = asarray_like(tilt[:, None, :], ratios)
    limits = xp.reshape(xp.broadcast_to(_STANDING_OUT * tilted, (windows, *expected.shape)), (windows, 1, -1))
    standing_out = over_blocks @ as_floats(ratios > levels[:, :, None] * limits)
    weights = xp.reshape(constant_like(expected, ratios) * tilted, (windows, 1, -1))
    share = to_numpy(sums(standing_out * weights) / sums(weights)).astype(float)

    samples = blocks.sides[-1]
    per_level = tilt @ (expected.mean(axis=0) * bin_copies(samples)) / samples
    shape = (windows, *blocks.spectra.counts)
    logs = _smoothed_logs(
        (on_host * per_level[:, None]).reshape(shape), blocks.usable.reshape(shape), model.is_shared(axes)
    )
    pairs = zip(blocks.spectra.axes, blocks.places, strict=True)
    centres = [np.interp(axis.centres, np.arange(at.size), at) for axis, at in pairs]
    return BlockLevels(centres, logs, frequencies, tilt, share)


def _weights(typical: Array, expected: np.ndarray, chance: np.ndarray) -> Array:
    """How well each coefficient shows the noise, from its `typical` log ratio to the `expected` power.

    Reflections fill the same wavenumbers in most blocks. The rest show the noise, and strong noise shows it best.
    """
    xp = namespace(typical)
    strength = np.sqrt(expected / expected.max(axis=0)) * np.minimum(expected.mean(axis=0) / expected.mean(), 1)
    wanted, strength = _NOISE_QUANTILE * float(strength.sum()), constant_like(strength.ravel(), typical)
    order = np.argsort(typical) if isinstance(typical, np.ndarray) else xp.argsort(typical, axis=1)
    below = xp.cumulative_sum(xp.reshape(xp.take(strength, xp.reshape(order, (-1,))), order.shape), axis=1) < wanted
    place = xp.take_along_axis(order, xp.sum(xp.astype(below, xp.int64), axis=1, keepdims=True), axis=1)
    excess = at_least(typical - xp.take_along_axis(typical, place, axis=1), 0) / spread(0.3 + chance[:, 0], typical)
    weights = strength / (1 + (excess * excess) ** 2)
    return weights * as_floats(weights > 0.05 * xp.max(weights, axis=1, keepdims=True))


def _smoothed_logs(variances: np.ndarray, usable: np.ndarray, shared: bool) -> np.ndarray:
    """The log of the variance in all blocks, from that in the usable ones."""
    logs, weight = np.log(variances + 1e-20).astype(np.float32), usable + np.float32(1e-4)
    if not usable.all():
        logs = np.where(usable, logs, _medians(np.where(usable, logs, np.inf)))
    logs = smoothed(logs * weight, 0.6, 0.6) / smoothed(weight, 0.6, 0.6)
    if shared:
        logs = lower_envelope(logs)
    middle = _medians(logs)
    return middle + _shrunk(logs - middle, CHANCE_LEVEL)


def _medians(logs: np.ndarray) -> np.ndarray:
    return spread(quantiles(logs, 0.5), logs)


def lower_envelope(logs: np.ndarray) -> np.ndarray:
    """Each window's blocks' levels without their narrow peaks, which are rough geology. Steps and trends stay."""
    sizes = [1, *(_NARROW_PEAK if count > 2 else 1 for count in logs.shape[1:])]
    if max(sizes) == 1:
        return logs
    opened = grey_opening(np.pad(logs, [(size // 2,) * 2 for size in sizes], "edge"), sizes, mode="nearest")
    return opened[tuple(slice(size // 2, size // 2 + count) for size, count in zip(sizes, logs.shape, strict=True))]


def _shrunk(values: np.ndarray, chance: np.ndarray | float) -> np.ndarray:
    """Zero within `chance` of zero, and soon unchanged beyond it."""
    return values * np.maximum(1 - chance**2 / (values**2 + 1e-12), 0)

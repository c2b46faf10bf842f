"""Wiener filters on the f-k spectra of small overlapping blocks. NumPy only, for any number of space axes.

Each block finds its own noise at each frequency, so noise may be band-limited and vary from place to place.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter, uniform_filter1d

from seisdask.ops.arrays import power
from seisdask.ops.tapers import sine_taper

_TINY = np.float32(1e-30)
_BATCH_SAMPLES = 2**20
# The power of noise is exponentially distributed, so its median is ln 2 of its mean.
_MEDIAN_TO_MEAN = 1 / math.log(2)
_PEAK = 3.5  # Noise seldom reaches this many times its floor at three frequencies in a row.
_CAUTION = 0.5  # Below Wiener's 1, since the pilot is already shrunk.
_FEWEST_VALUES = 200  # Neighbouring frequencies are pooled until a noise figure rests on about this many.

Filter = Callable[..., np.ndarray]


def usual_block(shape: Sequence[int]) -> tuple[int, ...]:
    """A block in which most reflections are nearly planar."""
    side = {1: 32, 2: 16, 3: 10}.get(len(shape) - 1, 8)
    return (*[side] * (len(shape) - 1), 32)


def coherent_part(data: np.ndarray, block: Sequence[int]) -> np.ndarray:
    """A quick estimate of the signal: what stands well above the floor of each block's f-k spectrum."""

    return _in_blocks(lambda spectra: spectra * _peak_gain(power(spectra)), block, (data, "symmetric"))


def noise_like(data: np.ndarray, white: np.ndarray, block: Sequence[int]) -> np.ndarray:
    """White noise of variance 1, given the local strength and spectrum of the random noise in `data`."""
    taper_energy = math.prod(
        float(np.sum(_blocks_along(n, side)[3] ** 2)) for n, side in zip(data.shape, block, strict=True)
    )

    def colour(spectra: np.ndarray, whites: np.ndarray) -> np.ndarray:
        powers = power(spectra)
        quiet = (1 - _peak_gain(powers)) ** 2 + 1e-12
        total, count = (v.reshape(len(v), -1, v.shape[-1]).sum(axis=1) for v in (quiet * powers, quiet))
        return whites * np.sqrt(_pooled(total / count, powers[0, ..., 0].size, powers) / taper_energy)

    return _in_blocks(colour, block, (data, "symmetric"), (white, "wrap"))


def refit(data: np.ndarray, live: np.ndarray, pilot: np.ndarray, block: Sequence[int]) -> np.ndarray:
    """The signal in `data`, under the Wiener gains that a first estimate of it, `pilot`, implies.

    The pilot's spectrum stands for the signal's, and that of `data - pilot` for the noise's.
    """
    residual = np.where(live, data - pilot, np.float32(0))
    if not live.all():
        # Each recorded sample speaks for the gaps round it too.
        residual /= np.maximum(uniform_filter(live.astype(np.float32), block), 0.2)

    def wiener(pilots: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        flat = power(residuals).reshape(len(residuals), -1, residuals.shape[-1])
        signal = power(pilots)
        noise = _CAUTION * _pooled(flat.mean(axis=1), flat.shape[1], signal)
        return (pilots + residuals) * (signal / (signal + noise))

    # Beyond the edges there is no new evidence: mirrored noise would count twice.
    return _in_blocks(wiener, block, (pilot, "symmetric"), (residual, "constant"))


def _peak_gain(powers: np.ndarray) -> np.ndarray:
    """Near 1 where three neighbouring frequencies stand far above their floor, and near 0 elsewhere."""
    flat = powers.reshape(len(powers), -1, powers.shape[-1])
    some = flat[:, :: max(flat.shape[1] // 128, 1) | 1]
    floor = _pooled(_MEDIAN_TO_MEAN * np.sort(some, axis=1)[:, some.shape[1] // 2], some.shape[1], powers)
    relative = uniform_filter1d(np.minimum(powers / floor, 1e4), 3, axis=-1) / _PEAK
    return 1 - 1 / (1 + (relative * relative) ** 2)


def _pooled(noise: np.ndarray, wavenumbers: int, like: np.ndarray) -> np.ndarray:
    """Noise power as (blocks, frequencies), steadied across frequency and shaped to broadcast with `like`."""
    width = min(round(_FEWEST_VALUES / wavenumbers) | 1, 3)
    noise = uniform_filter1d(noise, width, axis=-1) + 1e-8 * like.reshape(len(like), -1).max(axis=1)[:, None]
    return (noise + _TINY).reshape(len(like), *[1] * (like.ndim - 2), -1)


def _in_blocks(change: Filter, block: Sequence[int], *arrays: tuple[np.ndarray, str]) -> np.ndarray:
    """Apply `change` to the stacked spectra of blocks that overlap by half. Each array comes with its padding."""
    shape = arrays[0][0].shape
    sides, starts, margins, tapers = zip(*map(_blocks_along, shape, block), strict=True)
    padded = [np.pad(array.astype(np.float32, copy=False), margins, mode) for array, mode in arrays]  # type: ignore[call-overload]
    views = [sliding_window_view(array, sides) for array in padded]
    taper = math.prod(np.ix_(*tapers))
    axes = tuple(range(1, len(shape) + 1))
    corners = np.array(list(itertools.product(*starts)))

    total = np.zeros_like(padded[0])
    for batch in np.array_split(corners, min(len(corners), -(-len(corners) * math.prod(sides) // _BATCH_SAMPLES))):
        spectra = change(*(scipy.fft.rfftn(view[tuple(batch.T)] * taper, axes=axes) for view in views))
        for corner, values in zip(batch.tolist(), scipy.fft.irfftn(spectra, sides, axes) * taper, strict=True):
            total[tuple(slice(c, c + side) for c, side in zip(corner, sides, strict=True))] += values

    inside = tuple(slice(before, before + n) for (before, _), n in zip(margins, shape, strict=True))
    return total[inside] / math.prod(np.ix_(*map(_coverage, starts, tapers, inside)))


def _blocks_along(length: int, side: int) -> tuple[int, list[int], tuple[int, int], np.ndarray]:
    """A block's side, the blocks' starts in the padded axis, the padding, and the taper."""
    if length <= 2 * side and length <= 16:
        # A short axis is one block, lightly tapered: five axes of overlaps would cost 32 times the data.
        position = (np.arange(length) + 0.5) / length
        return length, [0], (0, 0), np.sin(np.pi * (0.2 + 0.6 * position)).astype(np.float32)
    margin = side // 4
    last = max(length + 2 * margin - side, 0)
    starts = np.linspace(0, last, math.ceil(2 * last / side) + 1).round().astype(int).tolist()
    taper = sine_taper(side)
    return side, starts, (margin, last + side - length - margin), taper


def _coverage(starts: list[int], taper: np.ndarray, inside: slice) -> np.ndarray:
    total = np.zeros(starts[-1] + taper.size, np.float32)
    for start in starts:
        total[start : start + taper.size] += taper**2
    return total[inside]

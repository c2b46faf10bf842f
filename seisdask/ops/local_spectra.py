"""The f-k spectra of small overlapping blocks of an array with time last, and the array back from them.

The tapers' squares sum to one, so `inverse(forward(values))` gives the values again. Each axis is transformed by a
small matrix with its taper folded in, which is faster than an FFT at these sizes and runs on any array library.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from seisdask.ops.arrays import Array, as_complex, as_parts, constant_like, namespace, take, zeros
from seisdask.ops.fourier import bin_copies
from seisdask.ops.matrices import along
from seisdask.ops.tapers import sine_taper


@dataclass(frozen=True)
class AxisBlocks:
    """Blocks along one axis, which is mirrored at its ends. An axis no longer than a block is one block."""

    length: int
    side: int
    overlap: int  # At most half of `side`.
    sine_power: int  # For measuring: the taper is a half sine to this power, and there is no way back. Else 0.

    @property
    def hop(self) -> int:
        return self.side - self.overlap

    @cached_property
    def count(self) -> int:
        """Enough that the outer ramps lie half outside the axis. Blocks for measuring need only span it."""
        return math.ceil((self.length - bool(self.sine_power) * self.overlap) / self.hop)

    @property
    def margin(self) -> int:
        """How far the first block starts before the axis."""
        return (self.count * self.hop + self.overlap - self.length) // 2

    @cached_property
    def indices(self) -> np.ndarray:
        """The place on the axis of each sample of each block."""
        if self.sine_power:  # Mirrored noise has another spectrum.
            return np.linspace(0, self.length - self.side, self.count).round().astype(int)[:, None] + np.arange(
                self.side
            )
        mirrored = np.pad(np.arange(self.length), (self.margin, self.side), "symmetric")
        return mirrored[self.hop * np.arange(self.count)[:, None] + np.arange(self.side)]

    @property
    def centres(self) -> np.ndarray:
        first = self.indices[:, 0] if self.sine_power else self.hop * np.arange(self.count) - self.margin
        return first + (self.side - 1) / 2

    @cached_property
    def taper(self) -> np.ndarray:
        if self.sine_power:
            return sine_taper(self.side).astype(np.float64) ** self.sine_power
        inside = np.minimum(np.arange(self.side), np.arange(self.side)[::-1]) + 0.5
        return np.sin(0.5 * np.pi * np.minimum(inside / max(self.overlap, 0.5), 1))

    @cached_property
    def coverage(self) -> np.ndarray:
        """The sum of the squared tapers at each sample: 1, except near the ends."""
        places = self.hop * np.arange(self.count)[:, None] + np.arange(self.side)
        total = np.bincount(places.ravel(), np.tile(self.taper**2, self.count))
        return total[self.margin : self.margin + self.length].astype(np.float32)

    @cached_property
    def means(self) -> np.ndarray:
        """The matrix that gives each block's mean under its squared taper."""
        matrix = np.zeros((self.count, self.length), np.float32)
        np.add.at(matrix, (np.arange(self.count)[:, None], self.indices), self.taper**2 / np.sum(self.taper**2))
        return matrix

    @cached_property
    def analysis(self) -> np.ndarray:
        """From a block's samples to its spectrum. White noise keeps its variance."""
        return (np.fft.fft(np.eye(self.side)) * self.taper / np.linalg.norm(self.taper)).astype(np.complex64)

    @cached_property
    def synthesis(self) -> np.ndarray:
        return np.ascontiguousarray(self.analysis.conj().T * np.float32(self.hop / self.side))

    def overlap_added(self, blocks: Array) -> Array:
        """From (before, count, side, after) to (before, length, after)."""
        xp, (before, _, _, after) = namespace(blocks), blocks.shape
        if not self.overlap:
            total = blocks
        else:
            total = zeros((before, self.count + 1, self.hop, after), blocks)
            total[:, :-1, ...] = blocks[:, :, : self.hop, :]
            total[:, 1:, : self.overlap, :] += blocks[:, :, self.hop :, :]
        return xp.reshape(total, (before, -1, after))[:, self.margin : self.margin + self.length, :]


@lru_cache(maxsize=256)
def _axis_blocks(length: int, side: int, overlap: float, sine_power: int) -> AxisBlocks:
    return AxisBlocks(length, min(side, length), int(side * overlap) if length > side else 0, sine_power)


class LocalSpectra:
    """Spectra have the axes (block, wavenumber) for each space axis, and then (block, frequency) for time.

    Any axes before those of the `shape`, such as a stack's, stay in front.
    """

    def __init__(self, shape: Sequence[int], sides: Sequence[int], overlap: float, measuring: bool = False) -> None:
        """`overlap` is a share of a block, up to a half. Blocks for `measuring` have no `inverse`."""
        # Across traces, the squared sine leaks far less of a strong reflection onto the noise beside it.
        powers = [*[2 * measuring] * (len(shape) - 1), int(measuring)]
        self.axes = [_axis_blocks(*each, overlap, power) for *each, power in zip(shape, sides, powers, strict=True)]
        self._time = self.axes[-1]
        self.frequencies = np.fft.rfftfreq(self._time.side)

    @property
    def wavenumbers(self) -> list[np.ndarray]:
        """In cycles a trace, for each space axis."""
        return [np.fft.fftfreq(axis.side) for axis in self.axes[:-1]]

    def in_time(self, values: Array) -> Array:
        """The spectra of each trace's blocks, as (traces x blocks, frequencies)."""
        xp, time, kept = namespace(values), self._time, self.frequencies.size
        frames = xp.reshape(take(values, time.indices.ravel(), -1), (-1, time.side))
        parts = np.ascontiguousarray(time.analysis[:kept].T).view(np.float32)
        return as_complex(frames @ constant_like(parts, values))

    def forward(self, values: Array) -> Array:
        xp, time, kept, spectra = namespace(values), self._time, self.frequencies.size, self.in_time(values)
        shape: tuple[int, ...] = (time.count, kept)
        after = math.prod(shape)
        for axis in reversed(self.axes[:-1]):
            lines = take(xp.reshape(spectra, (-1, axis.length, after)), axis.indices.ravel(), 1)
            spectra = constant_like(axis.analysis, values) @ xp.reshape(lines, (-1, axis.side, after))
            shape, after = (axis.count, axis.side, *shape), axis.count * axis.side * after
        return xp.reshape(spectra, (*values.shape[: values.ndim - len(self.axes)], *shape))

    def inverse(self, spectra: Array) -> Array:
        xp, time, kept = namespace(spectra), self._time, self.frequencies.size
        first_axis = spectra.ndim - 2 * len(self.axes)
        leading, after = spectra.shape[:first_axis], math.prod(spectra.shape[first_axis:])
        for axis in self.axes[:-1]:
            after //= axis.count * axis.side
            blocks = constant_like(axis.synthesis, spectra) @ xp.reshape(spectra, (-1, axis.count, axis.side, after))
            spectra = axis.overlap_added(blocks)
        weights = (time.synthesis[:, :kept] * bin_copies(time.side)[:kept]).astype(np.complex64)
        parts = np.ascontiguousarray(weights.conj()).view(np.float32).T
        frames = as_parts(xp.reshape(spectra, (-1, kept))) @ constant_like(parts, spectra)
        values = time.overlap_added(xp.reshape(frames, (-1, time.count, time.side, 1)))
        first, *others = np.ix_(*(1 / axis.coverage for axis in self.axes))
        values = xp.reshape(values, (*leading, *(axis.length for axis in self.axes))) * constant_like(first, values)
        return values * constant_like(np.asarray(math.prod(others)), values) if others else values

    @property
    def counts(self) -> tuple[int, ...]:
        """The blocks along each axis."""
        return tuple(axis.count for axis in self.axes)

    def block_means(self, values: Array) -> Array:
        """The mean of the values under each block's squared taper."""
        for number, axis in reversed(list(enumerate(self.axes, values.ndim - len(self.axes)))):
            values = along(axis.means, values, number)
        return values

    def by_block(self, spectra: Array) -> Array:
        """Spectra, or their powers, as (block, *wavenumbers, frequency)."""
        xp, ndim, first = namespace(spectra), spectra.ndim, spectra.ndim - 2 * len(self.axes)
        apart = xp.permute_dims(spectra, (*range(first), *range(first, ndim, 2), *range(first + 1, ndim, 2)))
        return xp.reshape(apart, (*spectra.shape[:first], -1, *spectra.shape[first + 1 :: 2]))

    def over_bins(self, values: Array) -> Array:
        """One value for each wavenumber and frequency, shaped to broadcast with the spectra."""
        first = values.ndim - len(self.axes)
        bins = (n for count in values.shape[first:] for n in (1, count))
        return namespace(values).reshape(values, (*values.shape[:first], *bins))

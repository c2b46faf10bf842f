"""How much of the reflections a result lost, patch by patch, from the data alone.

In a small tapered patch, reflections gather in a few f-k coefficients. A coefficient B of the input counts as
signal if its power is far above a floor, which is the most that noise or footprint could put there:

- random noise and stripes spread along a whole row or column of wavenumbers, and set its median;
- footprint of any direction does not move with time, so it is as strong at -k as at k. A dipping event is not.

With R the same coefficient of the removed part, the share of the amplitude that was lost is the sum of
Re(R conj(B)) over the sum of |B|², each less the noise's part. Unlike the similarity of the result and the
removed part, this sees an event that was removed whole.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft

from seisdask.ops.arrays import power

# Gaussian noise exceeds this many times its mean power in only one coefficient of 160,000.
_SIGNAL_OVER_FLOOR = 12.0
# Dipping coefficients far outnumber flat ones, so most false detections are dipping. They need a higher threshold.
_DIPPING_OVER_FLOOR = 20.0
_SAMPLES = 32
_TRACES = {1: 32, 2: 16, 3: 12, 4: 8}  # A patch's side in traces, by its number of space axes.
_FEWEST_TRACES, _FEWEST_SPARSE_TRACES = 12, 6


@dataclass(frozen=True)
class PatchLosses:
    """Sums over each patch's signal coefficients, with one value a patch."""

    signal: np.ndarray  # Energy.
    lost: np.ndarray  # That energy times the share of the amplitude that was lost.
    snr: np.ndarray  # That energy in units of the noise in one coefficient.
    by_frequency: np.ndarray  # `signal` and `lost` at each of `PatchGrid.frequencies`, over all patches.
    dipping: np.ndarray  # `signal`, `lost` and `snr` of the clearly dipping part, over all patches.
    noise: float  # The energy of the noise in those same coefficients, over all patches.


@dataclass(frozen=True)
class PatchGrid:
    """Overlapping patches. They follow events along two space axes, or along more where most traces are missing."""

    size: tuple[int, ...]
    starts: tuple[np.ndarray, ...]

    @classmethod
    def over(cls, dims: tuple[str, ...], shape: tuple[int, ...], live_share: float = 1.0) -> "PatchGrid":
        # Events need not continue from one shot to the next.
        usable = [axis for axis, n in enumerate(shape[:-1]) if n >= _FEWEST_SPARSE_TRACES and dims[axis] != "shot"]
        axes = [axis for axis in usable if shape[axis] >= _FEWEST_TRACES][:2]
        if len(usable) > 2 and (live_share < 0.5 or len(axes) < 2):
            axes = usable[:4]
        most = [*(_TRACES[len(axes)] if axis in axes else 1 for axis in range(len(shape) - 1)), _SAMPLES]
        size = tuple(min(pair) for pair in zip(most, shape, strict=True))
        starts = []
        for axis, (n, m) in enumerate(zip(shape, size, strict=True)):
            # A patch's taper is zero at its ends, so the outermost patches must overhang the survey to see its edges.
            step, beyond = max(m // 2, 1), 3 * m // 8 if axis == len(shape) - 1 else m // 4
            if axis in axes[2:]:  # Overlap along these too would cost sixteen times as much.
                step, beyond = m, 0
            starts.append(np.array([*range(-beyond, n - m + beyond, step), n - m + beyond]))
        return cls(size, tuple(starts))

    @property
    def axes(self) -> list[int]:
        """The space axes along which events are followed."""
        return [axis for axis, size in enumerate(self.size[:-1]) if size > 1]

    @property
    def frequencies(self) -> np.ndarray:
        """In cycles a sample."""
        return scipy.fft.rfftfreq(self.size[-1])[1:]

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        return tuple(starts + size // 2 for starts, size in zip(self.starts, self.size, strict=True))

    def losses(self, before: np.ndarray, removed: np.ndarray) -> PatchLosses:
        grid = tuple(len(starts) for starts in self.starts)
        sums, by_frequency = np.zeros((3, *grid)), np.zeros((2, len(self.frequencies)))
        dipping = np.zeros(3)
        scale = float(np.abs(before).max())
        if not self.axes or self.size[-1] < 8 or not scale or 0 in grid:
            return PatchLosses(sums[0], sums[1], sums[2], by_frequency, dipping, 0.0)

        first, noise = self.axes[0], 0.0
        spectra = [self._over_time(values / np.float32(scale)) for values in (before, removed)]
        # A row of patches at a time keeps the arrays small.
        for row, start in enumerate(self.starts[first]):
            source, taken = (self._over_space(values, start) for values in spectra)
            powers = power(source)
            floor = _noise_floor(powers, len(self.axes))
            at = np.nonzero(powers > _SIGNAL_OVER_FLOOR * floor)
            powers, floor, source, taken = powers[at], floor[at], source[at], taken[at]
            signal = powers - floor
            noise += float(floor.sum())
            lost = (taken * source.conj()).real - np.minimum(floor, power(taken))
            patch = list(at[: len(grid)])
            patch[first] = patch[first] + row
            flat = np.ravel_multi_index(patch, grid)
            for total, values in zip(sums, (signal, lost, signal / floor), strict=True):
                np.add.at(total.reshape(-1), flat, values.astype(np.float64))
            wavenumbers = zip(self.axes, at[len(grid) : -1], strict=True)
            steep = np.any([np.minimum(k, self.size[axis] - k) > 1 for axis, k in wavenumbers], axis=0)
            steep &= powers > _DIPPING_OVER_FLOOR * floor
            dipping += [values[steep].sum() for values in (signal, lost, signal / floor)]
            by_frequency += [np.bincount(at[-1], values, by_frequency.shape[1]) for values in (signal, lost)]
        return PatchLosses(
            sums[0] * scale**2,
            sums[1] * scale**2,
            sums[2],
            by_frequency * scale**2,
            dipping * [scale**2, scale**2, 1],
            noise * scale**2,
        )

    def _over_time(self, data: np.ndarray) -> np.ndarray:
        """(traces..., time patch, frequency), without each patch's mean: a bias is no reflection."""
        size = self.size[-1]
        taper, time = _taper(size), data.ndim - 1
        transform = taper[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(size), self.frequencies))
        cuts = _cut(data, self.starts[-1], size, time)
        inside = _cut(np.ones(data.shape[-1], np.float32), self.starts[-1], size, 0)
        cuts -= (cuts @ taper / (inside @ taper))[..., None] * inside
        columns = np.ascontiguousarray(transform, np.complex64).view(np.float32)
        return (cuts.reshape(-1, size) @ columns).view(np.complex64).reshape(*cuts.shape[:-1], -1)

    def _over_space(self, spectra: np.ndarray, start: int) -> np.ndarray:
        """(patches..., wavenumbers..., frequency) of the row of patches that begins at `start`."""
        for axis in self.axes:
            size = self.size[axis]
            starts = np.array([start]) if axis == self.axes[0] else self.starts[axis]
            cuts = np.moveaxis(_cut(spectra, starts, size, axis), axis + 1, -2)
            spectra = scipy.fft.fft(cuts * _taper(size)[:, None], axis=-2, overwrite_x=True)
        return spectra


def _cut(values: np.ndarray, starts: np.ndarray, size: int, axis: int) -> np.ndarray:
    """`axis` becomes two: the patch, and the place in it. Beyond the ends are zeros."""
    places = starts[:, None] + np.arange(size)
    cuts = np.take(values, places, axis, mode="clip")
    cuts[(*[slice(None)] * axis, (places < 0) | (places >= values.shape[axis]))] = 0
    return cuts


def _taper(size: int) -> np.ndarray:
    return (np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2).astype(np.float32)


def _noise_floor(powers: np.ndarray, count: int) -> np.ndarray:
    """The power that noise and footprint could have at each coefficient. The last axes are `count` k, then f."""
    axes = tuple(range(-1 - count, -1))
    medians = [_median(powers, axis) / np.float32(np.log(2)) for axis in axes[: 2 if count <= 2 else 1]]
    overall = reduce(_median, axes[1:], medians[0])
    # What is this far below a patch's peak is the taper's side lobes, or rounding.
    floor = 1e-5 * powers.max(axis=(*axes, -1), keepdims=True) + np.float32(1e-14)
    overall, *rows = (np.maximum(median, _smoothed(median, -1)) for median in (overall, *medians))
    floor = np.maximum(floor, overall)
    if count <= 2:  # With more axes, a row of wavenumbers is so short that its median is signal.
        # Where stripes run both ways, their powers add.
        floor = reduce(np.maximum, [*rows, sum(rows) - 2 * overall], floor)

    mirror = np.roll(np.flip(powers, axes), 1, axes)
    footprint = np.maximum(mirror, reduce(_smoothed, (*axes, -1), mirror))
    footprint[_near_zero(1, count)] = _floor_near_zero_wavenumber(powers, count)
    return np.maximum(floor, footprint)


def _floor_near_zero_wavenumber(powers: np.ndarray, count: int) -> np.ndarray:
    """The footprint's power next to k = 0, where a flat event too is as strong at -k as at k.

    Only power that a flat event's leakage through the taper cannot explain is counted as broad stripes.
    """
    axes = tuple(range(-1 - count, -1))
    near = powers[_near_zero(2, count)]
    footprint = np.minimum(near, np.flip(near, axes))
    # The taper gives a flat event a quarter of its power at the next wavenumbers, and none beyond them.
    inner = (..., *[slice(1, 4)] * count, slice(None))
    footprint[inner] *= footprint[inner] > 0.7 * powers[_near_zero(0, count)]
    footprint[(..., *[2] * count, slice(None))] = 0
    return footprint.max(axis=axes, keepdims=True) * np.float32(2 / _SIGNAL_OVER_FLOOR)


def _near_zero(reach: int, count: int) -> tuple[Any, ...]:
    return (..., *np.ix_(*[range(-reach, reach + 1)] * count), slice(None))


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """The upper of the two middle values. Sorting is faster than `np.median` on short rows."""
    return np.take(np.sort(values, axis), [values.shape[axis] // 2], axis)


def _smoothed(values: np.ndarray, axis: int) -> np.ndarray:
    return (values + np.roll(values, 1, axis) + np.roll(values, -1, axis)) / np.float32(3)

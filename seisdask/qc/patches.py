"""How much of the reflections a result lost, patch by patch, from the data alone.

In a small tapered patch, reflections gather in a few f-k coefficients. A coefficient B of the input counts as
signal if its power is far above all that noise could put there:

- random noise and stripes spread along a whole row or column of wavenumbers, and set its median;
- footprint of any direction stands still on the map, so it is as strong at -k as at k. A dipping event is not.

With R the same coefficient of the removed part, the share of the amplitude that was lost is the sum of
Re(R conj(B)) over the sum of |B|², each less the noise's part. Unlike the similarity of the result and the
removed part, this sees an event that was removed whole.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from seisdask.ops.arrays import power

# Noise alone passes this many times its mean power in one coefficient of 160,000.
_SIGNIFICANT = 12.0
_SAMPLES = 32
_TRACES = {1: 32, 2: 16}  # Along each axis, by the number of axes.
_FEWEST_TRACES = 12


@dataclass(frozen=True)
class Losses:
    """Sums over each patch's signal coefficients, on the lattice's grid."""

    signal: np.ndarray  # Energy.
    lost: np.ndarray  # That energy times the share of the amplitude that was lost.
    evidence: np.ndarray  # That energy in units of the noise in one coefficient.
    by_frequency: np.ndarray  # `signal` and `lost` at each of `Lattice.frequencies`, over all patches.


@dataclass(frozen=True)
class Lattice:
    """Half-overlapping patches. They are one trace thick along all but two space axes at most."""

    size: tuple[int, ...]
    starts: tuple[np.ndarray, ...]

    @classmethod
    def over(cls, dims: tuple[str, ...], shape: tuple[int, ...]) -> "Lattice":
        # Events need not continue from one shot to the next.
        axes = [axis for axis, n in enumerate(shape[:-1]) if n >= _FEWEST_TRACES and dims[axis] != "shot"][:2]
        most = [*(_TRACES[len(axes)] if axis in axes else 1 for axis in range(len(shape) - 1)), _SAMPLES]
        size = tuple(min(pair) for pair in zip(most, shape, strict=True))
        starts = (np.append(np.arange(0, n - m, max(m // 2, 1)), n - m) for n, m in zip(shape, size, strict=True))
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

    def losses(self, before: np.ndarray, removed: np.ndarray) -> Losses:
        grid = tuple(len(starts) for starts in self.starts)
        sums, by_frequency = np.zeros((3, *grid)), np.zeros((2, len(self.frequencies)))
        scale = float(np.abs(before).max())
        if not self.axes or self.size[-1] < 8 or not scale:
            return Losses(sums[0], sums[1], sums[2], by_frequency)

        first = self.axes[0]
        spectra = [self._over_time(values / np.float32(scale)) for values in (before, removed)]
        # A row of patches at a time keeps the arrays small.
        for row, start in enumerate(self.starts[first]):
            source, taken = (self._over_space(values, start) for values in spectra)
            strength = power(source)
            floor = _noise_floor(strength, len(self.axes))
            at = np.nonzero(strength > _SIGNIFICANT * floor)
            strength, floor, source, taken = strength[at], floor[at], source[at], taken[at]
            signal = strength - floor
            lost = (taken * source.conj()).real - np.minimum(floor, power(taken))
            patch = list(at[: len(grid)])
            patch[first] = patch[first] + row
            flat = np.ravel_multi_index(patch, grid)
            for total, values in zip(sums, (signal, lost, signal / floor), strict=True):
                np.add.at(total.reshape(-1), flat, values.astype(np.float64))
            by_frequency += [np.bincount(at[-1], values, by_frequency.shape[1]) for values in (signal, lost)]
        return Losses(sums[0] * scale**2, sums[1] * scale**2, sums[2], by_frequency * scale**2)

    def _over_time(self, data: np.ndarray) -> np.ndarray:
        """(traces..., time patch, frequency), without each patch's mean: a bias is no reflection."""
        size = self.size[-1]
        taper = _taper(size)
        transform = (np.eye(size) - taper[:, None] / taper.sum()) @ (
            taper[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(size), self.frequencies))
        )
        cuts = data[..., self.starts[-1][:, None] + np.arange(size)]
        columns = np.ascontiguousarray(transform, np.complex64).view(np.float32)
        return (cuts.reshape(-1, size) @ columns).view(np.complex64).reshape(*cuts.shape[:-1], -1)

    def _over_space(self, spectra: np.ndarray, start: int) -> np.ndarray:
        """(patches..., wavenumbers..., frequency) of the row of patches that begins at `start`."""
        for axis in self.axes:
            size = self.size[axis]
            starts = np.array([start]) if axis == self.axes[0] else self.starts[axis]
            cuts = np.moveaxis(np.take(spectra, starts[:, None] + np.arange(size), axis), axis + 1, -2)
            spectra = scipy.fft.fft(cuts * _taper(size)[:, None], axis=-2, overwrite_x=True)
        return spectra


def _taper(size: int) -> np.ndarray:
    return (np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2).astype(np.float32)


def _noise_floor(strength: np.ndarray, count: int) -> np.ndarray:
    """The power that noise and footprint could have at each coefficient. The last axes are `count` k, then f."""
    axes = tuple(range(-1 - count, -1))
    medians = [_median(strength, axis) / np.float32(np.log(2)) for axis in axes]
    # What is this far below a patch's peak is the taper's side lobes, or rounding.
    floor = 1e-5 * strength.max(axis=(*axes, -1), keepdims=True) + np.float32(1e-14)
    for median in [_median(medians[0], axes[-1]), *medians]:
        floor = np.maximum(floor, np.maximum(median, _smoothed(median, -1)))

    mirror = np.roll(np.flip(strength, axes), 1, axes)
    smooth = mirror
    for axis in (*axes, -1):
        smooth = _smoothed(smooth, axis)
    mirror = np.maximum(mirror, smooth)
    mirror[(..., *np.ix_(*[[-1, 0, 1]] * count), slice(None))] = 0  # A flat event is its own mirror.
    return np.maximum(floor, mirror)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """The upper of the two middle values. Sorting is faster than `np.median` on short rows."""
    return np.take(np.sort(values, axis), [values.shape[axis] // 2], axis)


def _smoothed(values: np.ndarray, axis: int) -> np.ndarray:
    return (values + np.roll(values, 1, axis) + np.roll(values, -1, axis)) / np.float32(3)

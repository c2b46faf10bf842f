"""Small overlapping patches of a survey, and their f-k spectra."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

_SAMPLES = 32
_TRACES = {1: 32, 2: 16, 3: 12, 4: 8}  # A patch's side in traces, by its number of space axes.
_FEWEST_TRACES, _FEWEST_SPARSE_TRACES = 12, 6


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

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(starts) for starts in self.starts)

    @property
    def has_spectra(self) -> bool:
        return bool(self.axes) and self.size[-1] >= 8 and 0 not in self.counts

    @property
    def white_power(self) -> float:
        """The mean power of a coefficient, for white noise of variance 1."""
        return math.prod(float(np.sum(_taper(size) ** 2)) for size in self.size)

    def rows(self, *arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
        """Each array's spectra, as (patches..., wavenumbers..., frequency). A row at a time keeps them small."""
        spectra = [self._over_time(values) for values in arrays]
        for start in self.starts[self.axes[0]]:
            yield [self._over_space(values, start) for values in spectra]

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

"""The noise that a patch cannot show by itself: that which neighbouring traces share.

It lies at low wavenumbers, as reflections do. Two things tell it from them, both found once for a survey:

- the noise model of the input;
- the steady spectrum of the removed part, less what resembles the result. Noise is much the same in every patch, and
  unrelated to what was kept. Lost signal is local, or else it is a filtered copy of the result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from seisdask.core.method import Window
from seisdask.core.region import Region
from seisdask.engine.estimates import spread
from seisdask.io import workers
from seisdask.noise.cells import cell_times
from seisdask.noise.estimate import estimate_noise
from seisdask.noise.level import measure_noise
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import power
from seisdask.ops.stack import Stack
from seisdask.qc.metrics.patches import PatchGrid
from seisdask.qc.pair import Block, Pair

# The sampled regions: their traces along each axis of the patches, by the number of those axes, and their samples.
_PROBE_TRACES, _PROBE_SAMPLES = {1: 256, 2: 56}, 256
_SAMPLES_IN_ALL = 1_200_000
# With fewer patches, a spectrum that is steady cannot be told from one event.
_FEWEST_PATCHES = 12
# A mute or the end of the traces cuts a patch short, and spreads about this share of its noise over all frequencies.
_LEAKAGE = 0.25
# A patch's level is read from at most this many coefficients, of those that hold most of the steady spectrum.
_LEVEL_CELLS, _LEVEL_SHARE = 300, 0.9


@dataclass(frozen=True)
class SteadySpectrum:
    """A power spectrum that all patches share, but for their levels."""

    shape: np.ndarray  # (wavenumbers..., frequency)
    unrelated: np.ndarray  # The share of each coefficient's power that the result does not explain.

    @classmethod
    def of(cls, removed: np.ndarray, after: np.ndarray) -> "SteadySpectrum":
        """From the spectra of patches, stacked along the first axis."""
        powers, everything = power(removed), tuple(range(1, removed.ndim))
        levels = powers.mean(axis=everything, keepdims=True)
        shape = np.median(powers / levels, axis=0) / np.float32(math.log(2))
        # Noise is as strong at -k as at k, and a family of dips that was removed everywhere is not.
        space = tuple(range(shape.ndim - 1))
        mirror = np.roll(np.flip(shape, space), 1, space)
        shape = np.minimum((shape + mirror) / 2, mirror * np.float32(math.exp(4 / math.sqrt(len(powers)))))
        shared = np.abs(np.sum(removed * after.conj() / levels, axis=0)) ** 2
        related = shared / (np.sum(powers / levels, axis=0) * np.sum(power(after) / levels, axis=0) + 1e-30)
        shape = np.maximum(shape, _LEAKAGE * shape.mean(axis=-1, keepdims=True))
        return cls(shape + 1e-6 * shape.max() + np.float32(1e-20), 1 - np.minimum(related, 1))

    def fitted_to(self, powers: np.ndarray) -> np.ndarray:
        """The spectrum at each patch's own level. An event, which fills few coefficients, does not raise it."""
        shape = self.shape.ravel()
        order = np.argsort(-shape)
        count = max(np.searchsorted(np.cumsum(shape[order]), _LEVEL_SHARE * shape.sum()), 64)
        cells = np.sort(order[: count : math.ceil(count / _LEVEL_CELLS)])
        ratios = powers.reshape(*powers.shape[: -self.shape.ndim], -1)[..., cells] / shape[cells]
        median = np.sort(ratios, axis=-1)[..., len(cells) // 2, None]
        # Cutting exponentially distributed powers at 4 medians takes 1/16 off their mean.
        level = np.minimum(ratios, 4 * median).mean(axis=-1) * np.float32(16 / 15)
        return level.reshape(*level.shape, *[1] * self.shape.ndim) * self.shape


@dataclass(frozen=True)
class SurveyNoise:
    dims: tuple[str, ...]
    dt_ms: float
    model: NoiseModel
    removed: SteadySpectrum | None

    @classmethod
    def of(cls, pair: Pair, patches: PatchGrid) -> "SurveyNoise":
        if not patches.has_spectra or len(patches.axes) not in _PROBE_TRACES:
            return cls(pair.dims, pair.dt_ms, estimate_noise([]), None)
        reads = list(map(pair.reader, _probes(pair, patches)))
        return workers.run(pair.client, partial(cls._from_probes, pair.dims, pair.dt_ms, patches, reads))

    @classmethod
    def _from_probes(
        cls, dims: tuple[str, ...], dt_ms: float, patches: PatchGrid, reads: Sequence[Callable[[], Block]]
    ) -> "SurveyNoise":
        blocks = [block for read in reads if (block := read()).before.any()]
        spectra = []
        for block in blocks:
            shape, scale = block.before.shape, np.abs(block.before).max()
            # Whole patches only, and on a map without overlap, which would add cost and little else.
            steps = [size if len(patches.axes) > 1 else max(size // 2, 1) for size in patches.size[:-1]]
            ends = zip(shape, patches.size, [*steps, patches.size[-1] // 2], strict=True)
            grid = PatchGrid(patches.size, tuple(np.arange(0, n - size + 1, step) for n, size, step in ends))
            for row in grid.rows(block.removed / scale, block.after * block.recorded / scale):
                both = np.stack(row).reshape(2, -1, *row[0].shape[len(shape) :])
                spectra.append(both[:, power(both[0]).reshape(both.shape[1], -1).mean(axis=1) > 1e-12])
        enough = sum(each.shape[1] for each in spectra) >= _FEWEST_PATCHES
        removed = SteadySpectrum.of(*np.concatenate(spectra, axis=1)) if enough else None
        return cls(dims, dt_ms, estimate_noise([_window(dims, dt_ms, block) for block in blocks]), removed)

    def modelled(self, block: Block, patches: PatchGrid, scale: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The variance in each patch, in units of `scale`, and a coefficient's power for a variance of 1."""
        window = _window(self.dims, self.dt_ms, block)
        if not self.model.is_shared(window.axes[:-1]):
            return None
        noise = measure_noise(Stack.of(window), self.model)
        if not noise.is_shared:
            return None
        variance = noise.variance.reshape(*block.before.shape[:-1], -1) * (window.scale / scale) ** 2
        *centres, times = patches.centres
        cells = np.abs(times[:, None] - cell_times(block.before.shape[-1])).argmin(axis=1)
        sizes = [size for size, n in zip(patches.size[:-1], block.before.shape, strict=False) if n > 1]
        spectrum = noise.power([scipy.fft.fftfreq(size) for size in sizes], patches.frequencies)[0]
        spectrum = spectrum.reshape([n for n, size in zip(spectrum.shape, [*sizes, 2], strict=True) if size > 1])
        return variance[np.ix_(*centres, cells)].astype(np.float32), spectrum * np.float32(patches.white_power)


def _probes(pair: Pair, patches: PatchGrid) -> list[Region]:
    """Regions of one shape, spread over the live traces and over time."""
    side = _PROBE_TRACES[len(patches.axes)]
    most = [*(side if axis in patches.axes else 1 for axis in range(len(pair.shape) - 1)), _PROBE_SAMPLES]
    shape = np.minimum(most, pair.shape)
    count = min(math.ceil(_SAMPLES_IN_ALL / shape.prod()), math.ceil(math.prod(pair.shape) / shape.prod()), 8)
    live, regions = pair.live[0], []
    for number, share in enumerate(spread(count) if live.any() else ()):
        centre, rest = [], live
        for along in [(number + 0.5) / count, *[share] * (live.ndim - 1)]:
            fold = np.cumsum(rest.sum(axis=tuple(range(1, rest.ndim))))
            centre.append(int(np.searchsorted(fold, along * fold[-1], side="right")))
            rest = rest[centre[-1]]
        centre.append(int(pair.shape[-1] * ((0.5 + number * 2**0.5) % 1)))
        starts = np.clip(np.array(centre) - shape // 2, 0, pair.shape - shape)
        regions.append(tuple(slice(int(start), int(start + n)) for start, n in zip(starts, shape, strict=True)))
    return regions


def _window(dims: tuple[str, ...], dt_ms: float, block: Block) -> Window:
    long = [axis for axis, n in enumerate(block.before.shape) if n > 1]
    scale = math.sqrt(np.square(block.before, dtype=np.float64).sum() / block.recorded.sum())
    return Window(
        data=block.before.squeeze() / np.float32(scale),
        live=block.recorded.squeeze(),
        dt_ms=dt_ms,
        scale=scale,
        axes=tuple(dims[axis] for axis in long),
    )

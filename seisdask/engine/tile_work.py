"""What a worker does with one tile: cut its windows, run the kernel, and sum them under their tapers."""

import itertools
import math
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window
from seisdask.core.positions import has_true_positions
from seisdask.core.region import Index, Region, broadcast_part, shape_of
from seisdask.core.survey import OFFSET_DIMS
from seisdask.engine import devices
from seisdask.engine.controls import Controls, by_time
from seisdask.engine.mutes import TileGeometry
from seisdask.engine.tally import Tally
from seisdask.engine.tile_samples import TileSamples
from seisdask.engine.tiles import TileAxis
from seisdask.engine.true_positions import from_true_positions
from seisdask.engine.withheld import unpredictable
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.guard import guarded
from seisdask.noise.strength import at_strength
from seisdask.ops import arrays
from seisdask.ops.arrays import Array

SLAB_SAMPLES = 65_536  # A window is tapered and added in pieces that stay in a CPU's cache.


class KernelError(SeisdaskError):
    """A method failed on one window."""


@dataclass(frozen=True)
class TileWork:
    """All that one tile needs besides its samples and the estimates. It travels in the tile's task."""

    method: Method
    axes: tuple[TileAxis, ...]
    controls: Controls
    live: np.ndarray  # One bool a trace.
    fillable: np.ndarray | None  # The traces that may be filled; None when denoising.
    numbers: Mapping[str, np.ndarray]  # The survey's numbers along each axis.
    coords: Mapping[str, np.ndarray]  # For `Window.coords`. Each broadcasts over the tile's traces.
    corner: Index  # The tile's first sample in the survey.
    owned: Region  # The part that no later tile also covers, so that samples are counted once.
    samples: slice  # The tile's own, of the times that were read.
    moves: bool = False  # Whether recorded traces move to their bins' centres.
    distance: np.ndarray | None = None  # From each gap that may be filled to a live trace, and 0 elsewhere.

    def run(self, data: np.ndarray, estimates: Mapping[str, Any]) -> tuple[np.ndarray, Tally]:
        """The tapered sum of the tile's windows."""
        tally = Tally()
        if (dead := unpredictable(self.distance, estimates)) is not None and self.fillable is not None:
            filled, tally = replace(self, fillable=self.fillable & ~dead, distance=None).run(data, estimates)
            tally.left_dead = int(np.count_nonzero(dead[self.owned[:-1]]))
            return filled, tally
        samples = self._samples(data)
        if samples.not_finite is not None:
            self._count(samples.not_finite[self.owned], tally)
        indices = [index for index in self.window_indices() if samples.has_work(self.region(index))]
        tally.skipped = math.prod(len(axis.starts) for axis in self.axes) - len(indices)
        if not indices:
            return np.zeros(samples.values.shape, np.float32), tally

        with devices.backend_for(self.method, self.controls.options.device) as backend:
            values, recorded = backend.move(samples.values), backend.move(samples.recorded)
            total = _TaperedSum(samples.values.shape)
            window_bytes = 4 * self.method.working_copies * math.prod(axis.size for axis in self.axes)
            stack = max(1, int(backend.stack_bytes // window_bytes))
            while indices:
                try:
                    windows = [self._window(index, values, recorded, estimates) for index in indices[:stack]]
                    results = self._apply(indices[:stack], windows, backend, tally)
                except backend.out_of_memory:
                    if stack == 1:
                        raise SeisdaskError(
                            f"Out of memory in the window at {self.describe(self.region(indices[0]))}. "
                            "Give a smaller window, or more memory to each worker."
                        ) from None
                    stack = max(1, min(stack, len(indices)) // 2)
                    continue
                for index, window, result in zip(indices, windows, results, strict=False):
                    factors = [backend.move(factor) for factor in self._factors(index, window.scale, samples)]
                    total.add(self.region(index), _usable(window, result, tally), factors)
                indices = indices[stack:]
            return samples.restored(arrays.to_numpy(total.values)), tally

    def sample(self, data: np.ndarray, positions: Sequence[float]) -> list[Window]:
        """Windows of NumPy arrays at these shares of the way through those that hold live samples."""
        samples = self._samples(data)
        indices = [index for index in self.window_indices() if samples.has_work(self.region(index))]
        chosen = sorted({indices[int(position * len(indices))] for position in positions}) if indices else []
        return [self._window(index, samples.values, samples.recorded, {}) for index in chosen]

    def window_indices(self) -> Iterator[Index]:
        return itertools.product(*(range(len(axis.starts)) for axis in self.axes))

    def region(self, index: Index) -> Region:
        pairs = zip(self.axes, index, strict=True)
        return tuple(slice(axis.starts[i], axis.starts[i] + axis.size) for axis, i in pairs)

    def describe(self, region: Region) -> str:
        """A part of the tile in survey numbers."""
        parts = []
        for (dim, numbers), span in zip(self.numbers.items(), region, strict=True):
            ends = dict.fromkeys(numbers[span][[0, -1]].tolist())
            text = " to ".join(f"{end:.10g}" if isinstance(end, float) else str(end) for end in ends)
            parts.append(f"{dim} {text}{' ms' if dim == 'time' else ''}")
        return ", ".join(parts)

    def _samples(self, data: np.ndarray) -> TileSamples:
        gathers = next((axis for axis, dim in enumerate(self.numbers) if dim in OFFSET_DIMS), 0)
        geometry = TileGeometry(self.coords, gathers, self.moves)
        return TileSamples(data, self.samples, self.live, self.fillable, self.controls, geometry)

    def _count(self, bad: np.ndarray, tally: Tally) -> None:
        tally.bad_samples = int(np.count_nonzero(bad))
        if tally.bad_samples:
            first = [int(i) for i in np.unravel_index(np.argmax(bad), bad.shape)]
            place = self.describe(tuple(slice(i, i + 1) for i in first))
            tally.first_bad = ([i + edge for i, edge in zip(first, self.corner, strict=True)], place)

    def _window(self, index: Index, values: Array, recorded: Array, estimates: Mapping[str, Any]) -> Window:
        xp, region = arrays.namespace(values), self.region(index)
        shape = (*(axis.size for axis in self.axes[:-1] if axis.size > 1), self.axes[-1].size)
        live = xp.reshape(xp.asarray(recorded[region], copy=True), shape)
        data = xp.reshape(xp.asarray(values[region], copy=True), shape)
        scale = _to_unit_rms(data, int(xp.count_nonzero(live)))
        place = [axis.origin + span.start for axis, span in zip(self.axes, region, strict=True)]
        *space, vertical = self.numbers
        return Window(
            data=data,
            live=live,
            dt_ms=self.controls.dt_ms,
            seed=zlib.crc32(np.array(place, "<i8").tobytes()),
            scale=scale,
            fill=self.fillable is not None,
            band_hz=self.controls.used_band(self.axes[-1].size),
            estimates=estimates,
            axes=(*(dim for dim, axis in zip(space, self.axes, strict=False) if axis.size > 1), vertical),
            start_ms=float(self.controls.times[region[-1].start]),
            coords={name: _in_window(values, region[:-1]) for name, values in self.coords.items()},
        )

    def _apply(
        self, indices: Sequence[Index], windows: Sequence[Window], backend: devices.Backend, tally: Tally
    ) -> list[Array | None]:
        if windows[0].data.ndim - 1 < self.method.space_axes[0]:
            return [None] * len(windows)
        started = time.perf_counter()
        try:
            if has_true_positions(self.coords):
                results = [
                    from_true_positions(self.method, w, self._kernel, self._at_strength, self.moves) for w in windows
                ]
            else:
                results = self._kernel(windows)
        except backend.out_of_memory:
            raise
        except Exception as error:
            if len(windows) > 1:  # One at a time, to find which.
                for index, window in zip(indices, windows, strict=True):
                    self._apply([index], [window], backend, tally)
            raise self._failure(indices[0], f"{type(error).__name__}: {error}") from error
        tally.kernel_seconds += time.perf_counter() - started
        for index, window, result in zip(indices, windows, results, strict=True):
            shape = getattr(result, "shape", None)
            if result is not None and (shape is None or tuple(shape) != tuple(window.data.shape)):
                raise self._failure(index, f"it must return an array of shape {window.data.shape}, not {shape}.")
        return results

    def _kernel(self, windows: Sequence[Window]) -> list[Array | None]:
        method = self.method
        results = [guarded(method, w) for w in windows] if isinstance(method, Denoiser) else method.apply_stack(windows)
        return [None if r is None else self._at_strength(w, r) for w, r in zip(windows, results, strict=True)]

    def _at_strength(self, window: Window, result: Array) -> Array:
        strength = self.controls.options.strength
        return result if strength == 1 else at_strength(window, result, by_time(strength, window.times_ms))

    def _failure(self, index: Index, reason: str) -> KernelError:
        place = self.describe(self.region(index))
        return KernelError(f"The method {self.method._label()!r} failed in the window at {place}: {reason}")

    def _factors(self, index: Index, scale: float, samples: TileSamples) -> list[np.ndarray]:
        """What a window's result is multiplied by, to become its share of the tile in the survey's units."""
        first, *others = np.ix_(*(axis.tapers[i] for axis, i in zip(self.axes, index, strict=True)))
        # Two that each span long runs of memory: one for each axis would make short, slow loops.
        factors = [math.prod(others, start=np.full(1, scale, np.float32))]
        if np.any(first != 1):
            factors.append(first)
        filled = samples.filled_trace_factor(self.region(index))
        return factors if filled is None else [*factors, filled]


def _in_window(values: np.ndarray, traces: Region) -> np.ndarray:
    """A coordinate over a window's traces, without the axes along which the window has only one."""
    return broadcast_part(values, traces).squeeze(tuple(axis for axis, n in enumerate(shape_of(traces)) if n == 1))


def _usable(window: Window, result: Array | None, tally: Tally) -> Array:
    """A kernel's result, or the window itself where it gave none or diverged."""
    xp = arrays.namespace(window.data)
    if result is None:
        tally.passed_through += 1
        return window.data
    if not bool(xp.all(xp.isfinite(result))):
        tally.diverged += 1
        return window.data
    tally.computed += 1
    return xp.astype(result, xp.float32, copy=False)


class _TaperedSum:
    """The sum of a tile's windows."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.values: Array = None

    def add(self, region: Region, result: Array, factors: Sequence[Array]) -> None:
        shape = shape_of(region)
        result = arrays.namespace(result).reshape(result, shape)
        if shape == self._shape:  # The tile's only window.
            self.values = math.prod(factors, start=result)
            return
        if self.values is None:
            self.values = arrays.zeros(self._shape, result)
        if not arrays.is_numpy(result):
            self.values[region] += math.prod(factors, start=result)
            return
        target, step = self.values[region], max(1, SLAB_SAMPLES // math.prod(shape[1:]))
        for start in range(0, shape[0], step):
            rows = slice(start, start + step)
            target[rows] += math.prod((each[rows] if len(each) > 1 else each for each in factors), start=result[rows])


def _to_unit_rms(data: Array, live_samples: int) -> float:
    """Scale a window in place, and give what it was divided by."""
    xp, peak = arrays.namespace(data), 1.0
    rows = xp.reshape(data, (data.shape[0], -1))
    with np.errstate(over="ignore"):
        energy = float(xp.sum(xp.vecdot(rows, rows)))
    if not 1e-20 < energy < math.inf:  # The squares left the range of float32.
        peak = max(float(xp.max(xp.abs(data))), 1e-37)
        data /= peak
        energy = float(xp.sum(data * data))
    rms = math.sqrt(energy / live_samples) or 1.0
    data *= 1 / rms
    return peak * rms

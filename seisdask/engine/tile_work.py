"""What a worker does with one tile: cut its windows, run the kernel, and sum them under their tapers."""

import itertools
import math
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.system
import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window
from seisdask.core.positions import has_true_positions
from seisdask.core.region import Index, Region
from seisdask.core.survey import OFFSET_DIMS
from seisdask.engine import devices
from seisdask.engine.controls import Controls, by_time
from seisdask.engine.gpu_trial import Trial
from seisdask.engine.mutes import TileGeometry
from seisdask.engine.stacking import TaperedSum, WindowCoords, window_region, windows_of
from seisdask.engine.tally import Tally
from seisdask.engine.tile_samples import TileSamples
from seisdask.engine.tiles import TileAxis
from seisdask.engine.true_positions import from_true_positions
from seisdask.engine.withheld import unpredictable
from seisdask.noise.guard import guarded
from seisdask.noise.strength import at_strength
from seisdask.ops.arrays import Array, asarray_like, namespace, to_numpy, zeros
from seisdask.ops.per_window import counts, energies
from seisdask.ops.stack import Stack, chosen_from, merged, only
from seisdask.ops.stacked_method import Cleaned, WrongShapeError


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
    survey_windows: int = 0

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

        with devices.backend_for(self.method, self._device(len(indices))) as backend:
            values = backend.move(samples.values)
            recorded = None if samples.is_complete else backend.move(samples.recorded)
            total = TaperedSum(self.axes, samples.values.shape)
            most = backend.windows_a_stack(self.method, self._window_shape)
            while indices:
                count = math.ceil(len(indices) / math.ceil(len(indices) / most))  # Stacks of about one size.
                try:
                    stack = self._stack(indices[:count], values, recorded, estimates)
                    signal = self._signal(indices[:count], stack, backend, tally)
                except backend.out_of_memory:
                    if count == 1:
                        raise SeisdaskError(
                            f"Out of memory in the window at {self.describe(self.region(indices[0]))}. "
                            "Give a smaller window, or more memory to each worker."
                        ) from None
                    most = count // 2
                    continue
                total.add(indices[:count], self._as_filled(indices[:count], signal, samples), stack.scales)
                indices = indices[count:]
            return samples.restored(to_numpy(total.total())), tally

    def sample(self, data: np.ndarray, positions: Sequence[float]) -> list[Window]:
        """Windows of NumPy arrays at these shares of the way through those that hold live samples."""
        samples = self._samples(data)
        indices = [index for index in self.window_indices() if samples.has_work(self.region(index))]
        chosen = sorted({indices[int(position * len(indices))] for position in positions}) if indices else []
        recorded = None if samples.is_complete else samples.recorded
        windows = self._stack(chosen, samples.values, recorded, {}).windows() if chosen else []
        return [replace(window, coords=dict(window.coords)) for window in windows]

    def window_indices(self) -> Iterator[Index]:
        return itertools.product(*(range(len(axis.starts)) for axis in self.axes))

    def region(self, index: Index) -> Region:
        return window_region(self.axes, index)

    def describe(self, region: Region) -> str:
        """A part of the tile in survey numbers."""
        parts = []
        for (dim, numbers), span in zip(self.numbers.items(), region, strict=True):
            ends = dict.fromkeys(numbers[span][[0, -1]].tolist())
            text = " to ".join(f"{end:.10g}" if isinstance(end, float) else str(end) for end in ends)
            parts.append(f"{dim} {text}{' ms' if dim == 'time' else ''}")
        return ", ".join(parts)

    def _device(self, windows: int) -> str:
        """Where so many windows of this tile run. A GPU is first checked against the CPU."""
        device, gpus = self.controls.options.device, 0
        if device == "cpu" or (device == "auto" and not (gpus := devices.gpu_count(self.method.library))):
            return "cpu"
        trial = Trial(self.method, self._window_shape, self.controls.dt_ms, self.fillable is not None)
        full_tile = 2 ** windows.bit_length()  # Tiles of about one size share a timing.
        if device == "auto" and not trial.gains(self.survey_windows, full_tile, dask.system.CPU_COUNT, gpus):
            return "cpu"
        trial.require_agreement()
        return "cuda"

    @property
    def _window_shape(self) -> tuple[int, ...]:
        """As a kernel sees it."""
        return *(axis.size for axis in self.axes[:-1] if axis.size > 1), self.axes[-1].size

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

    def _stack(
        self, indices: Sequence[Index], values: Array, recorded: Array | None, estimates: Mapping[str, Any]
    ) -> Stack:
        """`recorded` is None if all samples are."""
        xp, (*space, vertical) = namespace(values), self.numbers
        shape = (len(indices), *self._window_shape)
        if recorded is None:
            live, live_samples = ~zeros(shape, values, xp.bool), np.full(len(indices), math.prod(shape[1:]))
        else:
            live_samples = counts(live := xp.reshape(windows_of(recorded, self.axes, indices), shape))
        starts = np.array([np.take(axis.starts, at) for axis, at in zip(self.axes, np.array(indices).T, strict=True)]).T
        places = np.ascontiguousarray(starts + [axis.origin for axis in self.axes], "<i8")
        return Stack(
            data=xp.reshape(windows_of(values, self.axes, indices), shape),
            live=live,
            live_samples=live_samples,
            dt_ms=self.controls.dt_ms,
            seeds=np.array([zlib.crc32(place) for place in places]),
            scales=np.ones(len(indices)),
            starts_ms=self.controls.times[starts[:, -1]],
            coords=[WindowCoords(self.coords, self.axes, index) for index in indices],
            fill=self.fillable is not None,
            band_hz=self.controls.used_band(self.axes[-1].size),
            estimates=estimates,
            axes=(*(dim for dim, axis in zip(space, self.axes, strict=False) if axis.size > 1), vertical),
        ).at_unit_rms(in_place=True)

    def _signal(self, indices: Sequence[Index], stack: Stack, backend: devices.Backend, tally: Tally) -> Array:
        """The kernel's results, or the windows themselves where it gave none or diverged."""
        started = time.perf_counter()
        found = self._apply(indices, stack, backend)
        with np.errstate(over="ignore", invalid="ignore"):
            finite = np.isfinite(to_numpy(energies(found.signal)))
        tally.kernel_seconds += time.perf_counter() - started
        tally.computed += int(np.sum(found.done & finite))
        tally.diverged += int(np.sum(found.done & ~finite))
        tally.passed_through += int(np.sum(~found.done))
        return chosen_from(finite, found.signal, stack.data)

    def _apply(self, indices: Sequence[Index], stack: Stack, backend: devices.Backend) -> Cleaned:
        if len(stack.shape) - 1 < self.method.space_axes[0]:
            return Cleaned(stack.data, np.zeros(len(stack), bool))
        try:
            if has_true_positions(self.coords):
                return from_true_positions(self.method, stack, self._kernel, self._at_strength, self.moves)
            return self._kernel(stack)
        except backend.out_of_memory:
            raise
        except Exception as error:
            if len(stack) > 1:  # Half at a time, to find which window.
                first = np.arange(len(stack)) < (half := len(stack) // 2)
                self._apply(indices[:half], stack.only(first), backend)
                self._apply(indices[half:], stack.only(~first), backend)
            reason = str(error) if isinstance(error, WrongShapeError) else f"{type(error).__name__}: {error}"
            place, name = self.describe(self.region(indices[0])), self.method._label()
            raise KernelError(f"The method {name!r} failed in the window at {place}: {reason}") from error

    def _kernel(self, stack: Stack) -> Cleaned:
        found = guarded(self.method, stack)
        return Cleaned(chosen_from(found.done, self._at_strength(stack, found.signal), stack.data), found.done)

    def _at_strength(self, stack: Stack, result: Array) -> Array:
        if (strength := self.controls.options.strength) == 1:
            return result
        times = stack.starts_ms[:, None] + stack.dt_ms * np.arange(stack.shape[-1])
        return at_strength(stack, result, by_time(strength, times.ravel()).reshape(times.shape))

    def _as_filled(self, indices: Sequence[Index], signal: Array, samples: TileSamples) -> Array:
        """Under the mutes and the gain that filled traces take from their neighbours."""
        factors = [samples.filled_trace_factor(self.region(index)) for index in indices if self.fillable is not None]
        if not (changed := np.array([factor is not None for factor in factors])).any():
            return signal
        shape = tuple(axis.size for axis in self.axes)
        each = np.stack([np.broadcast_to(factor, shape) for factor in factors if factor is not None])
        part = only(signal, changed)
        return merged(signal, changed, part * asarray_like(each.reshape(part.shape), part))

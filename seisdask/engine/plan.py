"""A method on a survey, laid out as tiles. The lazy array and the batch runner both work from this."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from seisdask._version import __version__
from seisdask.core import positions
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, has_estimate
from seisdask.core.missing import outline, recorded_samples
from seisdask.core.region import Index, Region, broadcast_part, common_part
from seisdask.core.spread import within_spread
from seisdask.core.survey import (
    OFFSET_DIMS,
    SEPARATE_DIMS,
    live_traces,
    require_known_interval,
    sample_interval,
    space_dims,
    trace_coordinates,
)
from seisdask.core.survey_region import region_in
from seisdask.engine import estimates, fill_check, noise_probes
from seisdask.engine.abutting_gates import gate_reach
from seisdask.engine.controls import Controls
from seisdask.engine.devices import require_library
from seisdask.engine.fill_flags import in_full_windows
from seisdask.engine.gap_search import traces_with_samples
from seisdask.engine.gpu_trial import Trial
from seisdask.engine.halving import halved
from seisdask.engine.horizons import gate_times
from seisdask.engine.layout import tiling_for, window_and_overlap
from seisdask.engine.options import Device, FillOptions, Options
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Tiling, blend
from seisdask.engine.windows import AxisWindows
from seisdask.engine.withheld import WITHHELD, distance_to_live
from seisdask.methods.registry import KERNELS, method_class
from seisdask.noise.denoiser import uses_noise_model
from seisdask.noise.model import KEY

# The estimate step reads about this many windows: more if they are small, and fewer if they are huge.
SAMPLED_WINDOWS = 8
SAMPLED_SAMPLES = (500_000, 16_000_000)

Probe = tuple[Region, Callable[[np.ndarray], Any]]


@dataclass(frozen=True)
class BlockWork:
    """How one region of the result comes from the tiles that touch it."""

    region: Region
    extents: Sequence[Region]
    controls: Controls
    live: np.ndarray

    def result(self, tiles: Iterable[np.ndarray], source: np.ndarray | None) -> np.ndarray:
        """`source` is the input over the region. It is needed only where the controls limit the result."""
        blended = blend(self.region, self.extents, tiles)
        if source is None or not self.controls.limit_the_result:
            return blended
        return self.controls.limit(source, self.live, blended)

    def removed(self, source: np.ndarray, result: np.ndarray) -> np.ndarray:
        """What was taken out of the recorded samples."""
        with np.errstate(invalid="ignore"):
            return np.where(recorded_samples(source, self.live), source - result, np.float32(0))


def _noted(found: dict[str, Any], find: Callable[..., dict[str, Any]], *samples: Any) -> dict[str, Any]:
    estimates = find(*samples)
    found[WITHHELD] = estimates[WITHHELD]
    return estimates


class Plan:
    def __init__(self, source: xr.DataArray, method: Method, options: Options, reasons: Sequence[str] = ()) -> None:
        """`reasons` say why this method was chosen, where the user did not name it."""
        self.reasons = reasons
        self.found_here: dict[str, Any] = {}
        """The result of the test on withheld traces, once a task in this process has run it."""
        require_library(method, options.device)
        self.filling = isinstance(options, FillOptions)
        if self.filling and not method.fills:
            able = [name for name in KERNELS if method_class(name).fills]
            raise SeisdaskError(
                f"The method {method._label()!r} cannot fill missing traces. Choose from: {', '.join(able)}."
            )
        require_known_interval(source)
        source = halved(source, getattr(options, "halve", ()))
        self.source, self.method, self.options = source, method, options
        self.dt_ms = sample_interval(source)
        self.live = live_traces(source)
        if self.filling and source.chunks is not None and self.live.all():
            # Nothing says where the gaps are, as in a Dask array of the user's own, so they must be found.
            self.live = traces_with_samples(source.data)

        saved = estimates.load(options.estimates, method)
        self.given_estimates = {name: value for name, value in saved.values.items() if name != WITHHELD}
        self.window, self.overlap = self._windows(saved)
        self._saved = saved
        # AGC, and whether a trace is missing or only muted, depend on the whole trace.
        self.tiling = tiling_for(source, self.window, self.overlap, whole_traces=self.filling or bool(options.agc_ms))

        self._numbers = {str(dim): source[dim].values for dim in source.dims}
        geometry = positions.GEOMETRY if self.filling and set(OFFSET_DIMS) & set(source.dims) else ()
        self._coords = trace_coordinates(source, (*space_dims(source), *geometry, *method.coordinate_names()))
        time = source.dims[-1]
        times = source[time].values if time in source.coords else self.dt_ms * np.arange(source.shape[-1])
        top, base = gate_times(source, options)
        if abuts := any(reach := gate_reach(source, options)):
            top, base = top - reach[0], base + reach[1]
        # Beyond a gate that abuts another the data are clean already, and would hide this gate's noise.
        self.controls = Controls(options, times.astype(np.float64), self.dt_ms, top, base, abuts and not self.filling)
        self._noise_region = region_in(source, options.noise_region) if options.noise_region else None
        self._check_band()
        self.fillable = self._fillable() if self.filling else None
        # Where a control mixes the input into the result, the two must lie at the same place.
        self.moves = self.filling and positions.has_true_positions(self._coords) and not self.controls.limit_the_result
        """Whether recorded traces move to their bins' centres."""

    def _windows(self, saved: estimates.Saved) -> tuple[tuple[int, ...], tuple[float, ...]]:
        """The window and its overlap. Unless the options say otherwise, those that the estimates were found in."""
        asked = self.options.model_dump(include={"window", "overlap", "domain"}, exclude_none=True)
        fitted, window = partial(window_and_overlap, self.source, self.dt_ms, self.method), saved.window
        if isinstance(window, list) and None in window and "window" not in asked:
            own = dict(enumerate(fitted(Options(domain=self.options.domain))[0]))
            window = [own.get(axis, 1) if size is None else size for axis, size in enumerate(window)]
        return fitted(Options(**{"window": window, "overlap": saved.overlap, **asked}))

    def saved(self, found: Mapping[str, Any]) -> dict[str, Any]:
        """A document of these estimates, for another run.

        A default window is cut or stretched to span a short axis. That size says nothing of a larger survey, so it is
        left open. A single line has other defaults than a cube, so there every size is.
        """
        window: list[int | None] = list(self.window)
        overlap: Sequence[float] | None = self.overlap
        if self.options.window is None:
            is_line = any(n == 1 and dim not in SEPARATE_DIMS for dim, n in self.source.sizes.items())
            earlier = dict(enumerate(self._saved.window or ()))
            sizes = enumerate(zip(self.window, self.source.shape, strict=True))
            window = [None if (is_line or size >= n) and not earlier.get(k) else size for k, (size, n) in sizes]
            overlap = None if is_line and self.options.overlap is None else overlap
        return estimates.Saved(found, window, overlap).document(self.method)

    def on(self, device: Device, tiling: Tiling | None = None) -> "Plan":
        """The same windows on another device, and perhaps in other tiles."""
        plan = copy.copy(self)
        plan.options = self.options.model_copy(update={"device": device})
        plan.controls, plan.tiling = replace(self.controls, options=plan.options), tiling or self.tiling
        return plan

    @property
    def trial(self) -> Trial:
        *space, samples = self.tiling.window
        return Trial(self.method, (*(n for n in space if n > 1), samples), self.dt_ms, self.filling)

    def _check_band(self) -> None:
        nyquist = 500 / self.dt_ms
        if self.options.band_hz and self.options.band_hz[0] >= nyquist:
            raise SeisdaskError(
                f"band_hz starts at {self.options.band_hz[0]:g} Hz, but a survey sampled at {self.dt_ms:g} ms "
                f"holds nothing above {nyquist:g} Hz. Give a lower band."
            )

    def _fillable(self) -> np.ndarray:
        """The traces inside the outline and the spread that share a window with a live one."""
        reached = self.live
        for axis, windows in enumerate(self.tiling.axes[:-1]):
            grown = np.zeros_like(reached)
            for index in range(len(windows)):
                span = (*[slice(None)] * axis, windows.span(index, index + 1))
                grown[span] |= reached[span].any(axis=axis, keepdims=True)
            reached = grown
        if not positions.has_true_positions(self._coords):  # The fit at true positions takes any window.
            reached = reached & (self.live | in_full_windows(self.live, self.tiling.axes[:-1], self.method))
        if getattr(self.options, "fill", None) == "all" or not self.live.ndim:
            return reached
        # Each 2D line and each component has an outline of its own.
        apart = next((axis for axis, dim in enumerate(self.source.dims[:-1]) if dim not in SEPARATE_DIMS), 0)
        dims = self.source.dims[apart:-1]
        map_axes = 1 if len(dims) < 2 or dims[1] in (*OFFSET_DIMS, *SEPARATE_DIMS) else 2
        inside = np.array(self.live.any(axis=tuple(range(apart + map_axes, self.live.ndim))))
        for part in np.ndindex(inside.shape[:apart]):
            inside[part] = outline(inside[part])
        inside = inside.reshape(inside.shape + (1,) * (len(dims) - map_axes))
        return reached & inside & within_spread(self.source, self.live)

    def tile_work(self, tile: Index, tiling: Tiling | None = None) -> TileWork:
        tiling = tiling or self.tiling
        extent = tiling.extent(tile)
        return replace(
            self._work_over(extent),
            axes=tiling.tile_axes(tile),
            owned=common_part(extent, tiling.share(tile)),
            samples=common_part(tiling.reach(tile), extent)[-1],
            distance=None if self.gap_distance is None else np.array(self.gap_distance[extent[:-1]]),
        )

    def _work_over(self, extent: Region) -> TileWork:
        """With no windows yet."""
        return TileWork(
            method=self.method,
            axes=(),
            controls=self.controls.part(extent),
            live=np.array(self.live[extent[:-1]]),
            fillable=None if self.fillable is None else np.array(self.fillable[extent[:-1]]),
            numbers={dim: numbers[span] for (dim, numbers), span in zip(self._numbers.items(), extent, strict=True)},
            coords={name: np.array(broadcast_part(values, extent[:-1])) for name, values in self._coords.items()},
            corner=tuple(span.start for span in extent),
            owned=(slice(None),) * len(extent),
            samples=slice(None),
            moves=self.moves,
            survey_windows=self.tiling.window_count,
        )

    @cached_property
    def gap_distance(self) -> np.ndarray | None:
        """From each trace that may be filled to a live one, and 0 elsewhere. None if there is nothing to fill."""
        if self.fillable is None or not (gaps := self.fillable & ~self.live).any():
            return None
        return distance_to_live(self.live, self.tiling.window) * gaps

    def estimate_step(self) -> tuple[list[Probe], Callable[..., dict[str, Any]]]:
        """`probes` and `find_estimates`, and for a reconstruction its test on withheld traces."""
        probes, distance = self.probes(), self.gap_distance
        if distance is None:
            return probes, self.find_estimates()
        for traces in fill_check.parts_to_test(self.live, distance, self.tiling.window):
            region = (*traces, slice(0, self.source.shape[-1]))
            probes.append((region, partial(fill_check.Part.cut, self._work_over(region), np.array(distance[traces]))))
        limits = getattr(self.options, "fill", None) != "all"
        test = partial(fill_check.find_and_test, self.find_estimates(), self.tiling.axes, limits)
        return probes, partial(_noted, self.found_here, test)

    def block_work(self, region: Region) -> tuple[list[Index], BlockWork]:
        """The tiles that a region of whole traces needs, and what to do with them."""
        tiles = self.tiling.touching(region)
        extents = [self.tiling.extent(tile) for tile in tiles]
        return tiles, BlockWork(region, extents, self.controls.part(region), np.array(self.live[region[:-1]]))

    def probes(self, share: float = 1.0) -> list[Probe]:
        """Regions spread over the live part of the survey, and how to cut sample windows from each.

        `share` is this plan's part of the windows, where several plans feed one estimate.
        """
        probes: list[Probe] = []
        if self._noise_region is not None:
            probes = noise_probes.in_region(self.source, self.live, self.controls, self._noise_region, self.limits)
        elif self._needs_noise_model and KEY not in self.given_estimates:
            window = noise_probes.probe_window(self.limits)
            axes = tiling_for(self.source, window, [0.0] * len(window)).axes
            spread = self._spread(axes, math.ceil(share * noise_probes.count_of(window)))
            probes = [(region, partial(noise_probes.sample_of, cut)) for region, cut in spread]
        if has_estimate(self.method):
            fewest, most = (samples // math.prod(self.tiling.window) for samples in SAMPLED_SAMPLES)
            wanted = math.ceil(share * min(max(SAMPLED_WINDOWS, min(fewest, 64)), max(most, 2)))
            probes += self._spread(self.tiling.axes, wanted)
        return probes

    @property
    def _needs_noise_model(self) -> bool:
        is_given = self._noise_region is not None or KEY in self.given_estimates
        return is_given or uses_noise_model(self.method)

    @property
    def limits(self) -> list[int]:
        """The survey's shape, with 1 along an axis whose parts are processed apart."""
        return [1 if size == 1 else length for size, length in zip(self.window, self.source.shape, strict=True)]

    def _spread(self, axes: tuple[AxisWindows, ...], wanted: int) -> list[Probe]:
        columns = Tiling(axes, (*[1] * (len(axes) - 1), len(axes[-1])))
        candidates = estimates.spread_over(columns.grid)
        fold = np.array([np.mean(self.live[columns.extent(column)[:-1]]) for column in candidates])
        chosen = [c for c, share in zip(candidates, fold, strict=True) if share >= fold.max() / 2]
        chosen = chosen[: min(wanted, 2 * SAMPLED_WINDOWS)]
        # Each column takes its own share of the times, so that shallow and deep are both seen.
        positions = [(k + 0.5) / wanted for k in range(wanted)]
        return [
            (
                columns.extent(column),
                partial(self.tile_work(column, columns).sample, positions=positions[k :: len(chosen)]),
            )
            for k, column in enumerate(chosen)
        ]

    def find_estimates(self) -> Callable[..., dict[str, Any]]:
        """A function from what the probes cut to the estimates."""
        return partial(estimates.find, self.method, self.given_estimates, self._needs_noise_model)

    def details(self, found: dict[str, Any] | None) -> dict[str, Any]:
        """What an output records of this step."""
        told_elsewhere = {"window", "overlap", "estimates", "device"}
        return {
            "method": self.method._label(),
            "settings": self.method.model_dump(mode="json", fallback=repr),
            "window": list(self.tiling.window),
            "overlap": list(self.overlap),
            "controls": self.options.model_dump(mode="json", exclude_defaults=True, exclude=told_elsewhere),
            "estimates": found,
            **({"reasons": list(self.reasons)} if self.reasons else {}),
        }

    @cached_property
    def token(self) -> str:
        """Changes whenever the result could: with the input, the method, its code, the windows or the controls."""
        code = ""
        with suppress(OSError, TypeError):
            code = inspect.getsource(type(self.method))
        settings = {name: getattr(self.method, name) for name in type(self.method).model_fields}
        gate = self.controls.part(tuple(slice(0, n) for n in self.source.shape))
        return tokenize(
            __version__,
            self.source.data,
            self._numbers,
            self._coords,
            self.dt_ms,
            np.packbits(self.live),
            (type(self.method), code, settings),
            (self.window, self.overlap, self.tiling.windows_per_tile, self.given_estimates),
            (self.filling, self.options.model_dump(exclude={"device", "estimates"}), gate.top, gate.base),
        )

"""What a survey is: a float32 DataArray with time or depth last, and one `live` flag a trace."""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from seisdask.core.deferred import with_coordinates_found
from seisdask.core.errors import SeisdaskError

VERTICAL = ("time", "depth")
GATHER_DIMS = ("offset", "offset_x", "offset_y", "azimuth", "gather_trace")  # Along these, traces share a midpoint.
OFFSET_DIMS = (*GATHER_DIMS, "channel")  # Along these, they share a midpoint or a shot.
SEPARATE_DIMS = ("line", "component", "cable")  # Along these, traces are no neighbours, and are never mixed.
FLAGS = ("live", "interpolated")
USUAL_DT_MS = 4.0  # The interval of data that does not give one.
HISTORY = "seisdask_history"
# A key of a survey's `encoding`, which xarray keeps through selections and drops in arithmetic. While it is there,
# the samples are those that were opened (it holds their source's token) or that the last recorded step made.
SAMPLES_FROM = "seisdask_samples_from"
ASSUMED = "interval_assumed"  # An attribute of the vertical coordinate, where no header gave its step.
POINTER = "header_index"  # The coordinate that leads from a trace to its header; negative where it has none.

SPACE_DIMS = {
    1: ("trace",),
    2: ("inline", "crossline"),
    3: ("inline", "crossline", "offset"),
    4: ("inline", "crossline", "offset_x", "offset_y"),
}
OTHER_NAMES = {
    **dict.fromkeys(("time", "twt", "t", "sample", "samples"), "time"),
    **dict.fromkeys(("depth", "z"), "depth"),
    **dict.fromkeys(("inline", "iline", "il"), "inline"),
    **dict.fromkeys(("crossline", "xline", "xl"), "crossline"),
}


def as_survey(data: Any, dt_ms: float | None = None, live: Any = None) -> xr.DataArray:
    """An array or DataArray as a survey. One that is a survey already keeps its data untouched.

    A bare array has time last, and needs `dt_ms`. A single trace gains a `trace` dimension of length 1.
    Without `live`, the traces of an array in memory are live unless they hold only zeros and NaN.
    """
    survey = data if isinstance(data, xr.DataArray) else _from_array(data)
    if survey.dtype.kind not in "fiu":
        raise SeisdaskError(f"A survey holds real numbers, but this array holds {survey.dtype}.")
    if survey.size == 0:
        raise SeisdaskError(f"The survey is empty: its sizes are {dict(survey.sizes)}. Check the selection.")
    survey = _with_standard_dims(with_coordinates_found(survey))
    vertical = next(dim for dim in VERTICAL if dim in survey.dims)
    if survey.ndim == 1:
        survey = survey.drop_vars("trace", errors="ignore").expand_dims("trace")
    if live is not None and not isinstance(live, xr.DataArray):
        live = _named_mask(live, survey, vertical)
    if survey.dims[-1] != vertical:
        survey = survey.transpose(..., vertical)
    if survey.dtype != np.float32:
        survey = survey.astype(np.float32)
    coords: dict[Any, Any] = _vertical_coordinate(survey, vertical, dt_ms)
    coords |= {dim: (dim, np.arange(1, survey.sizes[dim] + 1)) for dim in survey.dims[:-1] if dim not in survey.coords}
    coords["live"] = survey.dims[:-1], live_traces(survey) if live is None else _as_flags(over_traces(survey, live))
    return with_a_history(survey.assign_coords(coords))


def with_a_history(survey: xr.DataArray) -> xr.DataArray:
    """An empty one, if it has none. Arithmetic drops an attribute on which two surveys differ, but keeps one that only
    one of them has: without this, `before - after` would claim to be `after`.
    """
    survey.attrs = {HISTORY: "[]", **survey.attrs}
    return survey


def sample_interval(survey: xr.DataArray) -> float:
    """The step between samples: ms for time, the survey's own unit for depth."""
    vertical = next((dim for dim in VERTICAL if dim in survey.coords), None)
    if vertical is None:
        raise SeisdaskError("The survey has no time or depth coordinate. Pass dt_ms, the sample interval in ms.")
    axis = np.atleast_1d(survey[vertical].values)
    if axis.size == 1:
        return float(survey[vertical].attrs.get("interval", 1.0))
    step = (float(axis[-1]) - float(axis[0])) / (axis.size - 1)
    if not step > 0 or np.abs(axis - (float(axis[0]) + step * np.arange(axis.size))).max() > 0.01 * step:
        raise SeisdaskError(
            f"The {vertical} coordinate must rise in equal steps, but it runs {axis[:4].tolist()} ... "
            f"{axis[-1]}. Select samples with a slice, or resample."
        )
    return float(f"{step:.{6 if axis.dtype == np.float32 else 10}g}")


def require_known_interval(survey: xr.DataArray) -> None:
    """A survey whose sample interval is only assumed can be looked at and copied, and no more."""
    if any(survey[dim].attrs.get(ASSUMED) for dim in VERTICAL if dim in survey.coords):
        raise SeisdaskError(
            "No header of the survey's Seismic Unix file gives a sample interval, and this needs it. Open that file "
            "with --sample-interval, in ms (sample_interval in Python)."
        )


def live_traces(survey: xr.DataArray) -> np.ndarray:
    """One bool a trace, over the dimensions of space."""
    if "live" in survey.coords:
        return _as_flags(over_traces(survey, survey["live"]))
    if survey.chunks is None:
        vertical = next((i for i, dim in enumerate(survey.dims) if dim in VERTICAL), -1)
        return holds_signal(np.moveaxis(survey.values, vertical, -1))
    # Arithmetic drops `live` where its operands differ. A trace is then live if it is in any survey that is read.
    layers = getattr(survey.data.dask, "layers", {}).values()
    maps = [layer.live_map for layer in layers if getattr(layer, "live_map", None) is not None]
    if not maps:
        return np.ones([survey.sizes[dim] for dim in space_dims(survey)], bool)
    return np.logical_or.reduce([live_where(each.unpacked(), survey) for each in maps])


class LiveMap(Protocol):
    """Which traces of a survey in storage are live. The layer of the Dask graph that reads the survey carries it."""

    def unpacked(self) -> xr.DataArray: ...


@dataclass(frozen=True, eq=False)
class _PackedFlags:
    """Compressed, because the graph travels to the scheduler."""

    numbers: dict[str, np.ndarray | range]  # Along each dimension of space.
    packed_flags: bytes

    def unpacked(self) -> xr.DataArray:
        shape = [len(values) for values in self.numbers.values()]
        flags = np.unpackbits(np.frombuffer(zlib.decompress(self.packed_flags), np.uint8), count=math.prod(shape))
        return xr.DataArray(flags.view(bool).reshape(shape), self.numbers, list(self.numbers))


def live_map(coords: Mapping[Any, xr.Variable]) -> LiveMap:
    def compact(values: np.ndarray) -> np.ndarray | range:
        counts = values.dtype.kind == "i" and (np.diff(values) == 1).all()
        return range(values[0], values[-1] + 1) if counts else values

    numbers = {str(dim): compact(coords[dim].values) for dim in coords["live"].dims}
    return _PackedFlags(numbers, zlib.compress(np.packbits(coords["live"].values).tobytes(), 1))


def live_where(original_live: xr.DataArray, survey: xr.DataArray) -> np.ndarray:
    """The flags of an earlier survey at this one's traces. A place that it does not know may hold anything."""
    stacked = [dim for dim in original_live.dims if dim not in survey.coords]
    return values_at(original_live.any(stacked) if stacked else original_live, survey, elsewhere=True)


def values_at(original: xr.DataArray, survey: xr.DataArray, elsewhere: Any) -> np.ndarray:
    """Values over an earlier survey's traces, looked up by the survey numbers of this one's."""
    known: xr.DataArray | bool = True
    places = {}
    for dim in original.dims:
        wanted = survey.coords.variables[dim]
        index = original.indexes[dim].get_indexer(pd.Index(wanted.values.ravel())).reshape(wanted.shape)
        places[dim] = xr.DataArray(index, dims=wanted.dims)
        known = known & (places[dim] >= 0)
    return over_traces(survey, xr.DataArray(original.variable.isel(places)).where(known, elsewhere))


def holds_signal(samples: np.ndarray) -> np.ndarray:
    """Which traces have a sample that is finite and not zero."""
    middle = samples[..., samples.shape[-1] // 2 :][..., :1]  # One sample settles nearly every live trace.
    found = np.asarray(((middle != 0) & np.isfinite(middle)).any(axis=-1))
    if not found.all():
        rest = samples[~found]
        found[~found] = ((rest != 0) & np.isfinite(rest)).any(axis=-1)
    return found


def space_dims(survey: xr.DataArray) -> tuple[str, ...]:
    return tuple(str(dim) for dim in survey.dims if dim not in VERTICAL)


def trace_coordinates(survey: xr.DataArray, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of the named coordinates that the survey has over its traces, with length 1 along an axis they lack."""
    space = space_dims(survey)
    found = {name: survey[name].variable for name in names if name in survey.coords}
    return {name: values.set_dims(space).values for name, values in found.items() if set(values.dims) <= set(space)}


def sizes_text(survey: xr.DataArray) -> str:
    """Such as "40 inline x 60 crossline x 1,000 time"."""
    return " x ".join(f"{size:,} {dim}" for dim, size in survey.sizes.items())


def require_interval(keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword in ms or Hz, for an array whose sample interval is only assumed."""
    for key, value in keywords.items():
        if value is not None and (key.endswith(("_hz", "_ms")) or key.startswith("gate_")):
            raise SeisdaskError(f"{key!r} needs the array's sample interval: pass dt_ms too.")


def over_traces(survey: xr.DataArray, values: xr.DataArray) -> np.ndarray:
    """A coordinate spread over every dimension of space, without a copy."""
    sizes = {dim: survey.sizes[dim] for dim in space_dims(survey)}
    if any(sizes.get(str(dim)) != size for dim, size in values.sizes.items()):
        raise SeisdaskError(
            f"{values.name or 'live'} has sizes {dict(values.sizes)}, but needs one value a trace: {sizes}."
        )
    return values.variable.set_dims(sizes).values


def _as_flags(values: np.ndarray) -> np.ndarray:
    # Reindexing leaves NaN at the new positions.
    return values if values.dtype == bool else np.nan_to_num(values.astype(np.float32)) != 0


def _from_array(data: Any) -> xr.DataArray:
    if isinstance(data, xr.Dataset):
        raise SeisdaskError(f"A survey is one variable of a Dataset. Pick one of: {list(data.data_vars)}.")
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float32), np.nan)
    array = data if hasattr(data, "dask") else np.asarray(data)
    if not 1 <= array.ndim <= 5:
        raise SeisdaskError(
            f"A survey is an array of 1 to 5 dimensions with time last, but this {type(data).__name__} has "
            f"{array.ndim}. To read a file, use seisdask.open."
        )
    return xr.DataArray(array, dims=(*SPACE_DIMS.get(array.ndim - 1, ()), "time"), name="amplitude")


def _with_standard_dims(survey: xr.DataArray) -> xr.DataArray:
    stacked = [dim for dim in survey.dims if isinstance(survey.indexes.get(dim), pd.MultiIndex)]
    if stacked:
        survey = survey.reset_index(stacked)
    if survey.dims == tuple(f"dim_{i}" for i in range(survey.ndim)) and 1 <= survey.ndim <= 5:
        names = (*SPACE_DIMS.get(survey.ndim - 1, ()), "time")
        return survey.rename(dict(zip(survey.dims, names, strict=True)))
    for dim in survey.dims:
        name = OTHER_NAMES.get(str(dim).lower(), dim)
        taken = {*survey.dims, *survey.coords}
        if name not in taken and not (name in VERTICAL and taken.intersection(VERTICAL)):
            survey = survey.rename({dim: name})
    if not any(dim in survey.dims for dim in VERTICAL):
        level = next((dim for dim in VERTICAL if dim in survey.coords and survey[dim].ndim == 0), None)
        if level is None:
            raise SeisdaskError(
                f"A survey needs a dimension named time or depth, but this one has {survey.dims}. "
                "Name it with .rename()."
            )
        attrs = survey[level].attrs
        survey = survey.expand_dims(level, axis=-1)
        survey[level].attrs.update(attrs)
    return survey


def _vertical_coordinate(survey: xr.DataArray, vertical: str, dt_ms: float | None) -> dict[str, Any]:
    """The coordinate to assign, where the survey has none or has it in other units."""
    if dt_ms is not None and not (np.isfinite(dt_ms) and dt_ms > 0):
        raise SeisdaskError(f"dt_ms is the sample interval in ms, and must be positive, not {dt_ms}.")
    if vertical not in survey.coords:
        if dt_ms is None:
            raise SeisdaskError("This array does not say how it is sampled. Pass dt_ms, the interval in ms.")
        steps = np.arange(survey.shape[-1]) * float(dt_ms)
        return {vertical: (vertical, steps, vertical_attrs(vertical, float(dt_ms)))}
    axis: Any = survey[vertical].values
    converted = {}
    in_seconds = vertical == "time" and survey[vertical].attrs.get("units") in ("s", "sec", "seconds")
    if axis.dtype.kind == "m" or in_seconds:
        axis = axis / np.timedelta64(1, "ms") if axis.dtype.kind == "m" else axis * 1000
        converted = {vertical: (vertical, axis, {**survey[vertical].attrs, "units": "ms"})}
        survey = survey.assign_coords(converted)
    elif axis.dtype.kind not in "fiu":
        raise SeisdaskError(f"The {vertical} coordinate must hold numbers, not {axis.dtype}.")
    interval = sample_interval(survey)
    if dt_ms is not None and axis.size > 1 and not np.isclose(dt_ms, interval, rtol=1e-4):
        raise SeisdaskError(
            f"dt_ms is {dt_ms:g}, but the survey's {vertical} coordinate steps by {interval:g}. Leave dt_ms out."
        )
    return converted


def vertical_attrs(vertical: str, interval: float) -> dict[str, Any]:
    """`interval` serves a selection of a single sample, which has no step of its own."""
    return {"interval": interval, **({"units": "ms"} if vertical == "time" else {})}


def _named_mask(live: Any, survey: xr.DataArray, vertical: str) -> xr.DataArray:
    mask = np.asarray(live)
    dims = [dim for dim in survey.dims if dim != vertical]
    shape = tuple(survey.sizes[dim] for dim in dims)
    if mask.shape != shape and not (mask.size == 1 and shape == (1,)):
        raise SeisdaskError(f"live has shape {mask.shape}, but needs one value a trace: shape {shape}.")
    return xr.DataArray(mask.reshape(shape), dims=dims)

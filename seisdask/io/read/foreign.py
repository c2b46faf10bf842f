"""Finding the survey in someone else's store, with its trace mask, map positions and headers: MDIO's and segysak's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import OTHER_NAMES, POINTER, VERTICAL, sample_interval
from seisdask.io import storage
from seisdask.io.headers import mdio
from seisdask.io.headers.source import TAG_BITS, Source, inherited_head_attrs, packed_bytes, without_sources
from seisdask.io.read.stores import AMPLITUDE
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples
from seisdask.io.segy.trace_file import Notes, TraceFile

# Variables over the traces that become coordinates, by their names there and here.
_COORDINATES = {
    **{name: name for name in (*f.POSITIONS, "offset", "cdp", "fold", "inline", "crossline", "live")},
    **{f"{theirs}_{p}": f"source_{p}" for theirs in ("source_coord", "src") for p in "xy"},
    **{f"{theirs}_{p}": f"receiver_{p}" for theirs in ("group_coord", "group", "rec") for p in "xy"},
    "iline": "inline",
    "xline": "crossline",
    "trace_mask": "live",
    "live_mask": "live",
}


@dataclass(frozen=True)
class Found:
    """The array that holds a store's survey, and what the store says about it."""

    name: str
    array: Any
    dims: tuple[str, ...] | None = None
    coords: dict[Any, Any] = field(default_factory=dict)
    attrs: dict[Any, Any] = field(default_factory=dict)
    text: str = ""
    binary: Mapping[str, Any] = field(default_factory=dict)
    headers: tuple[str, Any] | None = None  # MDIO's structured array of trace headers, and its name.


def open_dataset(path: str) -> xr.Dataset:
    return xr.open_zarr(storage.zarr_store(path), chunks=None, decode_times=False, decode_timedelta=False)


def dimension_names(array: Any) -> tuple[str, ...] | None:
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    names = names or getattr(array, "attrs", {}).get("_ARRAY_DIMENSIONS")
    return tuple(names) if names and all(names) else None


def could_be_a_survey(array: Any) -> bool:
    names = dimension_names(array)
    has_samples = names is None or any(OTHER_NAMES.get(name.lower()) in VERTICAL for name in names)
    return bool(2 <= array.ndim <= 5 and array.dtype.kind in "fiu" and has_samples)


def survey_name(path: str, arrays: Mapping[Any, Any]) -> str:
    numeric = {name: array for name, array in arrays.items() if array.ndim >= 2 and array.dtype.kind in "fiu"}
    most = max((array.ndim for array in numeric.values()), default=0)
    names = [AMPLITUDE] if AMPLITUDE in numeric else [name for name in numeric if numeric[name].ndim == most]
    if len(names) != 1:
        raise SeisdaskError(
            f"{path} has no array named amplitude, and {len(names)} that could be the survey: {sorted(names)}. "
            f"Open one by its own path, as in {path}/NAME."
        )
    return str(names[0])


def in_group(path: str, group: Any) -> Found:
    if "dimension" in group.attrs and "metadata" in group:
        return _in_early_mdio(group)
    arrays = dict(group.arrays())
    name = survey_name(path, arrays)
    if not dimension_names(arrays[name]):
        return Found(name, arrays[name])
    found = replace(in_dataset(path, open_dataset(path)), array=arrays[name])
    if "segy_file_header" in arrays:
        stated = arrays["segy_file_header"].attrs
        found = replace(found, text=stated.get("textHeader", ""), binary=stated.get("binaryHeader", {}))
    has_headers = "headers" in arrays and arrays["headers"].dtype.names
    return replace(found, headers=("headers", arrays["headers"])) if has_headers else found


def in_dataset(path: str, dataset: xr.Dataset) -> Found:
    name = survey_name(path, dataset.data_vars)
    survey = dataset[name].drop_vars(POINTER, errors="ignore")
    coords = {key: (coord.dims, coord.values, without_sources(coord.attrs)) for key, coord in survey.coords.items()}
    attrs = {**dataset.attrs, **survey.attrs}
    segysak = json.loads(dataset.attrs.get("seisnc", "{}"))
    # From version 0.5, segysak leaves map positions as the headers have them until it is asked to scale them.
    scalar = (segysak.get("coord_scalar") or 1) if "coord_scalar" in segysak and not segysak.get("coord_scaled") else 1
    taken = {OTHER_NAMES.get(str(dim).lower(), dim) for dim in survey.dims}
    for theirs, ours in _COORDINATES.items():
        variable = dataset.variables.get(theirs)
        if variable is not None and ours not in taken and set(variable.dims) < set(survey.dims):
            coords.pop(theirs, None)
            values = f.scaled(variable.values, scalar) if ours in f.POSITIONS else variable.values
            coords[ours] = (variable.dims, values, {})
    text = attrs.get("text") or segysak.get("text") or ""
    own = {key: value for key, value in survey.attrs.items() if key not in ("text", "seisnc", "statsV1")}
    return Found(name, survey.variable, tuple(map(str, survey.dims)), coords, own, str(text))


def _in_early_mdio(group: Any) -> Found:
    """Before its version 1, MDIO had a layout of its own, with an array for each way of chunking."""
    name = min(key for key, _ in group["data"].arrays())
    coords: dict[Any, Any] = {each["name"]: np.array(each["coords"]) for each in group.attrs["dimension"]}
    dims, metadata = tuple(coords), group["metadata"]
    coords["live"] = (dims[:-1], metadata["live_mask"][...])
    text, binary = "\n".join(metadata.attrs.get("text_header", [])), metadata.attrs.get("binary_header", {})
    key = f"metadata/{name}_trace_headers"
    headers = (key, group[key]) if key in group else None
    if headers and {"cdp_x", "cdp_y"} <= set(headers[1].dtype.names):
        stored = headers[1][...]
        scalar = stored["coordinate_scalar"] if "coordinate_scalar" in stored.dtype.names else 1
        for part in ("cdp_x", "cdp_y"):
            coords[part] = (dims[:-1], np.where(coords["live"][1], f.scaled(stored[part], scalar), np.nan))
    return Found(f"data/{name}", group["data"][name], dims, coords, {}, text, binary, headers)


def inherited_text(found: Found, survey: xr.DataArray) -> dict[str, str]:
    """Attributes for the vertical coordinate, with the file header of a store that has no trace headers."""
    if not found.text or found.headers:
        return {}
    return inherited_head_attrs(mdio.file_header(found.text, found.binary, survey.shape[-1], sample_interval(survey)))


def with_headers(source: Source, found: Found, survey: xr.DataArray, notes: Notes) -> tuple[Source, np.ndarray | None]:
    """The store's source, and if it has trace headers the pointer of each trace. The store then stands for a file."""
    live = survey["live"].values
    if found.headers is None or found.headers[1].shape != live.shape or source.store is None:
        return replace(source, notes=tuple(notes)), None
    name, array = found.headers
    if not mdio.is_whole(array.dtype):
        notes.add("The store's trace headers have a layout of their own, so only the usual fields are kept.")
    vertical, length, interval = str(survey.dims[-1]), survey.shape[-1], sample_interval(survey)
    head = mdio.file_header(found.text, found.binary, length, interval)
    file = TraceFile(source.store.path, 0, "", ">", samples.IEEE, length, len(head), interval=interval)
    typical = np.unravel_index(np.argmax(live), live.shape)
    template = mdio.trace_headers(array[tuple(slice(i, i + 1) for i in typical)].ravel()).tobytes()
    restated = f.SAMPLES.of(template, ">") != length or f.INTERVAL.of(template, ">") != round(1000 * interval)
    file = replace(file, size=file.start_of(live.size), vertical=vertical, interval_given=restated)
    numbers = {str(dim): survey[dim].values[i] for dim, i in zip(survey.dims, typical, strict=False)}
    source = replace(
        source,
        files=(file,),
        tag=1 + int(source.store.contents[:8] or "0", 16) % (2**TAG_BITS - 1),
        keys={dim: key for dim, key in f.KEYS.items() if dim in numbers and key.of(template, ">") in (0, numbers[dim])},
        position_fields=("cdp",) if "cdp_x" in survey.coords else (),
        start=float(survey[vertical][0]),
        template=template.hex(),
        header_array=name,
        head=packed_bytes(head),
        notes=tuple(notes),
    )
    return source, source.pointers(np.where(live, np.arange(live.size).reshape(live.shape), -1))

"""Stores of arrays as a survey: our own Zarr, which keeps the headers, and other people's Zarr, netCDF and .npy."""

import json
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import (
    OTHER_NAMES,
    POINTER,
    USUAL_DT_MS,
    VERTICAL,
    as_survey,
    holds_signal,
    live_map,
    sample_interval,
    vertical_attrs,
)
from seisdask.io import blocks, storage
from seisdask.io.headers.source import ARRAY_FILES, Source, Store, parse_source
from seisdask.io.read import foreign
from seisdask.io.read.lazy import as_opened, lazy_array
from seisdask.io.read.segy_reader import assemble
from seisdask.io.read.stores import (
    AMPLITUDE,
    FILE_HEADERS,
    FORMAT_VERSION,
    MANIFEST,
    RAW_SAMPLES,
    SPARE_SAMPLES,
    TRACE_HEADERS,
    ArrayVolume,
    count_chunks,
    open_netcdf,
    open_npy,
    quietly,
    root_file,
)
from seisdask.io.segy.trace_file import Notes

# Reading more than this would make opening slow. The engine treats traces of zeros as dead in any case.
LARGEST_SCANNED_BYTES = 2**32
_USUAL_NAMES = (AMPLITUDE, "data", "seismic", "cube")
_FINEST_MS = 0.0101  # No recorder samples finer, so a time axis with no unit and a smaller step is in seconds.


def open_array(path: str, axis: dict[str, Any]) -> xr.DataArray:
    """`axis` is what the user said of the vertical axis: `sample_interval`, `first_sample` and `vertical`."""
    with storage.explained(path), quietly():
        witness = path if storage.suffix(path) in ARRAY_FILES else root_file(path)
        if witness is None:
            raise SeisdaskError(
                f"{path} is not a whole Zarr store: it has no zarr.json. If a job was writing it, the store is "
                "incomplete, so run the job again. For a folder of SEG-Y files, give a pattern such as 'folder/*.sgy'."
            )
        # A web server need not list its files.
        files = {} if witness == path or path.startswith("http") else storage.list_files(path)
        store = Store(path, witness, *storage.identity(witness), storage.contents_stamp(files) if files else "")
        try:
            if storage.suffix(path) == ".npy":
                return _open_foreign(store, foreign.Found("", open_npy(path)), axis)
            if witness == path:
                with open_netcdf(path) as dataset:
                    return _open_foreign(store, foreign.in_dataset(path, dataset), axis)
            node = zarr.open(storage.zarr_store(path), mode="r")
            if not isinstance(node, zarr.Group):
                return _open_foreign(store, foreign.Found("", node, foreign.dimension_names(node)), axis)
            if MANIFEST not in node.attrs:
                return _open_foreign(store, foreign.in_group(path, node), axis)
            for name in axis:
                raise SeisdaskError(f"{path} has its axis already. Leave --{name.replace('_', '-')} out.")
            return _open_own(store, node, files)
        except SeisdaskError:
            raise
        except (ValueError, KeyError, EOFError, RuntimeError) as error:
            raise SeisdaskError(f"{path} is damaged, or is not an array that can be read: {error}") from error


def beside_the_survey(path: str) -> set[str]:
    """What a Zarr store holds apart from one survey with its coordinates and headers."""
    names = {name for name in storage.names_in(path) if name != "zarr.json" and not name.startswith(".")}
    try:
        with quietly():
            node = zarr.open(storage.zarr_store(path), mode="r")
            if not isinstance(node, zarr.Group):
                return set() if foreign.could_be_a_survey(node) else {f"an array of shape {node.shape}"}
            name = AMPLITUDE if MANIFEST in node.attrs else foreign.survey_name(path, dict(node.arrays()))
            array = node[name]
    except (ValueError, KeyError):
        return names
    # With no names for its dimensions, only its own name says that an array is not a map or a table.
    if not foreign.could_be_a_survey(array) or not (foreign.dimension_names(array) or name in _USUAL_NAMES):
        return names
    coordinates = str(array.attrs.get("coordinates", "")).split()
    ours = (TRACE_HEADERS, FILE_HEADERS, RAW_SAMPLES, SPARE_SAMPLES) if MANIFEST in node.attrs else ()
    return names - {name, *(foreign.dimension_names(array) or ()), *coordinates, *ours}


def _open_own(store: Store, group: Any, files: dict[str, Any]) -> xr.DataArray:
    manifest = group.attrs[MANIFEST]
    if manifest["format_version"] > FORMAT_VERSION:
        raise SeisdaskError(
            f"{store.path} has format version {manifest['format_version']}, and this seisdask reads up to "
            f"{FORMAT_VERSION}. Upgrade to read it."
        )
    if "chunk_files" not in manifest:
        raise SeisdaskError(f"{store.path} is incomplete: the job that wrote it did not finish. Run it again.")
    if files:
        found = count_chunks(files)
        for name, count in manifest["chunk_files"].items():
            if found.get(name, 0) < count:
                raise SeisdaskError(
                    f"{store.path} is incomplete: {name} has {found.get(name, 0)} of its {count} files. "
                    "Copy or write it again."
                )
    stored = foreign.open_dataset(store.path)[AMPLITUDE]
    source = replace(parse_source(json.dumps(manifest["source"])), store=store)
    coords = {name: coord.variable.load().to_base_variable() for name, coord in stored.coords.items()}
    for name, coord in coords.items():
        coord.encoding = {}
        coord.attrs.update(source.attrs if name in (POINTER, stored.dims[-1]) else {})
    array = group[AMPLITUDE]
    volume = ArrayVolume(source, store, AMPLITUDE, tuple(range(stored.ndim)), whole=True)
    data = lazy_array(volume, blocks.chunks_of(array.shape, array.shards or array.chunks), live_map(coords))
    return as_opened(assemble(data, tuple(map(str, stored.dims)), coords, dict(stored.attrs)), source)


def _open_foreign(store: Store, found: foreign.Found, axis: dict[str, Any]) -> xr.DataArray:
    notes, array = Notes(), found.array
    if not 2 <= len(array.shape) <= 5 or array.dtype.kind not in "fiu":
        raise SeisdaskError(
            f"{store.path} holds {array.dtype} of shape {array.shape}. A survey is real numbers in 2 to 5 dimensions."
        )
    # The survey is shaped round an empty array, so that no sample is read yet.
    empty = da.empty(array.shape, dtype=np.float32, chunks=-1)
    outline = xr.DataArray(empty, found.coords, found.dims, attrs=found.attrs)
    vertical = next((d for d in outline.dims if OTHER_NAMES.get(str(d).lower()) in VERTICAL), outline.dims[-1])
    axes = tuple(np.argsort([dim == vertical for dim in outline.dims], kind="stable").tolist())
    dt_ms = None
    if vertical not in outline.coords:
        dt_ms = axis.get("sample_interval") or getattr(array, "attrs", {}).get("dt_ms")
        if dt_ms is None:
            notes.warn(
                store.path,
                f"The array does not give a sample interval; {USUAL_DT_MS:g} ms is assumed. If that is wrong, pass "
                "--sample-interval.",
            )
            dt_ms = USUAL_DT_MS
    if found.dims and str(vertical).lower() not in OTHER_NAMES:
        notes.add(f"The last dimension, {vertical}, is taken as time.")
        outline = outline.rename({vertical: "time"})
    has_live = "live" in outline.coords
    outline = _with_true_axis(as_survey(outline, dt_ms), axis, notes)
    scanned = not has_live and 4 * outline.size <= LARGEST_SCANNED_BYTES
    if not has_live and not scanned:
        notes.add("The array is too large to search for dead traces on opening, so all are listed as live.")

    source, pointers = foreign.with_headers(Source(store=store, options={"axis": axis}), found, outline, notes)
    volume = ArrayVolume(source, store, found.name, axes)
    chunks = _chunks(array, axes, outline.shape)
    if scanned:
        live = np.empty(outline.shape[:-1], bool)
        flags = storage.in_threads(lambda region: holds_signal(volume.reader(region)()), blocks.regions(chunks))
        for region, part in zip(blocks.regions(chunks), flags, strict=True):
            live[region[:-1]] = part
        outline = outline.assign_coords(live=(outline.dims[:-1], live))
    if found.dims and not outline["live"].values.all():
        volume = replace(volume, dead=~outline["live"].values)
    survey = outline.copy(data=lazy_array(volume, chunks, live_map(outline.coords.variables))).rename(AMPLITUDE)
    if pointers is not None:
        survey = survey.assign_coords({POINTER: (survey.dims[:-1], pointers, source.attrs)})
    survey[survey.dims[-1]].attrs.update(source.attrs | foreign.inherited_text(found, outline))
    return as_opened(survey, source)


def _with_true_axis(survey: xr.DataArray, given: dict[str, Any], notes: Notes) -> xr.DataArray:
    old = str(survey.dims[-1])
    vertical, interval, start = given.get("vertical", old), sample_interval(survey), float(survey[old][0])
    in_seconds = vertical == "time" and "units" not in survey[old].attrs and interval < _FINEST_MS
    if in_seconds:
        notes.add(f"The time axis has no unit and steps by {interval:g}, so it is taken to be in seconds.")
        interval, start = 1000 * interval, 1000 * start
    if not (given or in_seconds):
        return survey
    interval, start = given.get("sample_interval", interval), given.get("first_sample", start)
    values = np.round(start + interval * np.arange(survey.shape[-1]), 9)
    renamed = survey if vertical == old else survey.rename({old: vertical})
    return renamed.assign_coords({vertical: (vertical, values, vertical_attrs(vertical, interval))})


def _chunks(array: Any, axes: tuple[int, ...], shape: tuple[int, ...]) -> blocks.Chunks:
    """Blocks of whole traces, made of the store's own chunks where it has any."""
    space, trace_bytes = shape[:-1], 4 * shape[-1]
    if not getattr(array, "chunks", None):
        return blocks.slabs(shape, range(len(space)), trace_bytes)
    brick = blocks.bricks(space, [array.chunks[i] for i in axes[:-1]], blocks.BLOCK_BYTES // trace_bytes)
    if np.prod(np.minimum(brick, space)) * trace_bytes > 8 * blocks.BLOCK_BYTES:  # Chunked in time slices.
        brick = blocks.bricks(space, [1] * len(space), 8 * blocks.BLOCK_BYTES // trace_bytes)
    return blocks.chunks_of(shape, (*brick, shape[-1]))

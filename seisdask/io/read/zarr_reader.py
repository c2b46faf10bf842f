"""Zarr stores and .npy files as a survey: our own, which keep the headers, and other people's."""

import io
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.core.survey import OTHER_NAMES, POINTER, USUAL_DT_MS, VERTICAL, as_survey, holds_signal, live_map
from seisdask.io import blocks, storage
from seisdask.io.headers.source import Source, Store, parse_source, without_sources
from seisdask.io.read.lazy import Reader, as_opened, lazy_array
from seisdask.io.read.segy_reader import assemble
from seisdask.io.segy.layout import Notes

FORMAT_VERSION = 1
MANIFEST = "seisdask"  # The root attribute that holds the version, the count of files and the source.
AMPLITUDE, TRACE_HEADERS, FILE_HEADERS, RAW_SAMPLES = "amplitude", "trace_headers", "file_headers", "raw_samples"
# Reading more than this would make opening slow. The engine treats traces of zeros as dead in any case.
LARGEST_SCANNED_BYTES = 2**32
ROOT_FILES = ("zarr.json", ".zgroup", ".zarray")


def root_file(path: str) -> str | None:
    """The file that makes a folder a Zarr store."""
    return next((f"{path}/{name}" for name in ROOT_FILES if storage.exists(f"{path}/{name}")), None)


def count_chunks(files: dict[str, dict[str, Any]]) -> dict[str, int]:
    """How many files of data each array has, from a store's listing."""
    parts = (name.split("/") for name, details in files.items() if details["size"])
    return dict(Counter(p[0] for p in parts if p[1:2] == ["c"] and all(map(str.isdigit, p[2:]))))


@contextmanager
def opened(store: Store, name: str) -> Iterator[Any]:
    """One array of a store that is as it was when the survey was opened, and stays so while it is read."""
    storage.require_unchanged(store.witness, store.size, store.stamp)
    try:
        yield (
            _npy(store.path)
            if store.witness == store.path
            else zarr.open_array(storage.zarr_store(store.path), path=name, mode="r")
        )
    except SeisdaskError:
        raise
    except (ValueError, RuntimeError) as error:
        storage.require_unchanged(store.witness, store.size, store.stamp)
        raise SeisdaskError(f"{store.path} is damaged: {error}. Copy or write it again.") from error
    storage.require_unchanged(store.witness, store.size, store.stamp)


def require_shards(store: Store, array: Any, indices: tuple[np.ndarray, ...]) -> None:
    """Refuse to go on if a shard that holds one of these elements is lost. Zarr would give its fill value."""
    counts = [-(-size // step) for size, step in zip(array.shape, array.shards, strict=True)]
    shards = np.ravel_multi_index([index // step for index, step in zip(indices, array.shards, strict=True)], counts)
    for shard in np.unique(shards):
        name = "/".join([store.path, array.path, "c", *map(str, np.unravel_index(shard, counts))])
        if not storage.exists(name) or not storage.identity(name)[0]:
            raise SeisdaskError(f"{store.path} is incomplete: {name} is missing or empty. Copy or write it again.")


def _npy(path: str) -> Any:
    if not storage.is_url(path):
        return np.load(path, mmap_mode="r", allow_pickle=False)
    return _RemoteNpy(path)


class _RemoteNpy:
    """A .npy file read by ranges of its slowest axis."""

    def __init__(self, path: str) -> None:
        stream, npy = io.BytesIO(storage.read_bytes(path, 0, 2**14)), np.lib.format
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        self.shape, self.fortran, self.dtype = read_header(stream)
        self.path, self.start = path, stream.tell()

    def __getitem__(self, region: Region) -> np.ndarray:
        shape, region = (self.shape[::-1], region[::-1]) if self.fortran else (self.shape, region)
        row = int(np.prod(shape[1:])) * self.dtype.itemsize
        raw = storage.read_bytes(self.path, self.start + region[0].start * row, self.start + region[0].stop * row)
        part = np.frombuffer(raw, self.dtype).reshape(-1, *shape[1:])[:, *region[1:]]
        return part.T if self.fortran else part


@dataclass(frozen=True)
class ArrayVolume:
    source: Source
    store: Store
    name: str
    axes: tuple[int, ...]  # The stored axis behind each of the survey's.
    whole: bool = False  # Whether every shard was written, so that a missing one is a loss.

    def reader(self, region: Region) -> Reader:
        return _ArrayRead(self.store, self.name, self.axes, self.whole, region)


@dataclass(frozen=True)
class _ArrayRead:
    store: Store
    name: str
    axes: tuple[int, ...]
    whole: bool
    region: Region

    def __call__(self) -> np.ndarray:
        with opened(self.store, self.name) as array:
            stored = array[tuple(self.region[i] for i in np.argsort(self.axes))].transpose(self.axes)
            attrs = dict(getattr(array, "attrs", {}))
            part = np.require(stored, np.float32, ["C", "W", "E"])
            if self.whole and np.isnan(part[..., 0]).any():  # Our stores' fill value.
                places = np.nonzero(np.isnan(part[..., :1]))
                require_shards(self.store, array, tuple(i + s.start for i, s in zip(places, self.region, strict=True)))
        if "scale_factor" in attrs or "add_offset" in attrs:
            part = part * np.float32(attrs.get("scale_factor", 1)) + np.float32(attrs.get("add_offset", 0))
        return part


def open_array(path: str) -> xr.DataArray:
    with storage.explained(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata.*")
        witness = path if storage.suffix(path) == ".npy" else root_file(path)
        if witness is None:
            raise SeisdaskError(
                f"{path} is not a whole Zarr store: it has no zarr.json. If a job was writing it, the store is "
                "incomplete, so run the job again. For a folder of SEG-Y files, give a pattern such as 'folder/*.sgy'."
            )
        store = Store(path, witness, *storage.identity(witness))
        try:
            node = _npy(path) if witness == path else zarr.open(storage.zarr_store(path), mode="r")
            if not isinstance(node, zarr.Group):
                return _open_foreign(store, "", node, None)
            if MANIFEST in node.attrs:
                return _open_own(store, node)
            return _open_group(store, node)
        except SeisdaskError:
            raise
        except (ValueError, KeyError, EOFError, RuntimeError) as error:
            raise SeisdaskError(f"{path} is damaged, or is not an array that can be read: {error}") from error


def _dataset(path: str) -> xr.Dataset:
    return xr.open_zarr(storage.zarr_store(path), chunks=None, decode_times=False, decode_timedelta=False)


def _open_own(store: Store, group: Any) -> xr.DataArray:
    manifest = group.attrs[MANIFEST]
    if manifest["format_version"] > FORMAT_VERSION:
        raise SeisdaskError(
            f"{store.path} has format version {manifest['format_version']}, and this seisdask reads up to "
            f"{FORMAT_VERSION}. Upgrade to read it."
        )
    if "chunk_files" not in manifest:
        raise SeisdaskError(f"{store.path} is incomplete: the job that wrote it did not finish. Run it again.")
    if not store.path.startswith("http"):  # A web server need not list its files.
        found = count_chunks(storage.list_files(store.path))
        for name, count in manifest["chunk_files"].items():
            if found.get(name, 0) < count:
                raise SeisdaskError(
                    f"{store.path} is incomplete: {name} has {found.get(name, 0)} of its {count} files. "
                    "Copy or write it again."
                )
    stored = _dataset(store.path)[AMPLITUDE]
    source = replace(parse_source(json.dumps(manifest["source"])), store=store)
    coords = {name: coord.variable.load().to_base_variable() for name, coord in stored.coords.items()}
    for name, coord in coords.items():
        coord.encoding = {}
        coord.attrs.update(source.attrs if name in (POINTER, stored.dims[-1]) else {})
    array = group[AMPLITUDE]
    volume = ArrayVolume(source, store, AMPLITUDE, tuple(range(stored.ndim)), whole=True)
    data = lazy_array(volume, blocks.chunks_of(array.shape, array.shards or array.chunks), live_map(coords))
    return as_opened(assemble(data, tuple(map(str, stored.dims)), coords, dict(stored.attrs)), source)


def _open_group(store: Store, group: Any) -> xr.DataArray:
    arrays = {name: array for name, array in group.arrays() if array.ndim >= 2 and array.dtype.kind in "fiu"}
    most = max((array.ndim for array in arrays.values()), default=0)
    names = [AMPLITUDE] if AMPLITUDE in arrays else [name for name in arrays if arrays[name].ndim == most]
    if len(names) != 1:
        raise SeisdaskError(
            f"{store.path} has no array named amplitude, and {len(names)} that could be the survey: {sorted(names)}. "
            f"Open one by its own path, as in {store.path}/NAME."
        )
    labelled = _dataset(store.path)[names[0]] if _dimension_names(arrays[names[0]]) else None
    return _open_foreign(store, names[0], arrays[names[0]], labelled)


def _dimension_names(array: Any) -> tuple[str, ...] | None:
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    names = names or getattr(array, "attrs", {}).get("_ARRAY_DIMENSIONS")
    return tuple(names) if names and all(names) else None


def _open_foreign(store: Store, name: str, array: Any, labelled: xr.DataArray | None) -> xr.DataArray:
    notes = Notes()
    if not 2 <= len(array.shape) <= 5 or array.dtype.kind not in "fiu":
        raise SeisdaskError(
            f"{store.path} holds {array.dtype} of shape {array.shape}. A survey is real numbers in 2 to 5 dimensions."
        )
    # The survey is shaped around a stand-in, so that no sample is read yet.
    outline = xr.DataArray(da.empty(array.shape, dtype=np.float32, chunks=-1), dims=_dimension_names(array))
    if labelled is not None:
        for key, coord in labelled.drop_vars(POINTER, errors="ignore").coords.items():
            outline.coords[key] = (coord.dims, coord.values, without_sources(coord.attrs))
        outline.attrs = dict(labelled.attrs)
    vertical = next((d for d in outline.dims if OTHER_NAMES.get(str(d).lower()) in VERTICAL), outline.dims[-1])
    axes = tuple(np.argsort([dim == vertical for dim in outline.dims], kind="stable").tolist())
    dt_ms = None
    if vertical not in outline.coords:
        dt_ms = getattr(array, "attrs", {}).get("dt_ms")
        if dt_ms is None:
            notes.warn(
                store.path,
                f"The array does not give a sample interval; {USUAL_DT_MS:g} ms is assumed.",
            )
            dt_ms = USUAL_DT_MS
    if _dimension_names(array) and str(vertical).lower() not in OTHER_NAMES:
        notes.add(f"The last dimension, {vertical}, is taken as time.")
        outline = outline.rename({vertical: "time"})
    has_live = "live" in outline.coords
    outline = as_survey(outline, dt_ms)
    scanned = not has_live and 4 * outline.size <= LARGEST_SCANNED_BYTES
    if not has_live and not scanned:
        notes.add("The array is too large to search for dead traces on opening, so all are listed as live.")

    # Someone else's store can change without a change to its root.
    listing = {} if store.witness == store.path or store.path.startswith("http") else storage.list_files(store.path)
    source = Source(store=store, options={"contents": storage.contents_stamp(listing)}, notes=tuple(notes))
    volume = ArrayVolume(source, store, name, axes)
    space, trace_bytes = outline.shape[:-1], 4 * outline.shape[-1]
    if hasattr(array, "chunks"):
        brick = blocks.bricks(space, [array.chunks[i] for i in axes[:-1]], blocks.BLOCK_BYTES // trace_bytes)
        if np.prod(np.minimum(brick, space)) * trace_bytes > 8 * blocks.BLOCK_BYTES:  # Chunked in time slices.
            brick = blocks.bricks(space, [1] * len(space), 8 * blocks.BLOCK_BYTES // trace_bytes)
        chunks = blocks.chunks_of(outline.shape, (*brick, outline.shape[-1]))
    else:
        chunks = blocks.slabs(outline.shape, range(len(space)), trace_bytes)
    if scanned:
        live = np.empty(space, bool)
        found = storage.in_threads(lambda region: holds_signal(volume.reader(region)()), blocks.regions(chunks))
        for region, flags in zip(blocks.regions(chunks), found, strict=True):
            live[region[:-1]] = flags
        outline = outline.assign_coords(live=(outline.dims[:-1], live))
    survey = outline.copy(data=lazy_array(volume, chunks, live_map(outline.coords.variables))).rename(AMPLITUDE)
    survey[survey.dims[-1]].attrs.update(source.attrs)
    return as_opened(survey, source)

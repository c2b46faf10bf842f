"""Reading the arrays of a Zarr store, a netCDF file or a .npy file."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.io import storage
from seisdask.io.headers.source import Source, Store
from seisdask.io.read.lazy import Reader

FORMAT_VERSION = 1
MANIFEST = "seisdask"  # The root attribute that holds the version, the count of files and the source.
AMPLITUDE, TRACE_HEADERS, FILE_HEADERS = "amplitude", "trace_headers", "file_headers"
RAW_SAMPLES, SPARE_SAMPLES = "raw_samples", "spare_samples"
ROOT_FILES = ("zarr.json", ".zgroup", ".zarray")


@contextmanager
def quietly() -> Iterator[None]:
    """Without zarr's remarks on what its specification does not yet cover."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata.*")
        warnings.filterwarnings("ignore", message=".*does not have a Zarr V3 specification.*")
        yield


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
        if store.witness != store.path:
            import zarr  # Slow to load, and SEG-Y does without it.

            yield zarr.open_array(storage.zarr_store(store.path), path=name, mode="r")
        elif storage.suffix(store.path) == ".npy":
            yield open_npy(store.path)
        else:
            with open_netcdf(store.path) as dataset:
                yield dataset[name].variable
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


def open_netcdf(path: str) -> xr.Dataset:
    if storage.is_url(path):
        raise SeisdaskError(f"{path}: a netCDF file is read from a disk only. Download it first.")
    try:
        return xr.open_dataset(path, decode_times=False, decode_timedelta=False, cache=False)
    except (ValueError, ImportError) as error:
        raise SeisdaskError(
            f"{path} cannot be read as netCDF. If it is that, install a reader: pip install h5netcdf h5py."
        ) from error


def open_npy(path: str) -> Any:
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


@dataclass(frozen=True, eq=False)
class ArrayVolume:
    source: Source
    store: Store
    name: str
    axes: tuple[int, ...]  # The stored axis behind each of the survey's.
    whole: bool = False  # Whether every shard was written, so that a missing one is a loss.
    dead: np.ndarray | None = None  # Traces that read as zeros where the store has NaN for "no trace".

    def reader(self, region: Region) -> Reader:
        dead = None if self.dead is None else self.dead[region[:-1]].copy()
        return _ArrayRead(self.store, self.name, self.axes, self.whole, region, dead)


@dataclass(frozen=True, eq=False)
class _ArrayRead:
    store: Store
    name: str
    axes: tuple[int, ...]
    whole: bool
    region: Region
    dead: np.ndarray | None

    def __call__(self) -> np.ndarray:
        with opened(self.store, self.name) as array:
            stored = np.asarray(array[tuple(self.region[i] for i in np.argsort(self.axes))]).transpose(self.axes)
            attrs = dict(getattr(array, "attrs", {}))
            part = np.require(stored, np.float32, ["C", "W", "E"])
            if self.whole and np.isnan(part[..., 0]).any():  # Our stores' fill value.
                places = np.nonzero(np.isnan(part[..., :1]))
                require_shards(self.store, array, tuple(i + s.start for i, s in zip(places, self.region, strict=True)))
        if "scale_factor" in attrs or "add_offset" in attrs:
            part = part * np.float32(attrs.get("scale_factor", 1)) + np.float32(attrs.get("add_offset", 0))
        if self.dead is not None:
            part[self.dead] = np.nan_to_num(part[self.dead], posinf=np.inf, neginf=-np.inf)
        return part

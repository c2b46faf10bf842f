"""Writing a survey as a sharded Zarr 3 store, with its headers beside it."""

import ctypes
import json
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from seisdask._version import __version__
from seisdask.errors import SeisdaskError
from seisdask.io import blocks, samples, storage
from seisdask.io.link import Link, Records, is_untouched
from seisdask.io.source import without_sources
from seisdask.io.writer import Region, checked_block
from seisdask.io.zarr_reader import (
    AMPLITUDE,
    FILE_HEADERS,
    FORMAT_VERSION,
    MANIFEST,
    RAW_SAMPLES,
    TRACE_HEADERS,
    count_chunks,
    list_files,
    root_file,
)
from seisdask.survey import POINTER

CHUNK_BYTES = 2**20  # What one read must decompress. A shard, which is one file, is a block.


class ZarrWriter:
    def __init__(self, survey: xr.DataArray, link: Link, path: str) -> None:
        self._survey, self._link, self._path = survey, link, path
        self._require_replaceable()
        self._untouched = is_untouched(survey, link)
        space, length = survey.shape[:-1], survey.shape[-1]
        trace_bytes = 4 * length + (link.source.files[0].header_bytes if link.has_headers else 0)
        chunk = blocks.bricks(space, [1] * len(space), max(1, CHUNK_BYTES // trace_bytes))
        self._chunk, self._shard = chunk, blocks.bricks(space, chunk, blocks.BLOCK_BYTES // trace_bytes)
        self.chunks = blocks.chunks_of(survey.shape, (*self._shard, length))
        self._keeps_raw = self._untouched and any(
            file.format in samples.MANY_SPELLINGS and file.samples == length for file in link.source.files
        )
        self._staging = self._id = ""

    @property
    def _staged(self) -> str:
        return f"{self._staging}/store"

    def begin(self, staging: str, resume: bool) -> bool:
        self._staging = storage.absolute(staging)
        fs, inner = storage.filesystem(self._staging)
        # The identity tells our store from the one it replaces, once they have changed places.
        if resume and fs.exists(f"{inner}/identity"):
            self._id = fs.cat_file(f"{inner}/identity").decode()
            if _identity_of(self._staged) == self._id:
                return True
        for name in ("identity", "store", "replaced"):
            if fs.exists(f"{inner}/{name}"):
                fs.rm(f"{inner}/{name}", recursive=True)
        self._id = uuid.uuid4().hex
        with _quietly():
            self._create()
        fs.pipe_file(f"{inner}/identity", self._id.encode())
        return False

    def _create(self) -> None:
        survey, link = self._survey, self._link
        coords = {
            name: xr.Variable(coord.dims, coord.values, _as_json(without_sources(coord.attrs)))
            for name, coord in survey.coords.items()
            if name != POINTER
        }
        if link.has_headers:
            coords[POINTER] = xr.Variable(survey.dims[:-1], link.pointers)
        xr.Dataset(coords=coords).to_zarr(self._staged, mode="w", zarr_format=3, consolidated=False)  # type: ignore[call-overload]
        group = zarr.open_group(self._staged, mode="r+", use_consolidated=False)

        def create(name: str, last: str, length: int, dtype: str, **more: Any) -> None:
            group.create_array(
                name,
                shape=(*survey.shape[:-1], length),
                dtype=dtype,
                shards=(*self._shard, length),
                dimension_names=[*map(str, survey.dims[:-1]), last],
                **{"chunks": (*self._chunk, length), "compressors": _compressor(dtype), **more},
            )

        others = " ".join(str(name) for name in coords if name not in survey.dims)
        attrs = {**_as_json(survey.attrs), "coordinates": others}
        # Other readers then see NaN, not silence, where a shard has been lost.
        create(AMPLITUDE, str(survey.dims[-1]), survey.shape[-1], "float32", attributes=attrs, fill_value=np.nan)
        if link.has_headers:
            width = link.source.files[0].header_bytes
            create(TRACE_HEADERS, "header_byte", width, "uint8", chunks=(*self._shard, width))
            heads = b"".join(b"".join(link.file_header(i)) for i in range(len(link.source.files)))
            if heads:
                group.create_array(FILE_HEADERS, data=np.frombuffer(heads, np.uint8), dimension_names=["file_byte"])
        if self._keeps_raw:
            create(RAW_SAMPLES, "sample_byte", 4 * survey.shape[-1], "uint8")
        source = replace(link.source, store=None, untouched=self._untouched)
        manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, "written_by": __version__, "identity": self._id}
        group.attrs.put({MANIFEST: {**manifest, "source": json.loads(source.json)}})

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        link = self._link
        region = tuple(slice(*part.indices(size)[:2]) for part, size in zip(region, self._survey.shape, strict=True))
        if not link.has_headers:
            return _BlockWrite(self._staged, region, None, 0, False)
        records = link.records(link.pointers[region[:-1]])
        return _BlockWrite(self._staged, region, records, link.source.files[0].header_bytes, self._keeps_raw)

    def commit(self) -> None:
        if _identity_of(self._path) == self._id:
            return
        self._require_replaceable()
        counts = count_chunks(self._staged)
        expected = int(np.prod([len(sizes) for sizes in self.chunks]))
        if counts.get(AMPLITUDE, 0) != expected:
            raise SeisdaskError(
                f"{self._path} is incomplete: {counts.get(AMPLITUDE, 0)} of its {expected} blocks are in "
                f"{self._staging}. Every worker must see that folder. Run the job again."
            )
        with _quietly():
            group = zarr.open_group(self._staged, mode="r+", use_consolidated=False)
            if RAW_SAMPLES in group and RAW_SAMPLES not in counts:
                del group[RAW_SAMPLES]
            manifest: Any = group.attrs[MANIFEST]
            group.attrs[MANIFEST] = {**manifest, "chunk_files": counts}
            zarr.consolidate_metadata(self._staged)
        if storage.is_url(self._path):
            self._copy_into_place()
            return
        target = os.path.realpath(self._path) if os.path.isdir(self._path) else self._path
        os.makedirs(os.path.dirname(target), exist_ok=True)
        if not os.path.lexists(target):
            os.rename(self._staged, target)
        elif not _exchange(self._staged, target):
            os.rename(target, f"{self._staging}/replaced")
            os.rename(self._staged, target)

    def _copy_into_place(self) -> None:
        """An object store cannot rename. The root's zarr.json, which is written last, marks the store as whole."""
        fs, target = storage.filesystem(self._path)
        staged = storage.filesystem(self._staged)[1]
        names = [name for name in list_files(self._staged) if name != "zarr.json"]
        # Meanwhile the root says that this is a store of ours, and an unfinished one.
        unfinished = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {MANIFEST: {"format_version": FORMAT_VERSION}},
        }
        fs.pipe_file(f"{target}/zarr.json", json.dumps(unfinished).encode())
        stale = set(list_files(self._path)) - {"zarr.json"}
        list(storage.in_threads(lambda name: fs.rm_file(f"{target}/{name}"), stale))
        list(storage.in_threads(lambda name: fs.cp_file(f"{staged}/{name}", f"{target}/{name}"), names))
        fs.pipe_file(f"{target}/zarr.json", fs.cat_file(f"{staged}/zarr.json"))

    def _require_replaceable(self) -> None:
        if storage.exists(self._path) and root_file(self._path) is None:
            fs, inner = storage.filesystem(self._path)
            if not fs.isdir(inner) or fs.ls(inner):
                raise SeisdaskError(
                    f"{self._path} exists and is not a Zarr store, so it will not be replaced. Choose another name."
                )


@dataclass(frozen=True, eq=False)
class _BlockWrite:
    path: str
    region: Region
    records: Records | None
    header_bytes: int
    keeps_raw: bool

    def __call__(self, block: np.ndarray) -> None:
        block = checked_block(block, tuple(part.stop - part.start for part in self.region))
        if self.records is not None:
            self._write_headers(self.records, block.shape[:-1], block.shape[-1])
        self._array(AMPLITUDE, write_empty_chunks=True)[self.region] = block

    def _write_headers(self, source: Records, space: tuple[int, ...], length: int) -> None:
        count = int(np.prod(space))
        headers, raw = np.zeros((count, self.header_bytes), np.uint8), None
        for file, rows, records in source.batches():
            headers[rows] = records[:, : self.header_bytes]
            if self.keeps_raw and records.shape[1] > self.header_bytes:
                # float32 holds the value of an unnormalised IBM word, but not its bits.
                odd = samples.irregular(records, self.header_bytes, file.format, file.order)
                if odd.any():
                    raw = np.zeros((count, 4 * length), np.uint8) if raw is None else raw
                    raw[rows[odd]] = records[odd, self.header_bytes :]
        self._array(TRACE_HEADERS, write_empty_chunks=True)[self.region[:-1]] = headers.reshape(*space, -1)
        if raw is not None:
            self._array(RAW_SAMPLES, write_empty_chunks=False)[self.region[:-1]] = raw.reshape(*space, -1)

    def _array(self, name: str, write_empty_chunks: bool) -> Any:
        array = zarr.open_array(self.path, path=name, mode="r+", zarr_format=3)
        return array.with_config({"write_empty_chunks": write_empty_chunks})


def _compressor(dtype: str) -> BloscCodec:
    if dtype == "float32":  # On seismic samples this is as small as zstd, in a third of the time.
        return BloscCodec(cname="lz4", clevel=1, shuffle="bitshuffle")
    return BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle")


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata.*")
        warnings.filterwarnings("ignore", message=".*does not have a Zarr V3 specification.*")
        yield


def _as_json(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    # These describe how someone else's store was packed, and would be applied again.
    packing = ("scale_factor", "add_offset", "_FillValue", "coordinates")
    return json.loads(json.dumps({str(k): v for k, v in attrs.items() if k not in packing}, default=plain))


def is_unfinished(path: str) -> bool:
    """Whether this is what a job leaves when it stops while copying its store into place."""
    manifest = _manifest_of(path)
    return bool(manifest) and "chunk_files" not in manifest


def _identity_of(path: str) -> str | None:
    return _manifest_of(path).get("identity")


def _manifest_of(path: str) -> dict[str, Any]:
    fs, inner = storage.filesystem(path)
    with suppress(FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError):
        return dict(json.loads(fs.cat_file(f"{inner}/zarr.json"))["attributes"][MANIFEST])
    return {}


def _exchange(first: str, second: str) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    current_folder, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE.
    names = (current_folder, os.fsencode(first), current_folder, os.fsencode(second))
    return rename is not None and rename(*names, exchange) == 0

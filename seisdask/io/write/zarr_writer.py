"""Writing a survey as a sharded Zarr 3 store, with its headers beside it."""

import ctypes
import json
import os
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
import zarr

from seisdask._version import __version__
from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.core.survey import HISTORY, POINTER
from seisdask.io import blocks, storage
from seisdask.io.headers.file_header import head_and_trailer
from seisdask.io.headers.link import Link, Records, is_untouched
from seisdask.io.headers.source import Source, without_sources
from seisdask.io.read.stores import (
    AMPLITUDE,
    FILE_HEADERS,
    FORMAT_VERSION,
    MANIFEST,
    RAW_SAMPLES,
    SPARE_SAMPLES,
    TRACE_HEADERS,
    count_chunks,
    quietly,
    root_file,
)
from seisdask.io.read.zarr_reader import beside_the_survey
from seisdask.io.segy import samples
from seisdask.io.segy.alignment import Alignment
from seisdask.io.write.shards import Sharding
from seisdask.io.write.uploads import copy_files
from seisdask.io.write.writer import RunAll, checked_block, in_threads

CHUNK_BYTES = 2**20  # What one read must decompress. A shard, which is one file, is a block.


class ZarrWriter:
    has_fixed_chunks = True

    def __init__(self, survey: xr.DataArray, link: Link, path: str) -> None:
        self._survey, self._link, self._path = survey, link, path
        self._require_replaceable()
        self._untouched = is_untouched(survey, link)
        space, length = survey.shape[:-1], survey.shape[-1]
        trace_bytes = 4 * length + (link.source.files[0].header_bytes if link.has_headers else 0)
        chunk = blocks.bricks(space, [1] * len(space), max(1, CHUNK_BYTES // trace_bytes))
        shard = blocks.bricks(space, chunk, blocks.BLOCK_BYTES // trace_bytes)
        self.chunks = blocks.chunks_of(survey.shape, (*shard, length))
        rows = {AMPLITUDE: ("float32", length)}
        if link.has_headers:
            rows[TRACE_HEADERS] = "uint8", link.source.files[0].header_bytes
        source = link.source
        # float32 on the survey's axis gives back neither an unnormalised word nor a trace moved by part of a sample.
        exact = [f for f in source.files if f.format in samples.MANY_SPELLINGS or source.shifted_samples]
        if self._untouched and exact and length == (source.shifted_samples or source.files[0].samples):
            rows[RAW_SAMPLES] = "uint8", max(f.record_bytes - f.header_bytes for f in source.files)
        self._shardings = {name: Sharding(dtype, (*chunk, n), (*shard, n)) for name, (dtype, n) in rows.items()}
        if link.has_headers:  # Headers are small, so each shard of them is one chunk.
            self._shardings[TRACE_HEADERS] = Sharding("uint8", *[self._shardings[TRACE_HEADERS].shard] * 2)
        self._staging = self._id = ""

    @property
    def _staged(self) -> str:
        return f"{self._staging}/store"

    def begin(self, staging: str, resume: bool) -> bool:
        self._staging = storage.absolute(staging)
        # The identity tells our store from the one it replaces, once they have changed places.
        if resume and (identity := storage.read_file(f"{self._staging}/identity")):
            self._id = identity.decode()
            if _identity_of(self._staged) == self._id:
                return True
        storage.remove_file(f"{self._staging}/identity")
        for name in ("store", "replaced"):
            storage.remove_tree(f"{self._staging}/{name}")
        self._id = uuid.uuid4().hex
        with quietly():
            self._create()
        if not storage.is_url(self._staging):
            _sync(self._staged)
        storage.write_file(f"{self._staging}/identity", [self._id.encode()])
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
        store = storage.zarr_store(self._staged, read_only=False)
        xr.Dataset(coords=coords).to_zarr(store, mode="a", zarr_format=3, consolidated=False)
        group = zarr.open_group(store, mode="r+", use_consolidated=False)

        def create(name: str, last: str, **more: Any) -> None:
            sharding = self._shardings[name]
            shape, dims = (*survey.shape[:-1], sharding.shard[-1]), [*map(str, survey.dims[:-1]), last]
            group.create_array(name, shape=shape, dimension_names=dims, **sharding.array_settings(), **more)

        others = " ".join(str(name) for name in coords if name not in survey.dims)
        steps = json.dumps(history.without_folders(history.steps(survey)))
        attrs = {**_as_json(survey.attrs), HISTORY: steps, "coordinates": others}
        # Other readers then see NaN, not silence, where a shard has been lost.
        create(AMPLITUDE, str(survey.dims[-1]), attributes=attrs, fill_value=np.nan)
        if link.has_headers:
            create(TRACE_HEADERS, "header_byte")
            heads = b"".join(b"".join(head_and_trailer(link.source, i)) for i in range(len(link.source.files)))
            if heads:
                group.create_array(FILE_HEADERS, data=np.frombuffer(heads, np.uint8), dimension_names=["file_byte"])
        if link.source.spare:
            self._write_spare_samples(group)
        if RAW_SAMPLES in self._shardings:
            create(RAW_SAMPLES, "sample_byte")
        source = _for_client(link.source, self._untouched)
        manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, "written_by": __version__, "identity": self._id}
        group.attrs.put({MANIFEST: {**manifest, "source": json.loads(source.json)}})

    def _write_spare_samples(self, group: Any) -> None:
        link = self._link
        width = max(file.record_bytes - file.header_bytes for file in link.source.files)
        step = min(link.spare.size, max(1, CHUNK_BYTES // width))
        array = group.create_array(
            SPARE_SAMPLES,
            shape=(link.spare.size, width),
            chunks=(step, width),
            dtype="uint8",
            dimension_names=["spare_trace", "spare_byte"],
        )
        for which in np.split(np.arange(link.spare.size), range(step, link.spare.size, step)):
            stored = np.zeros((which.size, width), np.uint8)
            for file, rows, records in link.spare_records(which):
                stored[rows, : file.record_bytes - file.header_bytes] = records[:, file.header_bytes :]
            array[which[0] : which[-1] + 1] = stored

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        link = self._link
        region = tuple(slice(*part.indices(size)[:2]) for part, size in zip(region, self._survey.shape, strict=True))
        for part, size, step in zip(region, self._survey.shape, self._shardings[AMPLITUDE].shard, strict=True):
            if part.start % step or part.stop != min(part.start + step, size):
                raise ValueError(f"The region {region} is not one of the writer's blocks.")
        records = link.records(link.pointers[region[:-1]]) if link.has_headers else None
        return _BlockWrite(self._staging, region, self._shardings, records, link.source.alignment)

    def commit(self, run_all: RunAll = in_threads) -> None:
        if _identity_of(self._path) == self._id:
            return
        self._require_replaceable()
        counts = count_chunks(storage.list_files(self._staged))
        expected = int(np.prod([len(sizes) for sizes in self.chunks]))
        if counts.get(AMPLITUDE, 0) != expected:
            raise SeisdaskError(
                f"{self._path} is incomplete: {counts.get(AMPLITUDE, 0)} of its {expected} blocks are in "
                f"{self._staging}. Every worker must see that folder. Run the job again."
            )
        if RAW_SAMPLES not in counts:
            storage.remove_tree(f"{self._staged}/{RAW_SAMPLES}")
        with quietly():
            store = storage.zarr_store(self._staged, read_only=False)
            group = zarr.open_group(store, mode="r+", use_consolidated=False)
            manifest: Any = group.attrs[MANIFEST]
            group.attrs[MANIFEST] = {**manifest, "chunk_files": counts}
            zarr.consolidate_metadata(store)
        if storage.is_url(self._path):
            self._copy_into_place(run_all)
            return
        target = os.path.realpath(self._path) if os.path.isdir(self._path) else self._path
        os.makedirs(os.path.dirname(target), exist_ok=True)
        if not os.path.lexists(target):
            os.rename(self._staged, target)
        elif not _exchange(self._staged, target):
            os.rename(target, f"{self._staging}/replaced")
            os.rename(self._staged, target)

    def _copy_into_place(self, run_all: RunAll) -> None:
        """An object store cannot rename. The root's zarr.json, which is written last, marks the store as whole."""
        names = [name for name in storage.list_files(self._staged) if name != "zarr.json"]
        # Meanwhile the root says that this is a store of ours, and an unfinished one.
        unfinished = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {MANIFEST: {"format_version": FORMAT_VERSION}},
        }
        storage.write_file(f"{self._path}/zarr.json", [json.dumps(unfinished).encode()])
        stale = [f"{self._path}/{name}" for name in storage.list_files(self._path) if name != "zarr.json"]
        list(storage.in_threads(storage.remove_file, stale))
        copy_files(self._staged, self._path, names, run_all)
        storage.write_file(f"{self._path}/zarr.json", [storage.read_file(f"{self._staged}/zarr.json") or b""])

    def _require_replaceable(self) -> None:
        """Only a store that holds a survey, and nothing else, could be an earlier output."""
        if not storage.exists(self._path) or (storage.is_folder(self._path) and not storage.names_in(self._path)):
            return
        if root_file(self._path) is None:
            cause = "is not a Zarr store"
        elif is_unfinished(self._path) or not (others := beside_the_survey(self._path)):
            return
        else:
            cause = f"holds what is no part of a survey ({', '.join(sorted(others)[:5])})"
        raise SeisdaskError(f"{self._path} exists and {cause}, so it will not be replaced. Choose another name.")


@dataclass(frozen=True, eq=False)
class _BlockWrite:
    staging: str
    region: Region
    shardings: dict[str, Sharding]
    records: Records | None
    alignment: Alignment | None

    def __call__(self, block: np.ndarray) -> None:
        block = checked_block(block, tuple(part.stop - part.start for part in self.region))
        if self.records is not None:
            self._write_headers(self.records, block.shape[:-1])
        self._write(AMPLITUDE, block)

    def _write_headers(self, source: Records, space: tuple[int, ...]) -> None:
        count, width = int(np.prod(space)), self.shardings[TRACE_HEADERS].shard[-1]
        headers, raw = np.zeros((count, width), np.uint8), None
        for file, rows, records in source.batches():
            headers[rows] = records[:, :width]
            if RAW_SAMPLES in self.shardings and records.shape[1] > width:
                odd = samples.irregular(records, width, file.format, file.sample_order)
                if self.alignment and self.alignment.shifts:
                    odd |= self.alignment.shifts_of(records, file.order, file.is_su, file.samples)[1] != 0
                if odd.any():
                    raw = np.zeros((count, self.shardings[RAW_SAMPLES].shard[-1]), np.uint8) if raw is None else raw
                    raw[rows[odd], : records.shape[1] - width] = records[odd, width:]
        self._write(TRACE_HEADERS, headers.reshape(*space, -1))
        if raw is not None:
            self._write(RAW_SAMPLES, raw.reshape(*space, -1))

    def _write(self, name: str, block: np.ndarray) -> None:
        corner = tuple(part.start for part in self.region)
        self.shardings[name].write(f"{self.staging}/store/{name}", corner, block, self.staging)


def _for_client(source: Source, untouched: bool) -> Source:
    """The record of a source as a store keeps it: with no folder, user or password."""
    files = tuple(replace(file, path=history.file_name(file.path)) for file in source.files)
    return replace(source, files=files, store=None, made_from=(), header_array="", head="", untouched=untouched)


def _as_json(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    # These describe how someone else's store was packed, and would be applied again.
    packing = ("scale_factor", "add_offset", "_FillValue", "coordinates")
    kept = json.loads(json.dumps({str(k): v for k, v in attrs.items() if k not in packing}, default=plain))
    return dict(history.without_folders(kept))


def is_unfinished(path: str) -> bool:
    """Whether this is what a job leaves when it stops while copying its store into place."""
    manifest = _manifest_of(path)
    return bool(manifest) and "chunk_files" not in manifest


def _identity_of(path: str) -> str | None:
    return _manifest_of(path).get("identity")


def _manifest_of(path: str) -> dict[str, Any]:
    with suppress(KeyError, TypeError, ValueError):
        return dict(json.loads(storage.read_file(f"{path}/zarr.json") or b"")["attributes"][MANIFEST])
    return {}


def _sync(folder: str) -> None:
    """A job that is resumed after a power cut must find the coordinates that it began with."""
    for name in storage.list_files(folder):
        with open(f"{folder}/{name}", "r+b") as stream:
            os.fsync(stream.fileno())


def _exchange(first: str, second: str) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    current_folder, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE.
    names = (current_folder, os.fsencode(first), current_folder, os.fsencode(second))
    return rename is not None and rename(*names, exchange) == 0

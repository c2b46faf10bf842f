"""The record, carried by a survey's coordinates, of the files that it came from and that hold its headers."""

import base64
import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import POINTER, VERTICAL
from seisdask.io.segy.alignment import Alignment
from seisdask.io.segy.fields import Field
from seisdask.io.segy.records import first_numbers
from seisdask.io.segy.trace_file import TraceFile

VERSION = 2
# On the vertical coordinate, like the record of a source, since arithmetic and Zarr keep what is there.
INHERITED_HEAD = "seisdask_file_header"
ARRAY_FILES = (".npy", ".seisnc", ".nc")  # Stores that are one file, where Zarr's are folders.
ATTRIBUTE = "seisdask_source_"
# A pointer is a trace's number, under a tag that tells one source from another. It stays exact as a float64.
NUMBER_BITS, TAG_BITS = 36, 16


@dataclass(frozen=True)
class Store:
    """A Zarr store or a file of arrays, and the one file in it (the witness) that is checked at each read."""

    path: str
    witness: str
    size: int
    stamp: str
    contents: str = ""  # A stamp of all its files, which can change without a change to the witness.


@dataclass(frozen=True)
class Source:
    files: tuple[TraceFile, ...] = ()  # The SEG-Y or SU files that the headers came from.
    store: Store | None = None  # Where the survey was opened, if not from those files. It holds the headers.
    tag: int = 0
    keys: dict[str, Field] = field(default_factory=dict)  # The field that holds each coordinate.
    position_fields: tuple[str, ...] = ()
    start: float = 0.0  # The time or depth of the files' first sample.
    template: str = ""  # A typical trace header in hexadecimal, big-endian, for new traces to follow.
    spare: str = ""  # The traces that have no cell. See `padding`.
    spare_leads: str = ""
    shifted_samples: int = 0  # Where delays vary, the length of the axis that holds every trace.
    weighted: bool = False  # Whether the trace weighting factor varies, and is applied.
    header_array: str = ""  # The array of trace headers, in a store that is not ours,
    head: str = ""  # and its file header.
    untouched: bool = True  # Whether the samples are still those of the files.
    made_from: tuple[str, ...] = ()  # The inputs of a survey whose traces are new, which no output may replace.
    options: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def paths(self) -> list[str]:
        return [self.store.path] if self.store else [file.path for file in self.files]

    @cached_property
    def starts(self) -> np.ndarray:
        return first_numbers(self.files)

    @property
    def alignment(self) -> Alignment | None:
        if not (self.shifted_samples or self.weighted):
            return None
        file, shifts = self.files[0], bool(self.shifted_samples)
        return Alignment(self.start, file.interval, self.shifted_samples or file.samples, shifts, self.weighted)

    @cached_property
    def json(self) -> str:
        return json.dumps({"version": VERSION, **asdict(self)})

    @cached_property
    def token(self) -> str:
        return hashlib.sha256(self.json.encode()).hexdigest()[:32]

    @property
    def attrs(self) -> dict[str, str]:
        # The name differs between sources, because xarray drops an attribute on which two operands conflict.
        return {ATTRIBUTE + self.token[:8]: self.json}

    def pointers(self, numbers: np.ndarray) -> np.ndarray:
        pointers = numbers.astype(np.int64)
        pointers |= self.tag << NUMBER_BITS  # -1 stays -1.
        return pointers


def trace_numbers(pointers: np.ndarray) -> np.ndarray:
    return np.where(pointers < 0, -1, pointers & (2**NUMBER_BITS - 1))


@lru_cache(maxsize=16)
def parse_source(text: str) -> Source:
    record = json.loads(text)
    if record.pop("version") > VERSION:
        raise SeisdaskError("This survey was saved by a newer seisdask. Upgrade to read it.")
    record["files"] = tuple(TraceFile(**file | {"history": tuple(file.get("history", ()))}) for file in record["files"])
    record["store"] = record["store"] and Store(**record["store"])
    record["keys"] = {name: Field(*key) for name, key in record["keys"].items()}
    record |= {name: tuple(value) for name, value in record.items() if isinstance(value, list)}
    return Source(**record)


def sources_of(survey: xr.DataArray) -> list[Source]:
    """Every source that the coordinates name. The first gives the headers."""
    carriers = [name for name in (POINTER, *VERTICAL, *survey.dims) if name in survey.coords]
    attrs = (item for name in carriers for item in survey.coords.variables[name].attrs.items())
    return [parse_source(text) for text in dict.fromkeys(t for name, t in attrs if name.startswith(ATTRIBUTE))]


def without_sources(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if not str(name).startswith(ATTRIBUTE)}


def packed_bytes(content: bytes) -> str:
    """As text, for an attribute."""
    return base64.b64encode(zlib.compress(content)).decode() if content else ""


def unpacked_bytes(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text)) if text else b""


def inherited_head_attrs(head: bytes) -> dict[str, str]:
    return {INHERITED_HEAD: packed_bytes(head)} if head else {}

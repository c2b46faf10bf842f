"""The record, carried by a survey's coordinates, of the files that it came from and that hold its headers."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import POINTER, VERTICAL
from seisdask.io.segy.fields import Field
from seisdask.io.segy.layout import TraceFile
from seisdask.io.segy.records import first_numbers

VERSION = 1
ATTRIBUTE = "seisdask_source_"
# A pointer is a trace's number, under a tag that tells one source from another. It stays exact as a float64.
NUMBER_BITS, TAG_BITS = 36, 16


@dataclass(frozen=True)
class Store:
    """A Zarr store or .npy file, and the one file in it whose identity stands for the whole."""

    path: str
    witness: str
    size: int
    stamp: str


@dataclass(frozen=True)
class Source:
    files: tuple[TraceFile, ...] = ()  # The SEG-Y or SU files that the headers came from.
    store: Store | None = None  # Where the survey was opened, if not from those files. It holds the headers.
    tag: int = 0
    keys: dict[str, Field] = field(default_factory=dict)  # The field that holds each coordinate.
    position_fields: tuple[str, ...] = ()
    start: float = 0.0  # The time or depth of the files' first sample.
    template: str = ""  # A typical trace header in hexadecimal, big-endian, for new traces to follow.
    spare: str = ""  # The padding traces that have no cell. See `padding`.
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
    record["files"] = tuple(TraceFile(**file) for file in record["files"])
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

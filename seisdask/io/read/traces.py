"""Single traces: their header values, and reading any set of them."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.region import Region, shape_of
from seisdask.core.survey import live_traces, over_traces
from seisdask.io import storage
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.link import link_of
from seisdask.io.headers.source import Source, sources_of, trace_numbers
from seisdask.io.read.lazy import Reader, lazy_array, region_reader, volume_of, volumes_read_by
from seisdask.io.read.segy_volume import SegyVolume
from seisdask.io.segy import fields as f

NAMED_FIELDS = {**f.KEYS, **f.POSITIONS, "trace_code": f.TRACE_CODE, "fold": f.FOLD}
BATCH_TRACES = 2**15
_FIELDS_IN_USE = 10  # By binning.


def header_values(survey: xr.DataArray, name: str) -> np.ndarray:
    """One header field of every trace, over the dimensions of space; 0 where there is no trace.

    Map positions are float64, with their scalar applied. The other fields are integers.
    """
    if name not in NAMED_FIELDS:
        raise unknown_name("header field", name, NAMED_FIELDS)
    link = link_of(survey)
    if not link.has_headers:
        if name in survey.coords:
            return over_traces(survey, survey[name])
        raise SeisdaskError(f"The survey has no trace headers, and no coordinate named {name}.")
    field = link.source.keys.get(name, NAMED_FIELDS[name])
    scan = _scan_of(survey, link.source)
    if scan is not None and field.type != "f4" and field in scan.fields:
        column = scan.position(name) if name in f.POSITIONS else scan[field].astype(np.int64)
        return np.where(link.pointers >= 0, column[trace_numbers(link.pointers)], 0)

    pointers = link.pointers.ravel()
    values = np.zeros(pointers.size, np.float64 if name in f.POSITIONS else np.int64)

    def read_batch(start: int) -> None:
        for file, rows, records in link.records(pointers[start : start + BATCH_TRACES]).batches():
            column = partial(f.Field.get, headers=records, order=file.order)
            found = f.position_of(name, column) if name in f.POSITIONS else column(field)
            if name in f.POSITIONS and f.has_exact_fields(records[:, : file.header_bytes]):
                exact = f.EXACT_POSITIONS[name].get(records, file.order)
                found = np.where(exact != 0, exact, found)
            values[start + rows] = found

    list(storage.in_threads(read_batch, range(0, pointers.size, BATCH_TRACES)))
    return values.reshape(link.pointers.shape)


def headers_alone(survey: xr.DataArray) -> xr.DataArray:
    """What to send to a worker that needs only `header_values` and the coordinates. Its samples are NaN."""
    source = next((source for source in sources_of(survey) if source.files), Source())
    scan = _scan_of(survey, source)
    # One pass over the files is cheaper than one for each field over these traces.
    if (
        scan is None
        and source.files
        and not source.store
        and _FIELDS_IN_USE * math.prod(survey.shape[:-1]) > source.starts[-1]
    ):
        scan = Scan(source.files, list(source.keys.values()))
    data = lazy_array(_Headers(source, scan), tuple((size,) for size in survey.shape))
    if "live" not in survey.coords:
        survey = survey.assign_coords(live=(survey.dims[:-1], live_traces(survey)))
    in_headers = list(f.POSITIONS) if source.files else []
    return survey.copy(deep=False, data=data).drop_vars(in_headers, errors="ignore")


@dataclass(frozen=True, eq=False)
class _Headers:
    source: Source
    scan: Scan | None

    def reader(self, region: Region) -> Reader:
        return partial(np.full, shape_of(region), np.nan, np.float32)


def _scan_of(survey: xr.DataArray, source: Source) -> Scan | None:
    volumes = (each for each in volumes_read_by(survey) if isinstance(each, SegyVolume | _Headers))
    return next((each.scan for each in volumes if each.source.token == source.token), None)


def trace_reader(survey: xr.DataArray, indices: np.ndarray) -> Reader:
    """A small, picklable function that reads these traces, in this order, as traces x samples.

    `indices` count through the flattened dimensions of space, and may repeat.
    """
    indices = np.asarray(indices, np.int64).ravel()
    places = np.unravel_index(indices, survey.shape[:-1])
    stored = volume_of(survey)
    if stored is not None and isinstance(stored[0], SegyVolume) and indices.size:
        volume, origin = stored[0], stored[1]
        pointers = volume.pointers[tuple(place + low for place, low in zip(places, origin, strict=False))]
        return volume.traces_reader(pointers, slice(origin[-1], origin[-1] + survey.shape[-1]))
    if survey.chunks is None:
        return survey.values[places].copy
    # One read for each chunk that holds a wanted trace.
    edges = [np.cumsum(sizes) for sizes in survey.chunks[:-1]]
    chunk = np.ravel_multi_index(
        [np.searchsorted(e, place, side="right") for e, place in zip(edges, places, strict=True)],
        [len(e) for e in edges],
    )
    parts = []
    for rows in (np.flatnonzero(chunk == which) for which in np.unique(chunk)):
        box = tuple(slice(int(place[rows].min()), int(place[rows].max()) + 1) for place in places)
        within = tuple(place[rows] - part.start for place, part in zip(places, box, strict=True))
        parts.append((rows, region_reader(survey, box), within))
    return _Gathered((indices.size, survey.shape[-1]), parts)


@dataclass(frozen=True, eq=False)
class _Gathered:
    shape: tuple[int, int]
    parts: list[tuple[np.ndarray, Reader, tuple[np.ndarray, ...]]]

    def __call__(self) -> np.ndarray:
        out = np.empty(self.shape, np.float32)
        for rows, read, within in self.parts:
            out[rows] = read()[within]
        return out

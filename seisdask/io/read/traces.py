"""Single traces: their header values, and reading any set of them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.survey import over_traces
from seisdask.io import storage
from seisdask.io.headers.link import link_of
from seisdask.io.headers.source import trace_numbers
from seisdask.io.read.lazy import Reader, region_reader, volume_of, volumes_read_by
from seisdask.io.read.segy_volume import SegyVolume
from seisdask.io.segy import fields as f

NAMED_FIELDS = {**f.KEYS, **f.POSITIONS, "trace_code": f.TRACE_CODE, "fold": f.FOLD}
BATCH_TRACES = 2**15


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
    read = [each for each in volumes_read_by(survey) if each.source.token == link.source.token]
    scan = read[0].scan if read and isinstance(read[0], SegyVolume) else None
    if scan is not None and field.type != "f4" and field in scan.fields:
        column = scan.position(name) if name in f.POSITIONS else scan[field].astype(np.int64)
        return np.where(link.pointers >= 0, column[trace_numbers(link.pointers)], 0)

    pointers = link.pointers.ravel()
    values = np.zeros(pointers.size, np.float64 if name in f.POSITIONS else np.int64)

    def read_batch(start: int) -> None:
        for file, rows, records in link.records(pointers[start : start + BATCH_TRACES]).batches():
            found = field.get(records, file.order)
            if name in f.POSITIONS:
                found = f.scaled(found, f.MAP_SCALAR.get(records, file.order))
                if f.has_exact_fields(records[:, : file.header_bytes]):
                    exact = f.EXACT_POSITIONS[name].get(records, file.order)
                    found = np.where(exact != 0, exact, found)
            values[start + rows] = found

    list(storage.in_threads(read_batch, range(0, pointers.size, BATCH_TRACES)))
    return values.reshape(link.pointers.shape)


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

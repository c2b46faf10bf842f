"""From a survey, however it was selected or combined, back to its headers."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import HISTORY, POINTER, live_where, over_traces, space_dims, values_at
from seisdask.io import storage
from seisdask.io.geometry import padding
from seisdask.io.headers import mdio
from seisdask.io.headers.source import NUMBER_BITS, Source, Store, sources_of, trace_numbers
from seisdask.io.read.lazy import only_selects, sources_read_by, volume_of
from seisdask.io.read.opening import reopen
from seisdask.io.read.stores import RAW_SAMPLES, SPARE_SAMPLES, TRACE_HEADERS, opened, require_shards
from seisdask.io.segy import samples
from seisdask.io.segy.records import TraceSet, file_of
from seisdask.io.segy.trace_file import TraceFile


class Records(Protocol):
    """Some traces' records, as they are in their files. It is small and picklable."""

    def batches(self) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        """The file, the positions among the traces asked for, and the rows of bytes, of each batch.

        A row is a header, and then either nothing or the bytes of its samples, which may be zeros.
        """


@dataclass(frozen=True, eq=False)
class Link:
    """A survey's source, and the pointer of each of its traces, over the dimensions of space."""

    source: Source
    pointers: np.ndarray

    @property
    def has_headers(self) -> bool:
        return bool(self.source.files)

    def records(self, pointers: np.ndarray) -> Records:
        source, numbers = self.source, trace_numbers(pointers).ravel()
        traces = TraceSet.of(source.files, source.starts, numbers)
        if source.store is None:
            return traces
        if source.header_array:
            return _MdioRecords(source.store, source.header_array, source.files[0], numbers)
        shape, order, ranked = self._stored_cells
        cells = order[np.searchsorted(ranked, pointers.ravel()).clip(max=order.size - 1)]
        return _StoredRecords(source.store, traces, shape, cells)

    def spare_records(self, which: np.ndarray) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        """As `Records.batches`, for some of the source's spare traces, by their rising places in its list of them."""
        source, spare = self.source, self.spare[which]
        if source.store is None:
            yield from TraceSet.of(source.files, source.starts, spare["number"]).batches()
            return
        stored = np.zeros((which.size, max(file.record_bytes for file in source.files)), np.uint8)
        stored[:, : spare["header"].shape[1]] = spare["header"]
        if which.size and storage.exists(f"{source.store.path}/{SPARE_SAMPLES}/zarr.json"):  # Not in release 0.1.
            with opened(source.store, SPARE_SAMPLES) as array:
                stored[:, spare["header"].shape[1] :] = array.oindex[which]
        owners = file_of(source.starts, spare["number"])
        for index in np.unique(owners):
            file, rows = source.files[index], np.flatnonzero(owners == index)
            yield file, rows, stored[rows, : file.record_bytes]

    @cached_property
    def spare(self) -> np.ndarray:
        return padding.spare_traces(self.source)

    @cached_property
    def _stored_cells(self) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
        assert self.source.store is not None
        with opened(self.source.store, POINTER) as array:
            stored = array[...]
        order = np.argsort(stored, axis=None, kind="stable")
        return stored.shape, order, stored.ravel()[order]


@dataclass(frozen=True, eq=False)
class _StoredRecords:
    store: Store
    traces: TraceSet
    shape: tuple[int, ...]
    cells: np.ndarray

    def batches(self) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        wanted = np.flatnonzero(self.traces.numbers >= 0)
        if not wanted.size:
            return
        indices = np.unravel_index(self.cells[wanted], self.shape)
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        # A decimated survey would otherwise read a box many times its size.
        lines, within = zip(*(np.unique(index, return_inverse=True) for index in indices), strict=True)
        solid = all(line.size == part.stop - part.start for line, part in zip(lines, box, strict=True))
        names = [
            TRACE_HEADERS,
            *([RAW_SAMPLES] if storage.exists(f"{self.store.path}/{RAW_SAMPLES}/c") else []),
        ]
        parts = []
        for name in names:
            with opened(self.store, name) as array:
                if name == TRACE_HEADERS:
                    require_shards(self.store, array, (*indices, np.zeros_like(indices[0])))
                if np.prod([float(line.size) for line in lines]) > 8 * wanted.size + 1000:
                    columns = np.arange(array.shape[-1])
                    parts.append(array.vindex[(*(index[:, None] for index in indices), columns)])
                else:
                    parts.append((array[box] if solid else array.oindex[lines])[within])
        owners = file_of(np.array([first for first, _ in self.traces.files]), self.traces.numbers[wanted])
        for index, (_, file) in enumerate(self.traces.files):
            mine = owners == index
            yield file, wanted[mine], np.hstack([part[mine] for part in parts])[:, : file.record_bytes]


@dataclass(frozen=True, eq=False)
class _MdioRecords:
    store: Store
    name: str
    file: TraceFile
    cells: np.ndarray

    def batches(self) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        wanted = np.flatnonzero(self.cells >= 0)
        if wanted.size:
            with opened(self.store, self.name) as array:
                stored = array.vindex[np.unravel_index(self.cells[wanted], array.shape)]
            yield self.file, wanted, mdio.trace_headers(stored)


def link_of(survey: xr.DataArray) -> Link:
    shape = tuple(survey.sizes[dim] for dim in space_dims(survey))
    source = next((source for source in sources_of(survey) if source.files), None)
    if source is None:
        if POINTER in survey.coords:
            warnings.warn(
                "The survey's coordinates do not say where its headers are, so new ones are made. To keep them, "
                "open it with seisdask.open, and keep the attributes of its coordinates.",
                SeisdaskWarning,
                stacklevel=2,
            )
        return Link(Source(), np.broadcast_to(np.int64(-1), shape))
    # Reindexing and padding leave NaN, or the user's fill value, at the new positions.
    if POINTER not in survey.coords or survey[POINTER].dtype != np.int64 or _has_fill(survey[POINTER].values):
        return Link(source, _pointers_by_position(survey, source))
    pointers = over_traces(survey, survey[POINTER])
    low = source.tag << NUMBER_BITS
    if pointers.max() >= low + source.starts[-1] or ((pointers < low) & (pointers >= 0)).any():
        raise SeisdaskError(
            f"This survey joins traces of {source.paths[0]} with traces of another file, whose headers it cannot "
            "reach. Open the files as one survey instead: seisdask.open([first, second])."
        )
    return Link(source, pointers)


def _has_fill(pointers: np.ndarray) -> bool:
    return bool(((pointers < 2**NUMBER_BITS) & (pointers != -1)).any())


def with_live_flags(survey: xr.DataArray) -> xr.DataArray:
    """A survey that has lost `live` and, by being persisted, the graph that knew it: with its source's flags."""
    source = next((source for source in sources_of(survey) if source.paths), None)
    if source is None or "live" in survey.coords or survey.chunks is None or sources_read_by(survey):
        return survey
    return survey.assign_coords(live=(space_dims(survey), live_where(_reopened(source)["live"], survey)))


def _reopened(source: Source) -> xr.DataArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeisdaskWarning)  # They were given when it was first opened.
        return reopen(source)


def _pointers_by_position(survey: xr.DataArray, source: Source) -> np.ndarray:
    """Pointers from the source's own grid, for a survey whose arithmetic dropped them."""
    original = _reopened(source)
    # No one trace's header describes a stack.
    if POINTER not in original.coords or any(dim not in survey.coords for dim in original[POINTER].dims):
        return np.broadcast_to(np.int64(-1), [survey.sizes[dim] for dim in space_dims(survey)])
    return values_at(original[POINTER], survey, elsewhere=-1)


def is_untouched(survey: xr.DataArray, link: Link) -> bool:
    """Whether the samples are still those that the source files hold."""
    source = link.source
    if not (source.files and source.untouched and only_selects(survey, source)):
        return False
    if survey.attrs.get(HISTORY) not in (None, "", "[]"):
        return False
    # An assignment leaves no mark. Only a format of whole numbers would round it, so only there are values compared.
    stored = volume_of(survey)
    if (stored and stored[0].source.token == source.token) or all(
        samples.FORMATS[file.format].kind == "f" for file in source.files
    ):
        return True
    original = _reopened(source)
    try:
        same_places = original.sel({dim: survey.coords.variables[dim].to_base_variable() for dim in original.dims})
        expected = same_places.variable.set_dims(dict(survey.sizes))
    except (KeyError, ValueError):
        return False
    return bool((expected == survey.variable).all())

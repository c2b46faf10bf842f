"""SEG-Y and SU files as a survey."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.region import Region
from seisdask.core.survey import GATHER_DIMS, POINTER, live_map, vertical_attrs
from seisdask.io import blocks, storage
from seisdask.io.geometry import padding, positions
from seisdask.io.geometry.dimensions import PLAIN_TRACES, Geometry, infer_geometry, plain_traces
from seisdask.io.geometry.grids import cells_of
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import TAG_BITS, Source, trace_numbers
from seisdask.io.read.lazy import Reader, as_opened, lazy_array
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples, text
from seisdask.io.segy.layout import Notes, TraceFile, probe
from seisdask.io.segy.records import TraceSet, file_of

DUPLICATES = ("first", "last", "mean")
USUAL_BYTES = (f.INLINE.byte, f.CROSSLINE.byte)


@dataclass(frozen=True, eq=False)
class SegyVolume:
    source: Source
    pointers: np.ndarray
    averaged: np.ndarray  # Two rows: a cell's own trace, and another to average with it.
    scan: Scan | None = None  # Of the headers, so that asking for their values reads nothing. It is not pickled.

    def __reduce__(self) -> tuple[Any, ...]:
        # A Dask graph takes the index to the scheduler. The steps of a sorted file pack to almost nothing.
        return _unpacked_volume, (self.source, self._packed_steps, self.pointers.shape, self.averaged)

    @cached_property
    def _packed_steps(self) -> bytes:
        return zlib.compress(np.diff(self.pointers.ravel(), prepend=0).data, 1)

    def reader(self, region: Region) -> Reader:
        return self.traces_reader(self.pointers[region[:-1]], region[-1])

    def traces_reader(self, pointers: np.ndarray, window: slice) -> Reader:
        files, starts, numbers = self.source.files, self.source.starts, trace_numbers(pointers)
        traces = TraceSet.of(files, starts, numbers)
        if not self.averaged.size:
            return _SampleRead(traces, pointers.shape, window)
        owners, others = self.averaged[:, np.isin(self.averaged[0], numbers)]
        return _SampleRead(traces, pointers.shape, window, (owners, TraceSet.of(files, starts, others)))


def _unpacked_volume(source: Source, steps: bytes, shape: tuple[int, ...], averaged: np.ndarray) -> SegyVolume:
    return SegyVolume(source, np.cumsum(np.frombuffer(zlib.decompress(steps), np.int64)).reshape(shape), averaged)


@dataclass(frozen=True, eq=False)
class _SampleRead:
    traces: TraceSet
    shape: tuple[int, ...]
    window: slice
    averaged: tuple[np.ndarray, TraceSet] | None = None

    def __call__(self) -> np.ndarray:
        out = self.traces.samples(self.window.start, self.window.stop)
        if self.averaged is not None and self.averaged[0].size:
            owners, group = np.unique(self.averaged[0], return_inverse=True)
            sums = np.zeros((owners.size, out.shape[1]))
            np.add.at(sums, group, self.averaged[1].samples(self.window.start, self.window.stop))
            rows = np.flatnonzero(np.isin(self.traces.numbers, owners))
            which = np.searchsorted(owners, self.traces.numbers[rows])
            out[rows] = (out[rows] + sums[which]) / (1 + np.bincount(group)[which, None])
        return out.reshape(*self.shape, -1)


def open_segy(paths: list[str], options: dict[str, Any]) -> xr.DataArray:
    inline_byte, crossline_byte = options["inline_byte"], options["crossline_byte"]
    if options["duplicates"] not in (None, *DUPLICATES):
        raise unknown_name("choice for duplicates", options["duplicates"], DUPLICATES)
    no_grid = 0 in (inline_byte, crossline_byte) or "plain" in options
    is_chosen = 0 not in (inline_byte, crossline_byte) and (inline_byte, crossline_byte) != (None, None)
    chosen = f.line_fields(inline_byte, crossline_byte) if is_chosen else None
    notes = Notes()
    files = [probe(path, samples.format_code(options["sample_format"]), notes) for path in paths]
    _require_alike(files)
    head = files[0].read(0, files[0].first_byte)
    stacked = bool(head) and f.FILE_SORTING.of(head, files[0].order) == f.STACKED
    offset_axes = text.offset_axes(head)
    if offset_axes and not chosen and (stated := text.line_bytes(head)) and stated != USUAL_BYTES:
        chosen = f.line_fields(*stated)  # A binned file of ours is not searched for its line numbers.
    scan = Scan(files, [*(chosen or ()), *(f.OFFSET_VECTOR.values() if offset_axes else ())])
    pads = np.empty(0, np.int64) if no_grid else padding.find_padding(scan, chosen)
    rest = scan.without(pads)
    geometry = plain_traces(scan) if no_grid else infer_geometry(rest, chosen, stacked, bool(offset_axes), notes)
    if pads.size and "trace" in geometry.axes:  # File order has room for every trace.
        pads, rest, geometry = pads[:0], scan, plain_traces(scan)
    if no_grid and chosen:
        geometry.keys = {"inline": chosen[0], "crossline": chosen[1]}
    numbers, averaged = map(rest.file_numbers, _place(rest, geometry, options["duplicates"], notes))
    padded, spare = padding.placed(numbers, pads)
    if pads.size:
        beyond = f" {spare.size:,} of them lie outside the grid." * bool(spare.size)
        notes.add(f"{pads.size:,} dead trace(s) have no line numbers, and are kept as padding.{beyond}")
    typical = int(np.argmax(scan.live))
    source = Source(
        files=tuple(files),
        tag=1 + scan.checksum() % (2**TAG_BITS - 1),
        keys=geometry.keys,
        position_fields=positions.position_fields(scan, list(geometry.keys.values())),
        start=_start(scan, typical, notes),
        template=_template(scan, typical).hex(),
        spare=padding.packed(scan, spare),
        untouched=not averaged.size,
        options=options,
        notes=tuple(notes),
    )
    axes = {name: axis.values for name, axis in geometry.axes.items()}
    del geometry, rest
    coords = _coordinates(scan, axes, numbers, source)
    coords[POINTER] = (tuple(axes), source.pointers(padded), source.attrs)
    order = [axis for axis, _ in blocks.sort_order(numbers)]
    chunks = blocks.slabs((*numbers.shape, files[0].samples), order, 4 * files[0].samples)
    # A stack's coordinates say all that its headers do.
    volume = SegyVolume(source, coords[POINTER][1], averaged, None if tuple(axes) == ("inline", "crossline") else scan)
    flags = {**{dim: xr.Variable(dim, values) for dim, values in axes.items()}, "live": xr.Variable(*coords["live"])}
    attrs = {"offset_axes": offset_axes} if "offset_x" in axes else {}
    data = lazy_array(volume, chunks, live_map(flags))
    return as_opened(assemble(data, (*axes, files[0].vertical), coords, attrs), source)


def assemble(data: Any, dims: tuple[str, ...], coords: dict[Any, Any], attrs: dict[str, Any]) -> xr.DataArray:
    """Through a Dataset, because the DataArray's own constructor copies every coordinate."""
    return xr.Dataset({"amplitude": (dims, data, attrs)}, coords)["amplitude"]


def _require_alike(files: list[TraceFile]) -> None:
    def describe(file: TraceFile) -> str:
        return f"{file.samples} samples at {file.interval:g} in {file.vertical}, {file.header_bytes}-byte headers"

    seen: set[str] = set()
    for file in files:
        if file.path in seen:
            raise SeisdaskError(f"{file.path} is in the list of inputs twice. Name each file once.")
        seen.add(file.path)
        if describe(file) != describe(files[0]):
            raise SeisdaskError(
                f"{file.path} has {describe(file)}, but {files[0].path} has {describe(files[0])}. "
                "The files of one survey must agree; open these apart."
            )


def _place(scan: Scan, geometry: Geometry, duplicates: str | None, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The number of the trace in each cell, and the pairs of traces to average."""
    axes = list(geometry.axes.values())
    cells = cells_of(axes)
    order: np.ndarray = np.arange(scan.count, dtype=np.int32 if scan.count < 2**31 else np.int64)
    numbers = np.full([axis.size for axis in axes], -1, order.dtype)
    flat = numbers.reshape(-1)
    flat[cells] = order
    averaged = np.empty((2, 0), np.int64)
    surplus = scan.count - np.count_nonzero(flat >= 0)
    if not surplus:
        return numbers, averaged
    np.minimum.at(flat, cells, order)
    if duplicates is None:
        second = int(np.argmax(flat[cells] != order))
        where = ", ".join(f"{name} {axis.values[axis.rank[second]]}" for name, axis in geometry.axes.items())
        raise SeisdaskError(
            f"{scan.name}: traces {scan.label(int(flat[cells[second]]))} and {scan.label(second)} both lie at "
            f"{where} ({surplus:,} duplicate(s) in all). Choose with --duplicates first, last or mean. If these "
            f"are gathers, run `seisdask bin`; if the line numbers are elsewhere, pass --inline-byte and "
            f"--crossline-byte; {PLAIN_TRACES}."
        )
    if duplicates == "last":
        np.maximum.at(flat, cells, order)
    elif duplicates == "mean":  # Of the live ones, so that a dead trace does not dim its twin.
        flat[cells[scan.live]] = order[scan.live]
        np.minimum.at(flat, cells[scan.live], order[scan.live])
        others = np.flatnonzero((flat[cells] != order) & scan.live)
        averaged = np.stack([flat[cells[others]], others])
    notes.add(f"{surplus:,} duplicate trace(s): each position takes the {duplicates}.")
    return numbers, averaged


def _start(scan: Scan, typical: int, notes: Notes) -> float:
    if not scan.is_set(f.DELAY):
        return 0.0
    scalars = 1 if scan.files[0].is_su else f.time_scalar(scan[f.TIME_SCALAR])
    delays = f.scaled(scan[f.DELAY], scalars)
    start = float(delays[typical])
    differing = (delays != start) & scan.live
    if differing.any():
        other = int(np.argmax(differing))
        difference = (
            f"trace {scan.label(typical)} starts at {start:g} and trace {scan.label(other)} at {delays[other]:g}"
        )
        if len(scan.files) > 1 and other in scan.starts and file_of(scan.starts, np.array(typical)) == 0:
            raise SeisdaskError(f"The files of one survey must start together, but {difference}. Open them apart.")
        notes.warn(
            scan.name,
            f"Start times vary: {difference}. Samples are not shifted, the axis is the first trace's, "
            "and each trace keeps its own delay on output.",
        )
    notes.add(f"The first sample is at {start:g}, from the delay in bytes 109-110.")
    return start


def _template(scan: Scan, number: int) -> bytes:
    index = int(file_of(scan.starts, np.array(number)))
    file = scan.files[index]
    with storage.explained(file.path):
        header = file.read(file.start_of(number - int(scan.starts[index])), file.header_bytes)
    return header if file.order == ">" else f.swap_byte_order(np.frombuffer(header, np.uint8)[None]).tobytes()


def _coordinates(scan: Scan, axes: dict[str, np.ndarray], numbers: np.ndarray, source: Source) -> dict[str, Any]:
    file, dims, present = scan.files[0], tuple(axes), numbers >= 0
    vertical = np.round(source.start + file.interval * np.arange(file.samples), 9)
    coords: dict[str, Any] = {
        **axes,
        file.vertical: (file.vertical, vertical, vertical_attrs(file.vertical, file.interval) | source.attrs),
        "live": (dims, scan.live[numbers] & present),
    }
    if scan.is_set(f.DATA_USE) and (marked := scan[f.DATA_USE] == f.INTERPOLATED).any():
        coords["interpolated"] = (dims, marked[numbers] & present)
    if "offset_x" in dims and scan.is_set(f.FOLD):
        coords["fold"] = (dims, np.where(present, scan[f.FOLD][numbers], 0).astype(np.int32))

    # The traces of a gather share one position, and those of a shot do not.
    surface = tuple(dim for dim in dims if dim not in GATHER_DIMS)
    any_trace = numbers if surface == dims else numbers.max(axis=tuple(range(len(surface), len(dims))))
    surface_axes = [axes[dim] for dim in surface]

    def on_surface(values: np.ndarray, unset: np.ndarray | bool = False) -> np.ndarray:
        grid = values[any_trace].astype(np.float64, copy=False)
        grid[(any_trace < 0) | unset] = np.nan
        return positions.filled(grid, surface_axes, by_row="shot" in dims)

    owners = {"cdp": source.position_fields}
    if "shot" in dims:
        owners |= {o: (o,) for o in ("source", "receiver") if any(scan.has_position(f"{o}_{p}") for p in "xy")}
    for name, fields in owners.items():
        if fields:
            x, y = (_mean_position(scan, fields, part) for part in "xy")
            unset = ((x == 0) & (y == 0) & ~scan.live)[any_trace]
            coords[f"{name}_x"] = (surface, on_surface(x, unset))
            del x
            coords[f"{name}_y"] = (surface, on_surface(y, unset))
            del y
    for name in ("inline", "crossline"):
        if name in source.keys and name not in dims:
            coords[name] = (surface, np.rint(on_surface(scan[source.keys[name]])).astype(np.int64))
    if "shot" in dims and scan.is_set(f.OFFSET):
        coords["offset"] = (dims, on_surface(scan[f.OFFSET]))
    elif "gather_trace" in dims:
        coords["offset"] = (dims, np.where(present, scan[f.OFFSET][numbers].astype(np.float32), np.nan))
    return coords


def _mean_position(scan: Scan, owners: tuple[str, ...], part: str) -> np.ndarray:
    total = scan.position(f"{owners[0]}_{part}")
    if len(owners) == 2:
        total += scan.position(f"{owners[1]}_{part}")
        total /= 2
    return total

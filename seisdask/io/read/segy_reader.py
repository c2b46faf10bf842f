"""SEG-Y and SU files as a survey."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.survey import ASSUMED, GATHER_DIMS, POINTER, SEPARATE_DIMS, live_map, vertical_attrs
from seisdask.io import blocks, storage, workers
from seisdask.io.geometry import padding, positions
from seisdask.io.geometry.dimensions import Hints
from seisdask.io.geometry.grids import PLAIN_TRACES, Geometry, cells_of
from seisdask.io.geometry.panels import survey_geometry
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import TAG_BITS, Source
from seisdask.io.read.lazy import as_opened, lazy_array
from seisdask.io.read.segy_volume import SegyVolume
from seisdask.io.segy import fields as f
from seisdask.io.segy import samples, text
from seisdask.io.segy.alignment import MOST_WEIGHT_BITS
from seisdask.io.segy.layout import probe
from seisdask.io.segy.records import file_of
from seisdask.io.segy.trace_file import Notes, TraceFile

DUPLICATES = ("first", "last", "mean")
USUAL_BYTES = (f.INLINE.byte, f.CROSSLINE.byte)
# Delays may spread the traces over this many times their length, as a sub-bottom profile down a slope does.
MOST_SPREAD = 100


@dataclass(frozen=True)
class Probed:
    """A survey's files, and what they and the user say of it before its traces are read."""

    files: list[TraceFile]
    head: bytes
    hints: Hints
    options: dict[str, Any]
    notes: Notes

    @classmethod
    def of(cls, paths: list[str], options: dict[str, Any]) -> "Probed":
        notes = Notes()
        files = probed(paths, options, notes)
        _require_alike(files)
        head = text.with_history_file(files[0].read(0, files[0].first_byte), files[0].history)
        return cls(files, head, _hints(files[0], head, options), options, notes)

    @property
    def has_no_grid(self) -> bool:
        return 0 in (self.options["inline_byte"], self.options["crossline_byte"]) or "plain" in self.options


class _Index(NamedTuple):
    source: Source
    dims: tuple[str, ...]  # Of space.
    coords: dict[str, Any]
    averaged: np.ndarray
    chunks: blocks.Chunks


def open_segy(probed: Probed) -> xr.DataArray:
    """From a scan of every trace."""
    vectors = f.OFFSET_VECTOR.values() if probed.hints.offset_vectors else ()
    scan = Scan(probed.files, [*(probed.hints.line_fields or ()), *vectors])
    source, dims, coords, averaged, chunks = workers.run(scan.client(), partial(_index_of, scan, probed))
    # A stack's coordinates say all that its headers do.
    volume = SegyVolume(source, coords[POINTER][1], averaged, None if dims == ("inline", "crossline") else scan)
    flags = {**{dim: xr.Variable(dim, coords[dim]) for dim in dims}, "live": xr.Variable(*coords["live"])}
    attrs = {"offset_axes": text.offset_axes(probed.head)} if "offset_x" in dims else {}
    data = lazy_array(volume, chunks, live_map(flags))
    return as_opened(assemble(data, (*dims, probed.files[0].vertical), coords, attrs), source)


def _index_of(scan: Scan, probed: Probed) -> _Index:
    files, hints, options, notes = probed.files, probed.hints, probed.options, probed.notes
    chosen, offset_axes = hints.line_fields, text.offset_axes(probed.head)
    if scan.mislabelled_dead:
        notes.add("Every trace with samples has the code of a dead one, so the codes are ignored.")
    auxiliary = padding.find_auxiliary(scan)
    if auxiliary.size:
        notes.add(f"{auxiliary.size:,} auxiliary trace(s) are set aside and copied as they are.")
    seismic = scan.without(auxiliary)

    no_grid = probed.has_no_grid
    pads = np.empty(0, np.int64) if no_grid else padding.find_padding(seismic, chosen)
    rest = seismic.without(pads)
    geometry = survey_geometry(rest, None if no_grid else hints, notes)
    if pads.size and "trace" in geometry.axes and not geometry.keys:  # File order has room for every trace.
        pads, rest, geometry = pads[:0], seismic, survey_geometry(seismic, None, notes)
    if no_grid and chosen:
        geometry.keys = {"inline": scan.as_written(chosen[0]), "crossline": scan.as_written(chosen[1])}
    numbers, averaged = map(rest.file_numbers, _place(rest, geometry, options["duplicates"], notes))
    padded, spare = padding.placed(numbers, seismic.file_numbers(pads))
    if pads.size:
        beyond = f" {spare.size:,} of them lie outside the grid." * bool(spare.size)
        notes.add(f"{pads.size:,} dead trace(s) have no line numbers, and are kept as padding.{beyond}")
    spare = np.union1d(spare, auxiliary)
    start, shifted_samples = vertical_extent(seismic, options.get("first_sample"), notes)
    source = Source(
        files=tuple(files),
        tag=tag_of(scan),
        keys=geometry.keys,
        position_fields=positions.position_fields(scan, list(geometry.keys.values())),
        start=start,
        template=template_of(seismic),
        spare=padding.packed(scan, spare),
        spare_leads=padding.packed_leads(scan, spare),
        shifted_samples=shifted_samples,
        weighted=_is_weighted(seismic, notes),
        untouched=not averaged.size,
        options=options,
        notes=tuple(notes),
    )
    axes = {name: axis.values for name, axis in geometry.axes.items()}
    del geometry, rest, seismic
    coords = _coordinates(scan, axes, numbers, source)
    if offset_axes and "offset_x" in axes and "cdp_x" in coords:
        coords |= positions.shifts_from_centres(scan, numbers, coords, offset_axes)
    coords[POINTER] = (tuple(axes), source.pointers(padded), source.attrs)
    order, length = [axis for axis, _ in blocks.sort_order(numbers)], shifted_samples or files[0].samples
    return _Index(source, tuple(axes), coords, averaged, blocks.slabs((*numbers.shape, length), order, 4 * length))


def tag_of(scan: Scan) -> int:
    return 1 + scan.checksum() % (2**TAG_BITS - 1)


def probed(paths: list[str], options: dict[str, Any], notes: Notes) -> list[TraceFile]:
    code = samples.format_code(options["sample_format"])
    return [probe(path, code, notes, options.get("sample_interval"), options.get("vertical")) for path in paths]


def _hints(file: TraceFile, head: bytes, options: dict[str, Any]) -> Hints:
    if options["duplicates"] not in (None, *DUPLICATES):
        raise unknown_name("choice for duplicates", options["duplicates"], DUPLICATES)
    given = options["inline_byte"], options["crossline_byte"]
    chosen = f.line_fields(*given) if 0 not in given and given != (None, None) else None
    is_binned = bool(text.offset_axes(head))
    if is_binned and not chosen and (stated := text.line_bytes(head)) and stated != USUAL_BYTES:
        chosen = f.line_fields(*stated)  # A binned file of ours is not searched for its line numbers.
    stacked = bool(head) and f.FILE_SORTING.of(head, file.order) == f.STACKED
    return Hints(chosen, options["duplicates"] is not None, stacked, is_binned)


def assemble(data: Any, dims: tuple[str, ...], coords: dict[Any, Any], attrs: dict[str, Any]) -> xr.DataArray:
    """Through a Dataset, because the DataArray's own constructor copies every coordinate."""
    return xr.Dataset({"amplitude": (dims, data, attrs)}, coords)["amplitude"]


def sampling_of(file: TraceFile) -> str:
    """What the files of one survey have in common."""
    return f"{file.samples} samples at {file.interval:g} in {file.vertical}, {file.header_bytes}-byte headers"


def _require_alike(files: list[TraceFile]) -> None:
    seen: set[str] = set()
    for file in files:
        if file.path in seen:
            raise SeisdaskError(f"{file.path} is in the list of inputs twice. Name each file once.")
        seen.add(file.path)
        if sampling_of(file) != sampling_of(files[0]):
            raise SeisdaskError(
                f"{file.path} has {sampling_of(file)}, but {files[0].path} has {sampling_of(files[0])}. "
                "The files of one survey must agree. If these are separate lines, give a command or a job an output "
                "with {name} in it, or open them one by one."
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


def vertical_extent(scan: Scan, given_start: float | None, notes: Notes) -> tuple[float, int]:
    """The first sample's time or depth; and where delays vary, the length of the axis that holds every trace."""
    file = scan.files[0]
    if given_start is not None:
        notes.add(f"Every trace starts at {given_start:g}, as asked.")
        return given_start, 0
    if file.float_start is not None:
        if any(other.float_start != file.float_start for other in scan.files):
            raise SeisdaskError(f"{scan.name}: the files of one survey must have the same f1. Open them apart.")
        return file.float_start, 0
    if not scan.is_set(f.DELAY):
        return 0.0, 0
    delays = f.scaled(scan[f.DELAY], 1 if file.is_su else f.time_scalar(scan[f.TIME_SCALAR]))
    live = np.flatnonzero(scan.live) if scan.live.any() else np.zeros(1, np.int64)
    first, last = live[np.argmin(delays[live])], live[np.argmax(delays[live])]
    start, latest = float(delays[first]), float(delays[last])
    if start != latest and np.unique(scan[f.SAMPLES][live]).size > len(scan.files) + 1:
        notes.add("The trace headers disagree even on the sample count, so their delays are not believed.")
        return float(delays[live[0]]), 0
    if start == latest:
        notes.add(f"The first sample is at {start:g}, from the delay in bytes 109-110.")
        return start, 0
    length = file.samples + round((latest - start) / file.interval)
    if length > MOST_SPREAD * file.samples:
        raise SeisdaskError(
            f"{scan.name}: by bytes 109-110, trace {scan.label(first)} starts at {start:g} and trace "
            f"{scan.label(last)} at {latest:g}, which is over {MOST_SPREAD} trace lengths later. Mend those headers, "
            "or if the bytes hold something else, pass --first-sample."
        )
    notes.add(f"Delays vary from {start:g} to {latest:g}, so the traces are shifted onto one axis.")
    return start, length


def _is_weighted(scan: Scan, notes: Notes) -> bool:
    if not scan.varies(f.WEIGHT) or not scan.live.any():
        return False
    bits = scan[f.WEIGHT][scan.live].astype(np.int32)
    if bits.min() == bits.max() or np.abs(bits).max() > MOST_WEIGHT_BITS:
        return False
    notes.add("The trace weighting factor N in bytes 169-170 varies, so samples are multiplied by 2^-N.")
    return True


def template_of(scan: Scan) -> str:
    """The header of the first live trace, for `Source.template`."""
    number = int(scan.file_numbers(np.array(np.argmax(scan.live))))
    index = int(file_of(scan.starts, np.array(number)))
    file = scan.files[index]
    with storage.explained(file.path):
        header = np.frombuffer(file.read(file.start_of(number - int(scan.starts[index])), file.header_bytes), np.uint8)
    return (header if file.order == ">" else f.swap_byte_order(header[None])).tobytes().hex()


def vertical_coordinate(source: Source) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
    file = source.files[0]
    values = np.round(source.start + file.interval * np.arange(source.shifted_samples or file.samples), 9)
    attrs = vertical_attrs(file.vertical, file.interval) | source.attrs
    assumed = {ASSUMED: 1} if any(each.interval_assumed for each in source.files) else {}
    return {file.vertical: (file.vertical, values, attrs | assumed)}


def _coordinates(scan: Scan, axes: dict[str, np.ndarray], numbers: np.ndarray, source: Source) -> dict[str, Any]:
    dims, present = tuple(axes), numbers >= 0
    coords: dict[str, Any] = {**axes, **vertical_coordinate(source), "live": (dims, scan.live[numbers] & present)}
    if scan.is_set(f.DATA_USE) and (marked := scan[f.DATA_USE] == f.INTERPOLATED).any():
        coords["interpolated"] = (dims, marked[numbers] & present)
    if "offset_x" in dims and scan.is_set(f.FOLD):
        coords["fold"] = (dims, np.where(present, scan[f.FOLD][numbers], 0).astype(np.int32))

    # The traces of a gather share one position, and those of a shot do not.
    surface = tuple(dim for dim in dims if dim not in GATHER_DIMS)
    any_trace = numbers if surface == dims else numbers.max(axis=tuple(range(len(surface), len(dims))))
    apart = next(axis for axis, dim in enumerate(surface) if dim not in SEPARATE_DIMS)
    surface_axes = [axes[dim] for dim in surface[apart:]]

    def on_surface(values: np.ndarray, unset: np.ndarray | bool = False) -> np.ndarray:
        """Where a trace is absent, the value is fitted to the rest of its line or component."""
        grid = values[any_trace].astype(np.float64, copy=False)
        grid[(any_trace < 0) | unset] = np.nan
        if not apart:
            return positions.filled(grid, surface_axes, by_row="shot" in dims)
        for part in np.ndindex(grid.shape[:apart]):
            grid[part] = positions.filled(grid[part], surface_axes, by_row="shot" in dims)
        return grid

    owners = {"cdp": source.position_fields}
    if "shot" in dims:
        owners |= {o: (o,) for o in ("source", "receiver") if any(scan.has_position(f"{o}_{p}") for p in "xy")}
    for name, fields in owners.items():
        if fields:
            x, y = (positions.mean_position(scan, fields, part) for part in "xy")
            unset = ((x == 0) & (y == 0) & ~scan.live)[any_trace]
            coords[f"{name}_x"] = (surface, on_surface(x, unset))
            del x
            coords[f"{name}_y"] = (surface, on_surface(y, unset))
            del y
    for name in ("inline", "crossline", "cdp"):
        if name in source.keys and name not in dims:
            coords[name] = (surface, np.rint(np.nan_to_num(on_surface(scan[source.keys[name]]))).astype(np.int64))
    if "shot" in dims and scan.is_set(f.OFFSET):
        coords["offset"] = (dims, on_surface(scan[f.OFFSET]))
    elif "gather_trace" in dims:
        coords["offset"] = (dims, np.where(present, scan[f.OFFSET][numbers].astype(np.float32), np.nan))
    return coords

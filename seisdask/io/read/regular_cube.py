"""A large, regular SEG-Y cube, opened from a sample of its headers.

What only a trace itself can say, such as whether it is dead and where it lies on the map, is read when it is asked for.
Every trace is held to the grid as it is read. If one does not fit, the whole survey is scanned: that either shows where
the traces really are, or shows another survey than the one that was opened, which is then refused.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.deferred import Places, deferred
from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.core.survey import POINTER
from seisdask.io import blocks
from seisdask.io.geometry import positions
from seisdask.io.geometry.regular import RegularGrid, regular_grid, sample_of
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import Source, parse_source, trace_numbers
from seisdask.io.read.lazy import Reader, as_opened, lazy_array
from seisdask.io.read.segy_reader import (
    Probed,
    assemble,
    open_segy,
    tag_of,
    template_of,
    vertical_coordinate,
    vertical_extent,
)
from seisdask.io.segy import fields as f
from seisdask.io.segy import text
from seisdask.io.segy.records import TraceSet
from seisdask.io.segy.trace_file import TraceFile

SAMPLED = "sampled"  # The option by which a source says that it was opened so.

Moves = tuple[np.ndarray, np.ndarray]  # Rising numbers that the grid implies, and those of the traces really there.


class IrregularCube(SeisdaskError):
    """A survey is not the one that a sample of its headers showed."""


def open_regular(probed: Probed) -> xr.DataArray | None:
    """None unless a sample of the headers shows a full, sorted cube."""
    options, chosen = probed.options, probed.hints.line_fields
    if probed.has_no_grid or probed.hints.allows_duplicates or probed.hints.offset_vectors:
        return None
    is_reconstructed = any("reconstruct" in line for line in text.recorded_history(probed.head))
    sample = sample_of(probed.files, chosen or ())
    if sample is None or (grid := regular_grid(sample, chosen, is_reconstructed)) is None:
        return None
    first, second = (field.byte for field in grid.fields)
    probed.notes.add(f"Line numbers from bytes {first}/{second}, on the grid that {sample.count} traces show.")
    source = Source(
        files=sample.files,
        tag=tag_of(sample),
        keys=dict(zip(grid.axes, grid.fields, strict=True)),
        position_fields=positions.position_fields(sample, list(grid.fields)),
        start=vertical_extent(sample, options.get("first_sample"), probed.notes)[0],
        template=template_of(sample),
        options={**options, SAMPLED: True},
        notes=tuple(probed.notes),
    )
    cube, file = _Cube(source, grid, _map_fit(sample, source, grid)), sample.files[0]
    coords = {**grid.axes, **vertical_coordinate(source), **cube.coordinates()}
    data = lazy_array(cube, blocks.slabs(cube.shape, [grid.slow_axis, 1 - grid.slow_axis], 4 * file.samples), cube)
    return as_opened(assemble(data, (*grid.axes, file.vertical), coords, {}), source)


@dataclass(eq=False)
class _Cube:
    """The samples and the coordinates of any part of the survey."""

    source: Source
    grid: RegularGrid
    map_fit: np.ndarray | None  # x + iy at line numbers 0, and its change with each. For dead traces that have none.
    moves: Moves | None = None  # Known once a trace has been found out of place.
    _last: tuple[Places, Scan, np.ndarray] | None = None  # Each of a selection's coordinates asks for the same places.

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cube, (self.source, self.grid, self.map_fit, self.moves)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.grid.lines), self.source.files[0].samples)

    def reader(self, region: Region) -> Reader:
        return partial(self.__getitem__, region)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        """Each axis takes a number, a slice or a list."""
        index = (*index, *[slice(None)] * (3 - len(index)))
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, index, strict=True)]
        *places, times = map(np.atleast_1d, wanted)
        shape = [each.size for each in wanted if each.ndim]
        if 0 in shape:
            return np.empty(shape, np.float32)
        block = self._samples_at(tuple(places), int(times.min()), int(times.max()) + 1)
        return (block if (np.diff(times) == 1).all() else block[:, times - times.min()]).reshape(shape)

    def _samples_at(self, places: Places, start: int, stop: int) -> np.ndarray:
        moves, fits = self.moves, []

        def check(file: TraceFile, numbers: np.ndarray, records: np.ndarray) -> None:
            fits.append(moves is not None or self.grid.holds(numbers, lambda field: field.get(records, file.order)))

        traces = TraceSet.of(self.source.files, self.source.starts, _moved(self.grid.numbers_at(places), moves))
        block = traces.samples(start, stop, check=check)
        if all(fits):
            return block
        self.moves = _true_places(self.source.json, self.grid)
        return self._samples_at(places, start, stop)

    def coordinates(self) -> dict[str, xr.Variable]:
        kinds: dict[str, type] = {"live": bool}
        kinds |= {"interpolated": bool} if self.grid.allows_interpolated else {}
        kinds |= {"cdp_x": np.float64, "cdp_y": np.float64} if self.source.position_fields else {}
        sizes = {name: axis.size for name, axis in self.grid.axes.items()}
        coords = {name: deferred(sizes, kind, partial(self._values, name)) for name, kind in kinds.items()}
        return {**coords, POINTER: deferred(sizes, np.int64, partial(self._values, POINTER), self.source.attrs)}

    def unpacked(self) -> xr.DataArray:
        """As `LiveMap.unpacked`."""
        return xr.DataArray(self.coordinates()["live"], self.grid.axes)

    def _values(self, name: str, places: Places) -> np.ndarray:
        scan, rows = self._scan_at(places)
        if name == POINTER:
            return self.source.pointers(scan.file_numbers(rows))
        if name == "live":
            return scan.live[rows]
        if name == "interpolated":
            return (scan[f.DATA_USE] == f.INTERPOLATED)[rows]
        points = positions.points_of(scan, self.source.position_fields)[rows]
        if self.map_fit is not None and (unset := (points == 0) & ~scan.live[rows]).any():
            lines = np.ix_(*(axis[place] for axis, place in zip(self.grid.axes.values(), places, strict=True)))
            points[unset] = (self.map_fit[0] + self.map_fit[1] * lines[0] + self.map_fit[2] * lines[1])[unset]
        return np.array(points.real if name == "cdp_x" else points.imag)

    def _scan_at(self, places: Places) -> tuple[Scan, np.ndarray]:
        """The scan of the traces at these places, and the row in it of each."""
        if (last := self._last) and all(map(np.array_equal, last[0], places)):
            return last[1:]
        moves = self.moves
        scan, rows = self._scanned(_moved(self.grid.numbers_at(places), moves))
        if moves is None and not self.grid.holds(scan.file_numbers(np.arange(scan.count)), scan.__getitem__):
            self.moves = _true_places(self.source.json, self.grid)
            return self._scan_at(places)
        self._last = places, scan, rows
        return scan, rows

    def _scanned(self, numbers: np.ndarray) -> tuple[Scan, np.ndarray]:
        files, fields = self.source.files, self.grid.fields
        wanted, rows = np.unique(numbers, return_inverse=True)
        rows = rows.reshape(numbers.shape).astype(np.min_scalar_type(-wanted.size))
        if 2 * wanted.size > self.source.starts[-1]:  # The scan of all traces is kept for the next time.
            return Scan(files, fields).only(wanted), rows
        return Scan(files, fields, wanted), rows


def _map_fit(sample: Scan, source: Source, grid: RegularGrid) -> np.ndarray | None:
    if not source.position_fields:
        return None
    points = positions.points_of(sample, source.position_fields)
    design = np.column_stack([np.ones(sample.count), *(sample[field] for field in grid.fields)])
    return np.linalg.lstsq(design[points != 0], points[points != 0], rcond=None)[0]


def _moved(numbers: np.ndarray, moves: Moves | None) -> np.ndarray:
    if moves is not None:
        wrong = np.isin(numbers, moves[0])
        numbers[wrong] = moves[1][np.searchsorted(moves[0], numbers[wrong])]
    return numbers


@lru_cache(maxsize=4)  # So that the tasks of one process scan the survey once.
def _true_places(source_text: str, grid: RegularGrid) -> Moves:
    """From a scan of the whole survey, which must show the same one but for the order of its traces."""
    source = parse_source(source_text)
    for file in source.files:
        file.require_unchanged()
    true = open_segy(Probed.of(source.paths, source.options))
    own = parse_source(*true[POINTER].attrs.values())
    expected = {**grid.axes, **{name: parts[1] for name, parts in vertical_coordinate(source).items()}}
    if (
        true.dims != tuple(expected)
        or not all(np.array_equal(true[dim], axis) for dim, axis in expected.items())
        or (own.keys, own.position_fields, own.spare) != (source.keys, source.position_fields, "")
        or own.alignment is not None
        or ("interpolated" in true.coords and not grid.allows_interpolated)
    ):
        found = " ".join(note for note in own.notes[1:] if note not in source.notes)
        raise IrregularCube(
            f"{source.paths[0]} was opened as a regular cube from a sample of its headers, but a few traces differ "
            f"from that sample. Read through, it has the sizes {dict(true.sizes)}. {found}{' ' * bool(found)}"
            "Open it with read_through=True."
        )
    implied = grid.numbers_at([np.arange(len(lines)) for lines in grid.lines])
    actual = trace_numbers(true[POINTER].values)
    order = np.argsort(implied[implied != actual])
    return implied[implied != actual][order], actual[implied != actual][order]

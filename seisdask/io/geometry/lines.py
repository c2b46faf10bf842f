"""Telling separate 2D lines from the parts of one line, or of one cube."""

from dataclasses import dataclass

import numpy as np

from seisdask.io.geometry import positions
from seisdask.io.geometry.continuity import breaks_at
from seisdask.io.geometry.dimensions import Hints, is_stack
from seisdask.io.geometry.grids import Axis, Geometry, Pair, cells_of, count_distinct
from seisdask.io.geometry.lattice import WIDEST_LINE_SPACING
from seisdask.io.geometry.scan import Scan
from seisdask.io.geometry.search import INLINE_FIELDS
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import FILE_HEADER_BYTES, Field
from seisdask.io.segy.records import file_of

_FEWEST_TRACES = 8  # Of a line that shares its file with others.
_WIDEST_JOIN = 10  # In traces. Files that leave a wider gap are separate lines.
_FARTHEST_STEP = 20  # A step on the map this many times the usual one leads to another line.
_MOST_CONTRAST = 4  # In RMS, across the join of two files that have no map positions to go by.
_FEWEST_CUBE_FILES = 8  # With neither map positions nor the standard bytes, fewer single lines are not a cube.


def separate_lines(scan: Scan, whole: Geometry | None, hints: Hints) -> Axis | None:
    """Each trace's line, counted from 1, if there are several. `whole` is the geometry of all the traces together."""
    if hints.allows_duplicates or hints.offset_vectors:
        return None
    dims = tuple(whole.axes) if whole else ()
    if len(scan.files) == 1:
        key = whole.keys.get("cdp") if whole and dims[0] in ("cdp", "trace") else None
        line = None if key is None else _runs(scan, key, hints)
    else:
        files = Axis.of(file_of(scan.starts, scan.file_numbers(np.arange(scan.count))))
        if whole and dims[0] == "inline":
            line = None if hints.line_fields or _is_a_cube(scan, whole, files) else files.rank
        elif _have_the_same_shots(scan, files, dims):
            line = files.rank
        elif whole and dims[0] != "shot":
            line = _chained(scan, files, whole.keys.get("cdp"))
        else:
            line = None
            if not whole and not hints.line_fields and _are_all_lines(scan, files):
                line = files.rank
    return Axis.of(line + 1) if line is not None and line.any() else None


def _runs(scan: Scan, key: Field, hints: Hints) -> np.ndarray | None:
    """Within one file, a line ends where its numbers start again, where they or the map positions leap, or where the
    inline changes. It goes on if the map shows that it does.
    """
    axis = Axis.of(scan[key])
    steps = np.diff(scan[key].astype(np.int64))
    moves = steps[steps != 0]
    if moves.size < 2 or not (usual := np.median(moves)):
        return None
    ends = (steps / usual < -4) & (axis.size < scan.count)
    ends |= (np.abs(steps / usual) > 50) & (axis.span > 10 * axis.size)
    if scan.varies(f.INLINE) and not scan.varies(f.CROSSLINE) and key != f.INLINE:
        ends |= np.diff(scan[f.INLINE]) != 0
    stack = is_stack(scan, hints)
    points = positions.map_points(scan) if stack else None
    if stack and points is None:  # The inlines of a ragged cube, which nothing can place beside each other.
        for changes in (np.diff(scan[field]) != 0 for field in INLINE_FIELDS if scan.varies(field) and field != key):
            starts = np.flatnonzero(changes) + 1
            if np.diff(np.r_[0, starts, scan.count]).min() >= _FEWEST_TRACES and breaks_at(scan, starts):
                ends |= changes
    if points is not None and points.all():
        distances = np.abs(np.diff(points)) / np.maximum(np.abs(steps / usual), 1)
        if distances.any():
            usual_distance = np.median(distances[distances > 0])
            ends &= np.abs(np.diff(points)) > 1.5 * usual_distance
            ends |= distances > _FARTHEST_STEP * usual_distance
    line = np.cumsum(np.r_[0, ends])
    # Traces sorted by offset or by shot also start their numbers again, but with one trace at each.
    holds_gathers = stack or 2 * np.count_nonzero(steps) < scan.count
    return line if holds_gathers and np.bincount(line).min() >= _FEWEST_TRACES else None


def _is_a_cube(scan: Scan, whole: Geometry, files: Axis) -> bool:
    """Files of one line each form a grid by their numbers, even if they are the lines of a 2D survey."""
    grid = [whole.axes[dim] for dim in ("inline", "crossline")]
    single = [axis for axis in grid if count_distinct(cells_of([files, axis])) == files.size]
    if not single or single[0].size == 1:
        return True
    points = positions.map_points(scan)
    if points is not None:
        return positions.follows_a_grid(points, grid[0].rank, grid[1].rank, WIDEST_LINE_SPACING)
    is_standard = whole.keys.get("inline") == f.INLINE
    is_dense = Axis.of(single[0].values).span <= 2 * np.unique(single[0].rank).size
    return is_dense and (is_standard or files.size >= _FEWEST_CUBE_FILES)


def _have_the_same_shots(scan: Scan, files: Axis, dims: tuple[str, ...]) -> bool:
    """Whether files of shot records repeat one another's shots and channels, as lines numbered from 1 do."""
    if not scan.varies(f.CHANNEL) or not scan.varies(f.SHOT) or dims[:1] not in ((), ("shot",), ("trace",)):
        return False
    cells = Axis.of(cells_of([Axis.of(scan[f.SHOT]), Axis.of(scan[f.CHANNEL])]))
    return count_distinct(cells_of([files, cells])) > 1.1 * cells.size


def _are_all_lines(scan: Scan, files: Axis) -> bool:
    parts = (scan.only(np.flatnonzero(files.rank == index)) for index in range(files.size))
    return all(part.varies(f.CDP) and Pair(part, f.INLINE, f.CROSSLINE).is_line for part in parts)


@dataclass(frozen=True)
class _Piece:
    """One file of a line. `low` and `high` are the traces with its lowest and its highest number."""

    rows: np.ndarray
    low: int
    high: int
    step: float  # Between its numbers.
    spacing: float  # On the map, for one step.
    line_number: int


def _chained(scan: Scan, files: Axis, key: Field | None) -> np.ndarray | None:
    """Files are one line where each goes on from the end of another, or where each has its own offsets of it."""
    if key is None:
        return files.rank if np.bincount(files.rank).min() >= _FEWEST_TRACES else None
    numbers, points = scan[key].astype(np.int64), positions.map_points(scan)
    offsets = Axis.of(scan[f.OFFSET])
    if count_distinct(cells_of([files, offsets])) == offsets.size and 2 * Axis.of(numbers).size <= scan.count:
        return None
    if count_distinct(cells_of([files, Axis.of(numbers)])) == files.size:  # A gather a file.
        return None
    members = np.split(np.arange(scan.count), np.cumsum(np.bincount(files.rank))[:-1])
    pieces = [_piece(scan, index, rows, numbers, points) for index, rows in zip(files.values, members, strict=True)]
    line = np.empty(files.size, np.int64)
    ends: dict[int, _Piece] = {}  # The last piece so far of each line.
    for index in sorted(range(files.size), key=lambda index: numbers[pieces[index].low]):
        piece = pieces[index]
        first = next((k for k, end in ends.items() if _goes_on(scan, end, piece, numbers, points)), index)
        line[index], ends[first] = first, piece
    first_file = {first: index for index, first in reversed(list(enumerate(line)))}
    return Axis.of(np.array([first_file[first] for first in line])).rank[files.rank]


def _piece(scan: Scan, index: int, rows: np.ndarray, numbers: np.ndarray, points: np.ndarray | None) -> _Piece:
    values, firsts = np.unique(numbers[rows], return_index=True)
    step = float(np.median(np.diff(values))) if values.size > 1 else 1.0
    spacing = np.median(np.abs(np.diff(points[rows[firsts]]))) if points is not None and values.size > 1 else 0.0
    file = scan.files[index]
    line_number = 0 if file.is_su else f.FILE_LINE.of(file.read(0, FILE_HEADER_BYTES), file.order)
    return _Piece(rows, rows[firsts[0]], rows[firsts[-1]], step, float(spacing), line_number)


def _goes_on(scan: Scan, first: _Piece, second: _Piece, numbers: np.ndarray, points: np.ndarray | None) -> bool:
    gap = (numbers[second.low] - numbers[first.high]) / first.step
    if not 0 <= gap <= _WIDEST_JOIN:
        return False
    if points is not None and first.spacing:
        return bool(abs(points[second.low] - points[first.high]) <= (gap + _WIDEST_JOIN) * first.spacing)
    levels = sorted(_rms_near(scan, piece, end) for piece, end in ((first, first.high), (second, second.low)))
    return first.line_number == second.line_number and levels[1] <= _MOST_CONTRAST * levels[0]


def _rms_near(scan: Scan, piece: _Piece, end: int) -> float:
    live = piece.rows[scan.live[piece.rows]]
    nearest = np.sort(live[np.argsort(np.abs(live - end))[:_FEWEST_TRACES]])
    traces = np.nan_to_num(scan.traces(nearest).samples(0, scan.files[0].samples), posinf=0, neginf=0)
    return float(np.sqrt(np.mean(np.square(traces, dtype=np.float64)))) if nearest.size else 0.0

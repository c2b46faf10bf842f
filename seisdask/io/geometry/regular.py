"""The grid of a cube that a sample of its headers shows to be full and sorted, and the test of any trace against it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.io.geometry import positions
from seisdask.io.geometry.dimensions import VENDOR_PAIRS
from seisdask.io.geometry.grids import Pair
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import Field
from seisdask.io.segy.records import file_of, first_numbers
from seisdask.io.segy.trace_file import TraceFile

# A smaller survey is read through in a few hundredths of a second.
FEWEST_TRACES, FEWEST_BYTES = 2**12, 2**23
# A wrong guess is found out later, so this trades only time. It notices a fault in one trace of fifty.
SAMPLED_TRACES = 256
# Where these vary, they change the samples or their axis.
_SAME_IN_ALL = (f.DELAY, f.TIME_SCALAR, f.WEIGHT, f.SAMPLES)
_PLAIN_CODES = (0, f.SEISMIC, f.DEAD, f.DUMMY, f.DEPTH_DOMAIN, f.SU_DEPTH)


@dataclass(frozen=True)
class RegularGrid:
    """Inline and crossline, in that order: one trace at each place, in rows along one of the two."""

    fields: tuple[Field, ...]
    lines: tuple[range, ...]  # In the order in which the file runs through them.
    slow_axis: int
    constants: tuple[tuple[Field, int], ...] = ()  # What every trace has in these fields.
    codes: tuple[int, ...] = _PLAIN_CODES
    allows_interpolated: bool = True

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {name: np.sort(lines) for name, lines in zip(("inline", "crossline"), self.lines, strict=True)}

    def numbers_at(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """The traces at all combinations of these indices into `axes`."""
        turns = np.ix_(*(i if n.step > 0 else len(n) - 1 - i for i, n in zip(places, self.lines, strict=True)))
        return turns[self.slow_axis] * len(self.lines[1 - self.slow_axis]) + turns[1 - self.slow_axis]

    def holds(self, numbers: np.ndarray, column: Callable[[Field], np.ndarray]) -> bool:
        """Whether these traces are as the grid has them. `column` gives their values of a header field."""
        turns = np.divmod(numbers, len(self.lines[1 - self.slow_axis]))[:: -1 if self.slow_axis else 1]
        expected = [lines.start + lines.step * turn for lines, turn in zip(self.lines, turns, strict=True)]
        fields = [*zip(self.fields, expected, strict=True), *self.constants]
        return (
            all((column(field) == values).all() for field, values in fields)
            and set(np.unique(column(f.TRACE_CODE)).tolist()).issubset(self.codes)
            and (self.allows_interpolated or not (column(f.DATA_USE) == f.INTERPOLATED).any())
        )


def sample_of(files: Sequence[TraceFile], extra: Sequence[Field]) -> Scan | None:
    """The scan of traces from all through a survey that is large enough to be worth it."""
    starts = first_numbers(files)
    if starts[-1] < FEWEST_TRACES or sum(file.size for file in files) < FEWEST_BYTES:
        return None
    # At random, since an even step could pass over a fault that comes in every line.
    drawn = np.random.default_rng(0).integers(starts[-1], size=SAMPLED_TRACES)
    ends = [*starts[:-1], *(starts[:-1] + starts[1:]) // 2, *starts[1:] - 1]
    return Scan(files, extra, np.unique([1, *drawn, *ends]))


def regular_grid(sample: Scan, chosen: tuple[Field, Field] | None, is_reconstructed: bool) -> RegularGrid | None:
    """The grid, wherever a scan of the whole survey would choose it too if every trace were like those sampled."""
    numbers, codes = sample.file_numbers(np.arange(sample.count)), set(sample[f.TRACE_CODE].tolist())
    # In a file with no live trace in sight, the codes of dead ones may mean nothing.
    all_have_live = np.unique(file_of(sample.starts, numbers[sample.live])).size == len(sample.files)
    if not all_have_live or any(map(sample.varies, _SAME_IN_ALL)) or (len(codes) > 1 and codes - set(_PLAIN_CODES)):
        return None
    usual = _rows(sample, numbers, chosen or (f.INLINE, f.CROSSLINE))
    others = [] if chosen else [_rows(sample, numbers, tuple(map(Field, pair))) for pair in VENDOR_PAIRS]
    grids = [grid for grid in (usual, *others) if grid]
    if not grids or len({(grid.slow_axis, *(lines.step > 0 for lines in grid.lines)) for grid in grids}) > 1:
        return None
    grid, pair = grids[0], Pair(sample, grids[0].fields[0], grids[0].fields[1])
    # As many files as lines may be separate 2D lines.
    if min(map(len, grid.lines)) <= max(4, len(sample.files)) or (pair.looks_like_map_positions and not chosen):
        return None
    if not pair.is_in_headers or (grid is not usual and not _is_a_stack_on_the_map(sample, grid)):
        return None
    unset = [field for field in (f.INLINE, f.CROSSLINE, *f.POSITIONS.values()) if not sample.is_set(field)]
    return RegularGrid(
        grid.fields,
        grid.lines,
        grid.slow_axis,
        tuple((field, int(sample[field][0])) for field in (*_SAME_IN_ALL, *unset)),
        (*codes, f.DEAD, f.DUMMY) if codes - set(_PLAIN_CODES) else _PLAIN_CODES,
        is_reconstructed or bool((sample[f.DATA_USE] == f.INTERPOLATED).any()),
    )


def _rows(sample: Scan, numbers: np.ndarray, fields: Sequence[Field]) -> RegularGrid | None:
    """The grid that the first two traces and the last imply, if all of the sample lies on it."""
    fields = tuple(map(sample.as_written, fields))
    ends = [[int(value) for value in sample[field][[0, 1, -1]]] for field in fields]
    slow_axis = int(ends[0][0] != ends[0][1])
    first, second, last = ends[1 - slow_axis]
    row = range(first, last + (second - first), (second - first) or 1)
    rows, rest = divmod(int(numbers[-1]) + 1, max(len(row), 1))
    first, _, last = ends[slow_axis]
    if rest or rows < 2 or len(row) < 2 or not (step := (last - first) // (rows - 1)):
        return None
    lines = range(first, first + rows * step, step), row
    grid = RegularGrid(fields, lines[::-1] if slow_axis else lines, slow_axis, codes=(*set(sample[f.TRACE_CODE]),))
    return grid if grid.holds(numbers, sample.__getitem__) else None


def _is_a_stack_on_the_map(sample: Scan, grid: RegularGrid) -> bool:
    """A vendor's pair of bytes may as well number shots and channels, or count along a 2D line."""
    if any(map(sample.varies, (f.INLINE, f.CROSSLINE, f.OFFSET))) or not sample.varies(f.POSITIONS["cdp_x"]):
        return False
    points = positions.map_points(sample)
    turns = (sample[field] / lines.step for field, lines in zip(grid.fields, grid.lines, strict=True))
    return points is not None and positions.follows_a_grid(points, *turns)

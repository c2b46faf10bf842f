"""Whether a grid in the headers is only a 2D line, cut into rows by fields that count along it."""

from typing import Literal

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io.geometry import positions
from seisdask.io.geometry.grids import PLAIN_TRACES, Pair, count_changes
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f
from seisdask.io.segy import text
from seisdask.io.segy.fields import Field

Kind = Literal["line", "cube"]

_FEWEST_ROWS, _MOST_ROWS = 4, 48  # That are looked at.
_PLAIN_RATIO = 0.7  # Of two distances. Where three pairs in four differ by more, no statistics are needed.
_CHANCE = 1e-4  # How often noise alone may pass for a sign.
_BY_A_BREAK = ((0, 1, -1), (-1, -2, 0))  # From a row's start: a trace, its neighbour in its row, and that in the other.
LONGEST_CUBE = 4  # In widths. A grid of counters that is longer than this is more like a line.


def is_a_folded_line(scan: Scan, pair: Pair) -> bool:
    return (kind_by_traces(scan, pair) or _kind_by_headers(scan, pair)) == "line"


def require_a_plain_cube(scan: Scan, pair: Pair) -> None:
    if pair.is_in_headers and not (_kind_by_headers(scan, pair) or kind_by_traces(scan, pair)):
        raise SeisdaskError(
            f"{scan.name}: {pair} could be a cube's line numbers, or could count along the 2D line that the CDP "
            f"numbers follow, and neither map positions nor the samples say which. For a cube, pass {pair.flags}; "
            f"for a line, {PLAIN_TRACES}."
        )


def kind_by_traces(scan: Scan, pair: Pair) -> Kind | None:
    """In a cube, the trace that ends a row is nearer to the one beside it in the next row than to that row's first.
    On a line it is the other way round. Nearness is on the map, or with no map, in the samples.
    """
    if not pair.is_unique:
        return "cube"
    row, place = sorted((axis.rank for axis in pair.axes), key=count_changes)
    edges = np.r_[np.flatnonzero(np.diff(row)) + 1, scan.count]
    trios = []
    for index in range(0, edges.size - 1, max(1, edges.size // _MOST_ROWS)):
        start, stop = edges[index : index + 2]
        beside = start + np.flatnonzero(place[start:stop] == place[start - 1])
        trios += [(start - 1, start, other) for other in beside[:1]]
    if 2 * sum(start == beside for _, start, beside in trios) > len(trios):  # There and back, as no counter goes.
        return "cube"
    if (lean := _nearer_to_the_second(scan, trios)) > 0:
        return "line"
    # A line's own footprint can repeat with the counter, but the line does not break between rows.
    return "cube" if lean < 0 and breaks_at(scan, edges) else None


def breaks_at(scan: Scan, starts: np.ndarray) -> bool:
    """Whether the traces either side of these starts of rows are less like each other than like their own rows."""
    chosen = starts[(starts > 1) & (starts < scan.count - 1)][:: max(1, starts.size // _MOST_ROWS)]
    sides = ([(start + steps[0], start + steps[1], start + steps[2]) for start in chosen] for steps in _BY_A_BREAK)
    return any(_nearer_to_the_second(scan, trios) > 0 for trios in sides)


def has_another_meaning(field: Field) -> bool:
    """Whether the standard gives these bytes a use that a 2D line has too. 197 is the shotpoint."""
    return field.byte <= 180 or field.byte == 197


def _nearer_to_the_second(scan: Scan, trios: list[tuple[int, int, int]]) -> int:
    """1 if each trio's first trace is plainly nearer to its second than to its third, -1 if the reverse, and else 0."""
    from scipy.special import stdtrit

    numbers = np.array([trio for trio in trios if scan.live[list(trio)].all()])
    if len(numbers) < _FEWEST_ROWS:
        return 0
    points = positions.map_points(scan)
    if points is None:
        samples = scan.traces(numbers.ravel()).samples(0, scan.files[0].samples).reshape(len(numbers), 3, -1)
        where = np.nan_to_num(samples, posinf=0, neginf=0).astype(np.float64)
    else:
        where = points[numbers][..., None]
    second, third = (np.linalg.norm(where[:, other] - where[:, 0], axis=-1) for other in (1, 2))
    lean = (third - second) / np.maximum(third + second, np.finfo(float).tiny)
    # Student's t test, which sees geology that changes far less from row to row than the noise does.
    if abs(lean.mean()) > stdtrit(lean.size - 1, 1 - _CHANCE) * lean.std(ddof=1) / np.sqrt(lean.size):
        return int(np.sign(lean.mean()))
    plainly = [np.mean(near < _PLAIN_RATIO * far) > 0.75 for near, far in ((second, third), (third, second))]
    return int(plainly[0]) - int(plainly[1])


def _kind_by_headers(scan: Scan, pair: Pair) -> Kind | None:
    """For flat geology or mere noise, with no map."""
    if not pair.is_in_headers or not (np.diff(scan[f.CDP]) > 0).all() or positions.map_points(scan) is not None:
        return "cube"
    file = scan.files[0]
    if not file.is_su and (stated := text.stated_dimensions(file.read(0, f.TEXT_BYTES))):
        return "line" if stated == 2 else "cube"
    slow, fast = sorted(pair.axes, key=lambda axis: count_changes(axis.rank))
    cycles = (np.diff(fast.rank) % fast.size == 1).all() or (np.diff(fast.rank) % fast.size == fast.size - 1).all()
    if not cycles or fast.values[0] not in (0, 1) or fast.step > 1:
        return "cube"
    if pair.fill < 1:  # A line ends wherever its counter has got to.
        return "line"
    return None if any(map(has_another_meaning, pair.fields)) or slow.size > LONGEST_CUBE * fast.size else "cube"

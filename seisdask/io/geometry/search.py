"""A cube's grid where no usual pair of bytes holds it: from the values of any header fields, or from map positions."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from seisdask.io.geometry import positions
from seisdask.io.geometry.continuity import LONGEST_CUBE, has_another_meaning, is_a_folded_line, kind_by_traces
from seisdask.io.geometry.grids import Axis, Pair, cells_of, count_changes, count_distinct
from seisdask.io.geometry.lattice import lattice_numbers
from seisdask.io.geometry.scan import Scan, are_whole_floats
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import TRACE_HEADER_BYTES, Field

INLINE_FIELDS = (f.INLINE, f.SHOT, Field(221), f.SOURCE_POINT, f.FILE_SEQUENCE)  # By the standard, and by vendors.
_STRETCHES, _STRETCH_TRACES = 8, 128  # The sample of headers from which the candidate fields are picked.
_MOST_CANDIDATES = 16
_FEWEST_LINES = 8  # Of a cube that only its inlines show. Fewer are taken as separate 2D lines.
_LEAST_FILL = 0.1  # Among so many pairs of fields, an emptier grid is more likely chance.
# What every reader takes as something else: the trace code, the offset, delay and sampling, and the date and time.
_TAKEN = {*range(29, 31), *range(37, 41), *range(109, 111), *range(115, 119), *range(157, 167)}


def hidden_grid(scan: Scan, is_stack: bool) -> tuple[Pair, str] | None:
    """The grid, and a phrase that says where it was found."""
    if scan.count < 9:
        return None
    points = positions.map_points(scan)
    mapped = _on_the_map(scan, points, is_stack)
    # Fields that follow the map, such as parts of its coordinates, can form a sheared grid with room to spare.
    least_fill = 0.9 * mapped.fill if mapped else 0
    fields = _candidates(scan, is_stack)
    wider = scan.with_fields(fields) if len(fields) > 1 or points is None else scan
    if (pair := _in_any_fields(wider, fields, points, is_stack)) and pair.fill >= least_fill:
        return pair, f"{pair}, which form a grid"
    if pair := _packed_in_the_cdp(scan, points, is_stack):
        return pair, "the digits of the CDP number"
    if is_stack and points is None and (pair := _by_one_field(wider, fields)):
        return pair, f"the rows that byte {pair.fields[0].byte} shows, with the other lines counted from 1"
    return _with_its_inlines(scan, mapped) if mapped else None


def rows_of(scan: Scan, field: Field) -> Pair | None:
    """Rows of one length, one after another: the field numbers them, starts again in each, or leaps between them."""
    values = scan[field].astype(np.int64)
    steps = np.diff(values)
    length = 1 + int(np.argmax(steps != steps[0]))
    if length < 2 or scan.count % length:
        return None
    rows = values.reshape(-1, length)
    leaps = np.diff(rows[:, 0])
    if (np.diff(rows) != steps[0]).any() or np.ptp(leaps):
        return None
    row, place = np.divmod(np.arange(scan.count), length)
    are_numbers = np.abs(values).max() < 10**6  # And not a part of some wider field.
    inline = values if are_numbers and not steps[0] else row + 1
    crossline = values if are_numbers and not leaps[0] else place + 1
    return Pair(scan, field, field, (inline, crossline))


def _with_its_inlines(scan: Scan, mapped: Pair) -> tuple[Pair, str]:
    """A grid from the map keeps the inline numbers that a header has."""
    (first, second), phrase = (axis.values[axis.rank] for axis in mapped.axes), "the map positions, which lie on a grid"
    for field in filter(scan.varies, INLINE_FIELDS):
        inline = Axis.of(scan[field]).filled()
        if any(np.array_equal(inline.rank, turn) for turn in (first - first.min(), first.max() - first)):
            pair = Pair(scan, *mapped.fields, (scan[field], second))
            return pair, f"the inlines at byte {field.byte}, and {phrase}, with crosslines counted from 1"
    return mapped, f"{phrase}, and counted from 1"


def _on_the_map(scan: Scan, points: np.ndarray | None, is_stack: bool) -> Pair | None:
    """The fullest grid on which any reading of the positions lies."""
    best = None
    for places in _possible_positions(scan, points):
        if (numbers := lattice_numbers(places)) is not None:
            pair = Pair(scan, f.POSITIONS["cdp_x"], f.POSITIONS["cdp_y"], numbers)
            if _is_cube(pair) and _holds_its_traces(scan, pair, is_stack) and (not best or pair.fill > best.fill):
                best = pair
    return best


def _possible_positions(scan: Scan, points: np.ndarray | None) -> Iterator[np.ndarray]:
    """Those of the standard, and then any two neighbouring words that move as eastings and northings do."""
    if points is not None:
        yield points
    if scan.varies(f.INLINE):
        yield scan[f.INLINE] + 1j * scan[f.CROSSLINE]
    batches = _sampled_headers(scan)
    for byte in range(41, TRACE_HEADER_BYTES - 6, 4):
        fields = Field(byte), Field(byte + 4)
        words = [np.concatenate([field.get(rows, order) for order, rows in batches]) for field in fields]
        are_floats = all(_could_be_coordinates(each.view(np.float32), 1e8) for each in words)
        is_standard = fields[0] in (*f.POSITIONS.values(), f.INLINE)
        if not are_floats and (is_standard or not all(_could_be_coordinates(each, 2**31) for each in words)):
            continue
        x, y = (each.view(np.float32 if are_floats else np.int32).astype(np.float64) for each in words)
        steps = np.abs(np.diff(x + 1j * y))
        steps = steps[steps > 0]
        if np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.6:  # Or the files are not worth reading again.
            wider = scan.with_fields(fields)
            x, y = (wider[field].view(np.float32 if are_floats else np.int32).astype(np.float64) for field in fields)
            if np.isfinite(x + y).all():
                yield x + 1j * y


def _could_be_coordinates(values: np.ndarray, largest: float) -> bool:
    return bool(((np.abs(values) > 1e4) & (np.abs(values) < largest)).all() and np.ptp(values))


def _by_one_field(scan: Scan, fields: list[Field]) -> Pair | None:
    """A 2D line's shotpoints and channels change in the same way, so the samples decide; or else the bytes' use."""
    if scan.varies(f.INLINE) and scan.varies(f.CROSSLINE):
        return None
    for field in dict.fromkeys([*filter(scan.varies, (*INLINE_FIELDS, f.CROSSLINE)), *fields, f.CDP]):
        # CDP numbers that start again are those of separate lines.
        if (pair := rows_of(scan, field)) is None or (field == f.CDP and Axis.of(scan[field]).size < scan.count):
            continue
        narrow = min(axis.size for axis in pair.axes)
        is_usual = field in (f.INLINE, f.CROSSLINE) or (
            (field == f.SHOT or not has_another_meaning(field)) and pair.axes[0].size <= LONGEST_CUBE * narrow
        )
        kind = kind_by_traces(scan, pair) if narrow > 4 else "line"
        if kind == "cube" or (kind is None and is_usual and narrow >= _FEWEST_LINES):
            return pair
    return None


def _in_any_fields(scan: Scan, fields: list[Field], points: np.ndarray | None, is_stack: bool) -> Pair | None:
    if len(fields) < 2:
        return None
    sizes = {field: Axis.of(scan[field]).size for field in fields}
    best = None
    for first, second in combinations(sorted(fields), 2):
        if f.share_bytes(first, second) or (is_stack and sizes[first] * sizes[second] < 0.98 * scan.count):
            continue
        pair = Pair(scan, first, second)
        is_better = best is None or (pair.occupied, pair.fill) > (best.occupied, best.fill)
        if is_better and not pair.looks_like_map_positions and _is_the_grid(scan, pair, points, is_stack):
            best = pair
    if best is not None and best.fields[0] == f.CDP:  # Where the CDP number is a line number, it is the crossline.
        return Pair(scan, best.fields[1], f.CDP)
    return best


def _packed_in_the_cdp(scan: Scan, points: np.ndarray | None, is_stack: bool) -> Pair | None:
    """As in 3000712, for inline 300 and crossline 712."""
    cdp = scan[f.CDP]
    for base in (10**5, 10**4, 10**3):
        if cdp.max() - cdp.min() >= 2 * base and np.ptp(cdp % base) < 0.9 * base:
            pair = Pair(scan, f.CDP, f.CDP, np.divmod(cdp, base))
            if _is_the_grid(scan, pair, points, is_stack):
                return pair
    return None


def _sampled_headers(scan: Scan) -> list[tuple[str, np.ndarray]]:
    """A few stretches of trace headers, each with its byte order."""
    starts = np.linspace(0, max(scan.count - _STRETCH_TRACES, 0), _STRETCHES).astype(np.int64)
    numbers = np.unique(starts[:, None] + np.arange(min(_STRETCH_TRACES, scan.count)))
    return [(file.order, rows[:, :TRACE_HEADER_BYTES].copy()) for file, _, rows in scan.traces(numbers).batches()]


def _candidates(scan: Scan, is_stack: bool) -> list[Field]:
    """The fields whose values could be line numbers. Of fields that are other views of one value, the plainest."""
    batches = _sampled_headers(scan)
    headers = np.concatenate([rows for _, rows in batches])
    varying = set(np.flatnonzero((headers != headers[0]).any(axis=0)) + 1) - _TAKEN
    words = range(1, TRACE_HEADER_BYTES - 2)
    plainest_first = [
        *(Field(byte) for byte in words[::4]),
        *(Field(byte) for byte in words[2::4]),
        *(Field(byte, "i2") for byte in range(1, TRACE_HEADER_BYTES, 2)),
        *(Field(byte) for byte in words[1::2]),
    ]
    found: dict[bytes, Field] = {}
    floats: list[Field] = []
    for field in plainest_first:
        own = set(range(field.byte, field.span.stop + 1))
        if not own & varying or own & _TAKEN or any(f.share_bytes(field, other) for other in floats):
            continue
        if field.type == "i4" and field.byte % 4 != 1 and field.span.stop + 1 in varying:
            continue  # The leading bytes of a larger number.
        values = np.concatenate([field.get(rows, order) for order, rows in batches])
        if field.type == "i4" and are_whole_floats(values):
            field, values = Field(field.byte, "f4"), values.view(np.float32).astype(np.int32)
            floats.append(field)
        axis = Axis.of(values)
        # A step of 256 or more is a field read from too early a byte. Line numbers do not change within a gather.
        is_plausible = axis.step < 256 and np.abs(axis.values).max() < 2**24 and 2 <= axis.span <= scan.count / 2
        if is_plausible and (is_stack or count_changes(values) <= values.size / 2):
            found.setdefault(axis.rank.astype(np.int32).tobytes(), field)
    return list(found.values())[:_MOST_CANDIDATES]


def _is_the_grid(scan: Scan, pair: Pair, points: np.ndarray | None, is_stack: bool) -> bool:
    if not (_is_cube(pair) and _holds_its_traces(scan, pair, is_stack)):
        return False
    if points is not None:
        return positions.follows_a_grid(points, pair.axes[0].filled().rank, pair.axes[1].filled().rank)
    # With no map to check against: a 2D line's leftovers, such as a shot and a channel, form only a narrow grid.
    narrow, long = sorted(axis.size for axis in pair.axes)
    slow, fast = sorted(pair.axes, key=lambda axis: count_changes(axis.rank))
    if (f.GATHER_TRACE in pair.fields and f.CDP in pair.fields) or (fast.size <= 4 and long > 4 * narrow):
        return False
    moves = np.abs(np.diff(fast.rank))
    is_sorted = count_changes(slow.rank) < 2 * slow.size and np.mean(moves[moves > 0] == 1) > 0.6
    return bool(is_sorted or (pair.fill >= 0.7 and narrow >= 5)) and not is_a_folded_line(scan, pair)


def _is_cube(pair: Pair) -> bool:
    return pair.is_grid and pair.fill >= _LEAST_FILL


def _holds_its_traces(scan: Scan, pair: Pair, is_stack: bool) -> bool:
    """Whether each cell has one trace, but for a few duplicates, or else one gather."""
    if is_stack:
        return pair.occupied >= 0.98 * scan.count
    cells = cells_of(pair.axes)
    if pair.occupied * 2 > scan.count:
        return False
    together = count_changes(cells) < pair.occupied
    return together or count_distinct(cells_of([Axis.of(cells), Axis.of(scan[f.OFFSET])])) == scan.count

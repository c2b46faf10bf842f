"""From header fields to dimensions: a cube, a line, gathers, shot records or plain traces."""

from dataclasses import dataclass

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io.geometry import positions
from seisdask.io.geometry.continuity import is_a_folded_line, require_a_plain_cube
from seisdask.io.geometry.grids import (
    MIN_FILL,
    PLAIN_TRACES,
    Axis,
    Geometry,
    Pair,
    cells_of,
    count_changes,
    count_distinct,
    in_file_order,
    is_nearly_empty,
    rank_within,
)
from seisdask.io.geometry.scan import Scan
from seisdask.io.geometry.search import hidden_grid, rows_of
from seisdask.io.geometry.shots import has_no_shots, is_stacked_line, shot_geometry, shot_records
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import Field
from seisdask.io.segy.trace_file import Notes

VENDOR_PAIRS = ((9, 21), (17, 13), (5, 21))
RARE_PAIRS = ((221, 21), (17, 21), (181, 185))  # Tried only when none of the others forms a grid.


@dataclass(frozen=True)
class Hints:
    """What the user and the file's own header say about its geometry."""

    line_fields: tuple[Field, Field] | None = None
    allows_duplicates: bool = False
    stacked: bool = False
    offset_vectors: bool = False


def plain_traces(scan: Scan) -> Geometry:
    return Geometry({"trace": in_file_order(scan.count)})


def infer_geometry(scan: Scan, hints: Hints, notes: Notes) -> Geometry:
    """The geometry of traces that belong together: of one component, and of one cube or line."""
    chosen = hints.line_fields
    stacked = not scan.varies(f.OFFSET) and (hints.stacked or scan.varies(f.POSITIONS["cdp_x"]) or has_no_shots(scan))
    usual = Pair(scan, *(chosen or (f.INLINE, f.CROSSLINE)))
    if hints.offset_vectors and any(map(scan.is_set, f.OFFSET_VECTOR.values())):
        notes.add("Offset vectors from bytes 233-240, as the textual header says.")
        geometry = _grid(usual)
        for name, key in f.OFFSET_VECTOR.items():
            axis = Axis.of(scan[key])
            geometry.axes[name] = Axis(axis.values / 1000, axis.rank)
        return _checked(scan, geometry)
    pair = _chosen_pair(scan, usual, stacked, notes) if chosen else _best_pair(scan, usual, stacked, notes)
    if pair is not None:
        return _checked(scan, _with_gathers(scan, _grid(pair), notes))
    shots = None if chosen else shot_records(scan, stacked)
    if shots is not None and not _in_cdp_order(scan, shots):
        return _checked(scan, shot_geometry(scan, shots, notes))
    if not chosen and (hidden := hidden_grid(scan, is_stack(scan, hints))):
        require_a_plain_cube(scan, hidden[0])
        notes.add(f"Line numbers from {hidden[1]}; the usual bytes hold none.")
        return _checked(scan, _with_gathers(scan, _grid(hidden[0]), notes))
    if not usual.is_line:
        raise _no_grid(scan, usual, [])
    keys = {name: key for name, key in zip(("inline", "crossline"), usual.fields, strict=True) if scan.is_set(key)}
    if all(map(scan.varies, usual.fields)) and usual.is_scattered:
        if chosen:
            raise _no_grid(scan, usual, [])
        notes.add("Bytes 189/193 hold something other than line numbers, and no other fields form a grid.")
        keys = {}
    geometry = _line(scan, usual, keys, hints, notes)
    return geometry if "trace" in geometry.axes else _checked(scan, _with_gathers(scan, geometry, notes))


def is_stack(scan: Scan, hints: Hints) -> bool:
    """Whether there is one trace a place. A stack may keep an offset from each of its gathers."""
    if not scan.varies(f.OFFSET):
        return True
    cdps = Axis.of(scan[f.CDP]).size
    return cdps == scan.count or (hints.stacked and 2 * cdps > scan.count)


def _chosen_pair(scan: Scan, pair: Pair, stacked: bool, notes: Notes) -> Pair | None:
    if pair.is_grid:
        notes.add(f"Line numbers from {pair}, as asked.")
        return pair
    usual = Pair(scan, f.INLINE, f.CROSSLINE)
    better = [usual] if usual.is_grid else _vendor_grids(scan, stacked)
    has_only_cdps = scan.varies(f.CDP) and not any(map(scan.varies, (pair.fields[1], f.OFFSET)))
    if not better and has_only_cdps and (rows := rows_of(scan, pair.fields[0])) and pair.occupied < scan.count:
        notes.add(f"Inlines from byte {pair.fields[0].byte}, as asked, with each one's traces counted from 1.")
        return rows
    if better or (pair.occupied == 1 and scan.count > 1 and not scan.varies(f.OFFSET)):
        raise _no_grid(scan, pair, better)
    return None


def _best_pair(scan: Scan, usual: Pair, stacked: bool, notes: Notes) -> Pair | None:
    if usual.is_grid and not usual.looks_like_map_positions:
        notes.add(f"Line numbers from the standard {usual}.")
        # Only a remark is at stake, so a huge survey is spared the search.
        for other in _vendor_grids(scan, stacked, False) if scan.count < 5e6 and usual.is_unique else []:
            if not other.agrees_with(usual):
                notes.warn(scan.name, f"The standard {usual} are used, but {other} form a different grid.")
        return usual
    others = _vendor_grids(scan, stacked)
    if usual.stray is not None and not usual.is_line and not usual.looks_like_map_positions:
        raise _no_grid(scan, usual, others)
    if not others:
        if usual.is_grid:
            notes.add(f"Line numbers from the standard {usual}, though they may be map positions.")
        return usual if usual.is_grid else None
    if not all(other.agrees_with(others[0]) for other in others):
        raise SeisdaskError(
            f"{scan.name}: bytes 189/193 hold no line numbers, and the other candidates disagree: "
            f"{'; '.join(map(str, others))}. Choose with {' or '.join(other.flags for other in others)}."
        )
    require_a_plain_cube(scan, others[0])
    reason = "are empty" if usual.occupied == 1 else "do not hold line numbers"
    also = "".join(f" So do {other}." for other in others[1:])
    notes.add(f"Line numbers from {others[0]}, which form a grid; bytes 189/193 {reason}.{also}")
    return others[0]


def _vendor_grids(scan: Scan, stacked: bool, rare_too: bool = True) -> list[Pair]:
    """The other pairs that form a grid: those with one trace a cell, if there are any."""
    shots = shot_records(scan, stacked)
    rare = (*RARE_PAIRS, *([(9, 13)] if stacked else [])) if rare_too else ()
    for tier in (VENDOR_PAIRS, rare):
        fields = [(Field(first), Field(second)) for first, second in tier]
        pairs = [Pair(scan, *pair) for pair in fields if all(map(scan.varies, pair))]
        pairs = [pair for pair in pairs if not pair.looks_like_map_positions and not is_stacked_line(scan, pair)]
        if shots is not None and scan.varies(f.OFFSET):
            # Shot against CDP is a stacking chart, not a map. Real bins hold their traces together.
            pairs = [p for p in pairs if p.occupied * 2 <= scan.count and count_changes(cells_of(p.axes)) < p.occupied]
        elif shots is not None and shots.fields[0] == f.SHOT:
            pairs = [pair for pair in pairs if pair.fields[1] != f.CHANNEL or not pair.agrees_with(shots)]
        grids = [pair for pair in pairs if pair.is_grid and pair.fill > 0.05 and not is_a_folded_line(scan, pair)]
        if grids:
            most = max(pair.occupied for pair in grids)
            return [pair for pair in grids if pair.occupied == most]
        for pair in pairs:
            if pair.stray is not None and not pair.is_line and not scan.varies(f.INLINE):
                raise _no_grid(scan, pair, [])
    return []


def _no_grid(scan: Scan, pair: Pair, better: list[Pair]) -> SeisdaskError:
    if pair.stray is not None:
        inline, crossline = (axis.values[axis.rank[pair.stray]] for axis in pair.axes)
        cause = (
            f"trace {scan.label(pair.stray)} claims inline {inline}, crossline {crossline}, far from the rest, "
            f"which makes a nearly empty grid of {pair}. Mend that header"
        )
    else:
        cause = f"{pair} do not form a grid for its {scan.count:,} traces. Look up the line numbers' bytes"
    if better:
        return SeisdaskError(f"{scan.name}: {cause}, or pass {better[0].flags}: {better[0]} form one.")
    return SeisdaskError(f"{scan.name}: {cause}, or pass --inline-byte and --crossline-byte; {PLAIN_TRACES}.")


def _grid(pair: Pair) -> Geometry:
    axes = [axis.filled() if pair.fill >= MIN_FILL else axis for axis in pair.axes]
    names = ("inline", "crossline")
    keys = dict(zip(names, pair.fields, strict=True)) if pair.is_in_headers else {}
    return Geometry(dict(zip(names, axes, strict=True)), keys)


def _in_cdp_order(scan: Scan, shots: Pair) -> bool:
    return scan.varies(f.CDP) and count_changes(scan[f.CDP]) < count_changes(shots.axes[0].rank)


def _line(scan: Scan, pair: Pair, keys: dict[str, Field], hints: Hints, notes: Notes) -> Geometry:
    varying = [key for key in keys.values() if scan.varies(key)]
    if len(varying) == 2:
        notes.add(f"An arbitrary line, in file order: {pair} follow a path rather than cover an area.")
        cdp = scan[f.CDP]
        if (cdp[1:] > cdp[:-1]).all():
            return Geometry({"cdp": Axis.of(cdp)}, {**keys, "cdp": f.CDP})
        if not scan.varies(f.OFFSET):
            return Geometry({"cdp": in_file_order(scan.count)}, keys)
        moves = np.diff(cells_of(pair.axes), prepend=-1) != 0
        return Geometry({"cdp": Axis.of(np.cumsum(moves))}, keys)
    numbered = [f.CDP] if scan.varies(f.CDP) else []
    candidates = varying + numbered if hints.line_fields or len(keys) == 2 else numbered + varying
    if not candidates and (scan.count == 1 or scan.varies(f.OFFSET)):
        candidates = [key for key in (f.CDP, *reversed(keys.values())) if scan.is_set(key)]
    if not candidates:
        notes.add("No line, CDP or shot numbers were found, so the traces are in file order.")
        return plain_traces(scan)
    key = candidates[0]
    axis = Axis.of(scan[key])
    keys = {name: other for name, other in keys.items() if other != key}
    if not hints.allows_duplicates and is_stack(scan, hints) and _is_misnumbered(scan, axis, hints):
        notes.add(f"A stacked line, in file order: the numbers in bytes {key.byte}-{key.span.stop} repeat or jump.")
        return Geometry(plain_traces(scan).axes, {**keys, "cdp": key})
    notes.add(f"A line, numbered by bytes {key.byte}-{key.span.stop}.")
    if axis.span > 10 * axis.size:
        notes.add("Its numbers are far from evenly spaced, so gaps are not filled with dead traces.")
    return Geometry({"cdp": axis.filled() if axis.span <= 10 * axis.size else axis}, {**keys, "cdp": key})


def _is_misnumbered(scan: Scan, numbers: Axis, hints: Hints) -> bool:
    """Whether a stack's traces follow one another along the line, though their numbers do not say so."""
    steps = np.diff(numbers.values[numbers.rank])
    if not steps.size or (steps == steps[0]).all():
        return False
    points = positions.map_points(scan)
    if points is not None:
        distances = np.abs(np.diff(points))
        usual = np.median(distances)
        if usual and (np.abs(distances - usual) < 0.5 * usual).all():
            return True
    if numbers.size == scan.count or np.abs(np.diff(numbers.rank)).max() > 4:
        return False
    # The numbers repeat. Without offsets, only a count of each gather's traces would show these to be gathers.
    fold = scan.count / numbers.size
    counted = count_distinct(cells_of([numbers, Axis.of(scan[f.GATHER_TRACE])])) == scan.count
    if hints.stacked:
        return not (counted and fold > 3)
    ends = [scan.position(f"{end}_x") + 1j * scan.position(f"{end}_y") for end in ("source", "receiver")]
    has_two_ends = all(end.any() for end in ends) and (ends[0] != ends[1]).any()
    moves_on = points is not None and bool(np.diff(points).all())
    return not counted and not has_two_ends and (moves_on or (points is None and 1.1 < fold <= 3))


def _with_gathers(scan: Scan, geometry: Geometry, notes: Notes) -> Geometry:
    """Add a dimension where several traces share a position and something tells them apart."""
    cells = cells_of(list(geometry.axes.values()))
    positions = count_distinct(cells)
    if positions == scan.count:
        return geometry
    bins = Axis.of(cells)
    offsets = Axis.of(scan[f.OFFSET])
    distinct = count_distinct(cells_of([bins, offsets]))
    repeats = scan.count - distinct
    if distinct == positions:
        told_apart = [
            f.GATHER_TRACE,
            *(f.POSITIONS[name] for name in ("source_x", "receiver_x", "receiver_y")),
        ]
        if scan.count < 1.5 * positions or not any(
            count_distinct(cells_of([bins, Axis.of(scan[key])])) == scan.count for key in told_apart
        ):
            return geometry
    elif offsets.size <= 1.5 * np.bincount(bins.rank).max() and repeats <= max(1, 0.1 * scan.count):
        notes.add(f"Gathers share {offsets.size} offsets, from bytes 37-40.")
        even = offsets.span <= 1.5 * offsets.size
        axes = {**geometry.axes, "offset": offsets.filled() if even else offsets}
        return Geometry(axes, {**geometry.keys, "offset": f.OFFSET})
    notes.add("Gathers do not share a set of distinct offsets, so each one's traces are counted, nearest first.")
    return Geometry({**geometry.axes, "gather_trace": rank_within(bins.rank, scan[f.OFFSET])}, geometry.keys)


def _checked(scan: Scan, geometry: Geometry) -> Geometry:
    sizes = {name: axis.size for name, axis in geometry.axes.items()}
    if is_nearly_empty(sizes.values(), scan.count):
        raise SeisdaskError(
            f"{scan.name}: its {scan.count:,} traces would need a nearly empty grid of {sizes}. If they are "
            f"before stack, run `seisdask bin`; if the line numbers are elsewhere, pass --inline-byte and "
            f"--crossline-byte; {PLAIN_TRACES}."
        )
    return geometry

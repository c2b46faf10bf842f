"""From header fields to dimensions: a cube, a line, gathers, shot records or plain traces."""

from dataclasses import dataclass, field

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io.geometry.grids import MIN_FILL, Axis, Pair, cells_of, count_distinct, is_nearly_empty
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f
from seisdask.io.segy.fields import Field
from seisdask.io.segy.layout import Notes

VENDOR_PAIRS = ((9, 21), (17, 13), (5, 21))
RARE_PAIRS = ((221, 21), (17, 21), (181, 185))  # Tried only when none of the others forms a grid.
PLAIN_TRACES = "--inline-byte 0 opens the traces in file order, without a grid"


@dataclass
class Geometry:
    axes: dict[str, Axis]
    keys: dict[str, Field] = field(default_factory=dict)  # The coordinates that are a header field's values.


def plain_traces(scan: Scan) -> Geometry:
    return Geometry({"trace": _in_file_order(scan.count)})


def infer_geometry(
    scan: Scan, chosen: tuple[Field, Field] | None, stacked: bool, offset_vectors: bool, notes: Notes
) -> Geometry:
    """`stacked` and `offset_vectors` are what the file's own header claims."""
    stacked = not scan.varies(f.OFFSET) and (stacked or scan.varies(f.POSITIONS["cdp_x"]))
    usual = Pair(scan, *(chosen or (f.INLINE, f.CROSSLINE)))
    if offset_vectors and any(map(scan.is_set, f.OFFSET_VECTOR.values())):
        notes.add("Offset vectors from bytes 233-240, as the textual header says.")
        geometry = _grid(usual)
        for name, key in f.OFFSET_VECTOR.items():
            axis = Axis.of(scan[key])
            geometry.axes[name] = Axis(axis.values / 1000, axis.rank)
        return _checked(scan, geometry)
    pair = _chosen_pair(scan, usual, stacked, notes) if chosen else _best_pair(scan, usual, stacked, notes)
    if pair is not None:
        return _checked(scan, _with_gathers(scan, _grid(pair), notes))
    shots = None if chosen else _shot_records(scan, stacked)
    if shots is not None and not _in_cdp_order(scan, shots):
        return _checked(scan, _shots(scan, shots, notes))
    if not usual.is_line:
        raise _no_grid(scan, usual, [])
    keys = {name: key for name, key in zip(("inline", "crossline"), usual.fields, strict=True) if scan.is_set(key)}
    if all(map(scan.varies, usual.fields)) and usual.is_scattered:
        if chosen:
            raise _no_grid(scan, usual, [])
        notes.warn(
            scan.name,
            "Bytes 189/193 hold something other than line numbers, and no other usual pair forms a grid. "
            "If this is a 3D survey, pass --inline-byte and --crossline-byte.",
        )
        keys = {}
    geometry = _line(scan, usual, keys, chosen is not None, notes)
    return geometry if "trace" in geometry.axes else _checked(scan, _with_gathers(scan, geometry, notes))


def _chosen_pair(scan: Scan, pair: Pair, stacked: bool, notes: Notes) -> Pair | None:
    if pair.is_grid:
        notes.add(f"Line numbers from {pair}, as asked.")
        return pair
    usual = Pair(scan, f.INLINE, f.CROSSLINE)
    better = [usual] if usual.is_grid else _vendor_grids(scan, stacked)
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
    reason = "are empty" if usual.occupied == 1 else "do not hold line numbers"
    also = "".join(f" So do {other}." for other in others[1:])
    notes.add(f"Line numbers from {others[0]}, which form a grid; bytes 189/193 {reason}.{also}")
    return others[0]


def _vendor_grids(scan: Scan, stacked: bool, rare_too: bool = True) -> list[Pair]:
    """The other pairs that form a grid: those with one trace a cell, if there are any."""
    shots = _shot_records(scan, stacked)
    rare = (*RARE_PAIRS, *([(9, 13)] if stacked else [])) if rare_too else ()
    for tier in (VENDOR_PAIRS, rare):
        fields = [(Field(first), Field(second)) for first, second in tier]
        pairs = [Pair(scan, *pair) for pair in fields if all(map(scan.varies, pair))]
        pairs = [pair for pair in pairs if not pair.looks_like_map_positions and not _is_stacked_line(scan, pair)]
        if shots is not None and scan.varies(f.OFFSET):
            # Shot against CDP is a stacking chart, not a map. Real bins hold their traces together.
            pairs = [p for p in pairs if p.occupied * 2 <= scan.count and _changes(cells_of(p.axes)) < p.occupied]
        elif shots is not None and shots.fields[0] == f.SHOT:
            pairs = [pair for pair in pairs if pair.fields[1] != f.CHANNEL or not pair.agrees_with(shots)]
        grids = [pair for pair in pairs if pair.is_grid and pair.fill > 0.05]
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
    return Geometry(dict(zip(names, axes, strict=True)), dict(zip(names, pair.fields, strict=True)))


def _shot_records(scan: Scan, stacked: bool) -> Pair | None:
    """Record and channel numbers, if that is what bytes 9 (or 17) and 13 hold."""
    has_offsets = scan.varies(f.OFFSET)
    key = f.SOURCE_POINT if has_offsets and scan.varies(f.SOURCE_POINT) and not scan.varies(f.SHOT) else f.SHOT
    if stacked or not scan.is_set(key) or not (has_offsets or (scan.varies(key) and scan.varies(f.CHANNEL))):
        return None
    pair = Pair(scan, key, f.CHANNEL)
    records = pair.axes[0]
    if records.size * 2 > scan.count or (not has_offsets and _is_stacked_line(scan, pair)):
        return None
    if not scan.varies(f.CHANNEL):
        return None if scan.varies(f.CDP) or scan.varies(f.CROSSLINE) else pair
    if pair.occupied < 0.9 * scan.count:
        return None
    sources = Axis.of(scan[f.POSITIONS["source_x"]])
    return pair if count_distinct(cells_of([records, sources])) <= 1.1 * records.size else None


def _is_stacked_line(scan: Scan, pair: Pair) -> bool:
    """A 2D stack often keeps a shot and a channel from each gather. They form a grid, but only a few wide."""
    long, narrow = (axis.size for axis in pair.axes)
    return narrow <= 4 and long > 4 * narrow and pair.fields[1] == f.CHANNEL and Axis.of(scan[f.CDP]).size == scan.count


def _in_cdp_order(scan: Scan, shots: Pair) -> bool:
    return scan.varies(f.CDP) and _changes(scan[f.CDP]) < _changes(shots.axes[0].rank)


def _shots(scan: Scan, pair: Pair, notes: Notes) -> Geometry:
    shot, channel = pair.axes
    notes.add(f"Shot records: no line numbers, and bytes {pair.fields[0].byte}-{pair.fields[0].byte + 3} number them.")
    if channel.size == 1 or (pair.fill_of_lines_present < 0.5 and channel.size > 0.5 * scan.count):
        notes.add("Channels are counted in file order: bytes 13-16 do not repeat from shot to shot.")
        return Geometry({"shot": shot, "channel": _rank_within(shot.rank)}, {"shot": pair.fields[0]})
    channel = channel.filled() if channel.span <= 2 * channel.size else channel
    return Geometry({"shot": shot, "channel": channel}, {"shot": pair.fields[0], "channel": f.CHANNEL})


def _line(scan: Scan, pair: Pair, keys: dict[str, Field], chosen: bool, notes: Notes) -> Geometry:
    varying = [key for key in keys.values() if scan.varies(key)]
    if len(varying) == 2:
        notes.add(f"An arbitrary line, in file order: {pair} follow a path rather than cover an area.")
        cdp = scan[f.CDP]
        if (cdp[1:] > cdp[:-1]).all():
            return Geometry({"cdp": Axis.of(cdp)}, {**keys, "cdp": f.CDP})
        if not scan.varies(f.OFFSET):
            return Geometry({"cdp": _in_file_order(scan.count)}, keys)
        moves = np.diff(cells_of(pair.axes), prepend=-1) != 0
        return Geometry({"cdp": Axis.of(np.cumsum(moves))}, keys)
    numbered = [f.CDP] if scan.varies(f.CDP) else []
    candidates = varying + numbered if chosen or len(keys) == 2 else numbered + varying
    if not candidates and (scan.count == 1 or scan.varies(f.OFFSET)):
        candidates = [key for key in (f.CDP, *reversed(keys.values())) if scan.is_set(key)]
    if not candidates:
        notes.add("No line, CDP or shot numbers were found, so the traces are in file order.")
        return plain_traces(scan)
    key = candidates[0]
    axis = Axis.of(scan[key])
    notes.add(f"A line, numbered by bytes {key.byte}-{key.span.stop}.")
    if axis.span > 10 * axis.size:
        notes.add("Its numbers are far from evenly spaced, so gaps are not filled with dead traces.")
    keys = {name: other for name, other in keys.items() if other != key}
    return Geometry({"cdp": axis.filled() if axis.span <= 10 * axis.size else axis}, {**keys, "cdp": key})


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
    return Geometry({**geometry.axes, "gather_trace": _rank_within(bins.rank, scan[f.OFFSET])}, geometry.keys)


def _checked(scan: Scan, geometry: Geometry) -> Geometry:
    sizes = {name: axis.size for name, axis in geometry.axes.items()}
    if is_nearly_empty(sizes.values(), scan.count):
        raise SeisdaskError(
            f"{scan.name}: its {scan.count:,} traces would need a nearly empty grid of {sizes}. If they are "
            f"before stack, run `seisdask bin`; if the line numbers are elsewhere, pass --inline-byte and "
            f"--crossline-byte; {PLAIN_TRACES}."
        )
    return geometry


def _changes(values: np.ndarray) -> int:
    return int(np.count_nonzero(values[1:] != values[:-1]))


def _in_file_order(count: int) -> Axis:
    return Axis(np.arange(1, count + 1), np.arange(count))


def _rank_within(groups: np.ndarray, key: np.ndarray | None = None) -> Axis:
    """Each trace's place in its group, by `key` and then by file order."""
    order = np.argsort(groups, kind="stable") if key is None else np.lexsort((key, groups))
    sizes = np.bincount(groups)
    rank = np.empty(groups.size, np.int32)
    rank[order] = np.arange(groups.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return Axis(np.arange(1, sizes.max() + 1), rank)

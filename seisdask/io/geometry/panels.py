"""Parts of a survey that must never be mixed: the components of its sensors, and separate 2D lines.

Each part's geometry is found on its own. They are then joined along a first dimension, `component` or `line`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.io.geometry import lines
from seisdask.io.geometry.dimensions import Hints, infer_geometry, plain_traces
from seisdask.io.geometry.grids import PLAIN_TRACES, Axis, Geometry
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f
from seisdask.io.segy.trace_file import Notes

_LONGEST_CYCLE = 8  # Of interleaved components.
# Parts keep their own numbers while those need at most this many times the room of the longest. Components record the
# same places, so if their numbers differ by more than a few gaps, those are only a running count.
_MOST_SPREAD = {"line": 8, "component": 1.2}


def survey_geometry(scan: Scan, hints: Hints | None, notes: Notes) -> Geometry:
    """With no `hints`, each component's traces stay in file order."""
    of_one = plain_traces if hints is None else partial(_by_line, hints=hints, notes=notes)
    codes = _component_codes(scan)
    if codes is None:
        return of_one(scan)
    components = Axis.of(codes)
    notes.add(f"Components by trace code: {', '.join(map(str, components.values))}. Each is processed on its own.")
    return _joined(scan, "component", components, of_one)


def _component_codes(scan: Scan) -> np.ndarray | None:
    """Each trace's component, if there are several. A dead trace takes the code that its place in the cycle has."""
    if not scan.varies(f.TRACE_CODE):
        return None
    codes = scan[f.TRACE_CODE]
    values, counts = np.unique(codes, return_counts=True)
    is_sensor = np.isin(values, f.COMPONENTS) & (counts > 1)
    is_plain = np.isin(values, (0, f.SEISMIC)) & (
        np.bincount(np.searchsorted(values, codes[scan.live]), None, values.size) > 1
    )
    if not is_sensor.any() or np.count_nonzero(is_sensor | is_plain) < 2:
        return None
    known = np.isin(codes, values[is_sensor | is_plain])
    lags = range(1, min(_LONGEST_CYCLE, scan.count - 1) + 1)
    cycle = max(lags, key=lambda lag: np.count_nonzero((codes[lag:] == codes[:-lag]) & known[lag:]))
    for phase in range(cycle):
        turn, have = codes[phase::cycle], np.flatnonzero(known[phase::cycle])
        before = (np.searchsorted(have, np.arange(turn.size), side="right") - 1).clip(0)
        turn[:] = turn[have[before]] if have.size else values[is_sensor][0]
    return codes


def _by_line(scan: Scan, hints: Hints, notes: Notes) -> Geometry:
    whole_notes = Notes()
    try:
        whole: Geometry | SeisdaskError = infer_geometry(scan, hints, whole_notes)
    except SeisdaskError as error:  # Separate lines may well form no grid.
        whole = error
    line = lines.separate_lines(scan, whole if isinstance(whole, Geometry) else None, hints)
    if line is not None:
        notes.add(f"{line.size:,} separate 2D lines. Each is processed on its own.")
        return _joined(scan, "line", line, partial(infer_geometry, hints=hints, notes=notes))
    if isinstance(whole, SeisdaskError):
        raise whole
    for note in whole_notes:
        notes.add(note)
    return whole


def _joined(scan: Scan, name: str, parts: Axis, geometry_of: Callable[[Scan], Geometry]) -> Geometry:
    members = np.split(np.argsort(parts.rank, kind="stable"), np.cumsum(np.bincount(parts.rank))[:-1])
    geometries = [geometry_of(scan.only(each)) for each in members]
    kinds = {tuple("cdp" if dim == "trace" else dim for dim in each.axes) for each in geometries}
    if len(kinds) > 1:
        found = " and ".join(sorted(f"({', '.join(kind)})" for kind in kinds))
        raise SeisdaskError(
            f"{scan.name}: its {name}s are laid out differently, as {found}. Open them apart; {PLAIN_TRACES}."
        )
    axes = {name: parts}
    keys = {
        key: field for key, field in geometries[0].keys.items() if all(g.keys.get(key) == field for g in geometries)
    }
    for own in zip(*(each.axes.items() for each in geometries), strict=True):
        dim, values = own[0][0], _shared_numbers([axis for _, axis in own], _MOST_SPREAD[name])
        rank = np.empty(scan.count, np.int32)
        if values is not None and all(other == dim for other, _ in own):
            for rows, (_, axis) in zip(members, own, strict=True):
                rank[rows] = np.searchsorted(values, axis.values)[axis.rank]
        else:  # Each part is counted from 1. A CDP number is then a coordinate, and any other stays in the headers.
            values = np.arange(1, max(axis.size for _, axis in own) + 1)
            for rows, (_, axis) in zip(members, own, strict=True):
                rank[rows] = axis.rank
            keys = {key: field for key, field in keys.items() if key != dim or key in ("cdp", "offset")}
            dim = {"cdp": "trace", "offset": "gather_trace"}.get(dim, dim)
        axes[dim] = Axis(values, rank)
    return Geometry(axes, keys)


def _shared_numbers(axes: list[Axis], most_spread: float) -> np.ndarray | None:
    """All the parts' numbers on one axis, unless that would put gaps between a part's neighbouring traces."""
    values, longest = np.unique(np.concatenate([axis.values for axis in axes])), max(axis.size for axis in axes)
    is_unbroken = all(np.ptp(np.searchsorted(values, axis.values)) + 1 == axis.size for axis in axes)
    return values if values.size <= (most_spread if is_unbroken else _MOST_SPREAD["component"]) * longest else None

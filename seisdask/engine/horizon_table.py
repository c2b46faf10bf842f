"""The rules for a horizon's table: which column is which, its unit and nulls, and what is refused."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seisdask.core.errors import SeisdaskError
from seisdask.core.tables import MICROSECONDS, MILLISECONDS, ONE_WAY, PLACE_NAMES, SAMPLE_COUNTS, SECONDS, Table

Keys = tuple[str, ...]

MAP_KEYS = ("x", "y")
_TIME, _DEPTH = rf"time|twt|^t\b|{MILLISECONDS}|{SECONDS}", r"depth|\btvd|\b(k?m|ft|feet|met(er|re)s?)$"
_LABEL = r"horizon|\bho?r?zn?\b|surface|name|event|layer|marker|reflector|formation"
_NO_TIME = rf"{ONE_WAY}|{SAMPLE_COUNTS}|^amp|^vel|thick|isochron|isopach"
COLUMN_NAMES = {
    **PLACE_NAMES,
    "crossline": rf"{PLACE_NAMES['crossline']}|^trace\b",
    "cdp": rf"{PLACE_NAMES['cdp']}|^trace\b",
    "time": _TIME,
    "depth": _DEPTH,
    "z": r"^z\b|elevation",
    "horizon": _LABEL,
}
_METRES = {r"\bkm$": 1000.0, r"\b(m|met(er|re)s?)$": 1.0, r"\b(ft|feet)$": 0.3048}
# What interpretation software writes where nothing was picked. So is anything as large as _HUGE.
_NULLS = (-999, -999.25, -999.9, -999.99, -999.999, -9999, -9999.25, -9999.9, -9999.99, -32767, -32768)
_HUGE = 99_999
# These are nulls too, unless the horizon's other picks come within 2% of them.
_NULLS_IF_ALONE = (999.25, 999.99, 9999, 9999.25, 9999.9, 9999.99, 32767, 65535)
# No reflection is picked this early in ms, and none this late in seconds.
_MOST_SECONDS = 20
# Picks of one horizon can differ by a sample or two where an inline and a crossline cross. In ms, or units of depth.
_MISTIE = 10
_FEWEST_TO_JUDGE = 20  # Picks. Fewer may be the corners of a gate drawn by hand, which can do anything.


@dataclass(frozen=True)
class Picks:
    keys: Keys
    """What the columns of `places` are: line numbers, CDP numbers or map coordinates."""
    places: np.ndarray
    times: np.ndarray
    """In ms, or in the survey's unit of depth."""


def picks_of(table: Table, traces: Mapping[Keys, np.ndarray], vertical: str, depth_unit: str | None) -> Picks:
    """One horizon's picks. `traces` has the survey's places, in each way that it can give them, the best way first.

    `vertical` is "time" or "depth". `depth_unit` is "m" or "ft", where the survey says.
    """
    keys, place_columns, column = _named_columns(table, traces, vertical) or _unnamed_columns(table, traces)
    values = table.cells[column] / (1000 if re.search(MICROSECONDS, table.names.get(column, "")) else 1)
    cells = table.cells[np.isfinite(table.cells[place_columns]).all(axis=1) & _is_picked(values)]
    if cells.empty:
        raise SeisdaskError(f"{table.source} holds no picks: every time in it is empty or a null value.")
    places = cells[place_columns].to_numpy()
    if not _overlap(places, traces[keys]):
        ways = " or ".join(f"{', '.join(way)} and {vertical}" for way in traces)
        raise SeisdaskError(
            f"{table.source}: its picks ({_ranges(keys, places)}) lie outside the survey "
            f"({'; '.join(_ranges(*way) for way in traces.items())}). Export the horizon as {ways}."
        )
    times = values[cells.index]
    times = times * (-1 if times.max() <= 0 else 1)  # Some software exports elevations.
    times *= _ms_per_unit(table, column, times) if vertical == "time" else _depth_factor(table, column, depth_unit)
    for require in (_require_one_horizon, _require_one_level):
        require(table, cells.drop(columns=[*place_columns, column]), places, times)
    once = times.groupby(list(places.T)).mean()
    return Picks(keys, once.index.to_frame().to_numpy(), once.to_numpy())


def _named_columns(
    table: Table, traces: Mapping[Keys, np.ndarray], vertical: str
) -> tuple[Keys, list[int], int] | None:
    """The keys, their columns and the column of times, where the header names them."""
    found = {role: table.named(pattern) for role, pattern in COLUMN_NAMES.items()}
    places = {column for role in PLACE_NAMES for column in found[role]}
    others = [column for column in table.numeric if column not in places]
    wrong = [column for column in found["depth" if vertical == "time" else "time"] if column not in found[vertical]]
    wrong += table.named(_NO_TIME)
    ranked = [
        [each for each in found[role] if each in others and each not in wrong] for role in (vertical, "z", "horizon")
    ]
    candidates = next(filter(None, ranked), [column for column in others if column not in wrong])
    if not candidates and set(wrong) & set(others):
        raise SeisdaskError(
            f"{table.source} has {table.title(next(each for each in wrong if each in others))}, but the survey is in "
            f"{'two-way time' if vertical == 'time' else 'depth'}. Convert the horizon, or mend its header."
        )
    keys = next((keys for keys in traces if all(found[key] for key in keys)), None)
    if keys is None:
        if len(places) >= 2 or found["cdp"]:
            raise SeisdaskError(
                f"{table.source} places its picks by {', '.join(table.names[column] for column in sorted(places))}, "
                f"which this survey lacks. Export the horizon by {' or by '.join(map(' and '.join, traces))}."
            )
        return None
    if len(candidates) != 1:
        raise SeisdaskError(
            f"{table.source} must have one column of {vertical}, and has "
            f"{' and '.join(map(table.title, candidates)) or 'none'}. Keep one horizon in a file, under {vertical!r}."
        )
    return keys, [found[key][0] for key in keys], candidates[0]


def _unnamed_columns(table: Table, traces: Mapping[Keys, np.ndarray]) -> tuple[Keys, list[int], int]:
    """Time comes last. Before it are line numbers, or x and y, or both in either order."""
    *leading, last = table.numeric or [0]
    layouts = [
        (keys, columns, last)
        for keys in traces
        if len(leading) - len(keys) in ((0, 1, 2) if keys == MAP_KEYS else (0, 2))
        for columns in (leading[: len(keys)], leading[-len(keys) :])
    ]
    fitting = [each for each in layouts if _overlap(table.cells[each[1]].dropna().to_numpy(), traces[each[0]])]
    # Beside x and y, one more column is a 2D line's number for the trace. Anywhere else it could be the time.
    if len(leading) == 3 and ("cdp",) not in traces:
        layouts = fitting = []
    if not layouts:
        raise SeisdaskError(
            f"{table.source} has {len(table.numeric)} columns of numbers, and it is not clear which is which. "
            f"Add a header row that names {', '.join(next(iter(traces)))} and time."
        )
    return (fitting or layouts)[0]


def _is_picked(values: pd.Series) -> pd.Series:
    picked = (values.abs() < _HUGE) & ~values.isin(_NULLS)
    others = values[picked & ~values.isin((*_NULLS_IF_ALONE, -1, 0))]
    for null in _NULLS_IF_ALONE:
        picked &= (values != null) | ((others - null).abs() < 0.02 * null).any()
    # -1 can be an elevation in seconds. 0 can be a corner of a gate drawn by hand, but not a jump in a dense grid.
    picked &= (values != -1) | (others.between(-_MOST_SECONDS, 0).all() and not others.empty)
    levels = np.sort(others.abs())
    picked &= (values != 0) | (len(levels) < 10 or levels[0] <= 3 * np.diff(levels).max())
    # Any other null is one value, again and again, that stands far from the rest: of the other sign, or all nines.
    rest = values[picked]
    if len(rest) >= _FEWEST_TO_JUDGE:
        for value, count in rest.value_counts().head(20).items():
            kept = rest[rest != value]
            is_odd = value in (-99, 99, 999) or (value < 0 and (kept > 0).all())
            if is_odd and count > 1 and len(kept) and (kept - value).abs().min() > max(np.ptp(kept) / 4, _MISTIE):
                picked &= values != value
    return picked


def _ms_per_unit(table: Table, column: int, times: pd.Series) -> float:
    name, latest = table.names.get(column, ""), times.abs().max()
    if re.search(SECONDS, name):
        if latest >= 100:
            raise SeisdaskError(
                f"{table.source}, line {times.abs().idxmax()}: {latest:g} lies under a header that says seconds. "
                "If the times are in ms, mend the header."
            )
        return 1000.0
    return 1000.0 if latest < _MOST_SECONDS and (times % 1).any() and not re.search(MILLISECONDS, name) else 1.0


def _depth_factor(table: Table, column: int, depth_unit: str | None) -> float:
    """From the header's unit to the survey's. A survey that names none is taken to share the header's."""
    metres = next((size for unit, size in _METRES.items() if re.search(unit, table.names.get(column, ""))), None)
    if metres is None or (depth_unit is None and metres < 1):
        return 1.0
    return metres / (0.3048 if depth_unit == "ft" else 1.0)


def _require_one_horizon(table: Table, unused: pd.DataFrame, places: np.ndarray, times: pd.Series) -> None:
    """`unused` has the columns that are neither place nor time."""
    for column in unused:
        name, labels = table.names.get(column, ""), unused[column].dropna().unique()
        is_label = re.search(_LABEL, name) or not (name or column in table.numeric)
        if is_label and 1 < len(labels) <= len(times) / 2:
            raise SeisdaskError(
                f"{table.source} holds {len(labels)} horizons or lines: {table.title(column)} has "
                f"{', '.join(map(str, labels[:5]))}{', ...' * (len(labels) > 5)}. Keep one in a file."
            )
    at_place = times.groupby(list(places.T))
    clashes = (times - at_place.transform("first")).abs() > _MISTIE
    if clashes.any():
        line = clashes.idxmax()
        first = times.index[(places == places[times.index.get_loc(line)]).all(axis=1)][0]
        differing = [table.title(column) for column in unused if unused[column][[first, line]].nunique() > 1]
        raise SeisdaskError(
            f"{table.source}: lines {first} and {line} pick {times[first]:g} and {times[line]:g} at one place"
            f"{f', and differ in {differing[0]}' if differing else ''}. Keep one horizon, of one survey, in a file."
        )


def _require_one_level(table: Table, unused: pd.DataFrame, places: np.ndarray, times: pd.Series) -> None:
    """Two horizons need not share a place. Then a column, or a line between blocks, parts picks that are neighbours
    on the map but far apart in time.
    """
    blocks = pd.Series(np.cumsum(np.diff(table.cells.index, prepend=0) > 1), table.cells.index)[times.index]
    labels = {**{table.title(column): unused[column] for column in unused}, "a line between its blocks": blocks}
    labels = {name: pd.factorize(each)[0] for name, each in labels.items() if 1 < each.nunique() <= 8}
    if not labels or len(times) < _FEWEST_TO_JUDGE:
        return
    from scipy.spatial import KDTree

    some = np.arange(0, len(places), len(places) // 20_000 + 1)
    near = KDTree(places).query(places[some], 5)[1][:, 1:]
    steps = np.abs(times.to_numpy()[near] - times.to_numpy()[some, None])
    for name, label in labels.items():
        across = label[near] != label[some, None]
        usual = np.median(steps[~across]) if not across.all() else 0
        if across.any() and (step := np.median(steps[across])) > max(10 * usual, 4 * _MISTIE):
            raise SeisdaskError(
                f"{table.source} holds more than one horizon: {name} parts neighbouring picks that lie {step:g} "
                "apart. Keep one in a file. If it is one, across a fault, remove what parts them."
            )


def _overlap(picks: np.ndarray, traces: np.ndarray) -> bool:
    low, high = np.nanmin(traces, axis=0), np.nanmax(traces, axis=0)
    margin = 0.001 * (high - low).max()  # A straight line along one axis of the map has no width.
    return len(picks) > 0 and bool(np.all((picks.min(axis=0) <= high + margin) & (picks.max(axis=0) >= low - margin)))


def _ranges(keys: Keys, places: np.ndarray) -> str:
    spans = zip(keys, np.nanmin(places, axis=0), np.nanmax(places, axis=0), strict=True)
    return ", ".join(f"{key} {low:.10g} to {high:.10g}" for key, low, high in spans)

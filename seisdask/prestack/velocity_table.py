"""The rules for a table of NMO velocities: which column is which, their units, and what is refused."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seisdask.core.errors import SeisdaskError
from seisdask.core.tables import MICROSECONDS, MILLISECONDS, ONE_WAY, PLACE_NAMES, SAMPLE_COUNTS, SECONDS, Table

# A header takes the first of these roles whose pattern it matches.
COLUMN_NAMES = {
    **PLACE_NAMES,
    "not for NMO": rf"\bv ?int|\bint(erval)?\b|depth|\bv ?av|average|slowness|{ONE_WAY}|{SAMPLE_COUNTS}",
    "other place": r"^(sp|shot|source|station|stn|ffid|fldr|record|trace|bin|location|point|well)(s|point)?\b",
    "velocity": r"^v|vel|\brms\b|\bv ?(rms|nmo|stk|stack)|speed|(m|ft)/s",
    "time": r"time|^t ?0?\b|twt|\bms(ec)?\b",
    "remark": r"semblance|coheren|quality|weight|confidence|note|comment|remark|flag|error|\beta\b",
}
# Where several columns could be the time or the velocity, the earliest of these that any matches picks among them.
_PLAINEST_FIRST = {"time": (r"twt|^t ?0\b", r"^time\b", ""), "velocity": ("rms|nmo|stk|stack", "vel", "")}
_PLACES = (*PLACE_NAMES, "other place")
_WITHOUT_HEADER = {
    2: ("time", "velocity"),
    3: ("cdp", "time", "velocity"),
    4: ("inline", "crossline", "time", "velocity"),
}
_TITLE_WORDS = r"\b(table|picks?|functions?|analysis|model|file|field|data)$"
_LENGTH_UNITS = {"ft": r"\b(k?ft|feet|fps)", "m": r"\b(k?m ?(/|p|per)? ?m?s|met(er|re))"}
# Slower than air or faster than any rock, in metres or feet a second.
_SLOWEST, _FASTEST = 100, 30_000
# A table whose times all lie below this is in seconds, and one whose velocities do is in km/s.
_SMALL = 30
_HOW_TO_PLACE = "Give each function's place in columns inline and crossline, or cdp, or keep one function."


@dataclass(frozen=True)
class Picks:
    """One row a pick, in the table's order."""

    keys: tuple[str, ...]
    """What the columns of `places` are."""
    places: np.ndarray
    times_ms: np.ndarray
    speeds: np.ndarray
    unit: str | None
    """Per second, "m" or "ft", where the header says so."""


def picks_of(table: Table) -> Picks:
    """The picks in ms, and in metres or feet a second. A table that could be misread is refused."""
    roles = _with_one_of_each(table, _roles(table))
    columns = {role: column for column in reversed(table.numeric) if (role := roles.get(column))}
    choices = (("inline", "crossline"), ("cdp",), ("inline",), ("crossline",), ())
    keys = next(keys for keys in choices if set(keys) <= set(columns))
    # A place that is given once holds for the rows below it.
    places = table.cells[[columns[key] for key in keys]].ffill()
    times, speeds = table.cells[columns["time"]], table.cells[columns["velocity"]]
    time_name, speed_name = (table.names.get(columns[role], "") for role in ("time", "velocity"))

    def refuse(wrong: pd.Series, reason: str) -> None:
        if wrong.any():
            line = wrong.idxmax()
            pick = f"time {times[line]:g} and velocity {speeds[line]:g}".replace("nan", "(empty)")
            raise SeisdaskError(f"{table.source}, line {line}: {pick} {reason}")

    whole = np.isfinite(pd.concat([places, times, speeds], axis=1)).all(axis=1)
    refuse(~whole, "make an incomplete pick. Fill in the empty cell, or remove the line.")
    in_seconds = re.search(SECONDS, time_name) or (times.max() < _SMALL and not re.search(MILLISECONDS, time_name))
    if in_seconds:
        refuse(times >= 100, "lie under a header that says seconds. If the times are in ms, mend the header.")
    in_thousands = re.search(r"\bk(m|ft)\b", speed_name) or speeds.max() < _SMALL
    to_ms = 1e-3 if re.search(MICROSECONDS, time_name) else 1000 if in_seconds else 1
    times_ms, per_second = times * to_ms, speeds * (1000 if in_thousands else 1)
    hint = f" Their header is {speed_name!r}." if speed_name else " Without a header, time comes before velocity."
    refuse(
        ~per_second.between(_SLOWEST, _FASTEST),
        f"are no NMO pick: velocities lie between {_SLOWEST} and {_FASTEST:,} m/s or ft/s.{hint}",
    )

    function = places.groupby(list(places)).ngroup() if keys else pd.Series(0, times.index)
    for column in table.cells.columns.difference([*places, columns["time"], columns["velocity"]]):
        if _tells_functions_apart(table.cells[column], roles.get(column), keys, function, times):
            raise SeisdaskError(
                f"{table.source}: {table.title(column)} tells its functions apart, but velocities cannot be "
                f"placed by it. {_HOW_TO_PLACE}"
            )
    refuse(
        speeds != speeds.groupby([function, times]).transform("first"),
        f"repeat an earlier time with another velocity. Remove one. {_HOW_TO_PLACE}",
    )
    refuse(
        _second_functions(function, times, speeds),
        f"start a second function at the same place. {_HOW_TO_PLACE} If it is all one, sort it by time.",
    )
    unit = next((unit for unit, words in _LENGTH_UNITS.items() if re.search(words, speed_name)), None)
    return Picks(keys, places.to_numpy(np.float64), times_ms.to_numpy(), per_second.to_numpy(), unit)


def _roles(table: Table) -> dict[int, str]:
    """What each column is, by its header or else by its position. Time and velocity are always among them."""
    roles = {
        column: role
        for column, name in table.names.items()
        for role, pattern in reversed(COLUMN_NAMES.items())
        if re.search(pattern, name)
    }
    numeric = {column: roles[column] for column in table.numeric if column in roles}
    if {"time", "velocity"} <= set(numeric.values()):
        return roles
    for column in (column for column, role in numeric.items() if role == "not for NMO"):
        raise SeisdaskError(
            f"{table.source} has {table.title(column)}. NMO needs two-way time and RMS (stacking) velocity: "
            "convert the table first."
        )
    if re.search(_TITLE_WORDS, " ".join(table.names.values())):  # "Velocity picks" is a title, and no header.
        roles, numeric = {}, {}
    by_position = dict(zip(table.numeric, _WITHOUT_HEADER.get(len(table.numeric), ()), strict=False))
    reversed_pair = dict(zip(table.numeric, ("velocity", "time"), strict=True)) if len(table.numeric) == 2 else {}
    for usual in (by_position, reversed_pair):
        if usual and numeric.items() <= usual.items():
            return roles | usual
    listed = ", ".join(filter(None, map(table.names.get, table.numeric)))
    raise SeisdaskError(
        f"{table.source} has {len(table.numeric)} columns of numbers{f' ({listed})' * bool(listed)}. It needs a header "
        "that names a column of time and one of velocity, and inline and crossline if the velocity varies with place."
    )


def _with_one_of_each(table: Table, roles: dict[int, str]) -> dict[int, str]:
    """Of several times or velocities, the plainest named. Equally plain ones must differ only in their unit."""
    for role, patterns in _PLAINEST_FIRST.items():
        columns = [column for column in table.numeric if roles.get(column) == role]
        best = next(filter(None, ([c for c in columns if re.search(p, table.names.get(c, ""))] for p in patterns)))
        shapes = (table.cells[best] / table.cells[best].max().clip(lower=1e-9)).fillna(0)
        if not np.allclose(shapes, shapes.iloc[:, :1], atol=2e-3):
            raise SeisdaskError(
                f"{table.source}: {' and '.join(map(table.title, best))} could each be the {role}. Keep one."
            )
        roles = {column: each for column, each in roles.items() if column not in columns or column == best[0]}
    return roles


def _tells_functions_apart(
    cells: pd.Series, role: str | None, keys: tuple[str, ...], function: pd.Series, times: pd.Series
) -> bool:
    """Whether leaving out this column would merge picks that belong to different places or lines."""
    values = cells.ffill()
    if role == "inline" and keys == ("cdp",):  # Several 2D lines, each with CDP numbers of its own.
        return values.nunique() > 1
    if role in _PLACES:
        return bool((values.groupby(function).nunique() > 1).any())
    # A remark may differ from pick to pick of one function, but a label holds for a block of rows.
    is_in_blocks = (values != values.groupby(function).shift()).sum() <= values.groupby(function).nunique().sum()
    if role is not None and not (role == "remark" and is_in_blocks):
        return False
    # An unknown column is a place if its values each gather several picks, over times that overlap.
    spans = (
        times.groupby([function.rename("function"), values.rename("value")])
        .agg(["min", "max", "size"])
        .sort_values("min")
    )
    latest_before = spans["max"].groupby("function").cummax().groupby("function").shift()
    return bool((spans["min"] < latest_before).any() and spans["size"].median() >= 2)


def _second_functions(function: pd.Series, times: pd.Series, speeds: pd.Series) -> pd.Series:
    """The picks at which time starts again from the top, where merging them with those above would zigzag."""
    steps = times.groupby(function).diff()
    again = (steps < 0) & (steps.groupby(function).shift(1) > 0) & ~(steps.groupby(function).shift(-1) <= 0)
    slows = speeds[times.sort_values(kind="stable").index].groupby(function).diff() < 0
    return again & slows.groupby(function).transform("any")

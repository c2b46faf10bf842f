"""NMO velocities: picks of time and velocity at a few places, interpolated to every trace."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from seisdask.core.errors import SeisdaskError
from seisdask.core.tables import Table, read_table

VelocityLike = float | str | os.PathLike[str] | Sequence[Sequence[float]] | np.ndarray

METRES_A_FOOT = 0.3048
# Slower than air or faster than any rock, in metres or feet a second.
_PLAUSIBLE = (100, 30_000)
# A table whose times all lie below this is in seconds, and one whose velocities do is in km/s.
_SMALL = 30
_COLUMNS = {
    "inline": r"in ?line|i ?line|\bil\b|\binl\b|^line\b|subline",
    "crossline": r"cross ?line|x ?line|\bxl\b|\bcrl\b|\bxln\b",
    "cdp": r"^(cdp|cmp|ensemble)(?! ?[xy]\b)",
    "velocity": r"^v|vel|\brms\b|\bv ?(rms|nmo|stk|stack)|speed|(m|ft)/s",
    "time": r"time|^t ?0?\b|twt|\bms(ec)?\b",
}
_UNITS = {"ft": r"\b(ft|feet|fps)", "m": r"\b(k?m ?(/|p|per)? ?s|met(er|re))"}
_UNNAMED = {
    2: ("time", "velocity"),
    3: ("cdp", "time", "velocity"),
    4: ("inline", "crossline", "time", "velocity"),
}


@dataclass(frozen=True)
class Velocity:
    """One function of time at each picked place."""

    keys: tuple[str, ...]
    """What numbers the places: nothing, `cdp`, or `inline` and `crossline`."""
    places: np.ndarray
    starts: np.ndarray
    """Where each place's picks start, and where the last one's end."""
    times_ms: np.ndarray
    speeds: np.ndarray
    unit: str | None = None
    """Per second, "m" or "ft", where the table says so."""

    def at(self, places: np.ndarray, times_ms: np.ndarray) -> np.ndarray:
        """Velocities (places, times): linear between picks, and constant beyond them."""
        corners, weights = self._neighbours(np.asarray(places, np.float64))
        used, corners = np.unique(corners, return_inverse=True)
        spans = [slice(self.starts[k], self.starts[k + 1]) for k in used]
        functions = np.array([np.interp(times_ms, self.times_ms[span], self.speeds[span]) for span in spans])
        corners = corners.reshape(weights.shape)
        return np.einsum("pk,pkt->pt", weights, functions[corners])

    @property
    def digest(self) -> str:
        """Changes with any pick."""
        picks = np.concatenate([self.places.ravel(), self.starts, self.times_ms, self.speeds])
        return hashlib.sha256(repr(self.keys).encode() + picks.tobytes()).hexdigest()[:16]

    def summary(self, source: str | None) -> dict[str, Any]:
        """For an output's record: a single short function in full, and otherwise enough to identify the table."""
        told: dict[str, Any] = {"file": source} if source else {}
        if len(self.places) == 1 and len(self.speeds) <= 20:
            return told | {"picks": np.column_stack([self.times_ms, self.speeds]).round(3).tolist()}
        return told | {"functions": len(self.places), "sha256": self.digest}

    def _neighbours(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the picked places around it and their weights."""
        if len(self.places) == 1:
            return np.zeros((len(places), 1), int), np.ones((len(places), 1))
        if self._triangles is None:
            # The picks lie on one line, and are sorted along it.
            direction = self.places[-1] - self.places[0]
            at = np.interp(places @ direction, self.places @ direction, np.arange(len(self.places)))
            below = np.minimum(at.astype(int), len(self.places) - 2)
            return np.column_stack([below, below + 1]), np.column_stack([below + 1 - at, at - below])
        triangle = self._triangles.find_simplex(places)
        transform = self._triangles.transform[triangle]
        partial = np.einsum("pij,pj->pi", transform[:, :2], places - transform[:, 2])
        corners = self._triangles.simplices[triangle]
        weights = np.column_stack([partial, 1 - partial.sum(axis=1)])
        outside = triangle < 0
        corners[outside, :2], along = self._nearest_edge(places[outside], self._triangles.convex_hull)
        weights[outside] = np.column_stack([1 - along, along, 0 * along])
        return corners, weights

    def _nearest_edge(self, places: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, run = self.places[edges[:, 0]], np.diff(self.places[edges], axis=1)[:, 0]
        apart = places[:, None] - start
        along = np.clip((apart * run).sum(axis=-1) / (run**2).sum(axis=-1), 0, 1)
        nearest = ((apart - along[..., None] * run) ** 2).sum(axis=-1).argmin(axis=1)
        return edges[nearest], along[np.arange(len(places)), nearest]

    @cached_property
    def _triangles(self) -> Delaunay | None:
        spread = self.places - self.places[0]
        return Delaunay(self.places) if np.linalg.matrix_rank(spread) == 2 else None


def read_velocity(velocity: VelocityLike) -> Velocity:
    """From a table's path, its rows, or one number."""
    if isinstance(velocity, str | os.PathLike):
        if not re.fullmatch(r"-?[\d.]+", os.fspath(velocity)) or os.path.exists(velocity):
            return _from_table(read_table(velocity))
        velocity = [[0, velocity]]  # type: ignore[list-item]
    try:
        rows = np.array([[0, velocity]] if isinstance(velocity, Real) else velocity, np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size:
        raise SeisdaskError(
            "A velocity is one number, the path of a table, or rows such as [(0, 1500), (2000, 3000)]: "
            "time in ms and velocity, optionally after inline and crossline."
        )
    names = getattr(velocity, "columns", None)
    names = None if names is None else tuple(str(name).lower() for name in names)
    return _from_table(Table("The velocity", names, rows, np.arange(1, len(rows) + 1)))


def _from_table(table: Table) -> Velocity:
    where = _find_columns(table)
    keys: tuple[str, ...] = next((pair for pair in (("inline", "crossline"), ("cdp",)) if set(pair) <= set(where)), ())
    keys = keys or tuple(key for key in ("inline", "crossline") if key in where)
    places = _filled_down(table.values[:, [where[key] for key in keys]])
    times, speeds = table.values[:, where["time"]], table.values[:, where["velocity"]]

    def refuse(wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            pick = f"time {times[row]:g} and velocity {speeds[row]:g}".replace("nan", "(empty)")
            raise SeisdaskError(f"{table.source}, line {table.lines[row]}: {pick} {reason}")

    whole = np.isfinite(np.column_stack([places, times, speeds])).all(axis=1)
    refuse(~whole, "make an incomplete pick. Fill in the empty cell, or remove the line.")
    time_name, speed_name = (_words(table.names[where[k]]) if table.names else "" for k in ("time", "velocity"))
    in_ms = re.search(r"\b(ms|msec|millisec)", time_name)
    times_ms = times * (1000 if times.max() < _SMALL and not in_ms else 1)
    scaled = speeds * (1000 if speeds.max() < _SMALL else 1)
    hint = "" if table.names else " Without a header, time comes before velocity."
    refuse(
        (scaled < _PLAUSIBLE[0]) | (scaled > _PLAUSIBLE[1]),
        f"are no NMO pick: velocities lie between {_PLAUSIBLE[0]} and {_PLAUSIBLE[1]:,} m/s or ft/s.{hint}",
    )
    if re.search(r"\b(s|secs?|seconds)\b", time_name):
        refuse(times >= 100, "lie under a header that says seconds. If the times are in ms, mend the header.")

    order = np.lexsort((times, *places.T[::-1]))
    same_place = (np.diff(places[order], axis=0) == 0).all(axis=1)
    clash = np.zeros(len(times), bool)
    clash[order[1:]] = same_place & (np.diff(times[order]) == 0) & (np.diff(speeds[order]) != 0)
    refuse(
        clash,
        "repeat an earlier time with another velocity. Remove one, or name each function's place in columns "
        "inline and crossline.",
    )
    starts = np.flatnonzero(np.r_[True, ~same_place, True])
    unit = next((unit for unit, words in _UNITS.items() if re.search(words, speed_name)), None)
    keys = keys if len(starts) > 2 else ()  # One function serves everywhere, whatever its place is called.
    return Velocity(keys, places[order][starts[:-1], : len(keys)], starts, times_ms[order], scaled[order], unit)


def _find_columns(table: Table) -> dict[str, int]:
    found: dict[str, int] = {}
    names = [_words(name) for name in table.names or ()]
    refused = [name for name in names if re.search(r"\bv ?int|\bint(erval)?\b|depth|\bv ?av|average", name)]
    for column, name in enumerate(names):
        role = next((role for role, words in _COLUMNS.items() if re.search(words, name)), None)
        if role and name not in refused:
            found.setdefault(role, column)
    width = table.values.shape[1]
    named = {"time", "velocity"} <= set(found)
    if named and (len(found) > 2 or len(np.unique(table.values[:, found["time"]])) == len(table.values)):
        return found
    if refused and not named:
        raise SeisdaskError(
            f"{table.source} has a column {refused[0]!r}. NMO needs two-way time and RMS (stacking) velocity: "
            "convert the table first."
        )
    usual = {role: column for column, role in enumerate(_UNNAMED.get(width, ()))}
    if usual and found.items() <= usual.items() and not {"x", "y"} & set(names):
        return usual
    if width == 2 and len(found) == 1 and set(found) < {"time", "velocity"} and not refused:
        missing = {"time", "velocity"} - set(found)
        return found | {role: 1 - column for role in missing for column in found.values()}
    listed = f" ({', '.join(table.names)})" if table.names else ""
    raise SeisdaskError(
        f"{table.source} has {width} columns of numbers{listed}. It needs a header that names a column of time "
        "and one of velocity, and inline and crossline if the velocity varies with place."
    )


def _words(name: str) -> str:
    return re.sub(r"[^\w/]+|_", " ", name).strip()


def _filled_down(places: np.ndarray) -> np.ndarray:
    """A place that is given once holds for the rows below it."""
    rows = np.where(np.isnan(places), 0, np.arange(len(places))[:, None])
    return np.take_along_axis(places, np.maximum.accumulate(rows, axis=0), axis=0)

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
from seisdask.core.tables import Table, read_table, table_of
from seisdask.prestack.velocity_table import COLUMN_NAMES, picks_of

VelocityLike = float | str | os.PathLike[str] | Sequence[Sequence[float]] | np.ndarray

METRES_A_FOOT = 0.3048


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
    picks = picks_of(_table(velocity))
    order = np.lexsort((picks.times_ms, *picks.places.T[::-1]))
    places = picks.places[order]
    starts = np.flatnonzero(np.r_[True, np.diff(places, axis=0).any(axis=1), True])
    keys = picks.keys if len(starts) > 2 else ()  # One function serves everywhere, whatever its place is called.
    return Velocity(
        keys, places[starts[:-1], : len(keys)], starts, picks.times_ms[order], picks.speeds[order], picks.unit
    )


def _table(velocity: Any) -> Table:
    is_path = isinstance(velocity, str | os.PathLike)
    if is_path and (not re.fullmatch(r"-?[\d.]+", os.fspath(velocity)) or os.path.exists(velocity)):
        return read_table(velocity, COLUMN_NAMES.values())
    rows: Any = [[0, velocity]] if is_path or isinstance(velocity, Real) else velocity
    try:
        rows = rows if hasattr(rows, "columns") else np.array(rows, np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size:
        raise SeisdaskError(
            "A velocity is one number, the path of a table, or rows such as [(0, 1500), (2000, 3000)]: "
            "time in ms and velocity, optionally after inline and crossline."
        )
    return table_of(rows, "The velocity")

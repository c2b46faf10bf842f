"""Which traces a pre-stack survey could have recorded, with the stations and the offsets that it had."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from seisdask.core import positions
from seisdask.core.survey import trace_coordinates

_ANGLES = np.arange(8) * np.pi / 8  # The spread is taken to be a polygon with twice as many sides.
_MARGIN_BINS = 0.05  # How far a station may lie outside it, for the rounding of coordinates.

Vectors = Sequence[np.ndarray]  # Their two parts, along the grid's axes.


class Spread:
    """The outline of a binned survey's sources and receivers together, and that of its offset vectors."""

    def __init__(self, survey: xr.DataArray, live: np.ndarray) -> None:
        coords = trace_coordinates(survey, positions.GEOMETRY)
        self._axes = np.reshape(survey.attrs["offset_axes"], (2, 2))
        self._origin = [np.nanmean(coords[name]) for name in ("cdp_x", "cdp_y")]
        self.midpoints = self.on_grid_axes(coords["cdp_x"] - self._origin[0], coords["cdp_y"] - self._origin[1])
        self.offsets = [coords["offset_x"], coords["offset_y"]]
        """These and `midpoints` are the bins' centres."""

        def recorded(centres: Vectors, shifts: tuple[str, ...]) -> Vectors:
            parts = (centre + coords.get(name, 0) for centre, name in zip(centres, shifts, strict=True))
            return [np.broadcast_to(part, live.shape)[live] for part in parts]

        midpoints = recorded(self.midpoints, positions.MIDPOINT_SHIFTS)
        offsets = recorded(self.offsets, positions.OFFSET_SHIFTS)
        bin_size, tile_size = ([_step(part) for part in vectors] for vectors in (self.midpoints, self.offsets))
        self._limits = []
        for angle in _ANGLES:
            middle, half = _along(angle, midpoints), np.abs(_along(angle, offsets)) / 2
            unit = np.abs([np.cos(angle), np.sin(angle)])
            margin = _MARGIN_BINS * unit @ bin_size + 1e-2
            # A tile's centre lies up to half a tile beyond the offsets that it holds.
            longest = np.nanmax(half) + unit @ tile_size / 4 + 1e-2
            self._limits.append((np.nanmin(middle - half) - margin, np.nanmax(middle + half) + margin, longest))

    @staticmethod
    def is_known(survey: xr.DataArray) -> bool:
        names = ("cdp_x", "cdp_y", "offset_x", "offset_y")
        return "offset_axes" in survey.attrs and len(trace_coordinates(survey, names)) == len(names)

    def on_grid_axes(self, x: np.ndarray, y: np.ndarray) -> Vectors:
        return [x * east + y * north for east, north in self._axes]

    def midpoints_at(self, x: np.ndarray, y: np.ndarray) -> Vectors:
        """From positions on the map."""
        return self.on_grid_axes(x - self._origin[0], y - self._origin[1])

    def holds(self, midpoints: Vectors, offsets: Vectors) -> np.ndarray:
        inside = np.array(True)
        for angle, (low, high, longest) in zip(_ANGLES, self._limits, strict=True):
            middle, half = _along(angle, midpoints), np.abs(_along(angle, offsets)) / 2
            inside = inside & ~((middle - half < low) | (middle + half > high) | (half > longest))
        return inside


def within_spread(survey: xr.DataArray, live: np.ndarray) -> np.ndarray:
    """The bins whose centres the spread holds. All of them, for a survey that is not binned on a map."""
    if not (Spread.is_known(survey) and live.any()):
        return np.array(True)
    spread = Spread(survey, live)
    return spread.holds(spread.midpoints, spread.offsets)


def _along(angle: float, vectors: Vectors) -> np.ndarray:
    return (np.cos(angle) * vectors[0] + np.sin(angle) * vectors[1]).astype(np.float32)


def _step(values: np.ndarray) -> float:
    """The largest usual change from a bin to the next along any axis."""
    changes = [np.nanmedian(np.abs(np.diff(values, axis=axis))) for axis, n in enumerate(values.shape) if n > 1]
    return float(max(changes, default=0))

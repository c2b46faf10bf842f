"""Which empty bins of a pre-stack survey could have been recorded, with the stations that it had."""

import numpy as np
import xarray as xr

from seisdask.core import positions
from seisdask.core.survey import trace_coordinates

_DIRECTIONS = 8  # The spread is taken to be a polygon with twice this many sides.
_MARGIN_BINS = 0.05  # How far a station may lie outside it, for the rounding of coordinates.


def within_spread(survey: xr.DataArray, live: np.ndarray) -> np.ndarray:
    """The bins whose source and receiver lie among the survey's stations, at an offset like those recorded.

    All of them, for a survey that has no positions on the map.
    """
    coords = trace_coordinates(survey, positions.GEOMETRY)
    inside = np.ones(live.shape, bool)
    if not (
        {"cdp_x", "cdp_y", "offset_x", "offset_y"} <= coords.keys() and "offset_axes" in survey.attrs and live.any()
    ):
        return inside
    axes = np.reshape(survey.attrs["offset_axes"], (2, 2))
    x, y = (coords[name] - np.nanmean(coords[name]) for name in ("cdp_x", "cdp_y"))
    midpoint = [x * east + y * north for east, north in axes]
    offset = [coords["offset_x"], coords["offset_y"]]
    steps = [[_step(part) for part in vector] for vector in (midpoint, offset)]

    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        unit = np.cos(angle), np.sin(angle)

        def along(vector: list[np.ndarray], unit: tuple[float, float] = unit) -> np.ndarray:
            return (unit[0] * vector[0] + unit[1] * vector[1]).astype(np.float32)

        def as_recorded(centre: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
            shift = along([np.nan_to_num(coords.get(name, np.zeros(1))) for name in names])
            return np.broadcast_to(centre + shift, live.shape)[live]

        middle, half = along(midpoint), along(offset) / 2
        true_middle = as_recorded(middle, positions.MIDPOINT_SHIFTS)
        true_half = np.abs(as_recorded(2 * half, positions.OFFSET_SHIFTS)) / 2
        margin, offset_margin = np.abs(unit) @ np.transpose(steps) * [_MARGIN_BINS, 0.5] + 1e-2
        inside &= ~(middle + np.abs(half) > np.nanmax(true_middle + true_half) + margin)
        inside &= ~(middle - np.abs(half) < np.nanmin(true_middle - true_half) - margin)
        inside &= np.abs(half) <= true_half.max() + offset_margin / 2
    return inside


def _step(values: np.ndarray) -> float:
    """The largest usual change from a bin to the next along any axis."""
    changes = [np.nanmedian(np.abs(np.diff(values, axis=axis))) for axis, n in enumerate(values.shape) if n > 1]
    return float(max(changes, default=0))

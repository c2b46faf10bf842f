"""A gate's top and base as a time for each trace, from a number or from a horizon file."""

import re
from contextlib import suppress

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.tables import Table, read_table
from seisdask.engine.options import Options

_COLUMN_NAMES = {
    "inline": r"in[-_ ]?line|i[-_ ]?line|inl|il|line",
    "crossline": r"cross[-_ ]?line|x[-_ ]?line|crl|xl|trace",
    "cdp": r"cdp|cmp|trace",
    "time": r"time|twt|z|t|depth|horizon",
}
# What interpretation software writes where nothing was picked; anything as large as the last is one too.
_NULLS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -9999.99, 99_999.0)
# No reflection is picked this early in ms, and none this late in seconds.
_MOST_SECONDS = 20
# More picks than this are a dense grid, whose holes the nearest pick fills well enough and far sooner.
_MOST_TRIANGULATED_PICKS = 200_000


def gate_times(survey: xr.DataArray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The gate's top and base, broadcast over the survey's traces. An open end is infinite."""
    edges = []
    for edge, open_end in ((options.gate_top, -np.inf), (options.gate_base, np.inf)):
        edges.append(_horizon_times(survey, edge) if isinstance(edge, str) else open_end if edge is None else edge)
    top, base = edges
    if not np.any(np.less(top, base)):
        raise SeisdaskError(
            f"gate_top ({options.gate_top}) lies below gate_base ({options.gate_base}) everywhere. Swap them."
        )
    return np.broadcast_to(top, survey.shape[:-1]), np.broadcast_to(base, survey.shape[:-1])


def _horizon_times(survey: xr.DataArray, path: str) -> np.ndarray:
    """A horizon's time at each map position: linear between picks, and the nearest pick beyond them."""
    keys = next((keys for keys in (("inline", "crossline"), ("cdp",)) if set(keys) <= set(survey.coords)), None)
    if keys is None:
        raise SeisdaskError(
            f"{path}: a horizon needs a survey with inline and crossline numbers, or cdp numbers, and this one "
            f"has ({', '.join(map(str, survey.dims))}). Give the gate as times."
        )
    numbers = xr.broadcast(*(survey[key] for key in keys))
    places = np.stack([each.values.ravel() for each in numbers], axis=1).astype(np.float64)
    picks, times = _picks(read_table(path), keys, places, in_time=survey.dims[-1] != "depth")
    horizon = xr.Variable(numbers[0].dims, _interpolated(picks, times, places).reshape(numbers[0].shape))
    return horizon.set_dims(survey.dims[:-1]).values


def _picks(table: Table, keys: tuple[str, ...], places: np.ndarray, in_time: bool) -> tuple[np.ndarray, np.ndarray]:
    *columns, time = _named_columns(table, keys) or _unnamed_columns(table, keys, places)
    picks, times = table.values[:, columns], table.values[:, time]
    picked = np.isfinite(picks).all(axis=1) & (np.abs(times) < _NULLS[-1]) & ~np.isin(times, _NULLS)
    picks, times = picks[picked], times[picked]
    if not picks.size:
        raise SeisdaskError(f"{table.source} holds no picks: every time in it is empty or a null value.")
    if not _overlaps(picks, places):
        raise SeisdaskError(
            f"{table.source}: its picks ({_ranges(keys, picks)}) lie outside the survey ({_ranges(keys, places)}). "
            f"Export the horizon as {', '.join(keys)} and time."
        )
    if times.max() <= 0:  # An elevation, as some software exports times.
        times = -times
    if in_time and 0 < np.abs(times).max() < _MOST_SECONDS and np.any(times % 1):
        times = 1000 * times
    return picks, times


def _named_columns(table: Table, keys: tuple[str, ...]) -> list[int] | None:
    columns = []
    for key in (*keys, "time"):
        found = [k for k, name in enumerate(table.names or ()) if re.match(rf"({_COLUMN_NAMES[key]})(\b|_)", name)]
        if not found:
            return None
        columns.append(found[0])
    return columns


def _unnamed_columns(table: Table, keys: tuple[str, ...], places: np.ndarray) -> list[int]:
    """Line numbers and then time, with or without a pair of map coordinates on either side of the numbers."""
    count, width = table.values.shape[1], len(keys)
    if count not in (width + 1, width + 3):
        raise SeisdaskError(
            f"{table.source} has {count} columns of numbers, and it is not clear which is which. "
            f"Add a header row that names {', '.join(keys)} and time."
        )
    candidates = [list(range(first, first + width)) for first in dict.fromkeys((0, count - 1 - width))]
    fitting = [columns for columns in candidates if _overlaps(table.values[:, columns], places)]
    return [*(fitting or candidates)[0], count - 1]


def _overlaps(picks: np.ndarray, places: np.ndarray) -> bool:
    return bool(np.all((np.nanmin(picks, 0) <= places.max(0)) & (np.nanmax(picks, 0) >= places.min(0))))


def _ranges(keys: tuple[str, ...], places: np.ndarray) -> str:
    return ", ".join(f"{key} {v.min():.10g} to {v.max():.10g}" for key, v in zip(keys, places.T, strict=True))


def _interpolated(picks: np.ndarray, times: np.ndarray, places: np.ndarray) -> np.ndarray:
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    # One order, so that the file's own cannot decide between picks that are equally near.
    order = np.lexsort((times, *picks.T))
    picks, times = picks[order], times[order]
    if picks.shape[1] == 1:
        return np.interp(places[:, 0], picks[:, 0], times)
    distance, nearest = KDTree(picks).query(places)
    result, between = times[nearest], np.flatnonzero(distance > 0)
    if between.size and len(picks) <= _MOST_TRIANGULATED_PICKS:
        with suppress(QhullError):  # Picks along one line have no triangles.
            linear = LinearNDInterpolator(picks, times)(places[between])
            result[between] = np.where(np.isnan(linear), result[between], linear)
    return result

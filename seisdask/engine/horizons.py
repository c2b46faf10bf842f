"""A gate's top and base as a time for each trace, from a number or from a horizon."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import OFFSET_DIMS, OTHER_NAMES, sample_interval
from seisdask.core.tables import Table, read_table, table_of
from seisdask.engine.gate_edge import HorizonArray
from seisdask.engine.horizon_table import COLUMN_NAMES, MAP_KEYS, Keys, picks_of
from seisdask.engine.options import Options

# The ways to say where a trace lies, with the survey's coordinates for each. Line numbers are exact, so they lead.
_COORDINATES = {("inline", "crossline"): ("inline", "crossline"), ("cdp",): ("cdp",), MAP_KEYS: ("cdp_x", "cdp_y")}
# More picks than this are a dense grid, whose holes the nearest pick fills well enough and far sooner.
_MOST_TRIANGULATED_PICKS = 200_000
# Picks whose spread across is under this share of their spread along lie on one 2D line.
_LINE_WIDTH = 0.01


def gate_times(survey: xr.DataArray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The gate's top and base, broadcast over the survey's traces. An open end is infinite."""
    top = -np.inf if options.gate_top is None else _edge_times(survey, "gate_top", options.gate_top)
    base = np.inf if options.gate_base is None else _edge_times(survey, "gate_base", options.gate_base)
    top, base = top + options.gate_top_shift_ms, base + options.gate_base_shift_ms
    if not np.any(np.less(top, base)):
        raise SeisdaskError(
            f"gate_top ({options.gate_top}) lies below gate_base ({options.gate_base}) everywhere. Swap them."
        )
    return np.broadcast_to(top, survey.shape[:-1]), np.broadcast_to(base, survey.shape[:-1])


def _edge_times(survey: xr.DataArray, name: str, edge: float | str | HorizonArray) -> np.ndarray | float:
    if isinstance(edge, str):
        times: Any = _horizon_times(survey, read_table(edge, COLUMN_NAMES.values()))
    else:
        times = _array_times(survey, name, edge.values) if isinstance(edge, HorizonArray) else edge
    latest = float(np.max(times))
    if survey.dims[-1] == "time" and "time" in survey.coords:
        end_ms = float(survey["time"][-1])
        # As ms this is the record's very start, and as seconds it is a time within it or, for a base, near its end.
        if 0 < latest < max(sample_interval(survey), end_ms / (200 if name == "gate_base" else 1000)):
            raise SeisdaskError(
                f"{name} is {f'{edge}, which ends at ' * (not isinstance(edge, float))}{latest:g} ms, and the survey "
                f"runs to {end_ms:g} ms. Gates are in ms: for {latest:g} s, give {1000 * latest:g}."
            )
    return times


def _array_times(survey: xr.DataArray, name: str, values: Any) -> np.ndarray:
    """From times over the survey's map, a DataArray with coordinates of its own, or rows as in a file."""
    source = f"The array for {name}"
    if not isinstance(values, pd.DataFrame | xr.DataArray):
        on_map = [dim for dim in survey.dims[:-1] if dim not in OFFSET_DIMS]
        for dims in (survey.dims[:-1], on_map):
            if values.shape == tuple(survey.sizes[dim] for dim in dims):
                values = xr.DataArray(values, dims=dims)
                break
        else:
            if values.ndim != 2 or values.shape[1] > 5:
                raise SeisdaskError(
                    f"{source} has the shape {values.shape}. Give a time for each of the survey's "
                    f"{survey.shape[:-1]} traces, or rows of inline, crossline and time."
                )
    if isinstance(values, xr.DataArray):
        values = values.rename({dim: OTHER_NAMES.get(str(dim).lower(), dim) for dim in values.dims})
        if all(dim in survey.dims[:-1] and _same_axis(values, survey, dim) for dim in values.dims):
            return _over_traces(survey, xr.Variable(values.dims, _gaps_filled(source, values.values, survey)))
        if bare := [str(dim) for dim in values.dims if dim not in values.coords and len(values.coords) < values.ndim]:
            raise SeisdaskError(f"{source} has no coordinates along {', '.join(bare)}, and not the survey's size.")
        values = values.drop_vars(survey.dims[-1], errors="ignore").to_dataframe(str(survey.dims[-1])).reset_index()
    return _horizon_times(survey, table_of(values, source))


def _same_axis(values: xr.DataArray, survey: xr.DataArray, dim: Any) -> bool:
    return np.array_equal(values[dim], survey[dim]) if dim in values.coords else values.sizes[dim] == survey.sizes[dim]


def _gaps_filled(source: str, times: np.ndarray, survey: xr.DataArray) -> np.ndarray:
    """The rules for a table's nulls, units and gaps, on a grid of times."""
    indices = np.indices(times.shape).reshape(times.ndim, -1).T.astype(np.float64)
    if times.ndim > 2:
        raise SeisdaskError(f"{source} has {times.ndim} dimensions. A horizon has one time for each place on the map.")
    keys = ("inline", "crossline") if times.ndim == 2 else ("cdp",)
    table = table_of(np.column_stack([indices, times.ravel()]), source)
    picks = picks_of(table, {keys: indices}, str(survey.dims[-1]), None)
    return _interpolated(picks.places, picks.times, indices, along_line=False).reshape(times.shape)


def _horizon_times(survey: xr.DataArray, table: Table) -> np.ndarray:
    """A horizon's time at each trace: linear between picks, and the nearest pick's beyond them."""
    grids: dict[Keys, list[xr.Variable]] = {}
    for keys, names in _COORDINATES.items():
        if all(name in survey.coords and np.isfinite(survey[name].values).any() for name in names):
            grids[keys] = [each.variable for each in xr.broadcast(*(survey[name] for name in names))]
    if not grids:
        raise SeisdaskError(
            f"{table.source}: a horizon needs a survey with inline and crossline numbers, cdp numbers or map "
            f"positions, and this one has ({', '.join(map(str, survey.dims))}). Give the gate as times."
        )
    traces = {keys: np.stack([each.values.ravel() for each in grid], axis=1) * 1.0 for keys, grid in grids.items()}
    vertical = str(survey.dims[-1])
    picks = picks_of(table, traces, vertical, survey[vertical].attrs.get("units"))
    grid, places = grids[picks.keys][0], traces[picks.keys]

    placed = np.isfinite(places).all(axis=1)
    times = np.zeros(len(places))
    times[placed] = _interpolated(picks.places, picks.times, places[placed], along_line=grid.squeeze().ndim < 2)
    times = times.reshape(grid.shape)
    if not placed.all():  # A trace with no position takes the time of the nearest that has one.
        from scipy.ndimage import distance_transform_edt

        times = times[tuple(distance_transform_edt(~placed.reshape(grid.shape), None, False, True))]
    return _over_traces(survey, xr.Variable(grid.dims, times))


def _over_traces(survey: xr.DataArray, times: xr.Variable) -> np.ndarray:
    return times.set_dims(survey.dims[:-1]).values


def _interpolated(picks: np.ndarray, times: np.ndarray, places: np.ndarray, along_line: bool) -> np.ndarray:
    """`along_line` says that the places are one line of traces, along which picks may wander a little."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    middle = picks.mean(axis=0)
    picks, places = picks - middle, places - middle
    variances, directions = np.linalg.eigh(picks.T @ picks)
    if len(variances) == 1 or variances[0] <= variances[1] * (_LINE_WIDTH**2 if along_line else 1e-12):
        along = picks @ directions[:, -1]
        return np.interp(places @ directions[:, -1], np.sort(along), times[np.argsort(along)]).round(6)
    distance, nearest = KDTree(picks).query(places)
    result, between = times[nearest], np.flatnonzero(distance > 0)
    if between.size and len(picks) <= _MOST_TRIANGULATED_PICKS:
        with suppress(QhullError):
            linear = LinearNDInterpolator(picks, times)(places[between]).round(6)  # A pick on a sample stays on it.
            result[between] = np.where(np.isnan(linear), result[between], linear)
    return result

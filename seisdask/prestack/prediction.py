"""Traces at a list of source and receiver positions, predicted from a binned survey."""

import os
import warnings
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from seisdask.core import history, positions
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.method import Window
from seisdask.core.missing import mute_edge, mute_edges, muted_samples, outline, recorded_samples
from seisdask.core.settings import Settings
from seisdask.core.spread import Spread
from seisdask.core.survey import as_survey, live_traces, sample_interval, space_dims, trace_coordinates
from seisdask.core.tables import read_table, table_of
from seisdask.io.headers.file_header import attrs_for_new_traces
from seisdask.ops.centring import Gathers
from seisdask.ops.tapers import sine_taper
from seisdask.prestack.grid import MapGrid, nearest

_SIDE, _CORE = 16, 10  # Midpoint bins along the side of a fit, and of the part in which it predicts.
_FRAME_MS = 380.0
_COLUMNS = {
    f"{owner}_{part}": rf"^(?:{names}) ?(?:{part}|{direction})"
    for owner, names in (("source", "s|src|source|shot"), ("receiver", "r|g|rec|rcv|receiver|group"))
    for part, direction in (("x", "east"), ("y", "north"))
}


class PredictSettings(Settings):
    """The keyword arguments of `predict`."""

    positions: Any
    """A table's path, or its rows: source x and y, then receiver x and y."""

    @classmethod
    def _label(cls) -> str:
        return "predict"


def predict(survey: xr.DataArray, positions: Any) -> xr.DataArray:
    """The NMO-corrected traces that a binned survey would have at other sources and receivers.

    They come from the fit at true positions that `rcpd` makes, so give the survey as `bin` returned it. A trace
    outside the survey's spread is dead. The result has one trace a row, and is lazy if the survey is.

    Parameters
    ----------
    positions
        The path of a table, or its rows: source x and y, then receiver x and y, on the survey's map.
    """
    survey, stations = as_survey(survey), _read_stations(positions)
    live = live_traces(survey)
    if not (Spread.is_known(survey) and space_dims(survey)[:2] == ("inline", "crossline") and live.any()):
        raise SeisdaskError("Prediction needs live gathers with positions on the map. Run `seisdask bin` first.")
    midpoints, offsets = (stations[:, :2] + stations[:, 2:]) / 2, stations[:, 2:] - stations[:, :2]
    spread, places = Spread(survey, live), _index_grid(survey).numbers(midpoints)
    bins = np.clip(nearest(places), 0, np.array(live.shape[:2]) - 1)
    on_grid = np.column_stack(spread.on_grid_axes(*offsets.T))
    wanted = spread.holds(spread.midpoints_at(*midpoints.T), list(on_grid.T))
    inside = outline(np.asarray(live.any(axis=tuple(range(2, live.ndim)))))
    wanted &= (np.abs(places - bins) <= 1).all(axis=1) & inside[*bins.T]
    if not wanted.any():
        raise SeisdaskError(
            f"None of the {len(wanted):,} positions lies within the survey's spread. Each row is a source's x and y "
            "and then a receiver's, in the coordinates and the unit of the survey."
        )
    if not wanted.all():
        message = f"{np.count_nonzero(~wanted):,} of {len(wanted):,} positions lie outside the spread, and stay dead."
        warnings.warn(message, SeisdaskWarning, stacklevel=2)

    data, vertical = _traces(survey, places, bins, on_grid, wanted), survey.dims[-1]
    per_trace = {
        **dict(zip(_COLUMNS, stations.T, strict=True)),
        **{name: survey[name].values[bins[:, axis]] for axis, name in enumerate(("inline", "crossline"))},
        **dict(zip(("cdp_x", "cdp_y"), midpoints.T, strict=True)),
        "offset": np.hypot(*offsets.T),
        "live": wanted,
        "interpolated": wanted,
    }
    coords: dict[Any, Any] = {name: ("trace", values) for name, values in per_trace.items()}
    coords[vertical] = vertical, survey[vertical].values, attrs_for_new_traces(survey)
    attrs = {name: value for name, value in survey.attrs.items() if name != "offset_axes"}
    result = xr.DataArray(data if survey.chunks else data.compute(), coords, ("trace", vertical), "amplitude", attrs)
    source = os.fspath(positions) if isinstance(positions, str | os.PathLike) else None
    return history.record(as_survey(result), "predict", positions=source, traces=len(wanted))


def _read_stations(given: Any) -> np.ndarray:
    is_path = isinstance(given, str | os.PathLike)
    try:
        table = read_table(given, _COLUMNS.values()) if is_path else table_of(given, "The positions")
    except ValueError as error:
        raise SeisdaskError(f"The positions are a table's path, or rows of four numbers: {error}") from None
    named = [table.named(pattern) for pattern in _COLUMNS.values()]
    columns = [each[0] for each in named] if all(len(each) == 1 for each in named) else table.numeric
    if len(columns) != len(_COLUMNS):
        raise SeisdaskError(
            f"{table.source} has {len(columns)} columns of numbers. Give four: source x and y, then receiver x and "
            f"y. Or name them in a header: {' '.join(_COLUMNS)}."
        )
    stations = table.cells[columns].to_numpy(np.float64)
    if (unset := ~np.isfinite(stations).all(axis=1)).any():
        raise SeisdaskError(f"{table.source}, line {table.cells.index[unset][0]} lacks a coordinate. Give all four.")
    return stations


def _index_grid(survey: xr.DataArray) -> MapGrid:
    """The grid whose numbers count the survey's bins from 0."""
    shape = survey.shape[:2]
    centres = np.column_stack([survey[name].transpose(*survey.dims[:2]).values.ravel() for name in ("cdp_x", "cdp_y")])
    if len(centres) == 1:
        raise SeisdaskError("Prediction needs more than one gather. Bin the survey with a smaller --bin-size.")
    return MapGrid.through(np.indices(shape).reshape(2, -1).T, centres)


def _traces(
    survey: xr.DataArray, places: np.ndarray, bins: np.ndarray, offsets: np.ndarray, wanted: np.ndarray
) -> da.Array:
    """One task for each patch of midpoints that has traces to predict."""
    rows, samples = [np.flatnonzero(~wanted)], survey.shape[-1]
    parts = [da.zeros((len(rows[0]), samples), dtype=np.float32)]
    patches, patch_of = np.unique(bins[wanted] // _CORE, axis=0, return_inverse=True)
    groups = np.split(np.flatnonzero(wanted)[np.argsort(patch_of)], np.cumsum(np.bincount(patch_of))[:-1])
    for patch, group in zip(patches, groups, strict=True):
        first = np.clip(patch * _CORE - (_SIDE - _CORE) // 2, 0, np.maximum(np.array(survey.shape[:2]) - _SIDE, 0))
        near = survey[first[0] : first[0] + _SIDE, first[1] : first[1] + _SIDE]
        coords = trace_coordinates(near, (*space_dims(near), *positions.GEOMETRY))
        axes, targets = tuple(map(str, near.dims)), (places[group] - first, offsets[group])
        task = partial(_predict_patch, live_traces(near), coords, axes, sample_interval(survey), *targets)
        # Not `dask.delayed`, which would hide the lazy steps before this one from a save.
        gathers, meta = da.asarray(near.data).rechunk(-1), np.empty((0, 0), np.float32)
        others = range(1, near.ndim - 1)
        parts.append(gathers.map_blocks(task, drop_axis=list(others), chunks=(len(group), samples), meta=meta))
        rows.append(group)
    return da.concatenate(parts)[np.argsort(np.concatenate(rows))]


def _predict_patch(
    live: np.ndarray,
    coords: dict[str, np.ndarray],
    axes: tuple[str, ...],
    dt_ms: float,
    midpoints: np.ndarray,
    offsets: np.ndarray,
    data: np.ndarray,
) -> np.ndarray:
    """`midpoints` are in bins from the patch's first."""
    recorded, samples = recorded_samples(data, live), data.shape[-1]
    hop = max(round(_FRAME_MS / dt_ms / 2), 4)
    result = np.zeros((len(offsets), samples), np.float32)
    if not (live := np.asarray(recorded.any(axis=-1))).any():
        return result
    scale = np.abs(data[recorded]).max()
    data, taper = np.where(recorded, data / scale, np.float32(0)), sine_taper(2 * hop) ** 2
    for start in range(-hop, samples, hop):
        # A frame that passes an end of the traces is fitted further in, so that it keeps its length.
        first = max(min(start, samples - 2 * hop), 0)
        frame, times = slice(first, first + 2 * hop), np.arange(max(start, 0), min(start + 2 * hop, samples))
        gathers = Gathers(
            Window(data=data[..., frame], live=recorded[..., frame], dt_ms=dt_ms, axes=axes, coords=coords)
        )
        blocks = list(gathers.blocks())
        # A trace and its reciprocal are alike, so either may serve.
        trees = (KDTree(gathers.centres[block][0, 0].reshape(-1, 2)) for block in blocks)
        block_of = np.argmin([tree.query([offsets, -offsets])[0].min(axis=0) for tree in trees], axis=0)
        for number in np.unique(block_of):
            rows = np.flatnonzero(block_of == number)
            if (fit := gathers.fit(blocks[number], offsets[rows[:: len(rows) // 1000 + 1]])) is not None:
                traces = fit.at(midpoints[rows], offsets[rows])
                result[np.ix_(rows, times)] += scale * taper[times - start] * traces[:, times - first]
    lengths, sample = positions.nearest_offsets(coords, live.shape), np.arange(samples)
    top, bottom = (mute_edge(edge, live, lengths, np.hypot(*offsets.T), 0) for edge in mute_edges(muted_samples(data)))
    return result * ((sample >= top[:, None]) & (sample < bottom[:, None]))

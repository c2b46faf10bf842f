"""Halving a survey's trace spacing: a dead trace between every two, for a reconstruction to fill."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from seisdask.core import positions
from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.survey import POINTER, SEPARATE_DIMS, live_traces, space_dims

_WHOLE_NUMBERS = ("inline", "crossline", "cdp", "shot", "channel", "trace", "gather_trace")
_OF_RECORDED_TRACES = ("fold", *positions.SHIFTS, *positions.SCATTER)


def halved(survey: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """Positions are interpolated. Line numbers with no whole number between them are all doubled."""
    for dim in dict.fromkeys(dims):
        if dim not in (allowed := [name for name in space_dims(survey) if name not in SEPARATE_DIMS]):
            raise unknown_name("axis to halve", dim, allowed)
        if survey.sizes[dim] < 2:
            raise SeisdaskError(f"The survey has one {dim}, so there is no spacing to halve. Name another axis.")
        survey = survey.assign_coords(live=(survey.dims[:-1], live_traces(survey)))
        coords = {name: _coordinate(str(name), coord.variable, dim) for name, coord in survey.coords.items()}
        data = _spaced_samples(survey.data, survey.dims.index(dim))
        survey = xr.DataArray(data, coords, survey.dims, survey.name, survey.attrs)
    return survey


def _coordinate(name: str, coord: xr.Variable, dim: str) -> xr.Variable:
    if dim not in coord.dims:
        return coord
    axis = coord.dims.index(dim)
    values = np.moveaxis(coord.values, axis, 0)
    if name == POINTER:
        between = np.full_like(values[1:], -1)
    elif name in _OF_RECORDED_TRACES or values.dtype.kind not in "fiu":
        between = np.zeros_like(values[1:])
    elif name in _WHOLE_NUMBERS and values.dtype.kind != "f":
        values = values.astype(np.int64) * (2 if (np.diff(values, axis=0) % 2).any() else 1)
        between = (values[1:] + values[:-1]) // 2
    else:
        between = values[1:] / 2 + values[:-1] / 2
    result = np.empty((2 * len(values) - 1, *values.shape[1:]), np.result_type(values, between))
    result[::2], result[1::2] = values, between
    return xr.Variable(coord.dims, np.moveaxis(result, 0, axis), coord.attrs)


def _spaced_samples(data: np.ndarray | da.Array, axis: int) -> np.ndarray | da.Array:
    if isinstance(data, da.Array):
        chunks = [tuple(2 * n for n in sizes) if k == axis else sizes for k, sizes in enumerate(data.chunks)]
        spaced = data.map_blocks(_with_zeros, axis, chunks=chunks, meta=data._meta)
    else:
        spaced = _with_zeros(data, axis)
    return spaced[(*[slice(None)] * axis, slice(-1))]


def _with_zeros(block: np.ndarray, axis: int) -> np.ndarray:
    pairs = np.stack([block, np.zeros_like(block)], axis + 1)
    return pairs.reshape(*block.shape[:axis], -1, *block.shape[axis + 1 :])

"""The stack: each gather's mean trace."""

import dask.array as da
import numpy as np
import xarray as xr

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.core.missing import recorded_samples
from seisdask.core.survey import GATHER_DIMS, POINTER, as_survey, live_traces, over_traces
from seisdask.io.headers.file_header import attrs_for_new_traces
from seisdask.io.headers.source import without_sources


def stack(survey: xr.DataArray) -> xr.DataArray:
    """Average each gather over its offsets. The result is lazy if the survey is.

    Each sample is the mean of the live, unmuted samples at that time, so mutes and empty bins do not dim it.
    `fold` counts the live traces of each gather. Correct for moveout first.
    """
    survey = as_survey(survey)
    axes = tuple(axis for axis, dim in enumerate(survey.dims) if dim in GATHER_DIMS)
    if not axes:
        advice = "It is stacked already." if "crossline" in survey.dims else "Run `seisdask bin` on it first."
        raise SeisdaskError(
            f"A stack needs midpoint gathers, but this survey has ({', '.join(map(str, survey.dims))}). {advice}"
        )
    live = live_traces(survey)
    if survey.chunks is None:
        data = _mean(_sums(survey.values, live[..., None], axes).sum(axis=axes))
    else:
        whole = survey.data.rechunk({-1: -1})
        flags = da.from_array(live[..., None], (*whole.chunks[:-1], 1))
        chunks = [(1,) * len(sizes) if axis in axes else sizes for axis, sizes in enumerate(whole.chunks)]
        sums = da.map_blocks(_sums, whole, flags, axes, chunks=chunks, meta=whole._meta.astype(np.complex128))
        data = sums.sum(axis=axes).map_blocks(_mean, dtype=np.float32)

    dims = [dim for dim in survey.dims if dim not in GATHER_DIMS]
    # No one trace's header describes a stack, so it keeps only the file's header.
    coords = {
        name: (coord.dims, coord.values, without_sources(coord.attrs))
        for name, coord in survey.coords.items()
        if set(coord.dims) <= set(dims) and name not in (POINTER, *GATHER_DIMS)
    }
    coords[dims[-1]] = (*coords[dims[-1]][:2], attrs_for_new_traces(survey))
    coords["live"] = (dims[:-1], live.any(axis=axes), {})
    coords["fold"] = (dims[:-1], live.sum(axis=axes, dtype=np.int32), {})
    if "interpolated" in survey.coords:
        recorded = (live & ~over_traces(survey, survey["interpolated"])).any(axis=axes)
        coords["interpolated"] = (dims[:-1], live.any(axis=axes) & ~recorded, {})
    attrs = {name: value for name, value in survey.attrs.items() if name != "offset_axes"}
    return history.record(as_survey(xr.DataArray(data, coords, dims, survey.name, attrs)), "stack")


def _sums(block: np.ndarray, live: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The sum of the recorded samples, with their count as its imaginary part, so that one pass adds both."""
    recorded = recorded_samples(block, live[..., 0])
    total = np.sum(block, axis=axes, dtype=np.float64, where=recorded, keepdims=True)
    return total + 1j * recorded.sum(axis=axes, keepdims=True)


def _mean(sums: np.ndarray) -> np.ndarray:
    return (sums.real / np.maximum(sums.imag, 1)).astype(np.float32)

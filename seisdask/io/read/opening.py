"""Opening a survey, whatever its format."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import POINTER
from seisdask.io import storage
from seisdask.io.headers.source import Source
from seisdask.io.read.segy_reader import open_segy
from seisdask.io.segy.samples import format_code
from seisdask.io.storage import PathLike


def open_survey(
    path: PathLike | Sequence[PathLike],
    *,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
    sample_format: str | int | None = None,
    duplicates: str | None = None,
) -> xr.DataArray:
    """Open a survey lazily, as a float32 DataArray with time or depth last.

    Parameters
    ----------
    path
        A SEG-Y, SU, Zarr or .npy file, by path or URL; or a list or glob of SEG-Y files that make one survey.
    inline_byte, crossline_byte
        Where the trace headers keep the line numbers, counting from 1. They are inferred if left out.
        0 opens the traces in file order, without a grid.
    sample_format
        How the samples are really stored, such as "ieee" or "ibm", where the file's label is wrong.
    duplicates
        "first", "last" or "mean": what a position takes when several traces claim it.
    """
    paths = storage.expand(path)
    options: dict[str, Any] = {
        "inline_byte": None if inline_byte is None else int(inline_byte),
        "crossline_byte": None if crossline_byte is None else int(crossline_byte),
        "sample_format": format_code(sample_format),
        "duplicates": None if duplicates is None else str(duplicates),
    }
    arrays = [name for name in paths if holds_an_array(name)]
    if not arrays:
        return open_segy(paths, options)
    if len(paths) > 1:
        raise SeisdaskError(f"Only SEG-Y and SU files can be joined into one survey. Open {arrays[0]} alone.")
    given = [name for name, value in options.items() if value is not None]
    if given:
        flag = "--" + given[0].replace("_", "-")
        raise SeisdaskError(f"{paths[0]} has its grid and format already. {flag} is for SEG-Y; leave it out.")
    from seisdask.io.read.zarr_reader import open_array

    return open_array(paths[0])


def open_traces(
    path: PathLike | Sequence[PathLike],
    *,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
    sample_format: str | int | None = None,
) -> xr.DataArray:
    """Open a survey's traces in file order, whatever their geometry, with dimensions `trace, time`.

    The line-number bytes only say where `header_values` finds "inline" and "crossline".
    """
    paths = storage.expand(path)
    if holds_an_array(paths[0]):
        return _in_file_order(
            open_survey(paths, inline_byte=inline_byte, crossline_byte=crossline_byte, sample_format=sample_format)
        )
    options = {
        "inline_byte": inline_byte,
        "crossline_byte": crossline_byte,
        "sample_format": format_code(sample_format),
        "duplicates": None,
        "plain": True,
    }
    return open_segy(paths, options)


def holds_an_array(path: str) -> bool:
    """Whether this is a Zarr store or a .npy file, and not a file of traces."""
    return storage.suffix(path) == ".npy" or storage.is_folder(path)


def _in_file_order(survey: xr.DataArray) -> xr.DataArray:
    if "trace" in survey.dims:
        return survey
    traces = survey.stack(trace=survey.dims[:-1], create_index=False).transpose("trace", ...)
    if POINTER in traces.coords:
        traces = traces.isel(trace=(traces[POINTER].values >= 0) | traces["live"].values)
    return traces.assign_coords(trace=range(1, traces.sizes["trace"] + 1))


def reopen(source: Source) -> xr.DataArray:
    """The survey as it was first opened."""
    if source.store is not None:
        storage.require_unchanged(source.store.witness, source.store.size, source.store.stamp)
        return open_survey(source.store.path)
    for file in source.files:
        storage.require_unchanged(file.path, file.size, file.stamp)
    return open_segy(source.paths, source.options)

"""Opening a survey, whatever its format."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from seisdask.core.deferred import with_coordinates_found
from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.survey import POINTER, VERTICAL
from seisdask.io import storage
from seisdask.io.headers.source import ARRAY_FILES, Source
from seisdask.io.read.crop import crop
from seisdask.io.read.regular_cube import SAMPLED, IrregularCube, open_regular
from seisdask.io.read.segy_reader import Probed, open_segy
from seisdask.io.segy.samples import format_code
from seisdask.io.storage import PathLike

AXIS_OPTIONS = ("sample_interval", "first_sample", "vertical")


def open_survey(
    path: PathLike | Sequence[PathLike],
    *,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
    sample_format: str | int | None = None,
    duplicates: str | None = None,
    sample_interval: float | None = None,
    first_sample: float | None = None,
    vertical: str | None = None,
    read_through: bool = False,
) -> xr.DataArray:
    """Open a survey lazily, as a float32 DataArray with time or depth last.

    Parameters
    ----------
    path
        A SEG-Y, SU, Zarr, .seisnc or .npy file, by path or URL; or a list or glob of SEG-Y files.
    inline_byte, crossline_byte
        Where the trace headers keep the line numbers, counting from 1. They are inferred if left out.
        0 opens the traces in file order, without a grid.
    sample_format
        How the samples are really stored, such as "ieee" or "ibm", where the file's label is wrong.
    duplicates
        "first", "last" or "mean": what a position takes when several traces claim it.
    sample_interval, first_sample
        The step between samples and the start of every trace, in ms or units of depth, where the headers lack
        them or are wrong.
    vertical
        "time" or "depth", where the headers do not say or are wrong.
    read_through
        Scan every trace of a SEG-Y file now. Otherwise a large cube that a sample of its headers shows to be
        regular opens at once, and each trace is checked as it is read.
    """
    paths = storage.expand(path)
    options: dict[str, Any] = {
        "inline_byte": None if inline_byte is None else int(inline_byte),
        "crossline_byte": None if crossline_byte is None else int(crossline_byte),
        "sample_format": format_code(sample_format),
        "duplicates": None if duplicates is None else str(duplicates),
        **_axis_options(sample_interval, first_sample, vertical),
    }
    arrays = [name for name in paths if holds_an_array(name)]
    if not arrays:
        return _open_files(paths, options, read_through)
    if len(paths) > 1:
        raise SeisdaskError(f"Only SEG-Y and SU files can be joined into one survey. Open {arrays[0]} alone.")
    given = [name for name, value in options.items() if value is not None and name not in AXIS_OPTIONS]
    if given:
        flag = "--" + given[0].replace("_", "-")
        raise SeisdaskError(f"{paths[0]} has its grid and format already. {flag} is for SEG-Y; leave it out.")
    from seisdask.io.read.zarr_reader import open_array

    return open_array(paths[0], {name: options[name] for name in AXIS_OPTIONS if options[name] is not None})


def open_region(
    path: PathLike | Sequence[PathLike], region: str | Mapping[str, Any] | None, **reading: Any
) -> xr.DataArray:
    """The input of a command or a job: a survey or a region of it, whose every trace has been looked at.

    Of a regular cube, only the region is read.
    """
    if not region:
        return open_survey(path, read_through=True, **reading)
    try:
        return with_coordinates_found(crop(open_survey(path, **reading), region))
    except IrregularCube:
        return crop(open_survey(path, read_through=True, **reading), region)


def _open_files(paths: list[str], options: dict[str, Any], read_through: bool) -> xr.DataArray:
    probed = Probed.of(paths, options)
    regular = None if read_through else open_regular(probed)
    return open_segy(probed) if regular is None else regular


def _axis_options(sample_interval: float | None, first_sample: float | None, vertical: str | None) -> dict[str, Any]:
    if sample_interval is not None and not 1e-6 <= sample_interval <= 1e6:
        raise SeisdaskError(f"--sample-interval is the step between samples, such as 4 (ms), not {sample_interval}.")
    if first_sample is not None and not abs(first_sample) <= 1e9:
        raise SeisdaskError(f"--first-sample is the time in ms, or the depth, of the first sample, not {first_sample}.")
    if vertical not in (None, *VERTICAL):
        raise unknown_name("vertical axis", vertical, VERTICAL)
    numbers = (None if value is None else float(value) for value in (sample_interval, first_sample))
    return dict(zip(AXIS_OPTIONS, (*numbers, vertical), strict=True))


def open_traces(
    path: PathLike | Sequence[PathLike],
    *,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
    sample_format: str | int | None = None,
    sample_interval: float | None = None,
    first_sample: float | None = None,
    vertical: str | None = None,
) -> xr.DataArray:
    """Open a survey's traces in file order, whatever their geometry, with dimensions `trace, time`.

    The line-number bytes only say where `header_values` finds "inline" and "crossline".
    """
    paths = storage.expand(path)
    options: dict[str, Any] = {
        "inline_byte": inline_byte,
        "crossline_byte": crossline_byte,
        "sample_format": format_code(sample_format),
        **_axis_options(sample_interval, first_sample, vertical),
    }
    if holds_an_array(paths[0]):
        survey = open_survey(paths, **options)
    else:
        survey = open_segy(Probed.of(paths, {**options, "duplicates": None, "plain": True}))
    if survey.sizes.get("component", 1) > 1:
        codes = survey["component"].values.tolist()
        raise SeisdaskError(
            f"{paths[0]} holds the components {codes}, which must not be mixed. Take one out first, with "
            f"`seisdask convert --region component={codes[0]}`."
        )
    return _in_file_order(survey)


def holds_an_array(path: str) -> bool:
    """Whether this is a store or a file of arrays, and not a file of traces."""
    return storage.suffix(path) in ARRAY_FILES or storage.is_folder(path)


def _in_file_order(survey: xr.DataArray) -> xr.DataArray:
    if survey.dims[:-1] == ("trace",):
        return survey
    survey = survey.rename(trace="trace_number") if "trace" in survey.dims else survey
    traces = survey.stack(trace=survey.dims[:-1], create_index=False).transpose("trace", ...)
    if POINTER in traces.coords:
        traces = traces.isel(trace=(traces[POINTER].values >= 0) | traces["live"].values)
    return traces.assign_coords(trace=range(1, traces.sizes["trace"] + 1))


def reopen(source: Source) -> xr.DataArray:
    """The survey as it was first opened."""
    if source.store is not None:
        storage.require_unchanged(source.store.witness, source.store.size, source.store.stamp)
        return open_survey(source.store.path, **source.options.get("axis", {}))
    for file in source.files:
        file.require_unchanged()
    return _open_files(source.paths, source.options, read_through=SAMPLED not in source.options)

"""Choosing a writer for an output."""

import xarray as xr

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.core.survey import as_survey
from seisdask.io import storage
from seisdask.io.headers.link import link_of
from seisdask.io.read.lazy import input_paths
from seisdask.io.segy.samples import IEEE, format_code
from seisdask.io.storage import PathLike
from seisdask.io.write.segy_writer import NAME, SegyWriter, output_names
from seisdask.io.write.writer import Writer

TRACE_SUFFIXES = (".sgy", ".segy", ".seg", ".su", "")


def make_writer(
    survey: xr.DataArray,
    path: PathLike,
    *,
    sample_format: str | int | None = None,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
) -> Writer:
    """A writer for a survey of this shape, coordinates and headers. Nothing is written until `begin`.

    The suffix picks the format. With `{name}` in the path, each source file gets an output of its own.
    """
    survey, path = as_survey(survey), storage.absolute(path)
    suffix = storage.suffix(path)
    if suffix not in (*TRACE_SUFFIXES, ".zarr"):
        raise SeisdaskError(
            f"{path}: cannot tell the format from {suffix!r}. End the name in .sgy, .segy, .su or .zarr."
        )
    link = link_of(survey)
    inputs = [*input_paths(survey), *_tables_beside(survey, path)]
    for output in output_names(link, path) if NAME in path else [path]:
        clash = storage.first_overlap(output, inputs)
        if clash is not None:
            raise SeisdaskError(
                f"{output} would overwrite the input {clash}, and an input is never written to. Choose another name."
            )
    if suffix != ".zarr":
        return SegyWriter(survey, link, path, format_code(sample_format), inline_byte, crossline_byte)
    if NAME in path:
        raise SeisdaskError(f"{path}: a Zarr store holds the whole survey. Leave {NAME} out, or write SEG-Y.")
    if format_code(sample_format) not in (None, IEEE) or (inline_byte, crossline_byte) != (None, None):
        raise SeisdaskError(
            f"{path}: Zarr holds float32 and named coordinates. The output's sample format and line-number bytes "
            "are for SEG-Y; leave them out."
        )
    from seisdask.io.write.zarr_writer import ZarrWriter

    return ZarrWriter(survey, link, path)


def _tables_beside(survey: xr.DataArray, path: str) -> list[str]:
    """The horizons and velocity tables of the survey's steps that are in the same kind of storage as `path`."""
    tables = [storage.absolute(name) for name in history.input_files(history.steps(survey)) if name]
    return [name for name in tables if not storage.is_url(name) or name.startswith(path.partition("//")[0])]


def output_exists(path: PathLike, survey: xr.DataArray) -> bool:
    """Whether writing this survey to `path` would replace anything whole."""
    path = storage.absolute(path)
    if NAME in path:
        return any(map(storage.exists, output_names(link_of(survey), path)))
    if storage.suffix(path) == ".zarr" and storage.is_url(path):
        from seisdask.io.write.zarr_writer import is_unfinished

        return storage.exists(path) and not is_unfinished(path)
    return storage.exists(path)


def output_stamp(path: PathLike, survey: xr.DataArray) -> str:
    """Text that changes when an output is removed or replaced."""
    path = storage.absolute(path)
    names = output_names(link_of(survey), path) if NAME in path else [path]
    files = [f"{path}/zarr.json"] if storage.suffix(path) == ".zarr" else names
    return repr([storage.identity(name) if storage.exists(name) else None for name in files])

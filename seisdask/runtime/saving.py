"""The public function that writes a survey."""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from seisdask._version import __version__
from seisdask.core import history
from seisdask.core.deferred import as_planned
from seisdask.core.errors import SeisdaskWarning
from seisdask.core.survey import FLAGS, SAMPLES_FROM, USUAL_DT_MS, as_survey
from seisdask.engine.graph import plan_of
from seisdask.io import storage
from seisdask.io.headers.file_header import head_of
from seisdask.io.headers.link import with_live_flags
from seisdask.io.segy import text
from seisdask.runtime.batch import Output, batch_for, check_outputs
from seisdask.runtime.pools import current_pool


def save(
    survey: xr.DataArray | np.ndarray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    dt_ms: float | None = None,
    sample_format: str | int | None = None,
    inline_byte: int | None = None,
    crossline_byte: int | None = None,
    progress: bool = True,
) -> None:
    """Compute a survey and write it, on the current Dask client or else on this machine's cores.

    The output appears whole or not at all. If a save is interrupted, the same call resumes it.

    Parameters
    ----------
    path
        A path or URL that ends in .sgy, .segy, .su or .zarr. For a survey of many files, `{name}` in it
        writes the same files again.
    overwrite
        Replace an output that exists. The survey's own input is never replaced.
    dt_ms
        The sample interval, for an array that has no time coordinate.
    sample_format, inline_byte, crossline_byte
        For SEG-Y: the format of the samples, and the header bytes of the line numbers. By default, the input's.
    progress
        Show a bar on a terminal or in a notebook.
    """
    storage.absolute(path)  # Refuses arguments in the wrong order.
    assumed = dt_ms is None and not isinstance(survey, xr.DataArray)
    if isinstance(survey, xr.DataArray):
        survey = _with_edit_recorded(with_live_flags(_untested(survey)))
    survey = as_survey(survey, dt_ms=USUAL_DT_MS if assumed else dt_ms)
    if assumed:
        message = f"{os.fspath(path)} will say that it is sampled at {USUAL_DT_MS:g} ms. Pass dt_ms if it is not."
        warnings.warn(message, SeisdaskWarning, stacklevel=2)
    formats: dict[str, Any] = {
        "sample_format": sample_format,
        "inline_byte": inline_byte,
        "crossline_byte": crossline_byte,
    }
    outputs = [Output(os.fspath(path), formats, overwrite=overwrite)]
    key = tokenize(__version__, survey, formats)
    check_outputs(survey, outputs, key)
    with current_pool() as pool, batch_for(survey, outputs, key, pool, progress) as batch:
        chain = batch.write(survey)
    for notice in chain.tally().notices():
        warnings.warn(notice, SeisdaskWarning, stacklevel=2)


def _untested(survey: xr.DataArray) -> xr.DataArray:
    """A reconstruction that is saved as it is has its flags set by the job, which runs its test in any case."""
    if plan_of(survey) is None:
        return survey
    flags = {name: as_planned(survey.coords.variables[name]) for name in FLAGS if name in survey.coords}
    return survey.assign_coords(flags)


def _with_edit_recorded(survey: xr.DataArray) -> xr.DataArray:
    """A history must not pass the result of the user's own arithmetic off as that of its last step."""
    if SAMPLES_FROM in survey.encoding or not (history.steps(survey) or text.recorded_history(head_of(survey))):
        return survey
    return history.record(survey, "edited")

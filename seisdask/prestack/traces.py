"""What the pre-stack steps read about a survey's traces."""

import numpy as np
import xarray as xr

from seisdask.core.survey import over_traces
from seisdask.io import header_values
from seisdask.io.headers.file_header import head_of
from seisdask.io.headers.source import sources_of
from seisdask.io.segy import fields


def trace_values(survey: xr.DataArray, name: str) -> np.ndarray:
    """A coordinate, or else a header field, over the dimensions of space. Zeros where there is neither."""
    if name in survey.coords:
        return over_traces(survey, survey[name])
    return header_field(survey, name)


def header_field(survey: xr.DataArray, name: str) -> np.ndarray:
    """Like `trace_values`, but the headers come first: a survey's coordinates may be smoothed or filled."""
    if name in survey.coords or any(source.files for source in sources_of(survey)):
        return header_values(survey, name)
    return np.broadcast_to(np.int64(0), survey.shape[:-1])


def map_unit(survey: xr.DataArray) -> str | None:
    """What distances are in, "m" or "ft", where the file's header says so."""
    head = head_of(survey)
    return {1: "m", 2: "ft"}.get(fields.FILE_MAP_UNIT.of(head, ">")) if head else None


def claims_degrees(survey: xr.DataArray) -> bool:
    """Whether the trace headers call their coordinates angles. They are often wrong."""
    templates = [bytes.fromhex(source.template) for source in sources_of(survey) if source.template]
    return bool(templates) and fields.MAP_UNITS.of(templates[0], ">") in (2, 3, 4)

"""The record of what was done to a survey, kept as JSON in one attribute."""

import json
from typing import Any

import xarray as xr

from seisdask._version import __version__
from seisdask.core.survey import HISTORY, SAMPLES_FROM


def steps(survey: xr.DataArray) -> list[dict[str, Any]]:
    """The operations that made this survey, oldest first."""
    return json.loads(survey.attrs.get(HISTORY, "[]"))


def with_steps(survey: xr.DataArray, history: list[dict[str, Any]]) -> xr.DataArray:
    """The survey with this history in place of its own."""
    survey = survey.assign_attrs({HISTORY: json.dumps(history, default=str)})
    survey.encoding[SAMPLES_FROM] = "history"
    return survey


def record(survey: xr.DataArray, operation: str, **details: Any) -> xr.DataArray:
    """The survey with one more step in its history."""
    return with_steps(survey, [*steps(survey), {"operation": operation, **details, "version": __version__}])

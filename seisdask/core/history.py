"""The record of what was done to a survey, kept as JSON in one attribute."""

import json
import re
from typing import Any

import xarray as xr

from seisdask._version import __version__
from seisdask.core.survey import HISTORY, SAMPLES_FROM

_FILE_KEYS = ("gate_top", "gate_base", "velocity")  # Where these are text, they name a file.
_PATH = re.compile(r"[/~]\S*/|\.\.?/|[A-Za-z]:[/\\]|\\\\|[\w+:]+://")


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


def input_files(history: list[dict[str, Any]]) -> list[str]:
    """The horizons and velocity tables that these steps read."""
    values = ((step | (step.get("controls") or {})).get(key) for step in history for key in _FILE_KEYS)
    return [value for value in values if isinstance(value, str)]


def without_folders(value: Any, key: str = "") -> Any:
    """JSON values, with each path or URL cut down to its file's name."""
    if isinstance(value, dict):
        return {name: without_folders(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_folders(item, key) for item in value]
    if isinstance(value, str) and (key in _FILE_KEYS or _PATH.match(value)):
        return file_name(value)
    return value


def file_name(path: str) -> str:
    """Without folders, and without a URL's user, password or signature."""
    if "://" in path:
        path = path.partition("?")[0].rstrip("/").rpartition("://")[2]
        return path.rpartition("/" if "/" in path else "@")[2]
    return re.split(r"[/\\]", path.rstrip("/"))[-1]

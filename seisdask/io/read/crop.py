"""Cropping a survey by survey numbers."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from seisdask.core.survey import require_known_interval
from seisdask.core.survey_region import region_in
from seisdask.io.read.lazy import select


def crop(survey: xr.DataArray, region: str | Mapping[str, Any]) -> xr.DataArray:
    """The part of a survey within a region such as "inline=100:200,time=800:2000". Both ends are included."""
    part = select(survey, region_in(survey, region))
    if part.shape[-1] < survey.shape[-1]:
        require_known_interval(survey)
    return part

"""A region given by survey numbers, as slices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.region import Region

EXAMPLE = "inline=100:200,time=800:2000"


def region_in(survey: xr.DataArray, region: str | Mapping[str, Any]) -> Region:
    """The part of a survey within a region such as "inline=100:200,time=800:2000". Both ends are included.

    An end may be left open, and a single number keeps one line. A mapping's values are such texts, pairs,
    slices or numbers.
    """
    slices = {str(dim): slice(0, size) for dim, size in survey.sizes.items()}
    for name, limits in (_parse(region) if isinstance(region, str) else region).items():
        if name not in slices:
            raise unknown_name("dimension", name, slices)
        low, high = _ends(name, limits)
        axis = survey[name].values
        slack = 1e-6 * np.abs(np.diff(axis)).min() if axis.size > 1 else 1e-9
        inside = np.flatnonzero((axis >= low - slack) & (axis <= high + slack))
        if inside.size == 0:
            raise SeisdaskError(
                f"The region {name}={low:g}:{high:g} holds nothing: the survey's {name} runs from "
                f"{axis.min():g} to {axis.max():g}. A region is in survey numbers and ms, not in indices."
            )
        if inside[-1] - inside[0] + 1 != inside.size:
            raise SeisdaskError(f"The survey's {name} is not in order. Sort it with .sortby({name!r}) first.")
        slices[name] = slice(int(inside[0]), int(inside[-1]) + 1)
    return tuple(slices.values())


def _parse(region: str) -> dict[str, str]:
    parts: dict[str, str] = {}
    for part in filter(str.strip, region.split(",")):
        name, equals, limits = (word.strip() for word in part.partition("="))
        if not equals or name in parts:
            raise SeisdaskError(f"Cannot read the region {region!r}. Name each dimension once, as in {EXAMPLE}.")
        parts[name] = limits
    return parts


def _ends(name: str, limits: Any) -> tuple[float, float]:
    if isinstance(limits, slice):
        ends = [limits.start, limits.stop, *([] if limits.step is None else [limits.step])]
    else:
        ends = limits.split(":") if isinstance(limits, str) else list(np.atleast_1d(np.array(limits, object)))
    try:
        first, last = ends * 2 if len(ends) == 1 and ends[0] != "" else ends
        low = -np.inf if first is None or first == "" else float(first)
        high = np.inf if last is None or last == "" else float(last)
    except (TypeError, ValueError):
        raise SeisdaskError(f"Cannot read the region {name}={limits}. Give two ends, as in {EXAMPLE}.") from None
    if low > high:
        raise SeisdaskError(f"The region {name}={low:g}:{high:g} runs backwards. Write {name}={high:g}:{low:g}.")
    return low, high

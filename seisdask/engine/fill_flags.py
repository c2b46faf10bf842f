"""Which gaps a reconstruction really fills, so that no trace of zeros is flagged as live."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.deferred import Places, deferred
from seisdask.core.method import Method
from seisdask.core.survey import FLAGS, over_traces, values_at
from seisdask.engine.windows import AxisWindows

_LEAST_SHARE = 0.5  # Of a filled trace's weight. The windows that are passed through add zeros to it.


def in_full_windows(live: np.ndarray, axes: Sequence[AxisWindows], method: Method) -> np.ndarray:
    """The traces that lie mostly under windows with enough live traces for the method."""
    counts = live
    for axis, windows in enumerate(axes):
        spans = ((*[slice(None)] * axis, windows.span(index, index + 1)) for index in range(len(windows)))
        counts = np.stack([counts[span].sum(axis=axis, dtype=np.int32) for span in spans], axis)
    enough = counts >= method.fewest_live_traces(tuple(windows.size for windows in axes if windows.size > 1))
    if (enough | (counts == 0)).all():
        return np.array(True)
    return _blended(np.where(enough, 1 - _LEAST_SHARE, -_LEAST_SHARE * (counts > 0)), axes) >= 0


def _blended(values: np.ndarray, axes: Sequence[AxisWindows]) -> np.ndarray:
    """From one value a window to their tapered sum at each trace."""
    for axis, windows in enumerate(axes):
        own = np.moveaxis(values, axis, -1)
        total = np.zeros((*own.shape[:-1], windows.length), np.float32)
        for index, taper in enumerate(windows.tapers(0, len(windows))):
            total[..., windows.span(index, index + 1)] += own[..., index, None] * taper
        values = np.moveaxis(total, -1, axis)
    return values


def without(result: xr.DataArray, dead: np.ndarray) -> xr.DataArray:
    """The result with these traces flagged as dead."""
    kept = ~xr.Variable(result.dims[:-1], dead)
    return result.assign_coords({name: result[name].variable & kept for name in FLAGS if name in result.coords})


def without_further_on(survey: xr.DataArray, planned: xr.DataArray, dead: np.ndarray) -> xr.DataArray:
    """As `without`, for a selection or a stack of the result whose flags were `planned`.

    A survey whose flags are not those, as after it was renumbered, stays as it is.
    """
    stacked = [dim for dim in planned.dims if dim not in survey.coords]
    before, after = (values_at(flags.sum(stacked), survey, elsewhere=-1) for flags in (planned, planned & ~dead))
    counted = survey.coords.get("fold" if stacked else "live")
    if counted is None or not np.array_equal(before, over_traces(survey, counted)):
        return survey
    survey = without(survey, after == 0)
    return survey.assign_coords(fold=(survey.dims[:-1], after.astype(np.int32))) if stacked else survey


def without_deferred(result: xr.DataArray, find_dead: Callable[[], np.ndarray | None]) -> xr.DataArray:
    """As `without`, for traces that are found only once someone looks at the flags."""
    sizes, dead = {str(dim): result.sizes[dim] for dim in result.dims[:-1]}, _Dead(find_dead)
    planned = {name: result[name].values for name in FLAGS}
    return result.assign_coords(
        {
            name: deferred(sizes, bool, partial(dead.cleared_from, flags), planned=flags)
            for name, flags in planned.items()
        }
    )


@dataclass(eq=False)
class _Dead:
    find: Callable[[], np.ndarray | None] | None
    traces: Any = None

    def cleared_from(self, flags: np.ndarray, places: Places) -> np.ndarray:
        if (find := self.find) is not None:
            self.traces, self.find = find(), None
        cells = np.ix_(*places)
        return flags[cells] if self.traces is None else flags[cells] & ~self.traces[cells]

"""Choosing a survey's windows from the method's defaults and the user's options."""

import math
from collections.abc import Sequence

import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method
from seisdask.core.survey import OFFSET_DIMS, SEPARATE_DIMS
from seisdask.engine.options import Options
from seisdask.engine.tiles import Tiling
from seisdask.engine.windows import AxisWindows, origin_of

# The dimensions that number the separate parts of each domain.
DOMAIN_DIMS = {"shot": ("shot",), "gather": ("inline", "crossline", "cdp"), "offset": OFFSET_DIMS}
# A hundred terabytes in the usual windows. Past this, the windows are a slip of the keyboard.
MOST_WINDOWS = 500_000_000
# A smaller window holds too little to tell signal from noise, and a call costs more than its arithmetic.
FEWEST_WINDOW_SAMPLES = 32
# With fewer samples of the survey for each window, the windows repeat one another's work for nothing.
FEWEST_NEW_SAMPLES = 8
FEW_WINDOWS = 4000  # This many take seconds, so they are let through whatever their size.


def window_and_overlap(
    survey: xr.DataArray, dt_ms: float, method: Method, options: Options
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The window and its overlap, one number an axis, before they are cut to the survey."""
    dims = [str(dim) for dim in survey.dims]
    apart = [*_separate_dims(dims, options.domain), *(dim for dim in dims if dim in SEPARATE_DIMS)]
    together = [dim for dim in dims if dim not in apart]
    if len(together) - 1 < method.space_axes[0]:
        raise SeisdaskError(
            f"The method {method._label()!r} needs {method.space_axes[0]} space axes or more, but would see "
            f"only ({', '.join(together)}). `seisdask methods` lists the methods for such data."
        )
    sizes = _by_dim("window", options.window, survey, together)
    if sizes is None:
        sizes = dict(zip(*_default_window(survey, together, dt_ms, method), strict=True))
    window = tuple(1 if dim in apart else int(sizes.get(dim, 1)) for dim in dims)

    seen = [dim for dim, size in zip(dims[:-1], window, strict=False) if min(size, survey.sizes[dim]) > 1]
    if len(seen) > method.space_axes[1]:
        raise SeisdaskError(
            f"The method {method._label()!r} takes at most {method.space_axes[1]} space axes, but would see "
            f"{', '.join(seen)}. Set the domain to 'offset', 'gather' or 'shot' to process each on its own, "
            "or give a window of 1 along the other axes."
        )
    overlap = options.overlap
    if isinstance(overlap, float):
        return window, (overlap,) * len(dims)
    shares = _by_dim("overlap", overlap, survey, together)
    if shares is None:
        shares = dict(zip([*seen, dims[-1]], method.overlap_for(len(seen) + 1), strict=True))
    return window, tuple(float(shares.get(dim, 0)) for dim in dims)


def tiling_for(
    survey: xr.DataArray, window: Sequence[int], overlap: Sequence[float], whole_traces: bool = True
) -> Tiling:
    """Windows anchored to line number 1 and time 0, where a bare array starts too."""
    axes = []
    for axis, (dim, size, share) in enumerate(zip(survey.dims, window, overlap, strict=True)):
        first_number = 0 if axis == survey.ndim - 1 else 1
        origin = origin_of(survey[dim].values, first_number) if dim in survey.coords else 0
        axes.append(AxisWindows.fit(survey.sizes[dim], size, share, origin))
    count, size = math.prod(len(axis) for axis in axes), math.prod(axis.size for axis in axes)
    is_wasteful = size < FEWEST_WINDOW_SAMPLES or FEWEST_NEW_SAMPLES * count > survey.size
    if count > MOST_WINDOWS or (count > FEW_WINDOWS and is_wasteful):
        raise SeisdaskError(
            f"A window of {tuple(window)} and its overlap cut this survey of {survey.size:,} samples into {count:,} "
            f"windows of {size:,} each, which is too many. Give a larger window or less overlap."
        )
    return Tiling.of(axes, whole_traces)


def _default_window(
    survey: xr.DataArray, together: list[str], dt_ms: float, method: Method
) -> tuple[list[str], tuple[int, ...]]:
    """The method chooses for the axes that its kernel will see."""
    dims = _long_dims(survey, together)
    shape = tuple(survey.sizes[dim] for dim in dims)
    fewest, most = method.space_axes
    if not fewest <= len(dims) - 1 <= most:
        return dims, Method.default_window(method, shape, dt_ms)
    return dims, method.default_window(shape, dt_ms)


def _long_dims(survey: xr.DataArray, dims: list[str]) -> list[str]:
    return [*(dim for dim in dims[:-1] if survey.sizes[dim] > 1), dims[-1]]


def _separate_dims(dims: list[str], domain: str | None) -> list[str]:
    if domain is None:
        return []
    fitting = [name for name, own in DOMAIN_DIMS.items() if set(own) & set(dims) and set(OFFSET_DIMS) & set(dims)]
    if domain not in fitting:
        advice = f"Choose from: {', '.join(fitting)}." if fitting else "It is not pre-stack: leave the domain out."
        raise SeisdaskError(f"A survey of ({', '.join(dims)}) has no {domain} domain. {advice}")
    return [dim for dim in dims if dim in DOMAIN_DIMS[domain]]


def _by_dim(
    name: str, values: Sequence[float] | None, survey: xr.DataArray, together: list[str]
) -> dict[str, float] | None:
    if values is None:
        return None
    for candidates in (list(map(str, survey.dims)), together, _long_dims(survey, together)):
        if len(values) == len(candidates):
            return dict(zip(candidates, values, strict=True))
    raise SeisdaskError(
        f"The {name} {tuple(values)} has {len(values)} number{'s' * (len(values) != 1)}, and needs "
        f"{len(together)}: one for each of {', '.join(together)}."
    )

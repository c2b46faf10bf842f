"""Test cubes: a few small parts of a survey that stand for the whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from seisdask.core.method import Window
from seisdask.core.missing import recorded_samples
from seisdask.core.region import Region, broadcast_part
from seisdask.core.survey import trace_coordinates
from seisdask.engine.plan import Plan

_PLACES_LOOKED_AT = 256


@dataclass(frozen=True)
class Cube:
    """A test cube, and its place in the survey."""

    region: Region
    patch: Window  # With the plan's gain on it.
    counted: np.ndarray  # One bool a sample: whether the result matters there.


def cube_shape(limits: Sequence[int], samples: int) -> tuple[int, ...]:
    """A shape of about this many samples, within `limits`. Short axes are taken whole."""
    if math.prod(limits) <= samples:
        return tuple(limits)
    shape = list(limits)
    shape[-1] = min(limits[-1], 128 if sum(n > 1 for n in limits[:-1]) <= 2 else 64)
    shortest_first = sorted(range(len(limits) - 1), key=lambda axis: limits[axis])
    traces = samples / shape[-1]
    for done, axis in enumerate(shortest_first):
        shape[axis] = min(limits[axis], max(round(traces ** (1 / (len(shortest_first) - done))), 1))
        traces /= shape[axis]
    shape[-1] = min(limits[-1], max(shape[-1], samples // math.prod(shape[:-1])))
    return tuple(shape)


def part_of(patch: Window, region: Region) -> Window:
    return replace(
        patch,
        data=patch.data[region],
        live=patch.live[region],
        start_ms=float(patch.times_ms[region[-1]][0]),
        coords={name: broadcast_part(values, region[:-1]) for name, values in patch.coords.items()},
    )


def spans_a_map(survey: xr.DataArray, shape: Sequence[int]) -> bool:
    """Whether a cube of this shape is made of time slices, which is where footprint shows."""
    return [dim for dim, size in zip(survey.dims[:-1], shape, strict=False) if size > 1] == ["inline", "crossline"]


def read_cubes(plan: Plan, shape: Sequence[int], count: int, source: xr.DataArray | None = None) -> list[Cube]:
    """Up to `count` cubes, spread over the live traces and the gate's times. The strongest comes first.

    Their samples come from `source`, if that is to stand for the plan's own.
    """
    samples = (plan.source if source is None else source).data
    count = min(count, math.ceil(math.prod(plan.source.shape) / math.prod(shape)))
    places = _places(plan.live, shape[:-1], count)
    cubes = []
    for first, traces in enumerate(places):
        data = np.asarray(samples[traces], np.float32)
        cubes += [_read(plan, data, traces, shape[-1], (k + 0.5) / count) for k in range(first, count, len(places))]
    distinct = {str(cube.region): cube for cube in cubes if cube and cube.patch.data.any()}
    return sorted(
        distinct.values(), key=lambda cube: -np.sum(cube.patch.data**2, dtype=np.float64) * cube.patch.scale**2
    )


def _places(live: np.ndarray, sides: Sequence[int], count: int) -> list[Region]:
    """Evenly spread boxes of traces that are at least two thirds as full as the fullest."""
    # The golden ratio's kin in more dimensions: any first few of these points are well spread.
    ratio = 2.0
    for _ in range(20):
        ratio = (1 + ratio) ** (1 / (live.ndim + 1))
    shares = (0.5 + np.outer(np.arange(_PLACES_LOOKED_AT), ratio ** -np.arange(1.0, live.ndim + 1))) % 1
    room = np.subtract(live.shape, sides)
    corners = (shares * (room + 1)).astype(int).tolist()
    # A survey may fill so little of its grid that all of those miss it.
    corners.append(np.clip(np.unravel_index(np.argmax(live), live.shape), 0, room).tolist())
    boxes = [
        tuple(slice(c, c + n) for c, n in zip(at, sides, strict=True)) for at in dict.fromkeys(map(tuple, corners))
    ]
    folds = [np.count_nonzero(live[box]) for box in boxes]
    enough = 2 * max(folds) / 3
    return [box for box, fold in zip(boxes, folds, strict=True) if fold >= enough][:count]


def _read(plan: Plan, data: np.ndarray, traces: Region, samples: int, depth: float) -> Cube | None:
    """The cube in these traces that lies `depth` of the way through their recorded, gated times."""
    whole = (*traces, slice(0, plan.source.shape[-1]))
    controls = plan.controls.part(whole)
    live = recorded_samples(data, plan.live[traces])
    gated = controls.in_gate()
    if controls.gate_only:
        live = live & gated
    filled = np.count_nonzero((live & gated).reshape(-1, live.shape[-1]), axis=0)
    if not filled.any():
        return None
    first, last = np.flatnonzero(filled >= filled.max() / 2)[[0, -1]].tolist()
    spare = last + 1 - first - samples
    start = min(max(first + round(spare * (depth if spare > 0 else 0.5)), 0), data.shape[-1] - samples)
    times = (..., slice(start, start + samples))

    data = np.where(live, data, np.float32(0))
    gain = controls.gain(data, live)
    values = (data if gain is None else data * gain)[times].astype(np.float64)
    scale = math.sqrt(np.sum(values**2) / max(int(live[times].sum()), 1)) or 1.0
    counted = live[times]
    if plan.fillable is not None:
        counted = counted | (plan.fillable[traces] & ~live.any(axis=-1))[..., None]
    counted = counted & np.broadcast_to(gated, live.shape)[times]

    shape = (*(n for n in values.shape[:-1] if n > 1), samples)
    part = plan.source[(*traces, times[1])]
    part = part.squeeze([dim for dim in part.dims[:-1] if part.sizes[dim] == 1])
    numeric = [str(name) for name, values in part.coords.items() if values.dtype.kind in "iuf"]
    patch = Window(
        data=(values / scale).astype(np.float32).reshape(shape),
        live=live[times].reshape(shape),
        dt_ms=plan.dt_ms,
        fill=plan.filling,
        scale=scale,
        axes=tuple(map(str, part.dims)),
        start_ms=float(controls.times[start]),
        coords=trace_coordinates(part, numeric),
    )
    return Cube((*traces, times[1]), patch, counted.reshape(shape))

"""Test cubes: a few small parts of a survey that stand for the whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from seisdask.core.method import Window
from seisdask.core.region import Region, broadcast_part
from seisdask.core.survey import trace_coordinates
from seisdask.engine.apply import from_probes
from seisdask.engine.plan import Plan, Probe
from seisdask.engine.trace_box import TraceBox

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


def read_cubes(plan: Plan, shape: Sequence[int], count: int) -> list[Cube]:
    """Up to `count` cubes, spread over the live traces and the gate's times. The strongest comes first."""
    return from_probes(plan.source.data, cube_probes(plan, shape, count), strongest_first)


def cube_probes(plan: Plan, shape: Sequence[int], count: int) -> list[Probe]:
    """Where those cubes lie, and how to cut them."""
    count = min(count, math.ceil(math.prod(plan.source.shape) / math.prod(shape)))
    places = _places(plan.live, shape[:-1], count)
    depths = [(k + 0.5) / count for k in range(count)]
    columns = [_Column.of(plan, traces) for traces in places]
    return [(each.region, partial(each.cubes, shape[-1], depths[k :: len(places)])) for k, each in enumerate(columns)]


def strongest_first(*cut: Sequence[Cube]) -> list[Cube]:
    distinct = {str(cube.region): cube for cubes in cut for cube in cubes}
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


@dataclass(frozen=True)
class _Column:
    """A box of whole traces, with all of a plan that a worker needs to cut cubes from it."""

    region: Region
    box: TraceBox
    fillable: np.ndarray | None

    @classmethod
    def of(cls, plan: Plan, traces: Region) -> "_Column":
        region, part = (*traces, slice(0, plan.source.shape[-1])), plan.source[traces]
        part = part.squeeze([dim for dim in part.dims[:-1] if part.sizes[dim] == 1])
        numeric = [str(name) for name, values in part.coords.items() if values.dtype.kind in "iuf"]
        fillable = None if plan.fillable is None else np.array(plan.fillable[traces])
        dims, live = tuple(map(str, plan.source.dims)), np.array(plan.live[traces])
        box = TraceBox(dims, live, plan.controls.part(region), plan.filling, trace_coordinates(part, numeric))
        return cls(region, box, fillable)

    def cubes(self, length: int, depths: Sequence[float], data: np.ndarray) -> list[Cube]:
        """Those of `length` samples that lie each of `depths` of the way through the recorded, gated times."""
        samples = self.box.samples(data)
        live, gated = samples.recorded, self.box.controls.in_gate()
        filled = np.count_nonzero((live & gated).reshape(-1, live.shape[-1]), axis=0)
        if not filled.any():
            return []
        first, last = np.flatnonzero(filled >= filled.max() / 2)[[0, -1]].tolist()
        spare = last + 1 - first - length
        counted = gated & (live if self.fillable is None else live | (self.fillable & ~live.any(axis=-1))[..., None])
        cubes = []
        for depth in depths:
            start = min(max(first + round(spare * (depth if spare > 0 else 0.5)), 0), data.shape[-1] - length)
            patch = self.box.window(samples, times := slice(start, start + length))
            cubes.append(Cube((*self.region[:-1], times), patch, counted[..., times].reshape(patch.data.shape)))
        return [cube for cube in cubes if cube.patch.data.any()]

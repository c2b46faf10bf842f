"""A plan's result as a survey: lazy for a lazy source, and at once for one in memory."""

import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.local import get_sync
from dask.task_spec import Task, TaskRef

from seisdask.core import history, positions
from seisdask.core.errors import SeisdaskWarning
from seisdask.core.region import Blocks, Region, whole
from seisdask.core.survey import POINTER, holds_signal
from seisdask.engine import fill_flags
from seisdask.engine.graph import ArrayRegions, Graph, lazy_result
from seisdask.engine.plan import Plan, Probe
from seisdask.engine.tally import Tally
from seisdask.engine.withheld import unpredictable

Result = TypeVar("Result")


def result_of(plan: Plan) -> xr.DataArray:
    if isinstance(plan.source.data, da.Array):
        return as_result(plan, lazy_result(plan), None)
    samples, estimates, tally = compute_now(plan)
    for notice in tally.notices():
        warnings.warn(notice, SeisdaskWarning, stacklevel=4)
    return as_result(plan, samples, estimates)


def compute_now(
    plan: Plan, estimates: Mapping[str, Any] | None = None, this_thread: bool = False
) -> tuple[np.ndarray, dict[str, Any], Tally]:
    """Run a plan in memory, and give its samples, estimates and counts.

    It runs on Dask's current scheduler, unless it is to stay on `this_thread`, as inside another task.
    """
    # No name from the contents: hashing a large array would take a good share of the time.
    graph = Graph(plan, uuid.uuid4().hex, warn_per_tile=False, known=estimates)
    array = graph.array()
    blocks = Blocks(array.chunks)
    chunks = [TaskRef((array.name, *block)) for block in blocks]
    tallies = [Task(None, _tally_of, tile) for tile in graph.tiles.values()]
    serial = this_thread or (len(graph.tiles) == 1 and get_scheduler(collections=[array]) is dask.threaded.get)
    found, *values = _run_tasks(array, [graph.estimates, *chunks, *tallies], serial)
    regions, total = [blocks.region(block) for block in blocks], Tally()
    samples = values.pop(0) if len(regions) == 1 else _joined(array.shape, regions, values)
    for tally in values:
        total.add(tally)
    return samples, found, total


def _joined(shape: tuple[int, ...], regions: Sequence[Region], chunks: list[Any]) -> np.ndarray:
    """Takes each chunk off the list, so that its memory is freed as the whole fills."""
    samples = np.empty(shape, np.float32)
    for region in regions:
        samples[region] = chunks.pop(0)
    return samples


def estimates_of(plan: Plan) -> dict[str, Any]:
    """The estimates alone, from Dask's current scheduler."""
    return from_probes(plan.source.data, *plan.estimate_step())


def from_probes(samples: Any, probes: Sequence[Probe], finish: Callable[..., Result]) -> Result:
    """`finish` of what each probe cuts from its region. On a cluster, only that value comes to this process."""
    name, parts = f"seisdask-probe-{uuid.uuid4().hex}", [samples[region] for region, _ in probes]
    cuts: dict[Any, Task] = {
        (name, k): Task((name, k), cut, ArrayRegions(part).samples_of(whole(part.shape)))
        for k, (part, (_, cut)) in enumerate(zip(parts, probes, strict=True))
    }
    tasks = {**cuts, name: Task(name, finish, *map(TaskRef, cuts))}
    lazy = [part for part in parts if isinstance(part, da.Array)]
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=lazy).cull({name})
    return (get_scheduler() or dask.threaded.get)(graph, [name])[0]


def _run_tasks(array: da.Array, tasks: Sequence[Task | TaskRef], serial: bool) -> list[Any]:
    """The values of tasks that draw on an array's graph. If `serial`, they run on this thread."""
    name = f"seisdask-task-{uuid.uuid4().hex}"
    layer = {(name, k): Task((name, k), _same, task) for k, task in enumerate(tasks)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array]).cull(set(layer))
    return list((get_sync if serial else get_scheduler(collections=[array]))(graph, list(layer)))


def as_result(plan: Plan, samples: Any, estimates: dict[str, Any] | None) -> xr.DataArray:
    """The source's coordinates round new samples, with the step recorded."""
    result = plan.source.copy(deep=False, data=samples)
    if plan.fillable is not None:
        space = result.dims[:-1]
        filled = plan.fillable & ~plan.live
        if "interpolated" in result.coords and set(result["interpolated"].dims) == set(space):
            filled = filled | result["interpolated"].transpose(*space).values
        result = result.assign_coords(live=(space, plan.live | filled), interpolated=(space, filled))
        result = without_unpredictable(result, plan, estimates)
        if isinstance(samples, np.ndarray):  # A kernel may pass a window through for reasons of its own.
            result = fill_flags.without(result, ~plan.live & ~holds_signal(samples))
    if plan.moves:
        result = _at_centres(result)
    return history.record(result, "reconstruct" if plan.filling else "denoise", **plan.details(estimates))


def without_unpredictable(result: xr.DataArray, plan: Plan, estimates: Mapping[str, Any] | None) -> xr.DataArray:
    """A plan's result, with the traces that its test on withheld traces left unfilled flagged as dead."""
    dead = unpredictable(plan.gap_distance, estimates)
    return result if dead is None else fill_flags.without(result, dead)


def with_later_flags_mended(survey: xr.DataArray, plan: Plan, estimates: Mapping[str, Any] | None) -> xr.DataArray:
    """`without_unpredictable`, for a survey that was made from a plan's result."""
    if plan.fillable is None or (dead := unpredictable(plan.gap_distance, estimates)) is None:
        return survey
    axes = {dim: plan.source[dim].values for dim in plan.source.dims[:-1]}
    return fill_flags.without_further_on(survey, xr.DataArray(plan.live | plan.fillable, axes), dead)


def with_tested_flags(result: xr.DataArray, plan: Plan) -> xr.DataArray:
    """A reconstruction for the user. A lazy one runs its test on withheld traces when its flags are first looked at."""
    if result.chunks is None or plan.gap_distance is None:
        return result
    return fill_flags.without_deferred(result, partial(_left_dead, plan))


def _left_dead(plan: Plan) -> np.ndarray | None:
    return unpredictable(plan.gap_distance, plan.found_here or estimates_of(plan))


def _at_centres(result: xr.DataArray) -> xr.DataArray:
    """Headers that came with the input still hold the old positions, so there the shifts stay, as zeros."""
    moved = result.drop_vars(positions.SHIFTS + positions.SCATTER, errors="ignore")
    if POINTER not in result.coords:
        return moved
    zeros = result.dims[:-1], np.zeros(result.shape[:-1], np.float32)
    return moved.assign_coords(dict.fromkeys(positions.SHIFTS, zeros))


def _same(value: Any) -> Any:
    return value


def _tally_of(tile: tuple[np.ndarray, Tally]) -> Tally:
    return tile[1]

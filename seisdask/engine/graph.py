"""A plan as a lazy Dask array."""

import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from seisdask.core.errors import SeisdaskWarning
from seisdask.core.region import Blocks, Region, common_part, shape_of
from seisdask.engine.plan import BlockWork, Plan
from seisdask.engine.tally import Tally
from seisdask.engine.tile_work import TileWork

# A plan lives as long as the graph layer that was made from it.
_PLANS: "weakref.WeakKeyDictionary[Any, Plan]" = weakref.WeakKeyDictionary()
_NAME = "seisdask-result-"
# Neighbouring regions may share a few tasks, as after a rechunk.
MOST_REPEATS = 4


class _ResultLayer(MaterializedLayer):
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __eq__(self, other: object) -> bool:
        return self is other


def plan_of(survey: xr.DataArray) -> Plan | None:
    """The plan whose result these samples are, if nothing was done to them since."""
    array = survey.data
    if not isinstance(array, da.Array) or not array.name.startswith(_NAME):
        return None
    layer = array.dask.layers.get(array.name)
    return _PLANS.get(layer) if isinstance(layer, _ResultLayer) else None


def plans_in(survey: xr.DataArray) -> list[Plan]:
    """Every plan that these samples depend on, each after those that it depends on."""
    array = survey.data
    layers = array.dask.layers.values() if isinstance(array, da.Array) else []
    plans = [_PLANS[layer] for layer in layers if isinstance(layer, _ResultLayer) and layer in _PLANS]
    return sorted(plans, key=lambda plan: len(getattr(getattr(plan.source.data, "dask", None), "layers", ())))


def reads_by_regions(survey: xr.DataArray) -> bool:
    """Whether each region can be computed on its own, without repeating much of the others' work.

    It cannot after a method, after a reduction such as `survey / survey.std()`, or once it is held by a cluster.
    """
    from distributed import futures_of

    array = survey.data
    if not isinstance(array, da.Array):
        return True
    if plans_in(survey) or futures_of(array):
        return False
    if len(array.dask.layers) == 1:
        return True
    middle = (array.name, *(count // 2 for count in array.numblocks))
    return len(array.dask.cull({middle})) * array.npartitions <= MOST_REPEATS * len(array.dask)


class ArrayRegions:
    """Regions of a Dask or NumPy array, as arguments for tasks."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._blocks = Blocks(array.chunks) if isinstance(array, da.Array) else None

    def samples_of(self, region: Region) -> Task | np.ndarray:
        if self._blocks is None:
            return self._array[region]
        blocks = self._blocks.touching(region)
        assemble = partial(_assemble, region, [self._blocks.region(block) for block in blocks])
        return Task(None, assemble, *(TaskRef((self._array.name, *block)) for block in blocks))


class Graph:
    """The tasks of one plan. Each window is computed in one tile, and each chunk sums the tiles on it."""

    def __init__(self, plan: Plan, token: str, warn_per_tile: bool, known: Mapping[str, Any] | None = None) -> None:
        """With `known` estimates, none are sought."""
        self.plan, self.name = plan, _NAME + token
        source = ArrayRegions(plan.source.data)
        self.tasks: dict[Any, Task] = {}

        probes, find = plan.estimate_step() if known is None else ([], partial(dict, known))
        samples = [
            self._add((f"seisdask-sample-{token}", k), cut, source.samples_of(region))
            for k, (region, cut) in enumerate(probes)
        ]
        self.estimates = self._add(f"seisdask-estimate-{token}", find, *samples)
        self.tiles = {
            tile: self._add(
                (f"seisdask-tile-{token}", *tile),
                partial(_run_tile, plan.tile_work(tile), warn_per_tile),
                source.samples_of(plan.tiling.reach(tile)),
                self.estimates,
            )
            for tile in plan.tiling.tiles()
        }
        chunks = Blocks(plan.tiling.chunks)
        for chunk in chunks:
            tiles, work = plan.block_work(chunks.region(chunk))
            source_part = source.samples_of(work.region) if work.controls.limit_the_result else None
            self._add((self.name, *chunk), partial(_blend, work), source_part, *(self.tiles[t] for t in tiles))

    def array(self) -> da.Array:
        layer = _ResultLayer(self.tasks)
        _PLANS[layer] = self.plan
        sources = [self.plan.source.data] if isinstance(self.plan.source.data, da.Array) else []
        graph = HighLevelGraph.from_collections(self.name, layer, dependencies=sources)
        meta = np.empty((0,) * self.plan.source.ndim, np.float32)
        return da.Array(graph, self.name, self.plan.tiling.chunks, meta=meta)

    def _add(self, key: Any, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)


def lazy_result(plan: Plan) -> da.Array:
    return Graph(plan, plan.token, warn_per_tile=True).array()


def _assemble(region: Region, places: Sequence[Region], *chunks: np.ndarray) -> np.ndarray:
    samples = np.empty(shape_of(region), np.float32)
    for place, chunk in zip(places, chunks, strict=True):
        samples[common_part(region, place)] = chunk[common_part(place, region)]
    return samples


def _run_tile(work: TileWork, warn: bool, data: np.ndarray, estimates: dict[str, Any]) -> tuple[np.ndarray, Tally]:
    total, tally = work.run(data, estimates)
    if warn:
        for notice in tally.notices():
            _warn(f"In the tile at {work.describe((slice(None),) * data.ndim)}: {notice}")
    return total, tally


def _warn(message: str) -> None:
    """A warning that reaches the user from a worker too."""
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        warnings.warn(message, SeisdaskWarning, stacklevel=2)
    else:
        distributed.warn(message, SeisdaskWarning)


def _blend(work: BlockWork, source: np.ndarray | None, *tiles: tuple[np.ndarray, Tally]) -> np.ndarray:
    return work.result([total for total, _ in tiles], source)

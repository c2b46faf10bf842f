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
from seisdask.engine.gap_search import note_same_gaps
from seisdask.engine.plan import BlockWork, Plan
from seisdask.engine.tally import Tally
from seisdask.engine.tile_work import TileWork

# A plan lives as long as the graph layer that was made from it.
_PLANS: "weakref.WeakKeyDictionary[Any, Plan]" = weakref.WeakKeyDictionary()
_NAME = "seisdask-result-"


class _ResultLayer(MaterializedLayer):
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __eq__(self, other: object) -> bool:
        return self is other


def plan_of(samples: xr.DataArray | da.Array) -> Plan | None:
    """The plan whose result these samples are, if nothing was done to them since."""
    array = samples.data if isinstance(samples, xr.DataArray) else samples
    return _plan_in(array.dask.layers.get(array.name)) if isinstance(array, da.Array) else None


def results_in(array: da.Array) -> dict[str, da.Array]:
    """The results of plans in an array's graph, by name."""
    plans = ((name, _plan_in(layer)) for name, layer in array.dask.layers.items())
    return {name: da.Array(array.dask, name, plan.tiling.chunks, np.float32) for name, plan in plans if plan}


def _plan_in(layer: Any) -> Plan | None:
    return _PLANS.get(layer) if isinstance(layer, _ResultLayer) else None


class ArrayRegions:
    """Regions of a Dask or NumPy array, as arguments for tasks."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._blocks = Blocks(array.chunks) if isinstance(array, da.Array) else None

    def samples_of(self, region: Region) -> Task | np.ndarray:
        if self._blocks is None:
            return self._array[region]
        blocks = self._blocks.touching(region)
        join = partial(assemble, region, [self._blocks.region(block) for block in blocks])
        return Task(None, join, *(TaskRef((self._array.name, *block)) for block in blocks))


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
        chunks = Blocks(plan.tiling.chunks)
        if plan.options.device == "cuda":  # The chunks and their name stay, so that a save resumes on any device.
            plan, token = plan.on("cuda", plan.tiling.for_gpu()), f"gpu-{token}"
        self.tiles = {
            tile: self._add(
                (f"seisdask-tile-{token}", *tile),
                partial(_run_tile, plan.tile_work(tile), warn_per_tile),
                source.samples_of(plan.tiling.reach(tile)),
                self.estimates,
            )
            for tile in plan.tiling.tiles()
        }
        for chunk in chunks:
            tiles, work = plan.block_work(chunks.region(chunk))
            source_part = source.samples_of(work.region) if work.controls.limit_the_result else None
            self._add((self.name, *chunk), partial(_blend, work), source_part, *(self.tiles[t] for t in tiles))

    def array(self) -> da.Array:
        layer = _ResultLayer(self.tasks)
        _PLANS[layer] = self.plan
        sources = [self.plan.source.data] if isinstance(self.plan.source.data, da.Array) else []
        if sources and not self.plan.filling:
            note_same_gaps(layer, sources[0])
        graph = HighLevelGraph.from_collections(self.name, layer, dependencies=sources)
        meta = np.empty((0,) * self.plan.source.ndim, np.float32)
        return da.Array(graph, self.name, self.plan.tiling.chunks, meta=meta)

    def _add(self, key: Any, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)


def lazy_result(plan: Plan) -> da.Array:
    return Graph(plan, plan.token, warn_per_tile=True).array()


def assemble(region: Region, places: Sequence[Region], *chunks: np.ndarray) -> np.ndarray:
    """A region, from chunks that lie at these places and cover it."""
    samples = np.empty(shape_of(region), np.result_type(*{chunk.dtype for chunk in chunks if chunk.size}))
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

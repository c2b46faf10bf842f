"""Surveys on disk as Dask arrays, and direct reads of any region of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, product
from math import prod
from typing import Any, Protocol

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.local import get_sync
from dask.task_spec import DataNode, Task

from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Region
from seisdask.core.survey import SAMPLES_FROM, LiveMap, with_a_history
from seisdask.io import storage
from seisdask.io.blocks import Chunks
from seisdask.io.headers.source import Source, sources_of

Reader = Callable[[], np.ndarray]


class Volume(Protocol):
    """Samples in storage. One that is small enough to travel with each task may also be indexed, as an array is."""

    @property
    def source(self) -> Source: ...

    def reader(self, region: Region) -> Reader:
        """A small, picklable function that reads a region, whose slices have a start, a stop and no step."""


@dataclass(frozen=True, eq=False)
class _Reads(Mapping[tuple, Any]):
    """The tasks that read a volume. They are made on demand, each with its own piece of the index."""

    name: str
    volume: Volume
    edges: tuple[tuple[int, ...], ...]  # Of the chunks along each axis, as positions in the volume.

    def __getitem__(self, key: tuple) -> Any:
        if key not in self:
            raise KeyError(key)
        region = tuple(slice(edges[i], edges[i + 1]) for edges, i in zip(self.edges, key[1:], strict=True))
        if hasattr(self.volume, "__getitem__"):  # Dask then joins a selection to the read, and reads nothing else.
            return Task(key, da.core.getter, DataNode(None, self.volume), region)
        return (self.volume.reader(region),)

    def __contains__(self, key: Any) -> bool:
        if not isinstance(key, tuple) or len(key) != len(self.edges) + 1 or key[0] != self.name:
            return False
        return all(0 <= i < len(edges) - 1 for edges, i in zip(self.edges, key[1:], strict=True))

    def __iter__(self) -> Iterator[tuple]:
        return product([self.name], *(range(len(edges) - 1) for edges in self.edges))

    def __len__(self) -> int:
        return prod(len(edges) - 1 for edges in self.edges)


class _ReadLayer(MaterializedLayer):
    """The layer of a Dask graph that reads from storage. It says what it reads, so regions can be read directly."""

    def __init__(self, reads: _Reads, live_map: LiveMap | None) -> None:
        super().__init__(reads)
        self.reads, self.live_map = reads, live_map

    def array(self) -> da.Array:
        name = self.reads.name
        chunks = tuple(tuple(np.diff(edges).tolist()) for edges in self.reads.edges)
        graph = HighLevelGraph({name: self}, {name: set()})
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), np.float32))


def lazy_array(volume: Volume, chunks: Chunks, live_map: LiveMap | None = None) -> da.Array:
    edges = tuple((0, *accumulate(sizes)) for sizes in chunks)
    return _ReadLayer(_Reads(f"read-survey-{volume.source.token}", volume, edges), live_map).array()


def as_opened(survey: xr.DataArray, source: Source) -> xr.DataArray:
    """Mark a new survey's samples as its source's own."""
    survey.encoding[SAMPLES_FROM] = source.token
    return with_a_history(survey)


def _layers(survey: xr.DataArray) -> Mapping[str, Any]:
    # Asking xarray for the chunks takes a hundred times as long, and this is asked for every task.
    return getattr(survey.variable.__dask_graph__(), "layers", {})


def _direct(survey: xr.DataArray) -> _Reads | None:
    """The reads behind a survey that is straight from storage."""
    layer = layers.get(survey.data.name) if (layers := _layers(survey)) else None
    return layer.reads if isinstance(layer, _ReadLayer) else None


def stored_arrays(array: da.Array) -> dict[str, da.Array]:
    """The arrays in a graph that are straight from storage, by name."""
    return {name: layer.array() for name, layer in array.dask.layers.items() if isinstance(layer, _ReadLayer)}


def volumes_read_by(survey: xr.DataArray) -> list[Volume]:
    return [layer.reads.volume for layer in _layers(survey).values() if isinstance(layer, _ReadLayer)]


def sources_read_by(survey: xr.DataArray) -> list[Source]:
    return [volume.source for volume in volumes_read_by(survey)]


def input_paths(survey: xr.DataArray) -> tuple[str, ...]:
    """Every file or store that a survey's samples or headers came from."""
    sources = (*sources_of(survey), *sources_read_by(survey))
    return tuple(dict.fromkeys(name for source in sources for name in (*source.paths, *source.made_from)))


def require_unchanged_stores(survey: xr.DataArray) -> None:
    """Refuse a survey that reads a store in which any file has changed since it was opened."""
    for store in {source.store for source in sources_read_by(survey)}:
        if store and store.contents and storage.contents_stamp(storage.list_files(store.path)) != store.contents:
            raise SeisdaskError(f"{store.path} has changed since the survey was opened. Open it again.")


def only_selects(survey: xr.DataArray, source: Source) -> bool:
    """Whether a survey was opened from `source`, and has been through no arithmetic and no processing step since."""
    return survey.encoding.get(SAMPLES_FROM) == source.token


def _bounds(survey: xr.DataArray, region: Region) -> list[range]:
    whole = (*region, *[slice(None)] * (survey.ndim - len(region)))
    return [range(size)[part] for size, part in zip(survey.shape, whole, strict=True)]


def select(survey: xr.DataArray, region: Region) -> xr.DataArray:
    """`survey[region]`, which reads nothing outside the region if the survey is straight from storage."""
    part, reads, bounds = survey[region], _direct(survey), _bounds(survey, region)
    if reads is None or any(bound.step != 1 or not bound for bound in bounds):
        return part
    ends = [(e[0] + bound.start, e[0] + bound.stop) for e, bound in zip(reads.edges, bounds, strict=True)]
    edges = tuple(
        (low, *(edge for edge in old if low < edge < high), high)
        for old, (low, high) in zip(reads.edges, ends, strict=True)
    )
    name = f"read-survey-{tokenize(reads.volume.source.token, ends)}"
    layer = _ReadLayer(_Reads(name, reads.volume, edges), _layers(survey)[reads.name].live_map)
    return part.copy(deep=False, data=layer.array())


def region_reader(survey: xr.DataArray, region: Region) -> Reader:
    """A small, picklable function that reads exactly this region, given in indices."""
    if survey.variable.__dask_graph__() is None:
        return partial(np.array, survey.variable[region].values)
    reads, bounds = _direct(survey), _bounds(survey, region)
    if reads is not None and all(bound.step == 1 and bound for bound in bounds):
        shifted = zip(reads.edges, bounds, strict=True)
        return reads.volume.reader(tuple(slice(e[0] + b.start, e[0] + b.stop) for e, b in shifted))
    part = survey.data[region]
    keys = part.__dask_keys__()
    graph = dict(part.__dask_optimize__(part.__dask_graph__(), keys))
    return _Computed(graph, keys)


@dataclass(frozen=True, eq=False)
class _Computed:
    graph: dict[Any, Any]
    keys: list[Any]

    def __call__(self) -> np.ndarray:
        return np.array(da.core.concatenate3(get_sync(self.graph, self.keys)))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # A user's graph may hold lambdas.

        return _restore_computed, (cloudpickle.dumps((self.graph, self.keys)),)


def _restore_computed(pickled: bytes) -> _Computed:
    import cloudpickle

    return _Computed(*cloudpickle.loads(pickled))


def volume_of(survey: xr.DataArray) -> tuple[Volume, tuple[int, ...]] | None:
    """The storage behind a survey that is straight from it, and where in it the survey begins."""
    reads = _direct(survey)
    return None if reads is None else (reads.volume, tuple(edges[0] for edges in reads.edges))

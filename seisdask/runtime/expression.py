"""What was done to a lazy survey with xarray or Dask, as the tasks that compute one region of it.

Dask computes whole chunks, but tiles and output blocks cut across them: a tile of `2 * survey` would read every
inline that it crosses. Through selections, arithmetic and rechunking, a region needs only the same region of its
inputs, so here it is handed down to them. Such chunks are called exact. Any other task runs on whole chunks.
"""

import math
import operator
import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.core import keys_in_tasks
from dask.local import get_sync
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from seisdask.core.region import Blocks, Region, common_part, intersection, shape_of, shifted, whole
from seisdask.engine.graph import assemble, results_in
from seisdask.io.read.lazy import Reader, stored_arrays

Readers = Callable[[Region], Reader]

# Neighbouring regions may share a few tasks. Past this many repeats, computing once and storing costs less.
MOST_REPEATS = 4

_OPERATORS = "abs add and_ eq floordiv ge gt invert le lt mod mul ne neg or_ pos pow sub truediv xor"
_BY_SAMPLE = [*(getattr(operator, name) for name in _OPERATORS.split()), np.where, np.clip, da.chunk.astype]


class Recipe:
    """A Dask graph that lacks only its reads. Each of those is a region of one input."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Any] = {}
        self.reads: dict[Any, tuple[str, Region]] = {}
        self._name = f"seisdask-part-{uuid.uuid4().hex}"
        self._parts: dict[Hashable, TaskRef] = {}

    def add(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> TaskRef:
        key = self._name, len(self.tasks)
        self.tasks[key] = Task(key, function, *arguments, **keywords)
        return TaskRef(key)

    def read(self, name: str, region: Region) -> TaskRef:
        place = self.add(_same, None)
        self.reads[place.key] = name, region
        return place

    def part(self, chunk: "_Chunk", region: Region) -> TaskRef:
        """A region of an exact chunk, computed once however often the expression uses it."""
        which = chunk, *((span.start, span.stop) for span in region)
        if which not in self._parts:
            is_empty = 0 in shape_of(region)
            self._parts[which] = self.add(np.empty, shape_of(region), "f4") if is_empty else chunk.cut(self, region)
        return self._parts[which]

    def graph(self, inputs: Mapping[str, Readers]) -> dict[Any, Any]:
        """With the reads of these inputs."""
        reads = {key: Task(key, inputs[name](region)) for key, (name, region) in self.reads.items() if name in inputs}
        return {**self.tasks, **reads}


@dataclass(frozen=True, eq=False)
class _Chunk:
    """An exact chunk, or a constant."""

    shape: tuple[int, ...]
    cut: Callable[[Recipe, Region], TaskRef]


class Expression:
    """An array's graph, down to its inputs: stored surveys, methods' results, and reductions to a single chunk."""

    def __init__(self, array: da.Array) -> None:
        self._array, self._blocks = array, Blocks(array.chunks)
        self._tasks: dict[Any, Any] = {}
        self._chunks: dict[Any, _Chunk | None] = {}
        self.inputs: dict[str, da.Array] = {}
        graph, known = array.dask, {**stored_arrays(array), **results_in(array)}
        waiting, seen = [array.name] if array.name in graph.layers else list(graph.layers), set()
        while waiting:
            if (name := waiting.pop()) in known:
                self.inputs[name] = known[name]
            elif name not in seen:
                seen.add(name)
                waiting += sorted(graph.dependencies[name])
        for name in filter(seen.__contains__, graph.layers):
            self._tasks.update(graph.layers[name])
        self._input_blocks = {name: Blocks(each.chunks) for name, each in self.inputs.items()}
        for key in self._tasks:
            self._chunk(key)
        self.is_exact = all(self._chunk((array.name, *block)) for block in self._blocks)

    def __contains__(self, key: Any) -> bool:
        return key in self._tasks or self._is_input(key)

    def _is_input(self, key: Any) -> bool:
        return type(key) is tuple and bool(key) and isinstance(key[0], str) and key[0] in self._input_blocks

    @property
    def has_separate_chunks(self) -> bool:
        """Whether any task can compute a chunk on its own, without repeating much of the others' work."""
        if self._array.npartitions == 1:  # It may be a sum over the whole survey, which Dask would share out.
            return False
        if "distributed" in sys.modules and sys.modules["distributed"].futures_of(self._tasks):
            return False
        recipe = Recipe()
        self._whole_chunk(recipe, (self._array.name, *(count // 2 for count in self._array.numblocks)))
        own, every = (sum(self._chunks.get(key, 1) is None for key in keys) for keys in (recipe.tasks, self._tasks))
        return own * self._array.npartitions <= MOST_REPEATS * every

    def suits(self, regions: Sequence[Region]) -> bool:
        """Whether the chunks that these regions touch are not much larger than they are."""
        touched = [self._blocks.region(block) for region in regions for block in self._blocks.touching(region)]
        return _samples_in(touched) <= MOST_REPEATS * _samples_in(regions)

    def needs(self, regions: Iterable[Region]) -> dict[str, list[Region]]:
        """The regions of each input that these regions are computed from."""
        recipe, found = Recipe(), defaultdict(list)
        for region in regions:
            self.add_to(recipe, region)
        for name, region in recipe.reads.values():
            found[name].append(region)
        return dict(found)

    def reader(self, inputs: Mapping[str, Readers], region: Region) -> Reader:
        recipe = Recipe()
        result = self.add_to(recipe, region)
        return partial(evaluate, recipe.graph(inputs), result.key)

    def add_to(self, recipe: Recipe, region: Region) -> TaskRef:
        places, parts = [], []
        for block in self._blocks.touching(region):
            place, key = self._blocks.region(block), (self._array.name, *block)
            inside = common_part(place, region)
            chunk = self._chunk(key)
            places.append(intersection(region, place))
            parts.append(
                recipe.part(chunk, inside)
                if chunk
                else recipe.add(operator.itemgetter(inside), self._whole_chunk(recipe, key))
            )
        return parts[0] if len(parts) == 1 else recipe.add(partial(assemble, region, places), *parts)

    def _whole_chunk(self, recipe: Recipe, wanted: Any) -> TaskRef:
        waiting = [wanted]
        while waiting:
            if (key := waiting.pop()) in recipe.tasks or key not in self:
                continue
            if chunk := self._chunk(key):
                recipe.tasks[key] = Task(key, _same, recipe.part(chunk, whole(chunk.shape)))
            else:
                recipe.tasks[key] = self._tasks[key]
                waiting += keys_in_tasks(self, [self._tasks[key]])  # type: ignore[arg-type]
        return TaskRef(wanted)

    def _chunk(self, key: Any) -> _Chunk | None:
        if key not in self._chunks:
            self._chunks[key] = None  # A persisted chunk refers to itself.
            self._chunks[key] = self._input_chunk(key) if self._is_input(key) else self._of_task(self._tasks.get(key))
        return self._chunks[key]

    def _input_chunk(self, key: tuple[Any, ...]) -> _Chunk:
        place = self._input_blocks[key[0]].region(key[1:])
        corner = [span.start for span in place]
        return _Chunk(shape_of(place), lambda recipe, region: recipe.read(key[0], shifted(region, corner)))

    def _of_task(self, task: Any) -> _Chunk | None:
        values = task.value if isinstance(task, DataNode) else task
        if type(values) is np.ndarray:
            return _Chunk(values.shape, lambda recipe, region: recipe.add(np.array, values[region]))
        if isinstance(task, Alias) or (type(task) is tuple and task and isinstance(task[0], str) and task in self):
            return self._chunk(task.target if isinstance(task, Alias) else task)
        if type(task) is not Task or any(isinstance(each, TaskRef | Task | Alias) for each in task.kwargs.values()):
            return None
        function, arguments = task.func, task.args
        if function is da.chunk.getitem:
            return _selected(self._operand(arguments[0]), _value(arguments[1]))
        if function is np.transpose and "axes" in task.kwargs:
            return _transposed(self._operand(arguments[0]), _value(task.kwargs["axes"]))
        if function is getattr(da.core, "concatenate_shaped", None) and isinstance(arguments[0], List):
            return _joined([self._operand(each) for each in arguments[0].args], _value(arguments[1]))
        by_trace = getattr(function, "by_trace", False) is True
        is_ufunc = isinstance(function, np.ufunc) and function.signature is None and function.nout == 1
        if by_trace or is_ufunc or any(function is each for each in _BY_SAMPLE):
            return _mapped(function, [self._operand(each) for each in arguments], task.kwargs, by_trace)
        return None

    def _operand(self, argument: Any) -> _Chunk | None:
        if isinstance(argument, TaskRef | Alias):
            key = argument.target if isinstance(argument, Alias) else argument.key
            return self._chunk(key) or self._reduction(key)
        value = _value(argument)
        is_constant = value is None or np.isscalar(value) or (type(value) is np.ndarray and not value.ndim)
        return _Chunk((), lambda recipe, _: recipe.add(_same, value)) if is_constant else None

    def _reduction(self, key: Any) -> _Chunk | None:
        """An array of one chunk, such as `survey.std()`, becomes an input: it is then computed only once."""
        layer = self._array.dask.layers.get(key[0]) if type(key) is tuple else None
        about = (layer.collection_annotations if layer is not None and len(layer) == 1 else None) or {}
        shape, dtype = about.get("shape"), about.get("dtype")
        if shape is None or not np.isfinite(shape).all() or np.dtype(dtype).kind not in "biufc" or any(key[1:]):
            return None
        array = self.inputs[key[0]] = da.Array(self._array.dask, key[0], tuple((n,) for n in shape), dtype)
        self._input_blocks[key[0]] = Blocks(array.chunks)
        self._chunks[key] = self._input_chunk(key)
        return self._chunks[key]


def evaluate(graph: Mapping[Any, Any], key: Any) -> np.ndarray:
    return np.require(get_sync(graph, key), requirements=["C", "W"])


def _selected(source: _Chunk | None, index: Any) -> _Chunk | None:
    is_basic = type(index) is tuple and all(isinstance(each, slice | int | np.integer | None) for each in index)
    if source is None or not is_basic or sum(each is not None for each in index) != len(source.shape):
        return None
    sizes = iter(source.shape)
    picks = [None if each is None else range(next(sizes))[each] for each in index]

    def cut(recipe: Recipe, region: Region) -> TaskRef:
        spans, box = iter(region), []
        within: list[slice | int | None] = []
        for pick in picks:
            if pick is None:
                next(spans)
                within.append(None)
            elif isinstance(pick, range):
                own = pick[next(spans)]
                box.append(slice(min(own[0], own[-1]), max(own[0], own[-1]) + 1))
                within.append(slice(None, None, own.step))
            else:
                box.append(slice(pick, pick + 1))
                within.append(0)
        return recipe.add(operator.itemgetter(tuple(within)), recipe.part(source, tuple(box)))

    return _Chunk(tuple(1 if pick is None else len(pick) for pick in picks if not isinstance(pick, int)), cut)


def _transposed(source: _Chunk | None, axes: Sequence[int]) -> _Chunk | None:
    if source is None:
        return None

    def cut(recipe: Recipe, region: Region) -> TaskRef:
        return recipe.add(np.transpose, recipe.part(source, tuple(region[k] for k in np.argsort(axes))), axes)

    return _Chunk(tuple(source.shape[axis] for axis in axes), cut)


def _joined(sources: Sequence[_Chunk | None], counts: Sequence[int]) -> _Chunk | None:
    """Chunks that lie on a grid of this many along each axis."""
    if not all(sources):
        return None
    grid = np.array(sources, object).reshape(counts)
    edges = (np.moveaxis(grid, axis, 0).reshape(count, -1)[:, 0] for axis, count in enumerate(counts))
    chunks = [[each.shape[axis] for each in edge] for axis, edge in enumerate(edges)]
    blocks = Blocks(chunks)

    def cut(recipe: Recipe, region: Region) -> TaskRef:
        places = {block: blocks.region(block) for block in blocks.touching(region)}
        parts = {block: common_part(place, region) for block, place in places.items()}
        join = partial(assemble, region, [intersection(region, place) for place in places.values()])
        return recipe.add(join, *(recipe.part(grid[block], part) for block, part in parts.items()))

    return _Chunk(tuple(map(sum, chunks)), cut)


def _mapped(
    function: Callable[..., Any], operands: Sequence[_Chunk | None], keywords: Mapping[str, Any], by_trace: bool
) -> _Chunk | None:
    """A function of each sample, or of each whole trace, whose operands broadcast."""
    sources = [each for each in operands if each]
    if len(sources) < len(operands):
        return None
    shape = np.broadcast_shapes(*(each.shape for each in sources))

    def cut(recipe: Recipe, region: Region) -> TaskRef:
        box = (*region[:-1], slice(0, shape[-1])) if by_trace else region
        parts = []
        for each in sources:
            spans = zip(box[len(box) - len(each.shape) :], each.shape, strict=True)
            parts.append(recipe.part(each, tuple(span if n > 1 else slice(0, 1) for span, n in spans)))
        result = recipe.add(function, *parts, **keywords)
        return recipe.add(operator.itemgetter((..., region[-1])), result) if by_trace else result

    return _Chunk(shape, cut)


def _value(argument: Any) -> Any:
    return argument.value if isinstance(argument, DataNode) else argument


def _same(value: Any) -> Any:
    return value


def _samples_in(regions: Iterable[Region]) -> int:
    return sum(math.prod(shape_of(region)) for region in regions)

"""Running all the steps of a lazy survey through the batch runner: those of a job file, or of a script.

A method estimates from all over its input before its first tile, so one method's result waits in a store for the next.
What lies between them is computed as each tile is read, and what follows the last as each block is written.
"""

import json
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import get_scheduler, tokenize

from seisdask.core.region import Blocks, Index, Region, shape_of, shifted, whole
from seisdask.engine.graph import plan_of
from seisdask.engine.plan import Plan
from seisdask.engine.tally import Tally
from seisdask.io import Writer, region_reader
from seisdask.io.blocks import Chunks
from seisdask.io.folder import Folder
from seisdask.io.headers.source import Source
from seisdask.io.read.derived import Derived
from seisdask.io.read.lazy import lazy_array, require_unchanged_stores, volume_of
from seisdask.runtime.bundler import Target
from seisdask.runtime.chunk_store import ChunkStore
from seisdask.runtime.expression import Expression, Readers, Recipe
from seisdask.runtime.findings import briefly
from seisdask.runtime.follow_on import FollowOn
from seisdask.runtime.placement import placed, require_fit
from seisdask.runtime.runner import Run

# Gives the targets. It is called once the estimates of all steps are known, since an output records them.
Begin = Callable[[], list[Target]]

log = logging.getLogger("seisdask")


class Chain:
    def __init__(self, folder: Folder, run: Run, surveys: Sequence[xr.DataArray]) -> None:
        """`surveys` are all that will be asked for. Stores are deleted once none of them can need those."""
        self._folder, self._run = folder, run
        self._ends = [survey.data for survey in surveys if survey.chunks is not None]
        self._expressions: dict[str, Expression] = {}
        self._filled: dict[str, da.Array] = {}  # The arrays whose stores hold all that was asked of them.
        self._tallies: dict[str, Tally] = {}
        self._plans = {each.name: plan for each in self._behind(self._ends) if (plan := plan_of(each))}

    @property
    def plans(self) -> list[Plan]:
        """Each comes after those that it depends on."""
        return list(self._plans.values())

    def estimates(self) -> list[dict[str, Any] | None]:
        """For each of `plans`, if it has been started, in this run or an earlier one."""
        return [json.loads(self._stage(name).read("estimates.json") or "null") for name in self._plans]

    def tally(self) -> Tally:
        total = Tally()
        for each in self._tallies.values():
            total.add(each)
        return total

    def own_share(self) -> float:
        """How much of the work this run did. A method that an earlier run finished counts as one stage."""
        shares = self._run.own_shares
        return sum(shares) / max(len(shares) + len(self._plans) - len(self._tallies), 1)

    def require_unchanged_inputs(self) -> None:
        for array in self._behind(self._ends):
            if volume_of(survey := xr.DataArray(array)):
                require_unchanged_stores(survey)

    def write(self, survey: xr.DataArray, writers: Iterable[Writer], begin: Begin) -> None:
        """Write a survey to the targets that `begin` gives. `writers` are like theirs, and show their blocks."""
        array = survey.data
        if isinstance(array, da.Array) and plan_of(array):
            return self._tiles(array, [whole(array.shape)], begin)
        writers = list(writers)
        if len(writers) == 1 and self._is_expression(array) and self._expression(array).is_exact:
            chunks, last = writers[0].chunks, self._last_method(array)
            if last is not None and last.shape == array.shape and not writers[0].has_fixed_chunks:
                chunks = last.chunks  # Then each tile writes its own block.
            return self._compute(array, chunks, list(Blocks(chunks)), begin)
        regions = (blocks.region(block) for blocks in (Blocks(each.chunks) for each in writers) for block in blocks)
        return self._run.copy(self.readable(survey, regions), begin(), "writing")

    def readable(self, survey: xr.DataArray, regions: Iterable[Region]) -> xr.DataArray:
        """The survey, after whatever must be stored before `region_reader` can read these regions of it."""
        if survey.chunks is None or ((stored := volume_of(survey)) and not isinstance(stored[0], Derived)):
            return survey
        volume = _Prepared(Source(options={"derived": survey.data.name}), self._readers(survey.data, regions))
        return survey.copy(deep=False, data=lazy_array(volume, survey.chunks))  # type: ignore[arg-type]

    def _readers(self, array: da.Array, regions: Iterable[Region]) -> Readers:
        if stored := volume_of(survey := xr.DataArray(array)):
            volume, corner = stored
            if not isinstance(volume, Derived):
                return partial(region_reader, survey)
            derived = replace(volume, input=self.readable(volume.input, [whole(volume.input.shape)]))
            return lambda region: derived.reader(shifted(region, corner))
        regions = list(regions)
        if not plan_of(array):
            expression = self._expression(array)
            # Dask's own tasks run on whole chunks. After a method they are stored, as that can spare storing it.
            if expression.is_exact or (
                self._last_method(array) is None and expression.has_separate_chunks and expression.suits(regions)
            ):
                return partial(expression.reader, self._inputs(expression, regions))
        return self._stored(array, regions).reader

    def _inputs(self, expression: Expression, regions: Sequence[Region], but: str = "") -> dict[str, Readers]:
        needs = expression.needs(regions)
        return {name: self._readers(expression.inputs[name], needs[name]) for name in needs if name != but}

    def _stored(self, array: da.Array, regions: Sequence[Region]) -> ChunkStore:
        stage, blocks = self._stage(array.name), Blocks(array.chunks)
        store = ChunkStore((stage / "store").make(), array)
        touched = {block for region in regions for block in blocks.touching(region)}
        wanted = {block for block in touched if 0 not in shape_of(blocks.region(block))}
        target = _Part(store, (stage / "stored").make(), wanted=wanted)
        if lacking := target.unwritten():
            self._filled.pop(array.name, None)
            if plan_of(array):
                self._tiles(array, list(map(blocks.region, lacking)), lambda: [target])
            elif self._expression(array).has_separate_chunks:
                self._compute(array, array.chunks, lacking, lambda: [target])
            else:
                self._compute_with_dask(array, target)
        elif (plan := plan_of(array)) and array.name not in self._tallies and array.name not in self._filled:
            log.info("Resuming: %s was already done.", plan.method._label())
        self._filled[array.name] = array
        self._drop_spent_stores()
        return store

    def _tiles(self, array: da.Array, regions: Sequence[Region], begin: Begin) -> None:
        """Run a method over the tiles that these regions of its result need."""
        stage = self._stage(array.name).make()
        plan = placed(self._plans[array.name], self._run.pool, stage)

        def reads() -> Iterator[Region]:
            yield from (region for region, _ in plan.estimate_step()[0])
            yield from map(plan.tiling.reach, set(chain.from_iterable(map(plan.tiling.touching, regions))))

        plan.source = self.readable(plan.source, reads())
        require_fit(plan, self._run.pool)  # Again, since the steps before it may have run on another device.
        if found := self._run.estimates(plan, stage):
            log.info("%s found: %s", plan.method._label(), briefly(found))
        self._tallies[array.name] = self._run.tiles(plan, found, begin(), stage)

    def _compute(self, array: da.Array, chunks: Chunks, lacking: list[Index], begin: Begin) -> None:
        """Write blocks of an expression: as the blocks of its last method are finished, where they can be."""
        expression, last, blocks = self._expression(array), self._last_method(array), Blocks(chunks)
        regions = list(map(blocks.region, lacking))
        others = self._inputs(expression, regions, but="" if last is None else last.name)

        def targets() -> list[Target]:
            for target in (begun := begin()):
                target.writer.chunks = chunks
            return begun

        if last is not None:
            if self._serves_only(last, array) and (steps := FollowOn.of(expression, last.name, blocks)):
                return self._tiles(last, steps.regions(lacking), lambda: [steps.before(t, others) for t in targets()])
            others[last.name] = self._readers(last, expression.needs(regions).get(last.name, ()))
        volume = _Prepared(Source(options={"derived": array.name}), partial(expression.reader, others))
        return self._run.copy(xr.DataArray(lazy_array(volume, array.chunks)), targets(), "writing")

    def _compute_with_dask(self, array: da.Array, target: Target) -> None:
        """For chunks that share their work, as in a reduction, or that a cluster holds already."""
        expression, recipe = self._expression(array), Recipe()
        regions = {block: Blocks(array.chunks).region(block) for block in target.unwritten()}
        inputs = self._inputs(expression, list(regions.values()))
        writes = [recipe.add(target.delivery(b, r), expression.add_to(recipe, r)).key for b, r in regions.items()]
        get_scheduler(collections=[array])(recipe.graph(inputs), writes)
        self._run.made_progress()

    def _last_method(self, array: da.Array) -> da.Array | None:
        """Of the methods' results that an expression reads."""
        inputs = self._expression(array).inputs
        return next((inputs[name] for name in reversed(self._plans) if name in inputs), None)

    def _serves_only(self, result: da.Array, array: da.Array) -> bool:
        """Whether a method's result is not stored, and nothing but `array` will read it."""
        others = self._behind(self._ends, stop={array.name, *self._filled})
        return all(each.name != result.name for each in others) and not (self._stage(result.name) / "stored").names()

    def _drop_spent_stores(self) -> None:
        needed = {array.name for array in self._behind(self._ends, stop=self._filled)}
        for name in self._filled.keys() - needed:
            del self._filled[name]
            for folder in ("stored", "store"):  # The marks go first, so that none outlives its chunk.
                (self._stage(name) / folder).remove_all()

    def _behind(self, arrays: Iterable[da.Array], stop: Collection[str] = ()) -> list[da.Array]:
        """These arrays and all that they are computed from, each after its inputs. Nothing behind those in `stop`."""
        found: dict[str, da.Array] = {}

        def visit(array: da.Array) -> None:
            if array.name not in found:
                for each in () if array.name in stop else self._inputs_of(array):
                    visit(each)
                found[array.name] = array

        for array in arrays:
            visit(array)
        return list(found.values())

    def _inputs_of(self, array: da.Array) -> list[da.Array]:
        if plan := plan_of(array):
            inputs = [plan.source.data]
        elif stored := volume_of(xr.DataArray(array)):
            inputs = [stored[0].input.data] if isinstance(stored[0], Derived) else []
        else:
            inputs = list(self._expression(array).inputs.values())
        return [each for each in inputs if isinstance(each, da.Array)]

    @staticmethod
    def _is_expression(array: Any) -> bool:
        return isinstance(array, da.Array) and not volume_of(xr.DataArray(array))

    def _expression(self, array: da.Array) -> Expression:
        if array.name not in self._expressions:
            self._expressions[array.name] = Expression(array)
        return self._expressions[array.name]

    def _stage(self, name: str) -> Folder:
        return self._folder / f"stage-{tokenize(name)[:16]}"


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A volume whose regions can be read from what is in storage now."""

    source: Source
    reader: Readers


@dataclass(frozen=True, kw_only=True)
class _Part(Target):
    wanted: Collection[Index]

    def unwritten(self) -> list[Index]:
        return [block for block in super().unwritten() if block in self.wanted]

"""The batch runner: a bounded number of tasks at a time, with finished work kept in storage.

Every task writes files that no other task writes, and can be repeated. So a job resumes by looking at what
is there.
"""

import json
import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.region import Blocks, Index, intersection
from seisdask.engine.plan import BlockWork, Plan
from seisdask.engine.tally import Tally
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Tiling
from seisdask.io import region_reader
from seisdask.io.folder import Folder
from seisdask.io.read.lazy import Reader
from seisdask.io.write.writer import Writer
from seisdask.runtime.pools import Pool
from seisdask.runtime.progress import progress_of
from seisdask.runtime.scratch import Scratch, name_of

log = logging.getLogger("seisdask")


@dataclass(frozen=True)
class Target:
    """An output that has been begun, and the folder that marks its written blocks."""

    writer: Writer
    marks: Folder
    removed_from: xr.DataArray | None = None  # Write this less the result, in place of the result.

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.writer.chunks)

    def unwritten(self) -> list[Index]:
        written = self.marks.names()
        return [block for block in self.blocks if name_of(block) not in written]

    def store(self, block: Index, read: Reader) -> Callable[[], None]:
        write = self.writer.block_writer(self.blocks.region(block))
        return partial(_store_block, read, write, self.marks, name_of(block))


@dataclass(frozen=True)
class Run:
    pool: Pool
    show_progress: bool
    made_progress: Callable[[], None]
    own_shares: list[float] = field(default_factory=list)  # Of each stage, what an earlier run had not done.

    def estimates(self, plan: Plan, stage: Folder) -> dict[str, Any]:
        """The plan's estimates, found once: a resumed job must go on with the same."""
        if (kept := stage.read("estimates.json")) is None:
            kept = json.dumps(self.pool.run(estimate_task(plan))).encode()
            stage.write("estimates.json", kept)
        return json.loads(kept)

    def copy(self, survey: xr.DataArray, targets: Sequence[Target], label: str) -> None:
        """Write a survey whose blocks can each be read on their own."""
        todo = deque((number, block) for number, target in enumerate(targets) for block in target.unwritten())
        total = sum(len(target.blocks) for target in targets)
        self._note_resuming(total - len(todo), total, "blocks")
        with progress_of(label, "blocks", total - len(todo), total, self.show_progress) as advance:
            while todo or len(self.pool):
                while todo and len(self.pool) < self.pool.capacity():
                    number, block = key = todo.popleft()
                    region = targets[number].blocks.region(block)
                    self.pool.submit(key, targets[number].store(block, region_reader(survey, region)))
                self.pool.next_finished()
                self.made_progress()
                advance()

    def tiles(self, plan: Plan, estimates: dict[str, Any], targets: Sequence[Target], scratch: Scratch) -> Tally:
        """Compute the tiles that unwritten blocks need. Write each block as soon as its tiles are there."""
        ledger = _Ledger(plan.tiling, targets, scratch.kept())
        tally = scratch.tally_without(ledger.tiles)
        total = math.prod(plan.tiling.grid)
        done = total - len(ledger.tiles)
        self._note_resuming(done, total, "tiles")

        with progress_of(plan.method._label(), "tiles", done, total, self.show_progress) as advance:
            while ledger.tiles or ledger.ready or len(self.pool):
                while (ledger.tiles or ledger.ready) and len(self.pool) < self.pool.capacity():
                    if ledger.ready:
                        number, block = key = ledger.ready.popleft()
                        self.pool.submit(("block", key), _block_task(plan, targets[number], block, scratch))
                    else:
                        tile = ledger.tiles.popleft()
                        read = region_reader(plan.source, plan.tiling.reach(tile))
                        task = partial(_store_tile, plan.tile_work(tile), read, estimates, scratch, tile)
                        self.pool.submit(("tile", tile), task, kernel=True)
                (kind, which), value = self.pool.next_finished()
                self.made_progress()
                if kind == "tile":
                    ledger.computed(which)
                    tally.add(value)
                    advance()
                else:
                    for tile in ledger.written(*which):
                        scratch.remove(tile)
        return tally

    def _note_resuming(self, done: int, total: int, unit: str) -> None:
        self.own_shares.append(1 - done / total if total else 0)
        if done:
            count = f"{done:,} of {total:,} {unit} ({done / total:.0%})"
            log.info("Resuming: %s were already done.", count)


class _Ledger:
    """The tiles still to compute, and the blocks whose tiles are all there."""

    def __init__(self, tiling: Tiling, targets: Sequence[Target], kept: set[Index]) -> None:
        self._tiling, self._targets = tiling, targets
        self._waiting_blocks: Counter[Index] = Counter()  # By tile.
        self._missing_tiles: dict[tuple[int, Index], int] = {}  # By output and block.
        for number, target in enumerate(targets):
            for block in target.unwritten():
                tiles = tiling.touching(target.blocks.region(block))
                self._waiting_blocks.update(tiles)
                self._missing_tiles[number, block] = len(set(tiles) - kept)
        # In the order that the blocks need them, which keeps the scratch small.
        self.tiles = deque(tile for tile in self._waiting_blocks if tile not in kept)
        self.ready = deque(key for key, missing in self._missing_tiles.items() if not missing)

    def computed(self, tile: Index) -> None:
        for number, target in enumerate(self._targets):
            for block in target.blocks.touching(self._tiling.extent(tile)):
                if (number, block) in self._missing_tiles:
                    self._missing_tiles[number, block] -= 1
                    if not self._missing_tiles[number, block]:
                        self.ready.append((number, block))

    def written(self, number: int, block: Index) -> list[Index]:
        """The tiles that no block needs any more."""
        tiles = self._tiling.touching(self._targets[number].blocks.region(block))
        self._waiting_blocks.subtract(tiles)
        return [tile for tile in tiles if not self._waiting_blocks[tile]]


def estimate_task(plan: Plan) -> Callable[[], dict[str, Any]]:
    probes, find = plan.estimate_step()
    return partial(_estimate, find, [(region_reader(plan.source, region), cut) for region, cut in probes])


def _block_task(plan: Plan, target: Target, block: Index, scratch: Scratch) -> Callable[[], None]:
    tiles, work = plan.block_work(target.blocks.region(block))
    source = region_reader(plan.source, work.region) if work.controls.limit_the_result else None
    read = partial(_blend_block, work, scratch, tiles, source)
    if target.removed_from is not None:
        read = partial(_removed_block, work, region_reader(target.removed_from, work.region), read)
    return target.store(block, read)


def _estimate(find: Callable[..., dict[str, Any]], probes: Sequence[tuple[Reader, Any]]) -> dict[str, Any]:
    return find(*(cut(read()) for read, cut in probes))


def _store_tile(work: TileWork, read: Reader, estimates: dict[str, Any], scratch: Scratch, tile: Index) -> Tally:
    total, tally = work.run(read(), estimates)
    scratch.write(tile, total, tally)
    return tally


def _blend_block(work: BlockWork, scratch: Scratch, tiles: Sequence[Index], source: Reader | None) -> np.ndarray:
    parts = [intersection(work.region, extent) for extent in work.extents]
    samples = (scratch.read(*each) for each in zip(tiles, work.extents, parts, strict=True))
    return replace(work, extents=parts).result(samples, source() if source else None)


def _removed_block(work: BlockWork, before: Reader, after: Reader) -> np.ndarray:
    return work.removed(before(), after())


def _store_block(read: Reader, write: Callable[[np.ndarray], None], marks: Folder, name: str) -> None:
    write(read())
    marks.write(name)

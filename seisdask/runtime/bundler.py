"""The runner's next task: which tiles and blocks go in it, and all that a worker needs for them."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from seisdask.core.region import Blocks, Index, Region
from seisdask.engine.plan import Plan
from seisdask.io import region_reader
from seisdask.io.folder import Folder
from seisdask.io.write.writer import Writer
from seisdask.runtime.ledger import Ledger
from seisdask.runtime.pools import Pool
from seisdask.runtime.scratch import Scratch, name_of
from seisdask.runtime.tasks import BlockTask, Bundle, Delivery, Report, TileTask

MOST_TILES_A_TASK = 8  # All of them are done again if their worker dies.


@dataclass(frozen=True)
class Target:
    """An output that has been begun, and the folder that marks its written blocks."""

    writer: Writer
    marks: Folder
    removed_from: xr.DataArray | None = None  # Write this less the result, in place of the result.

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.writer.chunks)

    def unwritten(self) -> list[Index]:
        written = self.marks.names()
        return [block for block in self.blocks if name_of(block) not in written]

    def delivery(self, block: Index, region: Region) -> Delivery:
        before = None if self.removed_from is None else region_reader(self.removed_from, region)
        return Delivery(self.writer.block_writer(region), self.marks, block, before)


@dataclass
class Bundler:
    """A task has one tile or one block, unless the workers would finish more than a scheduler can hand out."""

    plan: Plan
    estimates: dict[str, Any]
    scratch: Scratch
    ledger: Ledger
    lacking: Mapping[Index, Sequence[Target]]  # The outputs that lack each block.
    pool: Pool
    tiles_done: int = 0
    tile_seconds: float = 0.0

    def note(self, report: Report) -> None:
        self.tiles_done += len(report.computed)
        self.tile_seconds += report.tile_seconds

    def next(self) -> Bundle | None:
        """None while there is nothing to start."""
        ledger, slots = self.ledger, max(self.pool.slots(), 1)
        tiles_a_second = slots * self.tiles_done / self.tile_seconds if self.tile_seconds else 0
        size = min(max(1, math.ceil(tiles_a_second / self.pool.tasks_a_second)), MOST_TILES_A_TASK)
        if not ledger.tiles and len(ledger.ready) < (size if len(self.pool) else 1):
            return None
        blocks = _first(ledger.ready, 2 * size - 1)
        # Tasks shrink toward the end, so that the workers finish together.
        tiles = [] if blocks and size == 1 else _first(ledger.tiles, min(size, math.ceil(len(ledger.tiles) / slots)))
        is_crowded = size > 1 and size * slots > min(self.plan.tiling.grid[:2])
        return Bundle(
            self.scratch,
            self.estimates if tiles else {},
            ledger.take_spent(),
            list(map(self._block_task, blocks)),
            [self._tile_task(tile, is_crowded) for tile in tiles],
        )

    def _tile_task(self, tile: Index, is_crowded: bool) -> TileTask:
        """`is_crowded` says that more than a diagonal of tiles runs at once.

        A neighbour is then seldom done in time, and the client would make each block's task twice.
        """
        plan, awaited = self.plan, self.ledger.awaited_by(tile)
        blocks = None if is_crowded and awaited else list(map(self._block_task, self.ledger.blocks_for(tile)))
        read = region_reader(plan.source, plan.tiling.reach(tile))
        return TileTask(tile, plan.tile_work(tile), read, blocks, awaited)

    def _block_task(self, block: Index) -> BlockTask:
        region = self.scratch.map.region(block)
        work = self.plan.block_work(region)[1]
        source = region_reader(self.plan.source, region) if work.controls.limit_the_result else None
        return BlockTask(block, work, source, [target.delivery(block, region) for target in self.lacking[block]])


def _first(queue: deque[Index], count: int) -> list[Index]:
    return [queue.popleft() for _ in range(min(count, len(queue)))]

"""What a worker does for the batch runner: compute a tile, and write blocks."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisdask.core.region import Index, common_part, shape_of
from seisdask.engine.plan import BlockWork
from seisdask.engine.tally import Tally
from seisdask.engine.tile_work import TileWork
from seisdask.io.folder import Folder
from seisdask.io.read.lazy import Reader
from seisdask.runtime.scratch import Kept, Scratch, name_of


@dataclass(frozen=True)
class Delivery:
    """One block, to one output."""

    write: Callable[[np.ndarray], None]
    marks: Folder
    block: Index
    removed_from: Reader | None = None

    def __call__(self, samples: np.ndarray) -> None:
        self.write(samples)
        self.marks.write(name_of(self.block))


@dataclass(frozen=True)
class BlockTask:
    """Sums the tiles on a block, and writes it to each output that lacks it."""

    block: Index
    work: BlockWork
    source: Reader | None
    deliveries: Sequence[Delivery]

    def __call__(self, scratch: Scratch, own: np.ndarray | None = None) -> None:
        """`own` is the owner's part of the block, where that is at hand. It is added to in place."""
        *others, owner = scratch.map.tiles_on(self.block)
        region = self.work.region
        total = scratch.part(owner, self.block) if own is None else own
        if total.shape != shape_of(region):
            total, part = np.zeros(shape_of(region), np.float32), total
            total[common_part(region, scratch.map.extent(owner))] = part
        total = np.require(total, np.float32, "W")
        for tile in others:
            total[common_part(region, scratch.map.extent(tile))] += scratch.part(tile, self.block)
        result = replace(self.work, extents=[region]).result([total], self.source() if self.source else None)
        for deliver in self.deliveries:
            deliver(self.work.removed(deliver.removed_from(), result) if deliver.removed_from else result)


@dataclass(frozen=True)
class TileTask:
    """Computes a tile, and writes its own blocks from memory if its neighbours' margins are there by then."""

    tile: Index
    work: TileWork
    read: Reader
    blocks: Sequence[BlockTask] | None  # With None, they are left to a later task.
    awaited: Collection[Index]  # The neighbours that had not finished when this task was made.

    def __call__(self, scratch: Scratch, estimates: dict[str, Any]) -> tuple[Tally, bool]:
        """The tile's counts, and whether it wrote its blocks."""
        total, tally = self.work.run(self.read(), estimates)
        scratch.keep(self.tile, total, owned=False)
        scratch.count(self.tile, tally)
        if self.blocks is None or not all(map(scratch.is_counted, self.awaited)):
            scratch.keep(self.tile, total, owned=True)
            return tally, False
        for task in self.blocks:
            task(scratch, total[common_part(scratch.map.extent(self.tile), task.work.region)])
        return tally, True


@dataclass(frozen=True)
class Report:
    written: list[Index]
    computed: list[tuple[Index, Tally, bool]]  # Each tile, its counts, and whether it wrote its blocks.
    tile_seconds: float  # Of all its tiles.


@dataclass(frozen=True)
class Bundle:
    """One task for the pool."""

    scratch: Scratch
    estimates: dict[str, Any]
    spent: Sequence[Kept]  # Deleting is a request for each file, which the client has no time for.
    blocks: Sequence[BlockTask]
    tiles: Sequence[TileTask]

    def __call__(self) -> Report:
        self.scratch.remove(self.spent)
        for task in self.blocks:
            task(self.scratch)
        started = time.perf_counter()
        computed = [(task.tile, *task(self.scratch, self.estimates)) for task in self.tiles]
        return Report([task.block for task in self.blocks], computed, time.perf_counter() - started)


def copy_block(read: Reader, deliver: Delivery) -> None:
    deliver(read())


def find_estimates(find: Callable[..., dict[str, Any]], probes: Sequence[tuple[Reader, Any]]) -> dict[str, Any]:
    return find(*(cut(read()) for read, cut in probes))

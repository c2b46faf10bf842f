"""The batch runner: a bounded number of tasks at a time, with finished work kept in storage.

Every task writes files that no other task writes, and can be repeated. So a job resumes by looking at what
is there.
"""

import json
import logging
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seisdask.engine.folder import Folder
from seisdask.engine.plan import BlockWork, Plan
from seisdask.engine.pools import Pool
from seisdask.engine.progress import progress_of
from seisdask.engine.tally import Tally
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Blocks, Index
from seisdask.io import region_reader
from seisdask.io.writer import Writer

log = logging.getLogger("seisdask")
Reader = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Target:
    """An output that has been begun, and the folder that marks its written blocks."""

    writer: Writer
    marks: Folder
    removed_from: xr.DataArray | None = None  # Write this less the result, in place of the result.

    def unwritten(self) -> list[Index]:
        written = self.marks.names()
        return [block for block in Blocks(self.writer.chunks) if _name(block) not in written]

    def store(self, block: Index, read: Reader) -> Callable[[], None]:
        write = self.writer.block_writer(Blocks(self.writer.chunks).region(block))
        return partial(_store_block, read, write, self.marks, _name(block))


@dataclass(frozen=True)
class Run:
    pool: Pool
    show_progress: bool
    made_progress: Callable[[], None]

    def estimates(self, plan: Plan, stage: Folder) -> dict[str, Any]:
        """The plan's estimates, found once: a resumed job must go on with the same."""
        if (kept := stage.read("estimates.json")) is None:
            kept = json.dumps(self.pool.run(estimate_task(plan))).encode()
            stage.write("estimates.json", kept)
        return json.loads(kept)

    def copy(self, survey: xr.DataArray, targets: Sequence[Target], label: str) -> None:
        """Write a survey whose blocks can each be read on their own."""
        todo = deque((number, block) for number, target in enumerate(targets) for block in target.unwritten())
        total = sum(len(Blocks(target.writer.chunks)) for target in targets)
        _tell_of_resuming(total - len(todo), total, "blocks")
        with progress_of(label, "blocks", total - len(todo), total, self.show_progress) as advance:
            while todo or len(self.pool):
                while todo and len(self.pool) < self.pool.capacity():
                    number, block = key = todo.popleft()
                    region = Blocks(targets[number].writer.chunks).region(block)
                    self.pool.submit(key, targets[number].store(block, region_reader(survey, region)))
                self.pool.next_finished()
                self.made_progress()
                advance()

    def tiles(self, plan: Plan, estimates: dict[str, Any], targets: Sequence[Target], stage: Folder) -> Tally:
        """Compute the tiles that unwritten blocks need. Write each block as soon as its tiles are there."""
        scratch, tallies = (stage / "tiles").make(), (stage / "tallies").make()
        needs = {
            (number, block): plan.tiling.touching(Blocks(target.writer.chunks).region(block))
            for number, target in enumerate(targets)
            for block in target.unwritten()
        }
        users = Counter(tile for tiles in needs.values() for tile in tiles)
        kept, counted = scratch.names(), tallies.names()
        # In the order that the blocks need them, which keeps the scratch small.
        ordered = dict.fromkeys(tile for key in sorted(needs) for tile in needs[key])
        todo = deque(t for t in ordered if f"{_name(t)}.npy" not in kept or _name(t) not in counted)
        waiting: dict[Index, list[tuple[int, Index]]] = {tile: [] for tile in todo}
        missing: Counter[tuple[int, Index]] = Counter()
        for key, tiles in needs.items():
            for tile in waiting.keys() & tiles:
                waiting[tile].append(key)
                missing[key] += 1
        ready = deque(key for key in needs if not missing[key])

        tally = Tally()
        for name in counted - {_name(tile) for tile in todo}:
            tally.add(Tally(**{**json.loads(tallies.read(name) or "{}"), "kernel_seconds": 0.0}))
        total = len(Blocks(plan.tiling.chunks))
        _tell_of_resuming(total - len(todo), total, "tiles")

        with progress_of(plan.method._label(), "tiles", total - len(todo), total, self.show_progress) as advance:
            while todo or ready or len(self.pool):
                while (ready or todo) and len(self.pool) < self.pool.capacity():
                    if ready:
                        number, block = key = ready.popleft()
                        self.pool.submit(("block", key), _block_task(plan, targets[number], block, scratch))
                    else:
                        tile = todo.popleft()
                        read = region_reader(plan.source, plan.tiling.extent(tile))
                        task = partial(_store_tile, plan.tile_work(tile), read, estimates, stage, _name(tile))
                        self.pool.submit(("tile", tile), task, kernel=True)
                (kind, which), value = self.pool.next_finished()
                self.made_progress()
                if kind == "tile":
                    tally.add(value)
                    advance()
                    missing.subtract(waiting[which])
                    ready.extend(key for key in waiting.pop(which) if not missing[key])
                else:
                    users.subtract(needs[which])
                    for tile in needs[which]:
                        if not users[tile]:
                            scratch.remove(f"{_name(tile)}.npy")
        return tally


def estimate_task(plan: Plan) -> Callable[[], dict[str, Any]]:
    probes = [(region_reader(plan.source, region), cut) for region, cut in plan.probes()]
    return partial(_estimate, plan.find_estimates(), probes)


def _block_task(plan: Plan, target: Target, block: Index, scratch: Folder) -> Callable[[], None]:
    tiles, work = plan.block_work(Blocks(target.writer.chunks).region(block))
    names = [f"{_name(tile)}.npy" for tile in tiles]
    source = region_reader(plan.source, work.region) if work.controls.limit_the_result else None
    read = partial(_blend_block, work, scratch, names, source)
    if target.removed_from is not None:
        read = partial(_removed_block, work, region_reader(target.removed_from, work.region), read)
    return target.store(block, read)


def _name(index: Index) -> str:
    return ".".join(map(str, index))


def _tell_of_resuming(done: int, total: int, unit: str) -> None:
    if done:
        log.info("Resuming: %s of %s %s (%.0f%%) were already done.", f"{done:,}", f"{total:,}", unit, 100 * done / total)


def _estimate(find: Callable[..., dict[str, Any]], probes: Sequence[tuple[Reader, Any]]) -> dict[str, Any]:
    return find(*(cut(read()) for read, cut in probes))


def _store_tile(work: TileWork, read: Reader, estimates: dict[str, Any], stage: Folder, name: str) -> Tally:
    total, tally = work.run(read(), estimates)
    (stage / "tiles").write_array(f"{name}.npy", total)
    (stage / "tallies").write(name, json.dumps(asdict(tally)).encode())
    return tally


def _blend_block(work: BlockWork, scratch: Folder, names: Sequence[str], source: Reader | None) -> np.ndarray:
    return work.result(map(scratch.read_array, names), source() if source else None)


def _removed_block(work: BlockWork, before: Reader, after: Reader) -> np.ndarray:
    return work.removed(before(), after())


def _store_block(read: Reader, write: Callable[[np.ndarray], None], marks: Folder, name: str) -> None:
    write(read())
    marks.write(name)

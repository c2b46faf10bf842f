"""The batch runner: a bounded number of tasks at a time, with finished work kept in storage.

Every task writes files that no other task writes, and can be repeated. So a job resumes by looking at what
is there.
"""

import json
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import xarray as xr

from seisdask.core.region import Index
from seisdask.engine.plan import Plan
from seisdask.engine.tally import Tally
from seisdask.engine.tiles import Tiling
from seisdask.io import region_reader
from seisdask.io.folder import Folder
from seisdask.io.write.writer import Writer
from seisdask.runtime.bundler import Bundler, Target
from seisdask.runtime.ledger import Ledger
from seisdask.runtime.pools import Pool, retried
from seisdask.runtime.progress import progress_of
from seisdask.runtime.scratch import Scratch
from seisdask.runtime.tasks import Report, copy_block, find_estimates

MOST_TASKS_A_MESSAGE = 32  # More would only keep workers waiting for the first.

log = logging.getLogger("seisdask")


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
        todo = [(target, target.blocks, target.unwritten()) for target in targets]
        total = sum(len(blocks) for _, blocks, _ in todo)
        done = total - sum(len(unwritten) for *_, unwritten in todo)
        self._note_resuming(done, total, "blocks")
        jobs = (
            partial(copy_block, region_reader(survey, region), target.delivery(block, region))
            for target, blocks, unwritten in todo
            for block, region in zip(unwritten, map(blocks.region, unwritten), strict=True)
        )
        with progress_of(label, "blocks", done, total, self.show_progress) as advance:
            for _ in self.pool.finishing(jobs):
                self.made_progress()
                advance()

    def tiles(self, plan: Plan, estimates: dict[str, Any], targets: Sequence[Target], stage: Folder) -> Tally:
        """Compute the tiles that unwritten blocks need. Write each block as soon as its tiles are there."""
        scratch = Scratch.at(stage, plan.tiling, chunks_for(plan.tiling, [target.writer for target in targets]))
        lacking: dict[Index, list[Target]] = {}
        for target in targets:
            target.writer.chunks = scratch.chunks
            for block in target.unwritten():
                lacking.setdefault(block, []).append(target)
        ledger = Ledger(scratch.map, lacking, scratch.kept())
        tally = scratch.recount(ledger.tiles)
        total = math.prod(plan.tiling.grid)
        done = total - len(ledger.tiles)
        self._note_resuming(done, total, "tiles")

        bundler = Bundler(plan, estimates, scratch, ledger, lacking, self.pool)
        with progress_of(plan.method._label(), "tiles", done, total, self.show_progress) as advance:
            while ledger.tiles or ledger.ready or len(self.pool):
                self._fill_the_pool(bundler)
                report: Report = self.pool.next_finished()[1]
                self.made_progress()
                bundler.note(report)
                for block in report.written:
                    ledger.written(block)
                for tile, counts, wrote_its_blocks in report.computed:
                    tally.add(counts)
                    ledger.computed(tile, wrote_its_blocks)
                    advance()
        return tally

    def _fill_the_pool(self, bundler: Bundler) -> None:
        """Several tasks at a time on a large cluster, whose workers have others queued meanwhile."""
        count = min(1 + self.pool.slots() // 8, MOST_TASKS_A_MESSAGE)
        while len(self.pool) + count <= self.pool.capacity():
            if not (bundles := list(islice(iter(bundler.next, None), count))):
                return
            for kernel in (False, True):
                self.pool.submit_together([each for each in bundles if bool(each.tiles) == kernel], kernel)

    def commit(self, target: Target) -> None:
        """Make a finished output appear. What is left to move is moved by the workers."""
        retried(partial(target.writer.commit, self.pool.map))

    def _note_resuming(self, done: int, total: int, unit: str) -> None:
        self.own_shares.append(1 - done / total if total else 0)
        if done:
            count = f"{done:,} of {total:,} {unit} ({done / total:.0%})"
            log.info("Resuming: %s were already done.", count)


def chunks_for(tiling: Tiling, writers: Sequence[Writer]) -> tuple[tuple[int, ...], ...]:
    """The blocks of a method's outputs. Where the formats leave the choice, each tile owns one."""
    return next((writer.chunks for writer in writers if writer.has_fixed_chunks), tiling.chunks)


def estimate_task(plan: Plan) -> Callable[[], dict[str, Any]]:
    probes, find = plan.estimate_step()
    return partial(find_estimates, find, [(region_reader(plan.source, region), cut) for region, cut in probes])

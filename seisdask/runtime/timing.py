"""How long a plan will take, from running a few parts of it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from seisdask.core.region import Index
from seisdask.engine.plan import Plan
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Tiling
from seisdask.io import region_reader
from seisdask.io.read.lazy import Reader
from seisdask.runtime.pools import Pool
from seisdask.runtime.runner import estimate_task

# Windows differ in cost with their data and their fold, so parts from all over the survey are timed, for as long as
# a user will wait. A part has several windows if they are quick, since those run faster in stacks.
PART_SECONDS, BUDGET_SECONDS = 0.25, 3.0
FEWEST_PARTS, MOST_PARTS = 4, 16
DRAWN_WINDOWS = 500  # To find the share that have work, within a few percent.


@dataclass(frozen=True)
class Timing:
    busy_windows: int
    timed_windows: int
    serial_seconds: float  # The estimates, and loading the kernel.
    tile_seconds: float  # Reading and computing all the tiles, on one thread.


def timing_of(plan: Plan, pool: Pool) -> Timing:
    serial, estimates = pool.run(partial(_timed, estimate_task(plan)))
    single = Tiling(plan.tiling.axes, (1,) * plan.source.ndim)
    busy, share = _busy_windows(plan, single)
    count = round(share * single.window_count)
    if not busy:
        return Timing(0, 0, serial, 0)

    def times(tiling: Tiling, tiles: Sequence[Index]) -> list[tuple[float, int]]:
        parts = [(plan.tile_work(tile, tiling), region_reader(plan.source, tiling.reach(tile))) for tile in tiles]
        return pool.run(partial(_time_parts, parts, estimates), kernel=True)

    (first, _), (again, _) = times(single, busy[:1] * 2)
    parts = _parts_of(plan.tiling, PART_SECONDS / max(again, 1e-4))
    timed = times(parts, _holding(busy[:MOST_PARTS], parts))
    seconds, windows = map(sum, zip(*timed, strict=True))
    tiles = _holding(busy[:2], plan.tiling)
    reads = [pool.run(partial(_seconds_of, region_reader(plan.source, plan.tiling.reach(tile)))) for tile in tiles]
    work = count * seconds / max(windows, 1) + math.prod(plan.tiling.grid) * min(reads)
    return Timing(count, windows, serial + max(first - again, 0), work)


def _busy_windows(plan: Plan, single: Tiling) -> tuple[list[Index], float]:
    """Of some random windows, those that hold live traces and reach the gate; and their share."""
    picks = np.random.default_rng(0).choice(single.window_count, min(DRAWN_WINDOWS, single.window_count), replace=False)
    extents = {tile: single.extent(tile) for tile in zip(*np.unravel_index(picks, single.grid), strict=True)}
    busy = [tile for tile, extent in extents.items() if plan.controls.reach(extent) and plan.live[extent[:-1]].any()]
    return busy, len(busy) / len(picks)


def _parts_of(tiling: Tiling, windows: float) -> Tiling:
    """Parts of tiles with about this many windows. They grow in time first, as tiles do."""
    counts: list[int] = []
    for most in reversed(tiling.windows_per_tile):
        counts.insert(0, max(1, min(most, int(windows / math.prod(counts)))))
    return Tiling(tiling.axes, tuple(counts))


def _holding(windows: Sequence[Index], tiling: Tiling) -> list[Index]:
    return list(dict.fromkeys(tuple(np.floor_divide(window, tiling.windows_per_tile).tolist()) for window in windows))


def _time_parts(parts: Sequence[tuple[TileWork, Reader]], estimates: dict[str, Any]) -> list[tuple[float, int]]:
    """The seconds of each, and how many of its windows had work."""
    timed: list[tuple[float, int]] = []
    for work, read in parts:
        seconds, (_, tally) = _timed(partial(work.run, read(), estimates))
        timed.append((seconds, math.prod(len(axis.starts) for axis in work.axes) - tally.skipped))
        if len(timed) >= FEWEST_PARTS and sum(seconds for seconds, _ in timed) > BUDGET_SECONDS:
            break
    return timed


def _timed(job: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = job()
    return time.perf_counter() - started, value


def _seconds_of(job: Callable[[], Any]) -> float:
    return _timed(job)[0]

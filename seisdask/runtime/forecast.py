"""What a plan will cost, worked out before it runs."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.system
import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.region import Blocks, Index
from seisdask.engine.devices import CPU_STACK_BYTES
from seisdask.engine.layout import tiling_for
from seisdask.engine.plan import Plan
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Tiling
from seisdask.io import region_reader
from seisdask.noise.guard import working_copies

# An idle worker with its libraries loaded.
IDLE_BYTES = {"numpy": 250e6, "any": 250e6, "torch": 450e6}
# A tile's samples, the bytes they were read from, its masks and its sum; a gain adds double-precision copies.
TILE_COPIES, GAIN_COPIES = 4, 8
TIMED_WINDOWS = 3
LIMIT_OVER_NEED = 1.3  # By default, Dask pauses a worker at 80% of its memory limit.


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.2f} TB"


def task_bytes(plan: Plan, tiling: Tiling | None = None) -> float:
    """The memory of a worker that is computing one tile."""
    tiling = tiling or plan.tiling
    copies = TILE_COPIES + GAIN_COPIES * bool(plan.options.gain_power or plan.options.agc_ms)
    kernel_copies = working_copies(plan.method)
    kernel = max(4 * kernel_copies * math.prod(tiling.window), CPU_STACK_BYTES)
    return IDLE_BYTES[plan.method.library] + 4 * copies * math.prod(tiling.tile_shape) + kernel


def local_memory() -> float:
    """What this machine, or its container, can give to workers."""
    from distributed.system import MEMORY_LIMIT

    return 0.9 * MEMORY_LIMIT


def local_slots(needed: float) -> int:
    """One task a core, or as many as this machine's memory holds."""
    return max(1, min(dask.system.CPU_COUNT, int(local_memory() // needed)))


def require_memory(plan: Plan, available: float) -> None:
    """Refuse a plan that cannot fit a worker, and name a window that would."""
    needed = task_bytes(plan)
    if needed <= available:
        return
    window, fix = list(plan.tiling.window), ""
    while not fix and max(window) > 8:
        # Tiles hold whole traces, so a narrower window saves more than a shorter one.
        axis = int(np.argmax(window[:-1])) if max(window[:-1], default=0) > 8 else -1
        window[axis] = max(8, window[axis] * 3 // 4)
        if task_bytes(plan, tiling_for(plan.source, window, plan.overlap)) <= available:
            fix = f"Set the window to {','.join(map(str, window))}, or give"
    raise SeisdaskError(
        f"With a window of {','.join(map(str, plan.tiling.window))}, {plan.method._label()} needs about "
        f"{size_text(needed)} for each worker thread, and the workers have {size_text(available)}. "
        f"{fix or 'Give'} each a memory_limit of {size_text(needed * LIMIT_OVER_NEED)}, or run fewer on a machine."
    )


def scratch_bytes(tiling: Tiling, chunks: Sequence[Sequence[int]], slots: int) -> float:
    """The most that finished tiles take up while they wait for the last block that needs them."""
    blocks = Blocks(chunks)
    needs = [tiling.touching(blocks.region(block)) for block in blocks]
    last_use = {tile: turn for turn, tiles in enumerate(needs) for tile in tiles}
    held: set[Index] = set()
    most = 0
    for turn, tiles in enumerate(needs):
        held.update(tiles)
        most = max(most, len(held))
        held.difference_update(tile for tile in tiles if last_use[tile] == turn)
    return 4.0 * math.prod(tiling.tile_shape) * min(most + 2 * slots + 4, len(last_use))


def timing_task(plan: Plan, estimates: dict[str, Any]) -> Callable[[], float]:
    """A task that runs a few real windows, and gives the seconds that one takes."""
    single = Tiling(plan.tiling.axes, (1,) * plan.source.ndim)
    busy = _sampled_windows(plan)[0][:TIMED_WINDOWS]
    samples = [(plan.tile_work(tile, single), region_reader(plan.source, single.reach(tile))) for tile in busy]
    return partial(_seconds_a_window, samples, estimates)


def _seconds_a_window(samples: Sequence[tuple[TileWork, Callable[[], np.ndarray]]], estimates: dict[str, Any]) -> float:
    seconds = []
    # The first again at the end: its first run includes compiling and loading the kernel.
    for work, read in [*samples, *samples[:1]]:
        data = read()
        started = time.perf_counter()
        skipped = work.run(data, estimates)[1].skipped
        seconds.append(None if skipped else time.perf_counter() - started)
    timed = [each for each in seconds[1:] if each is not None]
    return float(np.mean(timed)) if timed else 0.0


def busy_windows(plan: Plan) -> int:
    """About how many windows the method will run on."""
    busy, sampled = _sampled_windows(plan)
    return round(plan.tiling.window_count * len(busy) / sampled)


def _sampled_windows(plan: Plan) -> tuple[list[Index], int]:
    """Of some random windows, those that hold live traces and reach the gate; and how many were drawn."""
    single = Tiling(plan.tiling.axes, (1,) * plan.source.ndim)
    picks = np.random.default_rng(0).choice(single.window_count, min(500, single.window_count), replace=False)
    extents = {tile: single.extent(tile) for tile in zip(*np.unravel_index(picks, single.grid), strict=True)}
    return [t for t, e in extents.items() if plan.controls.reach(e) and plan.live[e[:-1]].any()], len(picks)

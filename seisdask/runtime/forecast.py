"""What a plan will cost, worked out before it runs."""

import math
from collections.abc import Sequence

import dask.system
import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.core.region import shape_of
from seisdask.engine.devices import CPU_STACK_BYTES
from seisdask.engine.layout import tiling_for
from seisdask.engine.plan import Plan
from seisdask.engine.tiles import Tiling
from seisdask.noise.guard import working_copies
from seisdask.runtime.block_map import BlockMap, turn_of

# An idle worker with its libraries loaded.
IDLE_BYTES = {"numpy": 250e6, "any": 250e6, "torch": 450e6}
CUDA_BYTES = 1.5e9  # An allowance, not a measurement, for what CUDA's context and libraries add on the host.
# A tile's samples, the bytes they were read from, its masks and its sum; a gain adds double-precision copies.
TILE_COPIES, GAIN_COPIES = 4, 8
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
    idle = IDLE_BYTES[plan.method.library] + CUDA_BYTES * (plan.options.device == "cuda")
    return idle + 4 * copies * math.prod(tiling.tile_shape) + kernel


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
    """The most that finished tiles take up while they wait for the blocks that need them."""
    blocks, middle = BlockMap(tiling, chunks), tuple((count - 1) // 2 for count in tiling.grid)
    margins = blocks.blocks_of(middle, owned=False)
    samples = sum(math.prod(shape_of(blocks.part(middle, block))) for block in margins)
    diagonals = 1 + max((turn_of(blocks.owner(block))[0] - turn_of(middle)[0] for block in margins), default=0)
    tiles, whole = math.prod(tiling.grid), math.prod(tiling.tile_shape)
    # Any tile in hand may finish before its neighbours, and then all of it waits.
    waiting = samples * diagonals * tiles / max(tiling.grid[:2]) + whole * (2 * slots + 4)
    return 4.0 * min(waiting, whole * tiles)

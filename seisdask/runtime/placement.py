"""Which device a step runs on, and the tiles that suit it."""

import json
import logging
import math
from functools import partial

from seisdask.engine import devices
from seisdask.engine.plan import Plan
from seisdask.engine.tiles import Tiling
from seisdask.io.folder import Folder
from seisdask.runtime.forecast import require_memory, task_bytes
from seisdask.runtime.pools import Pool

log = logging.getLogger("seisdask")


def require_fit(plan: Plan, pool: Pool) -> None:
    """Refuse a plan that these workers cannot run, and send its kernels to those that can."""
    pool.place_kernels(plan.method.library if plan.options.device == "cuda" else None)
    pool.make_room(task_bytes(plan))
    require_memory(plan, pool.slot_bytes())


def placed(plan: Plan, pool: Pool, stage: Folder) -> Plan:
    """The plan on one device. A stage that was begun keeps its tiles, whatever the device is now."""
    plan = plan.on("cuda" if _takes_gpu(plan, pool) else "cpu")
    if (kept := stage.read("tiles.json")) is None:
        kept = json.dumps(_tiling(plan, pool).windows_per_tile).encode()
        stage.write("tiles.json", kept)
    plan = plan.on(plan.options.device, Tiling(plan.tiling.axes, tuple(json.loads(kept))))
    require_fit(plan, pool)
    return plan


def _takes_gpu(plan: Plan, pool: Pool) -> bool:
    library = plan.method.library
    if plan.options.device != "auto" or not (gpus := pool.gpus(library)):
        return plan.options.device == "cuda"
    pool.place_kernels(library)
    tiling = plan.tiling.for_gpu()
    job = partial(plan.trial.gains, tiling.window_count, math.prod(tiling.windows_per_tile), pool.slots(), gpus)
    gains = bool(pool.run(job, kernel=True))
    log.info("After a short timing, %s runs on the %s.", plan.method._label(), "GPU" if gains else "CPUs")
    return gains


def _tiling(plan: Plan, pool: Pool) -> Tiling:
    if plan.options.device == "cpu":
        return plan.tiling
    pool.place_kernels(plan.method.library)
    samples = pool.run(partial(devices.gpu_tile_samples, plan.method), kernel=True)
    # Smaller ones serve where the workers' own memory is short.
    while (tiling := plan.tiling.for_gpu(samples)) != plan.tiling and task_bytes(plan, tiling) > pool.slot_bytes():
        samples //= 2
    return tiling

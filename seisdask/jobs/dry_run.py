"""What a job would do and cost, from its plan and a few real windows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from seisdask.core import history
from seisdask.core.region import Blocks
from seisdask.core.survey import sizes_text
from seisdask.engine.plan import Plan
from seisdask.io import make_writer
from seisdask.io.segy.fields import TRACE_HEADER_BYTES
from seisdask.jobs.run import Prepared
from seisdask.jobs.spec import MethodStep
from seisdask.runtime import forecast
from seisdask.runtime.forecast import size_text
from seisdask.runtime.pools import Pool, current_pool
from seisdask.runtime.progress import duration
from seisdask.runtime.runner import estimate_task


def describe(prepared: Prepared) -> str:
    job, surveys = prepared.job, prepared.surveys
    lines = [f"Input: {sizes_text(surveys[0])}"]
    total_seconds, scratch = 0.0, 0.0
    first = prepared.outputs[0]
    chunks = make_writer(surveys[-1], first.path, **first.formats).chunks
    with _timing_pool(prepared) as (pool, slots):
        timed_on = surveys[0]
        for number, (step, plan) in enumerate(zip(job.steps, prepared.plans, strict=True)):
            result, last = surveys[number + 1], number == len(job.steps) - 1
            stores = 4.0 * (surveys[number].size * (number > 0) + result.size * (not last))
            name = history.steps(result)[-1]["operation"]
            if plan is None or not isinstance(step, MethodStep):
                lines.append(f"Step {number + 1}: {name}, giving {sizes_text(result)} (not timed)")
                timed_on, scratch = step.apply(timed_on), max(scratch, stores)
                continue
            # Timed on what the earlier methods would be given: their own results do not exist yet.
            trial = plan if timed_on is surveys[number] else Plan(timed_on, plan.method, plan.options)
            estimates = pool.run(estimate_task(trial))
            busy = forecast.busy_windows(plan)
            tiles = math.prod(plan.tiling.grid)
            seconds = busy * pool.run(forecast.timing_task(trial, estimates), kernel=True) / min(slots, tiles)
            total_seconds += seconds
            step_chunks = chunks if last else plan.tiling.chunks
            blocks = len(Blocks(step_chunks)) * (len(job.outputs) if last else 1)
            scratch = max(scratch, stores + forecast.scratch_bytes(plan.tiling, step_chunks, slots))
            lines += [
                f"Step {number + 1}: {name} with {plan.method._label()}",
                f"  windows   {plan.tiling.window_count:,} of {_by(plan.tiling.window)}, overlap "
                f"{', '.join(f'{share:g}' for share in plan.overlap)}; about {busy:,} have work",
                f"  tasks     {tiles:,} tiles of up to {_by(plan.tiling.tile_shape)}, and {blocks:,} blocks to write",
                f"  memory    {size_text(forecast.task_bytes(plan))} a worker thread",
                f"  time      {duration(seconds) if seconds else 'unknown: the windows tried were empty'}",
            ]
    lines.append(f"Scratch: up to {size_text(scratch)}, beside the first output")
    traces = math.prod(surveys[-1].shape[:-1])
    size = size_text(4 * surveys[-1].size + TRACE_HEADER_BYTES * traces)
    lines += [f"Output: {output.path}, up to {size}" for output in job.outputs]
    if any(isinstance(step, MethodStep) for step in job.steps):
        lines.append(
            f"Estimated run time: {duration(total_seconds)} on {slots} worker thread{'s' * (slots != 1)}, from "
            f"{forecast.TIMED_WINDOWS} real windows a step; reading and writing come on top."
        )
    return "\n".join([*lines, "Nothing was written."])


@contextmanager
def _timing_pool(prepared: Prepared) -> Iterator[tuple[Pool, int]]:
    """A scheduler's own workers. For a local cluster, this process is as good and need not be started."""
    remote = prepared.job.cluster.address
    with prepared.pool() if remote else current_pool() as pool:
        yield pool, max(pool.slots(), 1) if remote else prepared.local_workers


def _by(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))

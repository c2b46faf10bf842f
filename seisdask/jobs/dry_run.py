"""What a job would do and cost, from its plan and a few real windows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from seisdask.core import history
from seisdask.core.survey import sizes_text
from seisdask.engine.plan import Plan
from seisdask.io import make_writer
from seisdask.io.segy.fields import TRACE_HEADER_BYTES
from seisdask.io.storage import is_url
from seisdask.jobs.run import Prepared
from seisdask.jobs.spec import MethodStep
from seisdask.runtime import forecast
from seisdask.runtime.forecast import size_text
from seisdask.runtime.pools import Pool, current_pool
from seisdask.runtime.progress import duration
from seisdask.runtime.runner import chunks_for
from seisdask.runtime.timing import timing_of

# What a dry run cannot time, since it starts no workers and writes nothing. Measured on a server's core and its SSD;
# the object store's is for 100 MB a second, with each byte sent twice and fetched once.
WORKER_START_SECONDS = 4.0
WRITE_SECONDS_A_SAMPLE = {"disk": 10e-9, "object store": 120e-9}


def describe(prepared: Prepared, waited_seconds: float = 0.0) -> str:
    """`waited_seconds` went on starting, opening the input and choosing methods, which the job will do again."""
    job, surveys, plans = prepared.job, prepared.surveys, prepared.plans
    lines = [f"Input: {sizes_text(surveys[0])}"]
    total_seconds = waited_seconds + WORKER_START_SECONDS * (not prepared.threads_serve and not job.cluster.address)
    scratch = 0.0
    untimed: list[str] = []  # Pre-stack steps are timed as part of the next method's reading.
    writers = [make_writer(surveys[-1], output.path, **output.formats) for output in prepared.outputs]
    write_seconds = WRITE_SECONDS_A_SAMPLE["object store" if is_url(prepared.outputs[0].path) else "disk"]
    with _timing_pool(prepared) as (pool, slots):
        timed_on = surveys[0]
        for number, (step, plan) in enumerate(zip(job.steps, plans, strict=True)):
            result, last = surveys[number + 1], number == len(job.steps) - 1
            name = history.steps(result)[-1]["operation"]
            if plan is None or not isinstance(step, MethodStep):
                lines.append(f"Step {number + 1}: {name}, giving {sizes_text(result)}")
                timed_on, untimed = step.apply(timed_on), [*untimed, name]
                continue
            # Timed on what the earlier methods would be given: their own results do not exist yet.
            trial = plan if timed_on is surveys[number] else Plan(timed_on, plan.method, plan.options)
            timing, tiles, untimed = timing_of(trial, pool), math.prod(plan.tiling.grid), []
            work = timing.tile_seconds + write_seconds * result.size * (len(writers) if last else 1)
            seconds = timing.serial_seconds + work * _share_of_the_busiest(tiles, slots)
            total_seconds += seconds
            chunks = chunks_for(plan.tiling, writers if last else [])
            stores = 4.0 * (surveys[number].size * any(plans[:number]) + result.size * (not last))
            scratch = max(scratch, stores + forecast.scratch_bytes(plan.tiling, chunks, slots))
            lines += [
                f"Step {number + 1}: {name} with {plan.method._label()}",
                f"  windows   {plan.tiling.window_count:,} of {_by(plan.tiling.window)}, overlap "
                f"{', '.join(f'{share:g}' for share in plan.overlap)}; about {timing.busy_windows:,} have work",
                f"  tiles     {tiles:,} of up to {_by(plan.tiling.tile_shape)}",
                f"  memory    {size_text(forecast.task_bytes(plan))} a worker thread",
                f"  time      {duration(seconds)}, from {timing.timed_windows:,} real windows",
            ]
    lines.append(f"Scratch: up to {size_text(scratch)}, beside the first output")
    traces = math.prod(surveys[-1].shape[:-1])
    size = size_text(4 * surveys[-1].size + TRACE_HEADER_BYTES * traces)
    lines += [f"Output: {output.path}, up to {size}" for output in job.outputs]
    if any(plans):
        without = f", without the last {' and '.join(untimed)}" if untimed else ""
        threads = f"{slots} worker thread{'s' * (slots != 1)}"
        lines.append(f"Estimated run time: {duration(total_seconds)} on {threads}{without}.")
    return "\n".join([*lines, "Nothing was written."])


def _share_of_the_busiest(tiles: int, slots: int) -> float:
    """Of the work, what falls to the thread that finishes last."""
    return math.ceil(tiles / slots) / tiles


@contextmanager
def _timing_pool(prepared: Prepared) -> Iterator[tuple[Pool, int]]:
    """A scheduler's own workers. For a local cluster, this process is as good and need not be started."""
    remote = prepared.job.cluster.address
    with prepared.pool() if remote else current_pool() as pool:
        yield pool, max(pool.slots(), 1) if remote else prepared.local_workers


def _by(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))

"""Running a job: each step goes through the batch runner, and all but the last into scratch."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from dask.base import tokenize

from seisdask._version import __version__
from seisdask.core.errors import SeisdaskError
from seisdask.core.region import whole
from seisdask.engine import devices
from seisdask.engine.apply import with_tested_flags
from seisdask.engine.catalog import Chooser, chosen
from seisdask.engine.graph import plan_of
from seisdask.engine.plan import Plan
from seisdask.engine.tally import Tally
from seisdask.io.folder import Folder
from seisdask.jobs.spec import Job, MethodStep, PrestackStep
from seisdask.runtime import batch
from seisdask.runtime.cluster import connected
from seisdask.runtime.forecast import require_memory, task_bytes
from seisdask.runtime.placement import require_fit
from seisdask.runtime.pools import Pool, current_pool
from seisdask.runtime.progress import duration

# Starting and stopping workers takes about as long as `tlsm` takes over this many samples on one core.
MOST_SAMPLES_FOR_THREADS = 10_000_000

log = logging.getLogger("seisdask")


@dataclass(frozen=True)
class Summary:
    samples: int
    own_share: float  # Of the work. The rest was done by an earlier run.
    working_seconds: float  # Without opening the input, choosing a method, and starting and stopping workers.
    slots: int
    retries: int
    tally: Tally
    estimates: dict[str, Any] | None  # Of the last method.

    def text(self, waited_seconds: float) -> str:
        tally, own = self.tally, self.own_share * self.samples
        share = f" ({self.own_share:.0%} in this run)" * (self.own_share < 1)
        lines = [
            f"Done in {duration(waited_seconds)}: {self.samples:,} samples{share}, {own / waited_seconds:,.0f} a "
            f"second on {self.slots} worker thread{'s' * (self.slots != 1)}. Retries: {self.retries}.",
            f"Windows: {tally.computed:,} computed, {tally.passed_through + tally.diverged:,} passed through, "
            f"{tally.skipped:,} empty or outside the gate. Time on the data: {duration(self.working_seconds)}; "
            f"in kernels: {duration(tally.kernel_seconds)}.",
        ]
        return "\n".join(lines if tally != Tally() else lines[:1])


class Prepared:
    """A job whose input is open, and whose steps and outputs have been checked against it. No tile is run."""

    def __init__(self, job: Job, opened: xr.DataArray | None = None) -> None:
        """`opened` is the job's input, if the caller has it already."""
        formats = {"sample_format", "inline_byte", "crossline_byte"}
        self.outputs = [
            batch.Output(each.path, each.model_dump(include=formats), each.content == "removed", each.overwrite)
            for each in job.outputs
        ]
        self.surveys = [job.open() if opened is None else opened]  # The input, then each step's lazy result.
        steps = []
        for step in job.steps:
            if isinstance(step, MethodStep):
                if isinstance(step.method, Chooser):  # Its trials take a while: refuse a bad output first.
                    batch.check_outputs(self.surveys[-1], self.outputs, key=None)
                step = MethodStep(*chosen(self.surveys[-1], step.method, step.options))
            steps.append(step)
            result = step.apply(self.surveys[-1])
            if len(steps) < len(job.steps) and (plan := plan_of(result)):
                result = with_tested_flags(result, plan)  # The next step must know which gaps stay dead.
            self.surveys.append(result)
            if isinstance(step, PrestackStep) and step.operation == "bin":
                from seisdask.prestack import describe_bins

                log.info("%s", describe_bins(self.surveys[-1]))
        halves = any(getattr(step.options, "halve", ()) for step in steps if isinstance(step, MethodStep))
        if halves and any(output.removed for output in self.outputs):
            raise SeisdaskError("A job that halves the trace spacing has no removed part. Leave that output out.")
        if halves and job.report:
            raise SeisdaskError("A report compares surveys on one grid, and this job halves it. Leave the report out.")
        self.job = replace(job, steps=tuple(steps))
        self.plans: list[Plan | None] = [plan_of(survey) for survey in self.surveys[1:]]
        self.key = tokenize(
            __version__, self.surveys[-1], [(Folder.at(o.path).url, o.formats, o.removed) for o in self.outputs]
        )
        batch.check_outputs(self.surveys[-1], self.outputs, self.key)
        if not job.cluster.address:
            for plan in filter(None, self.plans):
                if plan.options.device == "cuda" and not devices.gpu_count(plan.method.library):
                    raise devices.no_gpu("this machine has")
                require_memory(plan, job.cluster.local_slot_bytes(self.local_workers))

    @property
    def before_methods(self) -> xr.DataArray:
        """The input of the methods that end the chain. A removed part is measured from it."""
        others = [number for number, step in enumerate(self.job.steps, 1) if not isinstance(step, MethodStep)]
        return self.surveys[max(others, default=0)]

    @property
    def local_workers(self) -> int:
        plans = list(filter(None, self.plans))
        # With a margin, since Dask restarts a worker that comes near its limit.
        return self.job.cluster.local_workers(1.25 * max(map(task_bytes, plans), default=1))

    @property
    def threads_serve(self) -> bool:
        """Whether the job is so small that it would be done before worker processes had started."""
        is_small = max(survey.size for survey in self.surveys) <= MOST_SAMPLES_FOR_THREADS
        return is_small and not self.job.cluster.is_asked_for

    @contextmanager
    def pool(self) -> Iterator[Pool]:
        """The job's cluster, once it is known to suit every step."""
        cluster = nullcontext() if self.threads_serve else connected(self.job.cluster, self.local_workers)
        with cluster, current_pool() as pool:
            for plan in filter(None, self.plans):
                require_fit(plan, pool)
            # All at once, and not each worker in turn as its first task arrives.
            pool.load(["seisdask.runtime.runner", *(type(plan.method).__module__ for plan in self.plans if plan)])
            yield pool


def run(prepared: Prepared, report: Callable[[xr.DataArray], None] | None = None) -> Summary:
    """`report` is given the survey `before_methods`, once the outputs are there. If it fails, the job can resume."""
    job, result = prepared.job, prepared.surveys[-1]
    before = prepared.before_methods if report or any(output.removed for output in prepared.outputs) else None
    with (
        prepared.pool() as pool,
        batch.batch_for(result, prepared.outputs, prepared.key, pool, True, job.is_trial) as work,
    ):
        started = time.monotonic()
        chain = work.write(result, before)
        seconds, estimates = time.monotonic() - started, (chain.estimates() or [None])[-1]
        if report and before is not None:
            report(chain.readable(before, [whole(before.shape)]))
        return Summary(result.size, chain.own_share(), seconds, pool.slots(), pool.retries, chain.tally(), estimates)

"""Saving surveys through the batch runner: each output appears whole or not at all."""

import errno
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
from dask.task_spec import Task

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.engine.apply import estimates_of, run_tasks, without_unpredictable
from seisdask.engine.graph import ArrayRegions, plan_of, plans_in, reads_by_regions
from seisdask.engine.plan import Plan
from seisdask.engine.tally import Tally
from seisdask.io import make_writer, output_exists, output_stamp
from seisdask.io.folder import Folder
from seisdask.io.read.lazy import require_unchanged_stores
from seisdask.io.storage import is_storage_error
from seisdask.runtime.forecast import require_memory, task_bytes
from seisdask.runtime.pools import Pool
from seisdask.runtime.runner import Run, Target
from seisdask.runtime.workspace import Workspace

log = logging.getLogger("seisdask")

_COMMITTING = "committing"


@dataclass(frozen=True)
class Output:
    path: str
    formats: dict[str, Any] = field(default_factory=dict)  # For `make_writer`.
    removed: bool = False
    overwrite: bool = False


class Batch:
    """One job's hold on its outputs, and the stages that it writes."""

    def __init__(self, workspace: Workspace, outputs: Sequence[Output], pool: Pool, show_progress: bool) -> None:
        self._workspace, self._outputs = workspace, outputs
        self._run = Run(pool, show_progress, self._keep)
        self.tally = Tally()
        self.estimates: dict[int, dict[str, Any]] = {}  # By stage.

    def _keep(self) -> None:
        self._workspace.worth_keeping = True

    @property
    def stages_done(self) -> float:
        """How many stages' worth of work this run did itself."""
        return sum(self._run.own_shares)

    def scratch_store(self, stage: int) -> str:
        """Where a stage that is not the last leaves its result."""
        return (self._workspace.folder() / f"stage-{stage}.zarr").url

    def is_done(self, stage: int) -> bool:
        return f"stage-{stage}.done" in self._workspace.folder().names()

    def write_scratch(self, survey: xr.DataArray, stage: int) -> None:
        self._write(survey, stage, [Output(self.scratch_store(stage))], None, final=False)
        self._workspace.folder().write(f"stage-{stage}.done")
        (self._workspace.folder() / f"stage-{stage}").remove_all()

    def drop_scratch(self, stage: int) -> None:
        Folder(self.scratch_store(stage)).remove_all()

    def write_outputs(self, survey: xr.DataArray, stage: int = 0, before: xr.DataArray | None = None) -> None:
        """`before` is what a removed part is measured from."""
        self._write(survey, stage, self._outputs, before, final=True)

    def _write(
        self,
        survey: xr.DataArray,
        number: int,
        outputs: Sequence[Output],
        before: xr.DataArray | None,
        final: bool,
    ) -> None:
        stage, pool = (self._workspace.folder() / f"stage-{number}").make(), self._run.pool
        require_unchanged_stores(survey)
        stage.write("visible")
        pool.require_sight_of(stage, "visible")
        plan = last = plan_of(survey)
        if plan is not None and not reads_by_regions(plan.source):
            plan = None
        if plan is None:
            every = [estimates_of(each) for each in plans_in(survey)]
            survey, found = _with_estimates(survey, every), every[-1] if every else {}
        else:
            require_fit(plan, pool)
            found = self.estimates[number] = self._run.estimates(plan, stage)
            if found:
                log.info("%s found: %s", plan.method._label(), _briefly(found))
            survey = _with_estimates(survey, [found])
        if last is not None:
            survey = without_unpredictable(survey, last, found)

        # An output that an earlier run put in place is kept, if it is still there as that run left it.
        targets = {
            index: self._begin(survey, output, index, number, before if output.removed else None)
            for index, output in enumerate(outputs)
            if stage.read(f"committed-{index}") != output_stamp(output.path, survey).encode()
        }
        if plan is not None:
            self.tally.add(self._run.tiles(plan, self.estimates[number], list(targets.values()), stage))
        elif reads_by_regions(survey):
            self._run.copy(survey, list(targets.values()), "writing")
        else:
            _write_whole_graph(survey, list(targets.values()))
            self._run.own_shares.append(1)

        require_unchanged_stores(survey)
        self._workspace.confirm()
        if final:
            self._workspace.folder().write(_COMMITTING)
        for index, target in targets.items():
            self._run.commit(target)
            stage.write(f"committed-{index}", output_stamp(outputs[index].path, survey).encode())

    def _begin(
        self, survey: xr.DataArray, output: Output, index: int, number: int, before: xr.DataArray | None
    ) -> Target:
        if before is not None:
            survey = history.record(history.with_steps(before, history.steps(survey)), "removed")
        writer = make_writer(survey, output.path, **output.formats)
        marks = self._workspace.folder() / f"stage-{number}" / f"blocks-{index}"
        staging = (self._workspace.folder(index) / f"stage-{number}" / f"output-{index}").make()
        if not writer.begin(staging.url, resume=bool(marks.names())):
            marks.remove_all()
        return Target(writer, marks.make(), before)


def require_fit(plan: Plan, pool: Pool) -> None:
    """Refuse a plan that these workers cannot run, and send its kernels to those that can."""
    pool.place_kernels(plan.method.library if plan.options.device == "cuda" else None)
    pool.make_room(task_bytes(plan))
    require_memory(plan, pool.slot_bytes())


def check_outputs(survey: xr.DataArray, outputs: Sequence[Output], key: str | None) -> None:
    """Refuse outputs that cannot or may not be written, by the job `key` or with None by any. Nothing is changed."""
    with storage_errors(outputs[0].path, resumable=False):
        for output in outputs:
            make_writer(survey, output.path, **output.formats)
    _refuse_to_replace(survey, outputs, key)


def _refuse_to_replace(survey: xr.DataArray, outputs: Sequence[Output], key: str | None) -> None:
    workspace = Workspace([output.path for output in outputs], key or "")
    with storage_errors(outputs[0].path, resumable=False):
        # A job that was stopped while its outputs were appearing may finish that.
        if _COMMITTING in workspace.folder().names() or (key is None and workspace.holds_work()):
            return
        for output in outputs:
            if not output.overwrite and output_exists(output.path, survey):
                raise SeisdaskError(
                    f"{output.path} exists. Choose another name, or replace it with --overwrite "
                    "(overwrite=True in Python, overwrite = true in a job file)."
                )


@contextmanager
def batch_for(
    survey: xr.DataArray, outputs: Sequence[Output], key: str, pool: Pool, show_progress: bool, is_trial: bool = False
) -> Iterator[Batch]:
    """Claim the outputs for the job that `key` stands for. `survey` has the shape of its result."""
    workspace = Workspace([output.path for output in outputs], key)
    with storage_errors(outputs[0].path, resumable=True), workspace.claimed(drop_other_jobs=not is_trial):
        _refuse_to_replace(survey, outputs, key)  # Again, under the claim: another job may have just finished.
        try:
            yield Batch(workspace, outputs, pool, show_progress)
        finally:
            pool.cancel()  # Before the claim is let go.


@contextmanager
def storage_errors(output: str, resumable: bool) -> Iterator[None]:
    """Turn a failure of the storage into a message."""
    try:
        yield
    except Exception as error:
        if not is_storage_error(error):
            raise
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause, fix = ("there is no room", "Free some space") if full else ("the storage failed", "Mend that")
        again = "give the same command again: finished work is kept" if resumable else "try again"
        raise SeisdaskError(f"Cannot write {output}: {cause} ({error}). {fix}, then {again}.") from error


def _with_estimates(survey: xr.DataArray, found: Sequence[dict[str, Any]]) -> xr.DataArray:
    """Fill in the estimates of the latest lazy steps, which had none when they were recorded."""
    steps = history.steps(survey)
    open_steps = [step for step in steps if step.get("estimates", {}) is None]
    if not found or len(open_steps) < len(found):
        return survey
    for step, estimates in zip(open_steps[-len(found) :], found, strict=True):
        step["estimates"] = estimates
    return history.with_steps(survey, steps)


def _write_whole_graph(survey: xr.DataArray, targets: Sequence[Target]) -> None:
    """Dask runs the graph in one go, so that what blocks have in common is computed once."""
    source = ArrayRegions(survey.data)
    tasks = []
    for target in targets:
        for region in map(target.blocks.region, target.blocks):
            tasks.append(Task(None, target.writer.block_writer(region), source.samples_of(region)))
    run_tasks(survey.data, tasks)


def _briefly(estimates: dict[str, Any]) -> str:
    return "; ".join(dict.fromkeys(part.rstrip(".") for part in _findings(estimates)))


def _findings(estimates: dict[str, Any]) -> Iterator[str]:
    """A sentence under "summary" stands for the figures beside it."""
    nested = {name: each for name, each in estimates.items() if isinstance(each, dict)}
    if "summary" in estimates:
        yield from filter(None, [str(estimates["summary"])])
    else:
        texts = {
            name: f"{value:.4g}" if isinstance(value, float) else json.dumps(value)
            for name, value in estimates.items()
            if name not in nested
        }
        yield from filter(
            None, [", ".join(f"{name} = {text}" if len(text) <= 40 else name for name, text in texts.items())]
        )
    for each in nested.values():
        if "summary" in each or "summary" not in estimates:
            yield from _findings(each)

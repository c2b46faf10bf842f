"""Saving surveys through the batch runner: each output appears whole or not at all."""

import errno
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.core.region import whole
from seisdask.engine.apply import with_later_flags_mended, without_unpredictable
from seisdask.engine.graph import plan_of
from seisdask.io import make_writer, output_exists, output_stamp
from seisdask.io.read.lazy import sources_read_by
from seisdask.io.storage import is_storage_error
from seisdask.runtime.bundler import Target
from seisdask.runtime.chain import Chain
from seisdask.runtime.placement import require_fit
from seisdask.runtime.pools import Pool
from seisdask.runtime.runner import Run
from seisdask.runtime.workspace import Workspace

_COMMITTING = "committing"


@dataclass(frozen=True)
class Output:
    path: str
    formats: dict[str, Any] = field(default_factory=dict)  # For `make_writer`.
    removed: bool = False
    overwrite: bool = False


class Batch:
    """One job's hold on its outputs."""

    def __init__(self, workspace: Workspace, outputs: Sequence[Output], pool: Pool, show_progress: bool) -> None:
        self._workspace, self._outputs = workspace, outputs
        self._run = Run(pool, show_progress, self._keep)

    def _keep(self) -> None:
        self._workspace.worth_keeping = True

    def write(self, survey: xr.DataArray, before: xr.DataArray | None = None) -> Chain:
        """Run every step of a survey, and make the outputs appear. `before` is what a removed part is measured from."""
        folder, pool = self._workspace.folder().make(), self._run.pool
        chain = Chain(folder, self._run, [survey] if before is None else [survey, before])
        chain.require_unchanged_inputs()
        folder.write("visible")
        pool.require_sight_of(folder, "visible")
        for plan in chain.plans:
            require_fit(plan, pool)
        readable = None if before is None else chain.readable(before, [whole(before.shape)])
        targets: dict[int, Target] = {}

        def begin() -> list[Target]:
            result = _with_estimates(survey, chain)
            for index, output in enumerate(self._outputs):
                # An output that an earlier run put in place is kept, if it is still there as that run left it.
                if folder.read(f"committed-{index}") != output_stamp(output.path, survey).encode():
                    content = _removed(before, result) if output.removed and before is not None else result
                    targets[index] = self._begin(content, index, readable if output.removed else None)
            return list(targets.values())

        chain.write(survey, (make_writer(survey, each.path, **each.formats) for each in self._outputs), begin)
        chain.require_unchanged_inputs()
        self._workspace.confirm()
        folder.write(_COMMITTING)
        for index, target in targets.items():
            self._run.commit(target)
            folder.write(f"committed-{index}", output_stamp(self._outputs[index].path, survey).encode())
        return chain

    def _begin(self, survey: xr.DataArray, index: int, removed_from: xr.DataArray | None) -> Target:
        output = self._outputs[index]
        writer = make_writer(survey, output.path, **output.formats)
        marks = self._workspace.folder() / f"blocks-{index}"
        staging = (self._workspace.folder(index) / f"output-{index}").make()
        if not writer.begin(staging.url, resume=bool(marks.names())):
            marks.remove_all()
        return Target(writer, marks.make(), removed_from)


def _removed(before: xr.DataArray, result: xr.DataArray) -> xr.DataArray:
    """The headers and the history of a removed part."""
    return history.record(history.with_steps(before, history.steps(result)), "removed")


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


def _with_estimates(survey: xr.DataArray, chain: Chain) -> xr.DataArray:
    """Fill in the estimates of the lazy steps, which had none when they were recorded."""
    steps = history.steps(survey)
    for plan, found in zip(chain.plans, chain.estimates(), strict=True):
        recorded = json.loads(json.dumps(plan.details(None), default=str))
        if step := next((step for step in steps if recorded.items() <= step.items()), None):
            step["estimates"] = found
    if steps != history.steps(survey):
        survey = history.with_steps(survey, steps)
    if (last := plan_of(survey)) and last.filling:
        return without_unpredictable(survey, last, chain.estimates()[-1])
    filling = [pair for pair in zip(chain.plans, chain.estimates(), strict=True) if pair[0].filling]
    # Another survey or another reconstruction may have put samples in the gaps that this one left.
    if len(filling) == 1 and len({source.token for source in sources_read_by(survey)}) <= 1:
        return with_later_flags_mended(survey, *filling[0])
    return survey

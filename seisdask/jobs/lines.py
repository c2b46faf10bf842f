"""A batch of 2D lines in one job: each line is run as a job of its own, with its own sampling and estimates."""

import logging
import warnings
from collections.abc import Generator
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import xarray as xr
from dask.base import tokenize

from seisdask._version import __version__
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import crop, storage
from seisdask.io.headers.link import link_of
from seisdask.io.headers.source import trace_numbers
from seisdask.io.read.opening import holds_an_array
from seisdask.io.read.segy_reader import probed, sampling_of
from seisdask.io.segy.records import file_of
from seisdask.io.segy.trace_file import Notes
from seisdask.io.write.segy_writer import NAME, names_for
from seisdask.jobs.file import files_read_by, job_text
from seisdask.jobs.spec import Job
from seisdask.runtime.batch import storage_errors
from seisdask.runtime.cluster import connected
from seisdask.runtime.workspace import Workspace

_LINE_TASK_BYTES = 1e9  # What a worker is allowed, before any line's plan is known.

log = logging.getLogger("seisdask")


def split_by_line(job: Job) -> tuple[list[Job], xr.DataArray | None]:
    """A job for each line, if the input is several and every output has `{name}`; otherwise the job itself.

    Also the input of a job that stays whole, if it had to be opened to find that out.
    """
    is_batch = all(NAME in output.path for output in job.outputs) and not job.starts_by_binning
    paths = storage.expand(job.input.path) if is_batch else []
    if len(paths) < 2 or any(map(holds_an_array, paths)):
        return [job], None
    names_for(paths, job.outputs[0].path)
    alike: dict[str, list[str]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeisdaskWarning)  # Opening the files gives them.
        for file in probed(paths, job.input.model_dump(), Notes()):
            alike.setdefault(sampling_of(file), []).append(file.path)
    groups = []
    for group in alike.values():
        survey = job.input.model_copy(update={"path": tuple(group), "region": None}).open()
        groups += _files_by_line(survey) if "line" in survey.dims else [group]
    if len(groups) == 1:
        return [job], crop(survey, job.input.region) if job.input.region else survey
    if job.report and NAME not in job.report.path:
        raise SeisdaskError(f"Each line of a batch has a report of its own. Put {NAME} in the report's path.")
    return [_job_for(job, group) for group in sorted(groups, key=lambda group: paths.index(group[0]))], None


def _files_by_line(survey: xr.DataArray) -> list[list[str]]:
    link = link_of(survey)
    lines = np.moveaxis(link.pointers, survey.dims.index("line"), 0)
    owners = [np.unique(file_of(link.source.starts, trace_numbers(line[line >= 0]))) for line in lines]
    return [[link.source.files[index].path for index in files] for files in dict.fromkeys(map(tuple, owners))]


def _job_for(job: Job, paths: list[str]) -> Job:
    outputs = job.outputs
    if len(paths) == 1:  # Then the output may be Zarr, or a stack.
        outputs = tuple(each.model_copy(update={"path": names_for(paths, each.path)[0]}) for each in outputs)
    return replace(job, input=job.input.model_copy(update={"path": tuple(paths)}), outputs=outputs)


def in_turn(whole: Job, lines: list[Job]) -> Generator[Job, None, None]:
    """The lines that an earlier run of this batch did not finish, on one cluster. Taking the next marks one done."""
    pattern = whole.outputs[0].path
    workspace = Workspace([f"{pattern}.lines"], tokenize(__version__, job_text(whole)))
    with storage_errors(pattern, resumable=True), workspace.claimed(not whole.is_trial), ExitStack() as stack:
        marks, cluster = workspace.folder().make(), whole.cluster
        for number, job in enumerate(lines, 1):
            log.info("Line %d of %d: %s", number, len(lines), ", ".join(job.input.path))
            if marks.read(str(number)) == _stamp(job):
                log.info("Resuming: it was already done.")
                continue
            if cluster.is_asked_for and not cluster.address:  # Start them once, and not for each line.
                client = stack.enter_context(connected(cluster, cluster.local_workers(task_bytes=_LINE_TASK_BYTES)))
                cluster = cluster.model_copy(update={"scheduler": client.scheduler.address, "workers": None})
            yield replace(job, cluster=cluster)
            marks.write(str(number), _stamp(job))
            workspace.worth_keeping = True


def _stamp(job: Job) -> bytes:
    """It changes with any file that a line's job reads or writes."""
    outputs = [each.path.replace(NAME, storage.stem(path)) for each in job.outputs for path in job.input.path]
    names = [
        *files_read_by(job),
        *(f"{name}/zarr.json" if storage.suffix(name) == ".zarr" else name for name in outputs),
    ]
    stamps = {}
    for name in map(storage.absolute, names):
        with suppress(FileNotFoundError):
            stamps[name] = storage.identity(name)
    return repr(stamps).encode()

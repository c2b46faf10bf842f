"""The small text files that a job leaves beside its outputs: saved estimates, and the job that `auto` chose."""

import itertools
import os

from seisdask.engine.batch import storage_errors
from seisdask.engine.folder import Folder
from seisdask.errors import SeisdaskError
from seisdask.jobs.spec import Job


def require_free(path: str, suffix: str, overwrite: bool) -> None:
    """Refuse a place that holds something else, before the run and not after it."""
    if not path.lower().endswith(suffix):
        raise SeisdaskError(f"{path}: give a name that ends in {suffix}.")
    if not overwrite and _read(path) is not None:
        raise SeisdaskError(f"{path} exists. Choose another name, or replace it with --overwrite.")


def write(path: str, text: str) -> str:
    folder, name = _split(path)
    with storage_errors(path, resumable=False):
        folder.make().write(name, text.encode())
    return path


def write_job(job: Job) -> str:
    """Beside the first output. A different job file that is there may have been edited, so it stays."""
    from seisdask.jobs.file import job_text

    text = job_text(job)
    stem = os.path.splitext(job.outputs[0].path.rstrip("/"))[0].replace("{name}", "all")
    paths = (f"{stem}{f'-{count}' * (count > 1)}.job.toml" for count in itertools.count(1))
    return write(next(path for path in paths if _read(path) in (None, text.encode())), text)


def _read(path: str) -> bytes | None:
    folder, name = _split(path)
    with storage_errors(path, resumable=False):
        return folder.read(name)


def _split(path: str) -> tuple[Folder, str]:
    folder, name = os.path.split(path)
    return Folder.at(folder or "."), name

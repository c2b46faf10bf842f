"""The small text files that go beside a survey: reports, saved estimates, and the job that `auto` chose."""

import os

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage
from seisdask.io.folder import Folder
from seisdask.io.storage import PathLike
from seisdask.runtime.batch import storage_errors


def require_free(path: PathLike, endings: tuple[str, ...], overwrite: bool) -> None:
    """Refuse a place where the file cannot go, before the work of making it."""
    name, place = os.fspath(path), storage.absolute(path)
    # The ending also keeps the file from replacing a survey, when arguments are given in the wrong order.
    if not name.lower().endswith(endings):
        raise SeisdaskError(f"{name}: give a name that ends in {endings[0]}.")
    if storage.is_folder(place):
        raise SeisdaskError(f"{name} is a folder. Choose another name.")
    if not overwrite and storage.exists(place):
        raise SeisdaskError(
            f"{name} exists. Choose another name, or replace it with --overwrite (overwrite=True in Python)."
        )


def read(path: PathLike) -> bytes | None:
    with storage_errors(os.fspath(path), resumable=False):
        return storage.read_file(storage.absolute(path))


def write(path: PathLike, text: str) -> None:
    """The file appears whole or not at all."""
    folder, name = os.path.split(storage.absolute(path))
    with storage_errors(os.fspath(path), resumable=False):
        Folder(folder).make().write(name, text.encode())

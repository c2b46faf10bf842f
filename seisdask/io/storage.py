"""Local paths and URLs behind one small interface. No other module of `io` uses fsspec."""

import errno
import glob
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

import fsspec
from dask.system import CPU_COUNT

from seisdask.core.errors import SeisdaskError
from seisdask.core.history import file_name

T = TypeVar("T")
R = TypeVar("R")
PathLike = str | os.PathLike[str]

MAX_THREADS = 8  # More than this only adds memory: the disk is the limit.
_BEING_WRITTEN = ".unfinished"
# Packages whose errors come from an object store, though they are not OSErrors.
_STORE_CLIENTS = {"botocore", "aiobotocore", "aiohttp", "gcsfs", "google", "adlfs", "azure"}
_LASTING_ERRNOS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES}


def is_url(path: str) -> bool:
    return "://" in path


def absolute(path: PathLike) -> str:
    """A name that means the same in every process."""
    if not isinstance(path, str | os.PathLike):
        raise SeisdaskError(f"Expected a path or URL, not a {type(path).__name__}.")
    name = os.fspath(path).removeprefix("file://").removeprefix("local://")
    return name.rstrip("/") if is_url(name) else os.path.abspath(os.path.expanduser(name))


def suffix(path: str) -> str:
    return os.path.splitext(file_name(path))[1].lower()


def stem(path: str) -> str:
    return os.path.splitext(file_name(path))[0]


def filesystem(path: str, **options: Any) -> tuple[Any, str]:
    """The file system that holds `path`, and the path within it. It remembers no listing: other processes write."""
    if not is_url(path):
        return fsspec.filesystem("file"), path
    try:
        fs, inner = fsspec.core.url_to_fs(path, **options)
    except ImportError as error:
        fix = "Install seisdask[s3]." if path.startswith("s3") else str(error)
        raise SeisdaskError(f"{path}: the package that reads this kind of URL is missing. {fix}") from error
    except ValueError as error:
        raise SeisdaskError(f"{path}: {error}. Use a path, or a URL such as s3://bucket/key.") from error
    fs.invalidate_cache()
    return fs, inner


@contextmanager
def explained(path: str) -> Iterator[None]:
    """Turn a failure to reach `path` into a message. Not for tasks, whose failures are retried."""
    try:
        yield
    except FileNotFoundError as error:
        raise SeisdaskError(f"{path}: no such file. Check the name.") from error
    except OSError as error:
        reason = str(error.strerror or error).rstrip(".")
        raise SeisdaskError(f"{path}: {reason}. Check the path and your access.") from error
    except Exception as error:
        if not is_storage_error(error):
            raise
        raise SeisdaskError(f"{path}: {error}. Check the endpoint and your credentials.") from error


def is_storage_error(error: BaseException) -> bool:
    packages = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
    return isinstance(error, OSError) or bool(packages & _STORE_CLIENTS)


def is_worth_retrying(error: BaseException) -> bool:
    """Whether storage failed in a way that may pass, as a full disk or a refusal of access will not."""
    refused = any(getattr(error, name, None) in (401, 403) for name in ("code", "status_code"))
    return is_storage_error(error) and not refused and getattr(error, "errno", None) not in _LASTING_ERRNOS


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.lexists(path)
    fs, inner = filesystem(path)
    with explained(path):
        return bool(fs.exists(inner))


def is_folder(path: str) -> bool:
    if path.startswith("http"):  # A web server calls every page a folder.
        return suffix(path) == ".zarr"
    fs, inner = filesystem(path)
    with explained(path):
        return bool(fs.isdir(inner))


def expand(paths: PathLike | Sequence[PathLike]) -> list[str]:
    """Absolute names for a path, a glob or a list of them. A glob's matches come in natural order."""
    found: list[str] = []
    given: Sequence[Any] = paths if isinstance(paths, list | tuple) else [paths]
    for path in map(absolute, given):
        if not glob.has_magic(path) or path.startswith("http") or exists(path):
            found.append(path)
            continue
        fs, inner = filesystem(path)
        with explained(path):
            matches = [fs.unstrip_protocol(m) for m in fs.glob(inner)] if is_url(path) else glob.glob(path)
        if not matches:
            raise SeisdaskError(f"{path}: no file matches this pattern.")
        found += sorted(matches, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    if not found:
        raise SeisdaskError("The list of input files is empty.")
    return found


def identity(path: str) -> tuple[int, str]:
    """A file's size, and a stamp that changes when the file does."""
    if not is_url(path):
        status = os.stat(path)
        return status.st_size, str(status.st_mtime_ns)
    fs, inner = filesystem(path)
    details = fs.info(inner)
    if details.get("size") is None:
        raise SeisdaskError(f"{path}: the server does not give the file's size. Download it first.")
    return int(details["size"]), _stamp_of(details)


def contents_stamp(files: dict[str, dict[str, Any]]) -> str:
    """A stamp that changes when any file of a `list_files` does."""
    stamps = sorted((name, details["size"], _stamp_of(details)) for name, details in files.items())
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def _stamp_of(details: dict[str, Any]) -> str:
    names = ("ETag", "etag", "generation", "mtime", "updated", "LastModified", "last_modified", "created")
    return next((str(details[name]) for name in names if details.get(name)), "")


def require_unchanged(path: str, size: int, stamp: str) -> None:
    try:
        unchanged = identity(path) == (size, stamp)
    except FileNotFoundError:
        raise SeisdaskError(
            f"{path} was there when the survey was opened, but cannot be found now. "
            "Put it back; on a cluster, every worker must see it under this name."
        ) from None
    if not unchanged:
        raise SeisdaskError(f"{path} has changed since the survey was opened. Open it again.")


def read_bytes(path: str, start: int, stop: int) -> bytes:
    if stop <= start:
        return b""
    fs, inner = filesystem(path)
    reply = bytes(fs.cat_file(inner, start=start, end=stop))
    if len(reply) > stop - start:
        raise SeisdaskError(f"{path}: the server does not serve byte ranges. Download the file first.")
    return reply


def read_ranges(path: str, starts: list[int], stops: list[int]) -> list[bytes]:
    """Several ranges of one object, requested together."""
    fs, inner = filesystem(path)
    replies = fs.cat_ranges([inner] * len(starts), starts, stops)
    for reply in replies:
        if isinstance(reply, BaseException):
            raise reply
    return list(replies)


def read_file(path: str) -> bytes | None:
    fs, inner = filesystem(path)
    try:
        return bytes(fs.cat_file(inner))
    except (FileNotFoundError, NotADirectoryError):
        return None


def write_file(path: str, pieces: Iterable[bytes | memoryview], scratch: str | None = None) -> None:
    """Write a small file, whole or not at all. On a disk it is built beside its place, or in the folder `scratch`."""
    if is_url(path):
        fs, inner = filesystem(path)
        fs.pipe_file(inner, b"".join(pieces))
        return
    unfinished = f"{scratch or os.path.dirname(path)}/{uuid.uuid4().hex}{_BEING_WRITTEN}"
    try:
        with open(unfinished, "wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())  # Or a machine that loses power could keep the name without the bytes.
        os.makedirs(os.path.dirname(path), exist_ok=True)
        os.replace(unfinished, path)
    finally:
        remove_file(unfinished)


def names_in(folder: str) -> set[str]:
    """The files and folders directly inside a folder, which need not exist."""
    fs, inner = filesystem(folder)
    try:
        entries = {entry.rstrip("/") for entry in fs.ls(inner, detail=False)} - {inner.rstrip("/")}
    except FileNotFoundError:
        return set()
    return {entry.rpartition("/")[2] for entry in entries if not entry.endswith(_BEING_WRITTEN)}


def list_files(folder: str) -> dict[str, dict[str, Any]]:
    """The details of every file under a folder, by its name within the folder."""
    fs, inner = filesystem(folder)
    found = fs.find(inner, detail=True)
    return {name[len(inner.rstrip("/")) + 1 :]: details for name, details in found.items()}


def remove_file(path: str) -> None:
    fs, inner = filesystem(path)
    with suppress(FileNotFoundError):
        fs.rm_file(inner)


def remove_tree(folder: str) -> None:
    """Remove a folder, if it exists. Files go one by one, since fsspec's `rm` reads brackets as a pattern."""
    if is_url(folder):
        list(in_threads(remove_file, [f"{folder}/{name}" for name in list_files(folder)]))
        return
    with suppress(FileNotFoundError):
        shutil.rmtree(folder)


def zarr_store(path: str, read_only: bool = True) -> Any:
    """A store to hand to zarr or xarray. Given a URL, zarr would open a file system of its own, with old listings."""
    if not is_url(path):
        return path
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from zarr.storage import FsspecStore

    fs, inner = filesystem(path)
    return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), read_only, inner)


def first_overlap(output: str, inputs: Iterable[str]) -> str | None:
    """An input that, through any link, is the output, holds it or lies inside it."""
    if not is_url(output) and not os.path.exists(output):  # Then only a folder can be in the way.
        inputs = [name for name in inputs if os.path.isdir(name)]
    return next((name for name in inputs if _overlap(output, name)), None)


def _overlap(first: str, second: str) -> bool:
    if is_url(first) != is_url(second):
        return False
    if is_url(first):
        (fs_a, a), (fs_b, b) = filesystem(first), filesystem(second)
        a, b = (os.path.normpath(name) + "/" for name in (a, b))
        return type(fs_a) is type(fs_b) and (a.startswith(b) or b.startswith(a))
    return _within(first, second) or _within(second, first)


def _within(inner: str, outer: str) -> bool:
    if not os.path.exists(outer):
        return False
    path = os.path.realpath(inner)
    while not (os.path.exists(path) and os.path.samefile(path, outer)):
        if path == os.path.dirname(path):
            return False
        path = os.path.dirname(path)
    return True


def in_threads(
    function: Callable[[T], R], items: Iterable[T], most_threads: int = MAX_THREADS
) -> Generator[R, None, None]:
    """`map` on a few threads, in order, with only a few items begun ahead of the results."""
    threads = min(CPU_COUNT, most_threads)
    remaining = iter(items)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="seisdask-io")
    try:
        running = [pool.submit(function, item) for item in islice(remaining, 2 * threads)]
        while running:
            result = running.pop(0).result()
            running += [pool.submit(function, item) for item in islice(remaining, 1)]
            yield result
    finally:
        pool.shutdown(cancel_futures=True)

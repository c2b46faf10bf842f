"""A folder of files, on a disk or in an object store."""

import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from seisdask.core.errors import SeisdaskError

_UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class Folder:
    """A file in it appears whole or not at all."""

    url: str  # An absolute path, or a URL.

    @classmethod
    def at(cls, url: str) -> "Folder":
        try:
            fs, path = fsspec.core.url_to_fs(url)
        except (ImportError, ValueError) as error:
            raise SeisdaskError(f"{url}: {error}. For s3://, install 'seisdask[s3]'.") from None
        return cls(path if isinstance(fs, LocalFileSystem) else url)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def _place(self, name: str = "") -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), os.path.join(self.url, name)
        fs, path = fsspec.core.url_to_fs(self.url)
        fs.invalidate_cache()  # Other processes write here.
        return fs, f"{path}/{name}" if name else path

    def make(self) -> "Folder":
        if self.is_local:  # Object stores have no folders, and s3fs would make the bucket.
            os.makedirs(self.url, exist_ok=True)
        return self

    def names(self) -> set[str]:
        fs, path = self._place()
        try:
            names = {entry.rstrip("/").rpartition("/")[2] for entry in fs.ls(path, detail=False)}
        except FileNotFoundError:
            return set()
        return {name for name in names if not name.endswith(_UNFINISHED)}

    def read(self, name: str) -> bytes | None:
        fs, path = self._place(name)
        try:
            return fs.cat_file(path)
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes | memoryview = b"") -> None:
        fs, path = self._place(name)
        if not self.is_local:
            fs.pipe_file(path, bytes(content))
            return
        unfinished = f"{path}.{uuid.uuid4().hex}{_UNFINISHED}"
        try:
            with open(unfinished, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # Or a machine that loses power could keep the name without the bytes.
            os.replace(unfinished, path)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(unfinished)

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        fs, path = self._place(name)
        return fs.cat_file(path, start=start, end=stop)

    def remove(self, name: str) -> None:
        fs, path = self._place(name)
        with suppress(FileNotFoundError):
            fs.rm_file(path)

    def remove_all(self) -> None:
        fs, path = self._place()
        with suppress(FileNotFoundError):
            if self.is_local:
                fs.rm(path, recursive=True)
            elif files := fs.find(path):
                fs.rm(files)

    def remove_if_empty(self) -> None:
        if self.is_local:
            with suppress(OSError):
                os.rmdir(self.url)

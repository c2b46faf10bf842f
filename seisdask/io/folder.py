"""A folder of a job's working files, on a disk or in an object store."""

import os
from contextlib import suppress
from dataclasses import dataclass

from seisdask.io import storage


@dataclass(frozen=True)
class Folder:
    """A file in it appears whole or not at all."""

    url: str  # An absolute path, or a URL.

    @classmethod
    def at(cls, path: storage.PathLike) -> "Folder":
        return cls(storage.absolute(path))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def make(self) -> "Folder":
        if not storage.is_url(self.url):  # Object stores have no folders.
            os.makedirs(self.url, exist_ok=True)
        return self

    def names(self) -> set[str]:
        return storage.names_in(self.url)

    def read(self, name: str) -> bytes | None:
        return storage.read_file(f"{self.url}/{name}")

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        return storage.read_bytes(f"{self.url}/{name}", start, stop)

    def write(self, name: str, content: bytes | memoryview = b"") -> None:
        storage.write_file(f"{self.url}/{name}", [content])

    def remove(self, name: str) -> None:
        storage.remove_file(f"{self.url}/{name}")

    def remove_all(self) -> None:
        storage.remove_tree(self.url)

    def remove_if_empty(self) -> None:
        if not storage.is_url(self.url):
            with suppress(OSError):
                os.rmdir(self.url)

"""The file beside a SEG-Y output that holds the lines for which its textual header has no blank cards.

An extended textual header would hold them too, but ObsPy and many loaders cannot read a file that has one.
"""

import zlib
from collections.abc import Sequence

from seisdask.core.errors import SeisdaskError
from seisdask.io import storage

ENDING = ".history.txt"
LARGEST_BYTES = 2**20
_TITLE = "Processing history, written by seisdask"


def read(segy_path: str, head: bytes, size: int) -> tuple[str, ...]:
    """The lines, if there are any and they belong to this file, and not to one that it has replaced."""
    lines = _lines(segy_path) if head and "?" not in segy_path else None
    return tuple(lines[1:]) if lines and lines[0] == _first_line(head, size) else ()


def require_replaceable(segy_path: str) -> None:
    if (lines := _lines(segy_path)) and not lines[0].startswith(_TITLE):
        raise SeisdaskError(
            f"{segy_path}{ENDING} is where the output's history goes, but seisdask did not write it. Move it, or "
            "choose another name for the output."
        )


def remove(segy_path: str) -> None:
    if (lines := _lines(segy_path)) and lines[0].startswith(_TITLE):
        storage.remove_file(segy_path + ENDING)


def write(segy_path: str, head: bytes, size: int, lines: Sequence[str]) -> None:
    content = "".join(f"{line}\n" for line in (_first_line(head, size), *lines))
    storage.write_file(segy_path + ENDING, [content.encode("ascii", "replace")])


def _first_line(head: bytes, size: int) -> str:
    return f"{_TITLE}, of a file of {size} bytes with header checksum {zlib.crc32(head):08x}"


def _lines(segy_path: str) -> list[str] | None:
    path = segy_path + ENDING
    if not storage.exists(path):
        return None
    return storage.read_bytes(path, 0, LARGEST_BYTES).decode("ascii", "replace").splitlines()

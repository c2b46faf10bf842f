"""The header scans of large files, kept on this machine's disk, so that a survey is read through only once.

It is only ever a saving: an entry that cannot be read or written is done without.
"""

import hashlib
import io
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from seisdask._version import __version__
from seisdask.io import storage
from seisdask.io.segy.fields import Field
from seisdask.io.segy.trace_file import TraceFile

FORMAT_VERSION = 1
SMALLEST_FILE_BYTES = 2**25  # A smaller file is scanned in a few hundredths of a second.
LARGEST_CACHE_BYTES = 2**30  # Some hundred million traces. The entries that were used longest ago go first.


def entry_for(file: TraceFile, fields: Sequence[Field]) -> Path | None:
    """Where the scan of this file, as it now is, belongs. None if it is not to be kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("SEISDASK_CACHE_DIR", f"{home}/seisdask")
    if not os.path.isabs(folder) or file.size < SMALLEST_FILE_BYTES or not file.stamp:
        return None
    identity: list[object] = [FORMAT_VERSION, __version__, file, tuple(fields)]
    if not storage.is_url(file.path):
        status = os.stat(file.path)
        # Where times are whole seconds, a second change within one of them would not show.
        if not status.st_ctime_ns % 10**9 and time.time() < status.st_ctime + 3:
            return None
        identity += [status.st_ino, status.st_ctime_ns]  # Unlike the time of modification, these cannot be set back.
    return Path(folder, "scans", f"{hashlib.sha256(repr(identity).encode()).hexdigest()}.npz")


def load(entry: Path) -> dict[str, np.ndarray] | None:
    with suppress(Exception), np.load(entry, allow_pickle=False) as stored:  # A checksum covers each array.
        arrays = {name: stored[name] for name in stored.files}
        os.utime(entry)
        return arrays
    return None


def keep(entry: Path, arrays: dict[str, np.ndarray]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    with suppress(OSError):
        entry.parent.mkdir(0o700, parents=True, exist_ok=True)
        storage.write_file(str(entry), [content.getbuffer()])
        room = LARGEST_CACHE_BYTES
        for each in sorted(entry.parent.glob("?" * 64 + ".npz"), key=lambda each: -each.stat().st_mtime):
            room -= each.stat().st_size
            if room < 0:
                each.unlink()

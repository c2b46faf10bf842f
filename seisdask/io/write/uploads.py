"""Putting a finished output in its place in an object store."""

import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from seisdask.io import storage

MOST_PARTS = 9000  # S3 allows 10,000.
SMALLEST_PART_BYTES = 2**25
COPY_WAIT_SECONDS = 600.0  # With no further file arriving.


def upload(url: str, size: int, pieces: Iterable[bytes]) -> None:
    """Write an object of any size, which appears only once it is whole. The caller holds the claim on `url`."""
    is_s3 = url.startswith(("s3://", "s3a://"))
    # A transaction covers a whole file system object, so this one is not shared. Cloudflare R2 wants equal parts.
    fs, inner = storage.filesystem(url, skip_instance_cache=True, **({"fixed_upload_size": True} if is_s3 else {}))
    if is_s3:
        _abort_open_uploads(fs, inner)
    with fs.transaction:
        stream = fs.open(inner, "wb", block_size=max(SMALLEST_PART_BYTES, math.ceil(size / MOST_PARTS)))
        try:
            for piece in pieces:
                stream.write(piece)
        except BaseException:
            with suppress(AttributeError):
                stream.closed = True  # On Azure, closing it would publish what was written so far.
            raise
        stream.close()


def _abort_open_uploads(fs: Any, inner: str) -> None:
    """A job that was killed while uploading leaves parts that no listing shows, and that are charged for."""
    bucket, key, _ = fs.split_path(inner)
    with suppress(PermissionError):  # Listing them is a right of its own, which writing does not need.
        for found in fs.call_s3("list_multipart_uploads", Bucket=bucket, Prefix=key).get("Uploads", []):
            if found["Key"] == key or found["Key"].startswith(f"{key}.partial/"):
                fs.call_s3("abort_multipart_upload", Bucket=bucket, Key=found["Key"], UploadId=found["UploadId"])


def copy_files(source: str, target: str, names: Sequence[str]) -> None:
    """Copy files from one folder to another in which they do not yet exist, and wait until all have arrived.

    On Azure a copy only starts when it is asked for, and its target is empty until it ends.
    """
    (fs, source_key), target_key = storage.filesystem(source), storage.filesystem(target)[1]
    sizes = {name: details["size"] for name, details in storage.list_files(source).items()}
    list(storage.in_threads(lambda name: fs.cp_file(f"{source_key}/{name}", f"{target_key}/{name}"), names))
    waiting, deadline = list(names), time.monotonic() + COPY_WAIT_SECONDS
    while True:
        arrived = storage.list_files(target)
        late = [name for name in waiting if arrived.get(name, {}).get("size") != sizes[name]]
        if not late:
            return
        if len(late) < len(waiting):
            waiting, deadline = late, time.monotonic() + COPY_WAIT_SECONDS
        if time.monotonic() > deadline:
            raise TimeoutError(f"the copy of {late[0]} to {target} has not finished")
        time.sleep(0.5)

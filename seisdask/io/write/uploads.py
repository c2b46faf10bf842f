"""Putting a finished output in its place in an object store."""

import math
import operator
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from seisdask.io import storage
from seisdask.io.write.writer import RunAll

MOST_PARTS = 9000  # S3 allows 10,000.
SMALLEST_PART_BYTES = 2**25
COPY_WAIT_SECONDS = 600.0  # With no further file arriving.
COPIES_A_TASK = 16  # The store does the copying, so one copy is too little for a task.

Bytes = Callable[[], bytes | bytearray]


def upload(url: str, size: int, bytes_at: Callable[[int, int], Bytes], run_all: RunAll) -> None:
    """Write an object of any size, which appears only once it is whole. The caller holds the claim on `url`.

    `bytes_at(start, stop)` gives a picklable function that fetches that stretch of it.
    """
    step = max(SMALLEST_PART_BYTES, math.ceil(size / MOST_PARTS))  # Cloudflare R2 wants equal parts.
    parts = (bytes_at(start, min(start + step, size)) for start in range(0, size, step))
    if not url.startswith(("s3://", "s3a://")):
        # fsspec has no way for several processes to write one object, so one task writes it all.
        run_all([partial(_stream, url, list(parts), step)])
        return
    fs, inner = storage.filesystem(url)
    _abort_open_uploads(fs, inner)
    bucket, key, _ = fs.split_path(inner)
    place = {"Bucket": bucket, "Key": key}
    place["UploadId"] = fs.call_s3("create_multipart_upload", **place)["UploadId"]
    try:
        sent = run_all(partial(_send_part, url, place, number, part) for number, part in enumerate(parts, 1))
        fs.call_s3("complete_multipart_upload", **place, MultipartUpload={"Parts": sent})
    except BaseException:
        with suppress(Exception):
            fs.call_s3("abort_multipart_upload", **place)
        raise


def _send_part(url: str, place: dict[str, str], number: int, part: Bytes) -> dict[str, Any]:
    reply = storage.filesystem(url)[0].call_s3("upload_part", **place, PartNumber=number, Body=part())
    return {"PartNumber": number, "ETag": reply["ETag"]}


def _stream(url: str, parts: Sequence[Bytes], part_bytes: int) -> None:
    # A transaction covers a whole file system object, so this one is not shared.
    fs, inner = storage.filesystem(url, skip_instance_cache=True)
    with fs.transaction:
        stream = fs.open(inner, "wb", block_size=part_bytes)
        try:
            for piece in storage.in_threads(operator.call, parts, most_threads=1):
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


def copy_files(source: str, target: str, names: Sequence[str], run_all: RunAll) -> None:
    """Copy files from one folder to another in which they do not yet exist, and wait until all have arrived.

    On Azure a copy only starts when it is asked for, and its target is empty until it ends.
    """
    sizes = {name: details["size"] for name, details in storage.list_files(source).items()}
    starts = range(0, len(names), COPIES_A_TASK)
    run_all(partial(_start_copies, source, target, names[start : start + COPIES_A_TASK]) for start in starts)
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


def _start_copies(source: str, target: str, names: Sequence[str]) -> None:
    (fs, source_key), target_key = storage.filesystem(source), storage.filesystem(target)[1]
    list(storage.in_threads(lambda name: fs.cp_file(f"{source_key}/{name}", f"{target_key}/{name}"), names))

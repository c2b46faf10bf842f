"""What this process spends as the client of a cluster."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import psutil
from distributed.comm import tcp


@dataclass
class Load:
    bytes: int = 0  # Read from files, and sent or received by Dask. A scheduler in this process adds its own.
    cpu_seconds: float = 0.0


@contextmanager
def client_load() -> Iterator[Load]:
    load, process = Load(), psutil.Process()
    to_frames, from_frames = tcp.to_frames, tcp.from_frames

    def counted(frames):
        load.bytes += sum(memoryview(frame).nbytes for frame in frames)
        return frames

    async def sending(*arguments, **keywords):
        return counted(await to_frames(*arguments, **keywords))

    async def receiving(frames, **keywords):
        return await from_frames(counted(frames), **keywords)

    read, started = process.io_counters().read_chars, time.process_time()
    with mock.patch.object(tcp, "to_frames", sending), mock.patch.object(tcp, "from_frames", receiving):
        yield load
    load.bytes += process.io_counters().read_chars - read
    load.cpu_seconds = time.process_time() - started

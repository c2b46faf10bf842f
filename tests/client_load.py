"""What this process spends as the client of a cluster."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from unittest import mock

import dask
import psutil
from distributed import LocalCluster
from distributed.comm import tcp

# The scheduler is in this process too. These are the connections on which the client submits and gathers.
CLIENTS_CONNECTIONS = ("Client->Scheduler", "ConnectionPool.gather")


@dataclass
class Load:
    bytes: int = 0  # Read from files, sent and received.
    cpu_seconds: float = 0.0  # With the scheduler's.


def quiet_cluster(workers: int, **more) -> LocalCluster:
    """It does not watch the machine, which would count as reading files."""
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    watches = ("distributed.admin.system-monitor.interval", "distributed.worker.memory.monitor-interval")
    with dask.config.set(dict.fromkeys(watches, "1h")):
        return LocalCluster(n_workers=workers, threads_per_worker=1, **local, **more)


@contextmanager
def client_load() -> Iterator[Load]:
    """Make the client inside this block, so that all its messages are seen."""
    load, process, connection = Load(), psutil.Process(), ContextVar("connection", default=None)
    read, write, from_frames = tcp.TCP.read, tcp.TCP.write, tcp.from_frames

    async def writing(comm, *arguments, **keywords):
        count = await write(comm, *arguments, **keywords)
        load.bytes += count * (comm.name in CLIENTS_CONNECTIONS)
        return count

    async def reading(comm, *arguments, **keywords):
        connection.set(comm.name)
        return await read(comm, *arguments, **keywords)

    async def unpacking(frames, **keywords):
        load.bytes += sum(memoryview(each).nbytes for each in frames) * (connection.get() in CLIENTS_CONNECTIONS)
        return await from_frames(frames, **keywords)

    from_files, started = process.io_counters().read_chars, time.process_time()
    with mock.patch.multiple(tcp.TCP, read=reading, write=writing), mock.patch.object(tcp, "from_frames", unpacking):
        yield load
    load.bytes += process.io_counters().read_chars - from_files
    load.cpu_seconds = time.process_time() - started

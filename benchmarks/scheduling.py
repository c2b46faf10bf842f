"""What a job on a cluster costs the scheduler and the client. These tables are part of the section `scale`."""

import json
import math
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import pytest
from distributed import Client

import seisdask as sd
from benchmarks.harness import Table
from benchmarks.surveys import write_survey
from seisdask.engine import tiles
from seisdask.engine.graph import plan_of
from seisdask.io import storage
from seisdask.runtime.pools import ClusterPool
from tests.minio import running_minio
from tests.toy_cli import started, wait_until
from tests.toys import Identity

MANY_WORKERS = """
import asyncio, sys
from distributed import Worker
async def main():
    local = dict(nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0)
    workers = await asyncio.gather(*(Worker(sys.argv[1], **local) for _ in range(int(sys.argv[2]))))
    await workers[0].finished()
asyncio.run(main())
"""


@contextmanager
def _cluster(folder: Path, workers: int) -> Iterator[psutil.Process]:
    """Workers that share one process, as the current client's. Gives the scheduler's process."""
    quiet = {"output": subprocess.DEVNULL, "env": {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}}
    local = ["--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    (folder / "many_workers.py").write_text(MANY_WORKERS)
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    with started("scheduler", *local, "--scheduler-file", file, module="dask", **quiet) as scheduler:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        with started(address, workers, script=folder / "many_workers.py", **quiet), Client(address) as client:
            client.wait_for_workers(workers, timeout=300)
            yield psutil.Process(scheduler.pid)


def scheduler_cost(folder: Path, quick: bool) -> Table:
    workers, side = (2, 100) if quick else (64, 600)
    with mock.patch.multiple(tiles, FEWEST_TILE_SAMPLES=0, MOST_TILE_SAMPLES=0):  # Many small tiles.
        idle = sd.denoise(sd.open(write_survey(folder / "in.sgy", (side, side, 32))), Identity(), window=(16, 16, 32))
    tasks, start = [], ClusterPool._start

    def counting(pool: ClusterPool, jobs: list[Any], kernel: bool, brief: bool) -> list[Any]:
        tasks.append(len(jobs))
        return start(pool, jobs, kernel, brief)

    with (
        _cluster(folder, workers) as scheduler,
        mock.patch.object(ClusterPool, "_start", counting),
    ):
        processes = [scheduler, psutil.Process()]
        before = [sum(each.cpu_times()[:2]) for each in processes]
        sd.save(idle, folder / "out.sgy", overwrite=True, progress=False)
        spent = [sum(each.cpu_times()[:2]) - earlier for each, earlier in zip(processes, before, strict=True)]
    count = math.prod(plan_of(idle).tiling.grid)
    costs = [1000 * seconds / count for seconds in spent]
    return Table(
        "The scheduler's cost",
        f"{count:,} tiles of a kernel that does nothing, on {workers} workers that share one process. Costs are "
        "CPU time over the number of tiles, so they include block tasks, heartbeats and setting up. The last "
        "column is worked out from the larger cost, not run: the workers that keep that process half busy "
        "when a tile takes 5 s. So many would get up to 8 tiles in a task.",
        ["Tiles a task", "Scheduler, ms a tile", "Client, ms a tile", "Workers that one scheduler can feed"],
        [[count / sum(tasks), *costs, round(0.5 * 5000 / max(costs))]],
    )


@contextmanager
def _counting_bytes() -> Iterator[list[int]]:
    """Of all that this process sends and receives."""
    counts: list[int] = []

    def counted(call: Callable[..., Any]) -> Callable[..., Any]:
        def method(*arguments: Any) -> Any:
            result = call(*arguments)
            counts.append(result if isinstance(result, int) else len(result))
            return result

        return method

    names = ("send", "sendmsg", "recv", "recv_into")
    with mock.patch.multiple(socket.socket, **{name: counted(getattr(socket.socket, name)) for name in names}):
        yield counts


def client_cost(folder: Path) -> Table:
    rows, skipped = [], ""
    sources = [write_survey(folder / f"{side}.sgy", (side, side, 500)) for side in (20, 100, 316)]
    try:
        with running_minio(folder / "minio") as minio, _cluster(folder, 2):
            for number, source in enumerate(sources):
                fs, key = storage.filesystem(url := minio.url(f"{number}.sgy"))
                fs.put_file(str(source), key)
                with _counting_bytes() as counts:
                    start = time.process_time()
                    sd.save(sd.denoise(sd.open(url), Identity()), minio.url(f"{number}-out.sgy"), progress=False)
                    seconds = time.process_time() - start
                size = source.stat().st_size
                rows.append([size / 1e6, sum(counts) / 1e6, f"{sum(counts) / size:.1%}", seconds])
    except pytest.skip.Exception as absent:
        skipped = f" It was not run: it {absent.msg}."
    return Table(
        "The client's share",
        "Opening a SEG-Y in a bucket and saving it through a kernel that does nothing, on two workers. The bytes are "
        f"all that the client sent and received, to and from the scheduler and MinIO.{skipped}",
        ["Survey, MB", "Through the client, MB", "Share of the survey", "Client, CPU s"],
        rows[1:],  # The first run loads the libraries.
    )

"""A long job on real processes and MinIO, under repeated failures. From the checkout's root: `make soak`.

A worker is killed every 20 seconds, and the store is stopped twice: briefly, and for longer than tasks retry. A runner
that stops is started again, as a Kubernetes Job's is. The outputs must equal an undisturbed run's, bit for bit. The
kernel mostly sleeps, so the soak needs little CPU. Everything binds to loopback.
"""

import argparse
import itertools
import json
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import seisdask as sd
from seisdask.engine.graph import plan_of
from seisdask.io import storage
from tests.minio import Minio, running_minio
from tests.toy_cli import started, stop_with_children, wait_until
from tests.toys import Watched, noise

WORKERS = 4
KILL_EVERY_SECONDS = 20
OUTAGES = ((0.25, 8), (0.55, 75))  # The share of the windows that have been started, and the seconds away.
MOST_RUNNERS = 7  # As the manifest's backoffLimit allows.
SHAPE, WINDOW = (400, 400, 64), (24, 24, 64)
JOB = """
input = {{ path = "{source}" }}
steps = [{{ method = "watched", window = {window}, settings = {{ folder = "{calls}", seconds = {seconds} }} }}]
outputs = [{{ path = "{clean}" }}, {{ path = "{removed}", content = "removed" }}]
"""
# With tiles of their usual size, a survey this small would have a few dozen, each longer than a worker's life.
RUNNER = """
import runpy, seisdask.engine.tiles
seisdask.engine.tiles.MOST_TILE_SAMPLES = 0
runpy.run_module("tests.toy_cli", run_name="__main__")
"""


class Processes:
    """Each writes a log in the folder, and is ended with the stack."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack, self._numbers = folder, stack, itertools.count()
        (folder / "runner.py").write_text(RUNNER)
        file = folder / "scheduler.json"
        local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        scheduler = self._start("scheduler", *local, "--port", 0, "--scheduler-file", file, module="dask")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        self._address = json.loads(file.read_text())["address"]
        self._worker = ["worker", self._address, *local, "--nthreads", 1, "--no-nanny", "--local-directory", folder]

    def _start(self, *arguments: object, **program: Any) -> subprocess.Popen:
        log = self._stack.enter_context(open(self._folder / f"{arguments[0]}-{next(self._numbers)}.log", "w"))  # noqa: SIM115
        return self._stack.enter_context(started(*arguments, output=log, **program))

    def worker(self) -> subprocess.Popen:
        return self._start(*self._worker, module="dask")

    def runner(self, job: Path) -> subprocess.Popen:
        return self._start("run", job, "--scheduler", self._address, script=self._folder / "runner.py")


def write_job(folder: Path, minio: Minio, name: str, seconds: float) -> Path:
    calls = folder / f"{name}-calls"
    calls.mkdir()
    urls = {"source": "in.sgy", "clean": f"{name}/clean.sgy", "removed": f"{name}/removed.zarr"}
    urls = {key: minio.url(value) for key, value in urls.items()}
    (folder / f"{name}.toml").write_text(JOB.format(window=list(WINDOW), calls=calls, seconds=seconds, **urls))
    return folder / f"{name}.toml"


def disturb(processes: Processes, workers: list[subprocess.Popen], minio: Minio, job: Path, windows: int) -> str:
    """Run the job to its end, and say what it went through."""
    watched, outages = Watched(folder=str(job.with_name(f"{job.stem}-calls"))), list(OUTAGES)
    runner, runners, kills, start = processes.runner(job), 1, 0, time.monotonic()
    back_at = restart_at = 0.0
    while runner.poll() != 0:
        time.sleep(0.5)
        now = time.monotonic() - start
        if now > (kills + 1) * KILL_EVERY_SECONDS:
            stop_with_children(workers.pop(0))
            workers.append(processes.worker())
            kills += 1
        if minio.process is None and now > back_at:
            minio.start()
            print(f"{time.monotonic() - start:.0f} s: the store is back", flush=True)
        elif minio.process and outages and len(watched.calls()) > outages[0][0] * windows:
            minio.stop()
            back_at = now + outages.pop(0)[1]
            print(f"{now:.0f} s: the store is stopped", flush=True)
        if runner.poll() and not restart_at:
            assert runners < MOST_RUNNERS, "The job failed too often."
            restart_at = now + 10 * 2 ** (runners - 1)  # Kubernetes backs off so.
            print(f"{now:.0f} s: the runner stopped", flush=True)
        elif restart_at and now > restart_at:
            runner, runners, restart_at = processes.runner(job), runners + 1, 0.0
    assert not outages, "The job ended before the store had been stopped twice."
    return (
        f"{time.monotonic() - start:.0f} s, {kills} workers killed, {len(OUTAGES)} outages and {runners} runners. "
        f"{len(watched.calls()):,} windows were started, for {windows:,}"
    )


def require_equal_outputs(minio: Minio) -> None:
    calm, stormy = (storage.read_file(minio.url(f"{name}/clean.sgy")) or b"" for name in ("calm", "stormy"))
    traces = SHAPE[0] * SHAPE[1] * (240 + 4 * SHAPE[2])  # The text header names each job's own settings.
    assert len(calm) > traces
    assert calm[-traces:] == stormy[-traces:]
    np.testing.assert_array_equal(*(sd.open(minio.url(f"{name}/removed.zarr")).values for name in ("calm", "stormy")))
    left = {name.split("/")[0] for name in storage.list_files(minio.url("stormy"))} - {"clean.sgy", "removed.zarr"}
    assert all(name.startswith("clean.sgy.history") for name in left), left
    assert (
        not storage.filesystem(minio.url(""))[0].call_s3("list_multipart_uploads", Bucket=minio.bucket).get("Uploads")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=7, help="of kernels on each worker; failures add three or so")
    minutes = parser.parse_args().minutes
    folder = Path(tempfile.mkdtemp(prefix="seisdask-soak-"))
    print(f"Logs are in {folder}, which is removed if all goes well.", flush=True)
    with running_minio(folder / "minio") as minio, ExitStack() as stack:
        sd.save(noise(*SHAPE), minio.url("in.sgy"), dt_ms=4, progress=False)
        lazy = sd.denoise(sd.open(minio.url("in.sgy")), Watched(folder=""), window=WINDOW)
        windows = plan_of(lazy).tiling.window_count
        processes = Processes(folder, stack)
        workers = [processes.worker() for _ in range(WORKERS)]
        assert processes.runner(write_job(folder, minio, "calm", 0)).wait() == 0
        job = write_job(folder, minio, "stormy", round(60 * minutes * WORKERS / windows, 3))
        story = disturb(processes, workers, minio, job, windows)
        require_equal_outputs(minio)
    print(f"ok: {story}. Both outputs equal the undisturbed run's, and nothing is left beside them.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()

"""Real processes, killed at random moments. Each time, the result must equal an undisturbed run's."""

import json
import os
import random
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import seisdask as sd
from tests.minio import running_minio
from tests.toy_cli import command, finish, started, wait_until
from tests.toys import Fussy, Watched, noise

SHAPE, WINDOW, WINDOWS, TILES = (56, 56, 600), (16, 16, 600), 25, 25


class Job:
    """One `denoise` command, with one window a tile."""

    def __init__(self, folder, seed):
        self.folder, self.calls = folder, folder / "calls"
        self.calls.mkdir()
        self.source, self.output = folder / "in.sgy", folder / "out.sgy"
        self.cluster = ["--workers", 2]
        self._moment = random.Random(seed).randint(7, 16)
        sd.save(noise(*SHAPE), self.source, dt_ms=4)

    def arguments(self):
        settings = ["--set", f"folder={self.calls}", "--set", "seconds=0.15", "--window", "16,16,600"]
        return ["denoise", self.source, self.output, "--method", "watched", *settings, *self.cluster]

    def windows_started(self):
        return Watched(folder=str(self.calls)).calls()

    @contextmanager
    def part_way(self, **keywords):
        with started(*self.arguments(), **keywords) as process:
            wait_until(lambda: len(self.windows_started()) >= self._moment, process)
            yield process

    def resume(self, lost_at_most=2):
        before = len(self.windows_started())
        done = command(*self.arguments())
        assert done.returncode == 0, done.stderr
        kept = int(done.stderr.split("Resuming: ")[1].split(f" of {TILES} tiles")[0])
        assert f"({1 - kept / TILES:.0%} in this run)" in done.stdout
        assert kept >= min(before, WINDOWS) - lost_at_most
        assert len(self.windows_started()) - before == WINDOWS - kept
        self.check()

    def check(self):
        expected = sd.denoise(sd.open(self.source), Fussy(), window=WINDOW)
        np.testing.assert_allclose(sd.open(self.output), expected, atol=1e-5)
        assert not list(self.folder.rglob("*.partial"))


@pytest.fixture
def job(tmp_path, request):
    return Job(tmp_path, request.node.name)


def test_a_killed_worker_costs_one_retry(job):
    with job.part_way() as process:
        newest = max(job.calls.iterdir(), key=lambda file: file.stat().st_mtime_ns)
        os.kill(int(newest.name.split("-")[2]), signal.SIGKILL)
        done = finish(process)
    assert done.returncode == 0, done.stderr
    assert WINDOWS <= len(job.windows_started()) <= WINDOWS + 2
    assert "25 computed" in done.stdout
    job.check()


@pytest.mark.parametrize(
    ("number", "whole_group", "status"),
    [(signal.SIGKILL, False, -9), (signal.SIGTERM, False, 143), (signal.SIGINT, True, 130)],
    ids=["sigkill", "sigterm", "ctrl-c"],
)
def test_a_stopped_client_leaves_no_output_and_resumes(job, number, whole_group, status):
    with job.part_way() as process:
        (os.killpg if whole_group else os.kill)(process.pid, number)
        done = finish(process)
    assert done.returncode == status
    assert number == signal.SIGKILL or "same command again" in done.stderr
    assert not job.output.exists()
    job.resume()


def test_a_killed_scheduler_ends_the_job_with_a_message_and_it_resumes_elsewhere(job):
    address_file = job.folder / "scheduler.json"
    quiet = {"module": "dask", "output": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started("scheduler", "--port", 0, "--scheduler-file", address_file, *local, **quiet)
        )
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"), scheduler)
        address = json.loads(address_file.read_text())["address"]
        stack.enter_context(started("worker", address, "--nthreads", 2, "--no-nanny", *local, **quiet))
        job.cluster = []
        environment = {"DASK_SCHEDULER_ADDRESS": address, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
        with job.part_way(env=environment) as process:
            scheduler.kill()
            done = finish(process)
    assert done.returncode == 1
    assert "Lost the Dask scheduler" in done.stderr
    assert not job.output.exists()
    job.cluster = ["--workers", 1]
    job.resume()


def test_a_full_disk_ends_the_job_with_a_message_and_it_resumes_once_there_is_room(job):
    disk = job.folder / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        # Room for the output, but not for the margins beside it.
        (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - job.source.stat().st_size - 100_000))
        job.output = disk / "out.sgy"
        done = command(*job.arguments())
        assert done.returncode == 1
        assert "there is no room" in done.stderr
        assert not job.output.exists()
        (disk / "ballast").unlink()
        job.resume(lost_at_most=10)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_an_object_store_that_stops_ends_the_job_with_a_message_and_it_resumes(job, monkeypatch):
    with running_minio(job.folder / "minio") as minio:
        sd.save(sd.open(job.source), minio.url("in.sgy"))
        job.source, job.output = minio.url("in.sgy"), minio.url("out.zarr")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # Give up sooner than users would want.
        with job.part_way() as process:
            minio.stop()
            done = finish(process)
        assert done.returncode == 1
        assert "Error: " in done.stderr
        minio.start()
        with pytest.raises(sd.SeisdaskError):
            sd.open(job.output)
        job.resume(lost_at_most=WINDOWS - 3)

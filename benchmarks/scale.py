"""How a job scales with the survey and with its workers, and what one scheduler can feed."""

import json
import math
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import psutil
import xarray as xr

import seisdask as sd
from benchmarks.harness import Table
from benchmarks.surveys import lazy_survey, write_survey
from seisdask.engine import tiles
from seisdask.engine.graph import plan_of
from seisdask.jobs import dry_run
from seisdask.jobs.file import job_from
from seisdask.jobs.run import Prepared
from seisdask.jobs.spec import Input, Job
from tests.toy_cli import started, wait_until
from tests.toys import Identity

JOB = """
input = {{ path = "in.sgy" }}
steps = [{{ method = "tlsm", settings = {{ {settings} }} }}]
outputs = [{{ path = "out.sgy", overwrite = true }}]
cluster = {{ workers = {workers}, memory_limit = "{limit}" }}
"""
LIMIT_MB = 500
NO_FOOTPRINT = 'stripes = "none"'  # The same memory in less time.


@dataclass(frozen=True)
class Measured:
    whole_seconds: float  # The command, from start to exit.
    job_seconds: float  # Without starting Python and the cluster.
    kernel_seconds: float
    peak_mb: float  # All of its processes together.


def _seconds(text: str) -> float:
    return sum(float(part) * 60**k for k, part in enumerate(reversed(text.split(":"))))


def measure(folder: Path, workers: int, limit: str = "4GB", settings: str = "") -> Measured:
    (folder / "job.toml").write_text(JOB.format(workers=workers, limit=limit, settings=settings))
    with (
        open(folder / "log", "w") as log,
        started("run", folder / "job.toml", module="seisdask", output=log) as process,
    ):
        start, peak, parent = time.monotonic(), 0, psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [parent, *parent.children()]))
            time.sleep(0.2)
        whole = time.monotonic() - start
    text = (folder / "log").read_text()
    if process.returncode or "Retries: 0" not in text:
        raise RuntimeError(text)
    job, kernels = (
        _seconds(re.search(rf"{label} (\d+(?::\d+)*(?:\.\d)?)", text)[1]) for label in ("on the data:", "kernels:")
    )
    return Measured(whole, job, kernels, peak / 1e6)


def _growth(folder: Path, quick: bool) -> Table:
    def row(shape: tuple[int, int, int], workers: int, note: str, run: Measured) -> list[object]:
        overhead = f"{run.job_seconds * workers / max(run.kernel_seconds, 0.1) - 1:.0%}"
        return [" x ".join(map(str, shape)), workers, run.whole_seconds, run.job_seconds, overhead, run.peak_mb, note]

    small, large, huge = (24, 24, 64) if quick else (240, 240, 400), (760, 760, 400), (1500, 1500, 400)
    write_survey(folder / "in.sgy", small)
    tenth = measure(folder, 2)
    rows = [row(small, 2, "", tenth)]
    if not quick:
        write_survey(folder / "in.sgy", large)
        rounds = [(measure(folder, 2), measure(folder, 1)) for _ in range(3)]
        two, one = (sorted(runs, key=lambda run: run.job_seconds)[1] for runs in zip(*rounds, strict=True))
        memory, seconds = two.peak_mb / tenth.peak_mb, two.job_seconds / tenth.job_seconds
        growth = f"{memory:.2f} times the memory and {seconds:.1f} times the job's time"
        rows.append(row(large, 2, f"Ten times the survey: {growth}", two))
        rows.append(row(large, 1, f"Two workers are {one.job_seconds / two.job_seconds:.2f} times as fast", one))
        size = write_survey(folder / "in.sgy", huge).stat().st_size / 1e6
        note = (
            f"{size / 2 / LIMIT_MB:.1f} times the workers' combined limit of 2 x {LIMIT_MB} MB, with `{NO_FOOTPRINT}`"
        )
        rows.append(row(huge, 2, note, measure(folder, 2, f"{LIMIT_MB}MB", NO_FOOTPRINT)))
    return Table(
        "Larger surveys and more workers",
        "`seisdask run` with `tlsm`, SEG-Y to SEG-Y, by the wall clock. The job's time leaves out starting Python and "
        "the cluster. Outside kernels is what estimating, reading, scheduling, blending, writing and idling add to "
        "the time in kernels. Memory is the resident peak of all the processes together. The middle rows are each the "
        "median of three runs, taken in turn.",
        ["Survey", "Workers", "Command, s", "Job, s", "Outside kernels", "Memory, MB", ""],
        rows,
    )


def _planning(quick: bool) -> Table:
    shape = (200, 200, 100) if quick else (4000, 4000, 3000)
    survey = lazy_survey(shape)

    class Generated(Input):
        def open(self, in_file_order: bool = False) -> xr.DataArray:
            return survey

    job = job_from(
        {"input": {"path": "generated"}, "steps": [{"method": "tlsm"}], "outputs": [{"path": "unwritten.zarr"}]}
    )
    start = time.monotonic()
    prepared = Prepared(Job(Generated(path=("generated",)), job.steps, job.outputs))
    dry_run.describe(prepared)
    tiling = prepared.plans[0].tiling
    return Table(
        "Planning",
        "`--dry-run` with `tlsm` on a generated survey that is already open, including its estimates and timed "
        "windows. Opening a SEG-Y file comes on top: it reads every trace header.",
        ["Survey", "Windows", "Tiles", "Seconds"],
        [
            [
                " x ".join(map(str, shape)),
                f"{tiling.window_count:,}",
                f"{math.prod(tiling.grid):,}",
                time.monotonic() - start,
            ]
        ],
    )


MANY_WORKERS = """
import asyncio, sys
from distributed import Worker
async def main():
    local = dict(nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0)
    workers = await asyncio.gather(*(Worker(sys.argv[1], **local) for _ in range(int(sys.argv[2]))))
    await workers[0].finished()
asyncio.run(main())
"""


def _scheduling(folder: Path, quick: bool) -> Table:
    from distributed import Client

    workers, side = (2, 100) if quick else (64, 600)
    quiet = {"output": subprocess.DEVNULL, "env": {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}}
    local = ["--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    (folder / "many_workers.py").write_text(MANY_WORKERS)
    file = folder / "scheduler.json"
    with mock.patch.multiple(tiles, FEWEST_TILE_SAMPLES=0, MOST_TILE_SAMPLES=0):  # Many small tiles.
        idle = sd.denoise(sd.open(write_survey(folder / "in.sgy", (side, side, 32))), Identity(), window=(16, 16, 32))
    with started("scheduler", *local, "--scheduler-file", file, module="dask", **quiet) as scheduler:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        with started(address, workers, script=folder / "many_workers.py", **quiet), Client(address) as client:
            client.wait_for_workers(workers, timeout=300)
            processes = [psutil.Process(scheduler.pid), psutil.Process()]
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
        "when a tile takes 5 s.",
        ["Scheduler, ms a tile", "Client, ms a tile", "Workers that one scheduler can feed"],
        [[*costs, round(0.5 * 5000 / max(costs))]],
    )


def run(quick: bool) -> list[Table]:
    with tempfile.TemporaryDirectory() as name:
        return [_growth(Path(name), quick), _planning(quick), _scheduling(Path(name), quick)]

"""How a job scales with the survey and with its workers, and what one scheduler can feed."""

import math
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import xarray as xr

import seisdask as sd
from benchmarks.harness import Table
from benchmarks.scheduling import client_cost, scheduler_cost
from benchmarks.surveys import lazy_survey, write_survey
from seisdask.jobs import dry_run
from seisdask.jobs.file import job_from
from seisdask.jobs.run import Prepared
from seisdask.jobs.spec import Input, Job
from seisdask.synthetic.experiments import planes5d
from tests.toy_cli import command, started

JOB = """
input = {{ path = "in.{suffix}" }}
steps = [{{ {step} }}]
outputs = [{{ path = "out.{suffix}", overwrite = true }}]
cluster = {{ {cluster} }}
"""
LIMIT_MB = 550


@dataclass(frozen=True)
class Measured:
    whole_seconds: float  # The command, from start to exit.
    job_seconds: float  # Without starting Python and the cluster.
    kernel_seconds: float
    peak_mb: float  # All of its processes together.
    slots: int


def _seconds_after(label: str, text: str) -> float:
    parts = re.search(rf"{label} (\d+(?::\d+)*(?:\.\d)?)", text)[1].split(":")
    return sum(float(part) * 60**k for k, part in enumerate(reversed(parts)))


def measure(folder: Path, step: str = 'method = "tlsm"', cluster: str = "workers = 2", suffix: str = "sgy") -> Measured:
    (folder / "job.toml").write_text(JOB.format(step=step, cluster=cluster, suffix=suffix))
    with (
        open(folder / "log", "w") as log,
        started("run", folder / "job.toml", module="seisdask", output=log) as process,
    ):
        start, peak, parent = time.monotonic(), 0, psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [parent, *parent.children()]))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        whole = time.monotonic() - start
    text = (folder / "log").read_text()
    if process.returncode or "Retries: 0" not in text:
        raise RuntimeError(text)
    job, kernels = (_seconds_after(label, text) for label in ("on the data:", "kernels:"))
    return Measured(whole, job, kernels, peak / 1e6, int(re.search(r"on (\d+) worker", text)[1]))


def _growth(folder: Path, quick: bool, forecasts: list[list[object]]) -> Table:
    """Adds a row for the table of dry runs to `forecasts`."""

    def row(shape: tuple[int, int, int], method: str, note: str, run: Measured) -> list[object]:
        overhead = f"{run.job_seconds * run.slots / max(run.kernel_seconds, 0.1) - 1:.0%}"
        return [_by(shape), f"`{method}`", run.slots, run.whole_seconds, run.job_seconds, overhead, run.peak_mb, note]

    small, large, huge = (24, 24, 64) if quick else (240, 240, 112), (760, 760, 112), (1000, 1000, 400)
    write_survey(folder / "in.sgy", small)
    tenth = measure(folder)
    rows = [row(small, "tlsm", "", tenth)]
    if not quick:
        write_survey(folder / "in.sgy", large)
        one, two = measure(folder, cluster="workers = 1"), measure(folder)
        forecasts.append(_dry_run_row(folder, f"`tlsm` on {_by(large)}", two))
        memory, seconds = two.peak_mb / tenth.peak_mb, two.job_seconds / tenth.job_seconds
        growth = f"{memory:.2f} times the memory and {seconds:.1f} times the job's time"
        rows.append(row(large, "tlsm", f"Ten times the survey: {growth}", two))
        rows.append(row(large, "tlsm", f"Two workers are {one.job_seconds / two.job_seconds:.2f} times as fast", one))
        size = write_survey(folder / "in.sgy", huge).stat().st_size / 1e6
        note = f"{size / 2 / LIMIT_MB:.1f} times the workers' combined limit of 2 x {LIMIT_MB} MB"
        limited = measure(folder, 'method = "fk"', f'workers = 2, memory_limit = "{LIMIT_MB}MB"')
        rows.append(row(huge, "fk", note, limited))
    return Table(
        "Larger surveys and more workers",
        "`seisdask run`, SEG-Y to SEG-Y, by the wall clock, once each. The job's time leaves out starting Python and "
        "the cluster. Outside kernels is what estimating, reading, scheduling, blending, writing and idling add to "
        "the time in kernels. Memory is the resident peak of all the processes together.",
        ["Survey", "Method", "Workers", "Command, s", "Job, s", "Outside kernels", "Memory, MB", ""],
        rows,
    )


def _by(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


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
        "windows. Opening a file comes on top.",
        ["Survey", "Windows", "Tiles", "Seconds"],
        [
            [
                _by(shape),
                f"{tiling.window_count:,}",
                f"{math.prod(tiling.grid):,}",
                time.monotonic() - start,
            ]
        ],
    )


def _dry_run_row(folder: Path, name: str, run: Measured) -> list[object]:
    """For the job that `measure` ran last."""
    text = command("run", folder / "job.toml", "--dry-run", module="seisdask").stdout
    forecast = _seconds_after("run time:", text)
    return [name, forecast, run.whole_seconds, forecast / run.whole_seconds]


def _small_job(folder: Path) -> Table:
    write_survey(folder / "in.sgy", (250, 150, 40))
    run = min((measure(folder, cluster="") for _ in range(2)), key=lambda run: run.whole_seconds)
    return Table(
        "A small job",
        "`seisdask run` with `tlsm` on 250 x 150 x 40 samples, from start to exit: the better of two runs. The time in "
        "kernels is shared among the threads.",
        ["Command, s", "In kernels, s", "Beyond them, s"],
        [[run.whole_seconds, run.kernel_seconds / run.slots, run.whole_seconds - run.kernel_seconds / run.slots]],
    )


def _five_d_row(folder: Path) -> list[object]:
    sd.save(planes5d(missing=0.6, shape=(64, 64, 8, 8, 128)).noisy, folder / "in.zarr", dt_ms=4, progress=False)
    run = measure(folder, step='operation = "reconstruct", method = "rcpd"', suffix="zarr")
    return _dry_run_row(folder, "`rcpd` filling 64 x 64 x 8 x 8 x 128", run)


def run(quick: bool) -> list[Table]:
    with tempfile.TemporaryDirectory() as name:
        folder, forecasts = Path(name), []
        tables = [_growth(folder, quick, forecasts), _planning(quick), scheduler_cost(folder, quick)]
        if quick:
            return tables
        columns = ["Job", "Forecast, s", "Command, s", "Ratio"]
        forecast = Table(
            "Dry runs", "`--dry-run` beside the job, on two workers.", columns, [*forecasts, _five_d_row(folder)]
        )
        return [*tables, client_cost(folder), _small_job(folder), forecast]

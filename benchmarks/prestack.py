"""The 5D workflow from file to file: shot-ordered SEG-Y, binning with NMO, reconstruction and the stack."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

import seisdask as sd
from benchmarks.harness import Table, cpu_timed
from seisdask import prestack
from seisdask.core import history
from seisdask.core.positions import SCATTER, SHIFTS
from seisdask.core.spread import within_spread
from seisdask.io import open_traces
from seisdask.synthetic.land import LandSurvey
from tests.client_load import client_load, quiet_cluster
from tests.prestack.shots import VELOCITY, Shots

FIELD = Shots(shape=(21, 10, 16, 24), samples=400, start_ms=1600, live_share=0.2, noise=0.25)
SMALL = Shots(shape=(6, 6, 4, 6), samples=96, live_share=0.5, noise=0.25)


def run(quick: bool) -> list[Table]:
    shots = SMALL if quick else FIELD
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shots.write(folder / "shots.sgy")
        costs = _in_process(folder) if quick else _as_commands(folder)
        truth = shots.truth()
        quality = [
            [label, *_closeness(truth, sd.open(folder / file))]
            for label, file in (("Binned", "binned.zarr"), ("Reconstructed", "full.sgy"))
        ]
    case = (
        f"{' x '.join(map(str, shots.shape))} bins of {shots.samples} samples on a rotated grid, "
        f"{1 - shots.live_share:.0%} empty. Traces lie off their bins' centres, with moveout and white noise of "
        f"{shots.noise:.0%} of the strongest event's peak."
    )
    how = (
        "In one process."
        if quick
        else "Each command is given `--workers 2`, and no other flag but the velocity or the method. Seconds "
        "include starting the workers. Memory is the peak resident size of the largest process."
    )
    return [
        Table(
            "From shots to regular gathers", f"{case} {how}", ["Step", "Seconds", "CPU seconds", "Memory, GB"], costs
        ),
        Table(
            "Gathers and their stack",
            "SNR against the true, flat gathers on the whole grid, and against their stack.",
            ["Survey", "Live bins, %", "Gathers, dB", "Stack, dB"],
            quality,
        ),
        _land_table(quick),
        _client_table(quick),
    ]


def _land_table(quick: bool) -> Table:
    land = LandSurvey(size=(400.0, 360.0), obstacle=50.0, samples=140) if quick else LandSurvey()
    binned = sd.bin(land.shots(snr_db=10), velocity=land.velocity).compute()
    truth, live = land.at_centres(binned).values, binned["live"].values
    runs = {
        "`rcpd`": binned,
        "`rcpd`, with the shifts dropped": binned.drop_vars(SHIFTS + SCATTER, errors="ignore"),
    }
    rows: list[list] = [["Binned", _snr(truth[live], binned.values[live]), None, None, None]]
    for name, survey in runs.items():
        result, seconds = cpu_timed(sd.reconstruct, survey, "rcpd")
        filled = result["interpolated"].values & within_spread(binned, live)
        withheld = history.steps(result)[-1]["estimates"]["withheld"]["snr_db"]
        rows.append([name, *(_snr(truth[part], result.values[part]) for part in (live, filled)), withheld, seconds])
    return Table(
        "An orthogonal land survey",
        f"`LandSurvey` with white noise at 10 dB, in {' x '.join(map(str, live.shape))} bins. SNR against the true "
        "traces at the bins' centres. The withheld traces' figure is what the run itself reports.",
        ["Survey", "Live bins, dB", "Filled bins, dB", "Withheld, dB", "CPU seconds"],
        rows,
    )


def _client_table(quick: bool) -> Table:
    rows, samples = [], 32 if quick else 500
    with tempfile.TemporaryDirectory() as name, quiet_cluster(1, processes=not quick) as cluster:
        for inlines in (2,) if quick else (2, 8, 80):  # Of three, the first only loads the modules.
            path = Shots(shape=(inlines, 20, 6, 8), samples=samples, live_share=0.7).write(
                Path(name) / f"{inlines}.sgy"
            )
            with client_load() as load, Client(cluster):
                sd.bin(open_traces(path), velocity=VELOCITY)
            alone = cpu_timed(lambda path: sd.bin(open_traces(path), velocity=VELOCITY), path)[1]
            rows.append([path.stat().st_size / 1e6, load.bytes / 1e6, load.cpu_seconds, alone])
    return Table(
        "The scan and the index of a binning",
        f"Opening shots of {samples} samples and finding their bins, with one worker process. The client's bytes are "
        "those that it reads, sends and receives, and its CPU time includes the scheduler's.",
        ["File, MB", "Client, MB", "Client, CPU s", "With no cluster, CPU s"],
        rows[-2:],
    )


def _snr(truth: np.ndarray, found: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / np.sum((truth - found) ** 2)))


def _as_commands(folder: Path) -> list[list]:
    np.savetxt(folder / "velocity.txt", VELOCITY, "%g")
    commands = (
        "bin shots.sgy binned.zarr --velocity velocity.txt",
        "reconstruct binned.zarr full.sgy --method rcpd",
        "stack full.sgy stack.sgy",
    )
    return [[f"`{command.split()[0]}`", *_watched(f"{command} --workers 2", folder)] for command in commands]


def _watched(command: str, folder: Path) -> tuple[float, float, float]:
    """A command's seconds, the CPU seconds of all its processes, and the peak memory of the largest."""
    start, peak, cpu = time.monotonic(), 0, {}
    with tempfile.TemporaryFile("w+") as said:
        process = psutil.Popen(
            [sys.executable, "-m", "seisdask", *command.split()], cwd=folder, stdout=said, stderr=subprocess.STDOUT
        )
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                for each in (process, *process.children(recursive=True)):
                    peak, cpu[each.pid] = max(peak, _peak_bytes(each)), sum(each.cpu_times()[:2])
            time.sleep(0.1)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(f"seisdask {command} failed:\n{said.read()}")
    return time.monotonic() - start, sum(cpu.values()), peak / 1e9


def _peak_bytes(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status")  # Linux keeps the peak, which sampling could miss.
    lines = status.read_text().splitlines() if status.exists() else []
    peaks = (1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
    return next(peaks, None) or process.memory_info().rss


def _in_process(folder: Path) -> list[list]:
    steps = {
        "bin": (lambda: prestack.bin_traces(open_traces(folder / "shots.sgy"), velocity=VELOCITY), "binned.zarr"),
        "reconstruct": (lambda: sd.reconstruct(sd.open(folder / "binned.zarr"), "rcpd"), "full.sgy"),
        "stack": (lambda: prestack.stack(sd.open(folder / "full.sgy")), "stack.sgy"),
    }

    def save(result, file):
        sd.save(result(), folder / file, progress=False)

    return [[f"`{name}`", None, cpu_timed(save, *step)[1], None] for name, step in steps.items()]


def _closeness(truth: np.ndarray, survey) -> tuple[float, float, float]:
    survey = survey.compute()
    pairs = ((truth, survey.values), (truth.mean(axis=(2, 3)), prestack.stack(survey).values))
    snrs = (_snr(*pair) for pair in pairs)
    return 100 * float(survey["live"].mean()), *snrs

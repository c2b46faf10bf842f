"""What is left to the client of a cluster, on a survey and on one ten times larger."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import seisdask as sd
from benchmarks.harness import Table
from seisdask.synthetic import synthetic
from tests.client_load import client_load

CUBE = (50, 50, 500)


def _chain(survey: xr.DataArray, folder: Path) -> None:
    result = 2 * sd.denoise(sd.denoise(survey, "fk"), "fk")
    sd.save(result, folder / "out.sgy", overwrite=True, progress=False)


def _report(survey: xr.DataArray, folder: Path) -> None:
    sd.qc.report(survey, folder / "out.sgy", folder / "qc.html", overwrite=True, progress=False)


WORK: dict[str, Callable[[xr.DataArray, Path], Any]] = {
    "Saving `2 * denoise(denoise(survey))`": _chain,
    "`auto`'s search": lambda survey, _: sd.denoise(survey, footprint=False),
    "`qc.leakage`": lambda survey, folder: sd.qc.leakage(survey, folder / "out.sgy"),
    "`qc.report`": _report,
}


def run(quick: bool) -> list[Table]:
    cube = synthetic((8, 8, 64) if quick else CUBE, noise=0.5, footprint=0)[1].values
    rows: dict[str, list[Any]] = {name: [name] for name in list(WORK)[: 1 if quick else None]}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "processes": not quick}
    with tempfile.TemporaryDirectory() as name, LocalCluster(n_workers=1, **local) as cluster:
        folder = Path(name)
        for copies in ((1, 1), (2, 5)):
            sd.save(np.tile(cube, (*copies, 1)), folder / "in.sgy", dt_ms=4, overwrite=True)
            survey = sd.open(folder / "in.sgy")
            with Client(cluster):
                for work, row in rows.items():
                    if copies == (1, 1) and not quick:  # Loading modules is no part of it.
                        WORK[work](survey[:16, :16], folder)
                    with client_load() as load:
                        WORK[work](survey, folder)
                    row += [load.bytes / 1e6, load.cpu_seconds]
    small, large = (f"{4 * cube.size * copies / 1e6:.0f} MB survey" for copies in (1, 10))
    return [
        Table(
            "The client",
            "Bytes that the client reads from files, sends and receives, and its CPU time, with one worker process. "
            "The scheduler runs in the client's process and is counted too, so each message counts about three times. "
            "The report's pictures grow with the survey up to 500 traces a side.",
            ["Work", f"{small}: MB", "CPU s", f"{large}: MB", "CPU s"],
            list(rows.values()),
        )
    ]

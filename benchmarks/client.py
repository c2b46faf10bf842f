"""What is left to the client of a cluster, on a survey and on one ten times larger."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

import seisdask as sd
from benchmarks.harness import Table
from seisdask.synthetic import synthetic
from tests.client_load import client_load, quiet_cluster

CUBE = (26, 26, 400)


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
    with tempfile.TemporaryDirectory() as name, quiet_cluster(workers=1, processes=not quick) as cluster:
        folder = Path(name)
        # The first survey only loads the modules.
        for samples in (cube[:24, :24, :32], cube, np.tile(cube, (2, 5, 1)))[quick:]:
            sd.save(samples, folder / "in.sgy", dt_ms=4, overwrite=True)
            survey = sd.open(folder / "in.sgy")
            for work, row in rows.items():
                with client_load() as load, Client(cluster):
                    WORK[work](survey, folder)
                row += [load.bytes / 1e6, load.cpu_seconds] * (samples.size >= cube.size)
    small, large = (f"{4 * cube.size * copies / 1e6:.0f} MB survey" for copies in (1, 10))
    return [
        Table(
            "The client",
            "Bytes that the client reads from files, sends and receives, and its CPU time, with one worker process. "
            "The CPU time includes that of the scheduler, which runs in the same process. "
            "The report's bytes are mostly fonts, and its pictures, which grow up to 500 traces a side.",
            ["Work", f"{small}: MB", "CPU s", f"{large}: MB", "CPU s"],
            list(rows.values()),
        )
    ]

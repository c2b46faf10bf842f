"""Whole jobs from the command line, SEG-Y to SEG-Y: on all of a machine's cores, and on those and its GPU."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np

import seisdask as sd
from benchmarks.gpu import card, clean_cube
from benchmarks.harness import Table

_BLOCK = (128, 256, 512)
# Blocks along each space axis. The slower methods get less, so that the section ends within minutes.
_SURVEYS = {(8, 8): ("tlsm", "srna", "drr"), (8, 4): ("stisr", "tsc-sac", "rcpd")}


def run(quick: bool) -> list[Table]:
    name, rows = card(), []
    for blocks, methods in ({(1, 1): ("tlsm",)} if quick else _SURVEYS).items():
        with tempfile.TemporaryDirectory() as folder:
            samples = _write_survey(source := Path(folder) / "in.sgy", blocks)
            for method in methods:
                (slow, slow_work), (fast, fast_work) = (_job(source, method, device) for device in ("cpu", "cuda"))
                rows.append(
                    [method, samples / 1e6, slow, fast, slow / fast, slow_work, fast_work, slow_work / fast_work]
                )
                print(rows[-1], file=sys.stderr, flush=True)
    return [
        Table(
            f"Whole jobs on {os.cpu_count()} cores, without and with one {name}",
            "`seisdask denoise in.sgy out.sgy --device cpu` and `cuda`, on the cube of the section above, repeated. "
            "Seconds are by the clock, in one run each, with compiled code already on disk. The whole command includes "
            "starting Python and the workers. Time on the data leaves that out, but not the estimate or the GPU's "
            "start.",
            [
                *("Method", "Million samples", "Whole command: cores", "With GPU", "Ratio"),
                *("On the data: cores", "With GPU", "Ratio"),
            ],
            rows,
        )
    ]


def _write_survey(path: Path, blocks: tuple[int, int]) -> int:
    clean = clean_cube(_BLOCK)[1]
    block = da.from_array(
        clean + 0.5 * np.random.default_rng(0).standard_normal(_BLOCK, np.float32), _BLOCK, name=False
    )
    cube = da.tile(block, (*blocks, 1))
    sd.save(cube, path, dt_ms=4, progress=False)
    return int(cube.size)


def _job(source: Path, method: str, device: str) -> tuple[float, float]:
    """The seconds of the whole command, and those on the data."""
    output, started = source.with_name("out.sgy"), time.perf_counter()
    command = [sys.executable, "-m", "seisdask", "denoise", source, output, "--method", method, "--device", device]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds, said = time.perf_counter() - started, done.stdout + done.stderr
    if done.returncode:
        raise RuntimeError(said)
    output.unlink()
    on_data = re.findall(r"Time on the data: ([\d.:]+\d)", said)[0].split(":")
    return seconds, sum(float(part) * 60**place for place, part in enumerate(reversed(on_data)))

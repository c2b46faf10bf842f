"""What each kernel would ask of a GPU, counted without one. The counts set a ceiling on its speed."""

import warnings
from typing import Any

import dask
import numpy as np
import pytest

import seisdask as sd
from benchmarks.gpu import METHODS, clean_cube
from benchmarks.harness import Table, cpu_timed
from seisdask.engine.gpu_trial import Trial
from tests.gpu.counting import counting
from tests.gpu.pretend import pretend_gpu
from tests.gpu.test_budgets import BUDGETS

_TILE = (250, 200, 160)
_H100_STACK_BYTES = 80 * 2**30 // 12
_CALL_SECONDS, _WAIT_SECONDS = 5e-6, 20e-6
_BYTES_A_SECOND = 3e12  # What an H100 reaches in a plain copy.


def run(quick: bool) -> list[Table]:
    source, clean = clean_cube((24, 24, 40) if quick else _TILE)
    noisy = clean + 0.5 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = [_row(name, noisy) for name in (METHODS[-1:] if quick else METHODS)]
    return [
        Table(
            "Ceilings on a GPU's speed",
            f"These are counts, not timings. {source.capitalize()}, mirrored to {' x '.join(map(str, _TILE))} with "
            "white noise at half its RMS, goes through the GPU's path as one tile, on torch's CPU tensors, guard "
            "included. Figures are for each million samples. The first ceiling is one core's time over 5 microseconds "
            "for each launch or upload and 20 for each wait. The second is that time over the time to read and write "
            "each step's operands once, at 3 TB/s. Neither allows for arithmetic or for Python, so expect a real GPU "
            "to stay well under both.",
            [
                *("Method", "Launches", "Uploads", "Waits", "Budget, in launches", "GB moved", "CPU ms"),
                *("Ceiling from the host, in cores", "Ceiling from memory, in cores"),
            ],
            rows,
        )
    ]


def _row(name: str, noisy: np.ndarray) -> list[Any]:
    estimates, millions = sd.estimate(noisy, name, dt_ms=4), noisy.size / 1e6
    sd.denoise(noisy[:40, :40], name, dt_ms=4)
    seconds = cpu_timed(sd.denoise, noisy, name, dt_ms=4, estimates=estimates)[1]
    with pytest.MonkeyPatch.context() as patch:
        pretend_gpu(patch, stack_bytes=_H100_STACK_BYTES)
        patch.setattr("seisdask.engine.tiles.FEWEST_GPU_TILES", 1)
        patch.setattr(Trial, "require_agreement", lambda trial: None)
        with dask.config.set(scheduler="sync"), counting() as counts:  # The counts are one thread's.
            sd.denoise(noisy, name, dt_ms=4, estimates=estimates, device="cuda")
    on_host = _CALL_SECONDS * (counts.calls + counts.uploads) + _WAIT_SECONDS * counts.waits
    return [
        name,
        *(count / millions for count in (counts.calls, counts.uploads, counts.waits)),
        BUDGETS.get(name),
        counts.bytes_moved / 1e9 / millions,
        1e3 * seconds / millions,
        seconds / on_host,
        seconds * _BYTES_A_SECOND / counts.bytes_moved,
    ]

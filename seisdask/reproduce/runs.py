"""Running a method on an experiment's data."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisdask.api import denoise, reconstruct
from seisdask.qc.metrics.measures import ssim
from seisdask.reproduce.parts import Sections
from seisdask.synthetic.experiments import Case
from seisdask.synthetic.measures import snr


@dataclass(frozen=True)
class Run:
    result: np.ndarray
    snr_db: float
    cpu_seconds: float


def run(case: Case, method: str, **settings: Any) -> Run:
    """A method on its defaults, but for `settings`."""
    start = time.process_time()
    if case.live is None or case.live.all():
        result = denoise(case.noisy, method, dt_ms=1000 * case.dt, **settings)
    else:
        result = reconstruct(case.noisy, method, dt_ms=1000 * case.dt, live=case.live, fill="all", **settings)
    return Run(np.asarray(result), snr(case.clean, np.asarray(result)), time.process_time() - start)


def run_whole(case: Case, method: str, **settings: Any) -> Run:
    """As the papers run theirs: on all the data at once."""
    return run(case, method, window=case.noisy.shape, **settings)


def inline_ssim(clean: np.ndarray, result: np.ndarray) -> float:
    """The mean SSIM of a cube's vertical sections."""
    return ssim(np.moveaxis(clean, 0, -1), np.moveaxis(result, 0, -1))


def sections(title: str, case: Case, runs: dict[str, Run]) -> Sections:
    arrays = {"Clean": case.clean, "Input": case.noisy} | {name: each.result for name, each in runs.items()}
    return Sections(title, f"The middle section of data of {size_text(case.clean.shape)} samples.", arrays)


def size_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))

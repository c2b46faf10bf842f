"""Each kernel on a GPU against one core of the same machine. It needs no network and no outside data."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.harness import Table, Unavailable
from seisdask.core.survey import as_survey
from seisdask.engine import devices
from seisdask.engine.apply import compute_now
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.engine.tiles import Tiling
from seisdask.gpu.doctor import cards
from seisdask.methods.registry import method_class
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import snr
from tests.shared import SHARED

METHODS = ("tlsm", "srna", "stisr", "tsc-sac", "rcpd", "drr", "fk")
_TILE, _QUICK = (256, 256, 256), (48, 48, 64)
_MISSING = 0.4


def card() -> str:
    if not devices.gpu_count("any"):
        raise Unavailable("needs a GPU")
    return cards()[0][0]


def clean_cube(shape: tuple[int, ...]) -> tuple[str, np.ndarray]:
    """Its name and its samples, at an RMS of 1: a small cube, mirrored until it has this shape."""
    if (path := SHARED / "data" / "penobscot.sgy").exists():
        import seisdask as sd

        name, cube = "Penobscot", sd.open(path).values
    else:
        name, cube = "a synthetic cube", synthetic((128, 128, 256), noise=0, footprint=0)[0].values
    grown = np.pad(
        cube / cube.std(), [(0, max(n - own, 0)) for n, own in zip(shape, cube.shape, strict=True)], "symmetric"
    )
    return name, grown[tuple(map(slice, shape))]


def run(quick: bool) -> list[Table]:
    name, shape = card(), _QUICK if quick else _TILE
    cases = [(method, False) for method in METHODS] + [(m, True) for m in METHODS if method_class(m).fills]
    cases = cases[:1] if quick else cases
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(len(cases), context) as pool:
        turns = manager.Barrier(len(cases)), manager.Lock()
        rows = [each.result() for each in [pool.submit(_row, *case, shape, *turns) for case in cases]]
    return [
        Table(
            f"Kernels on one {name}",
            f"One tile of {' x '.join(map(str, shape))}: {clean_cube(_QUICK)[0]}, mirrored, with white noise at "
            f"half its RMS. For filling, {_MISSING:.0%} of the traces are missing. Times are milliseconds in the "
            "kernel and its guard for each million samples, after compiling. The CPU runs go side by side, each on "
            "one core, and each GPU run has the machine to itself.",
            ["Method", "One core", "GPU", "GPU, in cores", "SNR on the CPU", "SNR on the GPU, less that"],
            rows,
        )
    ]


def _row(name: str, fill: bool, shape: tuple[int, ...], all_ready: Any, turn: Any) -> list[Any]:
    warnings.simplefilter("ignore")
    try:
        clean, rng = clean_cube(shape)[1], np.random.default_rng(0)
        noisy = clean + 0.5 * rng.standard_normal(shape, np.float32)
        noisy *= rng.random((*shape[:-1], 1)) >= _MISSING * fill

        def timed(data: np.ndarray, device: str, estimates: Any = None) -> tuple[np.ndarray, Any, float]:
            options = FillOptions(fill="all") if fill else Options()
            plan = Plan(as_survey(data, dt_ms=4), method_class(name)(), options)
            whole = Tiling(plan.tiling.axes, tuple(map(len, plan.tiling.axes)))
            plan = plan.on(device, whole if device == "cuda" else None)
            result, found, tally = compute_now(plan, estimates, this_thread=True)
            return result, found, 1e9 * tally.kernel_seconds / data.size

        timed(noisy[tuple(map(slice, _QUICK))], "cpu")
        on_cpu, estimates, slow = timed(noisy, "cpu")
        timed(noisy, "cuda", estimates)
    except BaseException:
        all_ready.abort()
        raise
    all_ready.wait()
    with turn:
        runs = [timed(noisy, "cuda", estimates) for _ in range(2)]
    fast, quality = min(seconds for *_, seconds in runs), snr(clean, on_cpu)
    return [name + ", filling" * fill, slow, fast, slow / fast, quality, f"{snr(clean, runs[0][0]) - quality:+.3f}"]

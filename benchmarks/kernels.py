"""Where each kernel's time goes, into BLAS, LAPACK and FFT calls or elsewhere; and how soon it starts."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np
import scipy.fft

from benchmarks.harness import PAGE, Table, best_timed, require_cases
from benchmarks.library_calls import FFT, KINDS, LAPACK, PRODUCTS, product_operations, transform_operations

CASES = {
    "tlsm": "drifting(128)",
    "rcpd": "planes5d(shape=(12, 12, 12, 12, 200))",
    "stisr": "faulted()",
    "tsc-sac": "curved()",
    "srna": "traces(1024)",
    "drr": "curved()",
    "fk": "penobscot()",
}
FIRST_RESULT = """
import sys, seisdask, seisdask.synthetic
seisdask.denoise(seisdask.synthetic.synthetic((20, 20, 96))[1], sys.argv[1])
"""


def _rates() -> dict[str, float]:
    """Operations a second, where the library is at its best."""
    matrix, traces = np.ones((1024, 1024), np.float32), np.ones((256, 256), np.complex64)
    product, product_seconds = best_timed(np.matmul, matrix, matrix)
    spectra, fft_seconds = best_timed(scipy.fft.fft, traces)
    return {
        PRODUCTS: product_operations(product, matrix, matrix) / product_seconds,
        FFT: transform_operations("fft")(spectra, traces) / fft_seconds,
    }


def _metered(method: str, case: str, seconds: float) -> tuple[Counter[str], Counter[str]]:
    command = [sys.executable, "-m", "benchmarks.library_calls", method, case, str(seconds)]
    found = json.loads(subprocess.check_output(command, cwd=PAGE.parents[1]))
    return Counter(found["seconds"]), Counter(found["operations"])


def _seconds_to_start(method: str, cache: str) -> float:
    started = time.monotonic()
    subprocess.run(
        [sys.executable, "-c", FIRST_RESULT, method],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        check=True,
        cwd=PAGE.parents[1],
    )
    return time.monotonic() - started


def _starting(methods: Iterable[str]) -> Table:
    rows = []
    for method in methods:
        with tempfile.TemporaryDirectory() as cache:
            rows.append([f"`{method}`", _seconds_to_start(method, cache), _seconds_to_start(method, cache)])
    return Table(
        "Starting a worker",
        "Seconds by the wall clock for a new process to import the package and clean a small cube. Numba compiles a "
        "method's loops the first time, and keeps them on disk.",
        ["", "The first time", "After that"],
        rows,
    )


def run(quick: bool) -> list[Table]:
    require_cases()
    return [_libraries(quick), _starting(["fk"] if quick else CASES)]


def _libraries(quick: bool) -> Table:
    rates, rows = _rates(), []
    for method, case in {"tlsm": "drifting(32)"}.items() if quick else CASES.items():
        seconds, operations = _metered(method, case, 0.1 if quick else 3)
        shares = [f"{seconds[kind] / seconds['kernel']:.0%}" for kind in KINDS]
        in_calls = sum(seconds[kind] for kind in KINDS)
        least = seconds[LAPACK] + sum(operations[kind] / rate for kind, rate in rates.items())
        ratios = [seconds["kernel"] / each if each else None for each in (in_calls, least)]
        rows.append([f"`{method}`", f"`{case}`", *shares, *ratios])
    return Table(
        "Time in the numerical libraries",
        "Every such call in a kernel and its guard is timed, and its operations are counted. The shares are of that "
        "time. The last column sets that against what the calls alone would need at this machine's best rates: "
        f"{rates[PRODUCTS] / 1e9:.0f} GFLOPS for a product of 1,024 x 1,024 matrices and {rates[FFT] / 1e9:.0f} "
        "for FFTs of length 256, in float32. LAPACK has no one rate, and counts at the time that it took. The "
        "rest of a kernel is element-wise work and compiled loops, so moving small solves and transforms out of a "
        "library into such loops raises these ratios even as it saves time.",
        ["", "Case", *KINDS, "Time over the calls'", "Over the calls at the best rates"],
        rows,
    )

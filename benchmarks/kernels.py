"""Where each kernel's time goes: into BLAS, LAPACK and FFT calls, or elsewhere."""

import json
import subprocess
import sys
from collections import Counter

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


def run(quick: bool) -> list[Table]:
    require_cases()
    rates, rows = _rates(), []
    for method, case in {"tlsm": "drifting(32)"}.items() if quick else CASES.items():
        seconds, operations = _metered(method, case, 0.1 if quick else 3)
        shares = [f"{seconds[kind] / seconds['kernel']:.0%}" for kind in KINDS]
        in_calls = sum(seconds[kind] for kind in KINDS)
        least = seconds[LAPACK] + sum(operations[kind] / rate for kind, rate in rates.items())
        ratios = [seconds["kernel"] / each if each else None for each in (in_calls, least)]
        rows.append([f"`{method}`", f"`{case}`", *shares, *ratios])
    return [
        Table(
            "Time in the numerical libraries",
            "Every such call in a kernel is timed, and its operations are counted. The shares are of the kernel's "
            "time. The last column sets that against what the calls alone would need at this machine's best rates: "
            f"{rates[PRODUCTS] / 1e9:.0f} GFLOPS for a product of 1,024 x 1,024 matrices and {rates[FFT] / 1e9:.0f} "
            "for FFTs of length 256, in float32. LAPACK has no one rate, and counts at the time that it took. The "
            "rest of a kernel is element-wise work and compiled loops, so moving small solves and transforms out of a "
            "library into such loops raises these ratios even as it saves time.",
            ["", "Case", *KINDS, "Time over the calls'", "Over the calls at the best rates"],
            rows,
        )
    ]

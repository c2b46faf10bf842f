"""Where each kernel's time goes: into BLAS, LAPACK and FFT calls, or elsewhere."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.harness import Table, Unavailable, require_cases

CASES = {
    "tlsm": "drifting(128)",
    "rcpd": "planes5d(shape=(12, 12, 12, 12, 200))",
    "stisr": "faulted()",
    "tsc-sac": "curved()",
    "srna": "traces(1024)",
    "drr": "curved()",
}
SCRIPT = """
import time, dask, seisdask as sd
from tests.shared import load_cases
dask.config.set(scheduler="synchronous")
case = load_cases().{case}
def once():
    sd.denoise(case.noisy, "{method}", dt_ms=1000 * case.dt)
def measured():
    started = time.process_time()
    while time.process_time() - started < {seconds}:
        once()
once()
measured()
"""
# Native frames, by their function or their library.
LIBRARIES = {
    "FFT": re.compile(r"pocketfft|ducc|mkl_dft", re.I),
    "BLAS and LAPACK": re.compile(r"openblas|mkl_(blas|lapack)|gemm|_umath_linalg|_flapack", re.I),
}


def _samples(spy: str, method: str, case: str, seconds: float) -> Counter[str]:
    with tempfile.TemporaryDirectory() as folder:
        stacks = Path(folder) / "stacks"
        script = SCRIPT.format(method=method, case=case, seconds=seconds)
        options = ["--native", "--rate", "50", "--format", "raw", "--output", str(stacks)]
        done = subprocess.run(
            [spy, "record", *options, "--", sys.executable, "-c", script], capture_output=True, text=True
        )
        if not stacks.exists():
            raise Unavailable(f"needs the right to profile a child process ({done.stderr.strip()})")
        counts: Counter[str] = Counter()
        for line in stacks.read_text().splitlines():
            stack, _, count = line.rpartition(" ")
            if "measured (" in stack and "_apply (" in stack:
                kind = next((name for name, pattern in LIBRARIES.items() if pattern.search(stack)), "other")
                counts[kind] += int(count)
        return counts


def run(quick: bool) -> list[Table]:
    require_cases()
    spy = shutil.which("py-spy", path=Path(sys.executable).parent)
    if spy is None:
        raise Unavailable("needs py-spy")
    rows = []
    for method, case in {"drr": "crossing()"}.items() if quick else CASES.items():
        counts = _samples(spy, method, case, 1 if quick else 8)
        total, inside = counts.total(), sum(counts[name] for name in LIBRARIES)
        shares = [f"{counts[name] / total:.0%}" for name in LIBRARIES]
        rows.append([f"`{method}`", f"`{case}`", *shares, total / inside if inside else None, total])
    return [
        Table(
            "Time in the numerical libraries",
            "Native stacks sampled inside each kernel by py-spy. The ratio is the kernel's time over the time of its "
            "BLAS, LAPACK and FFT calls alone, at the rates that they reached in that run: 1 would leave nothing "
            "else to tune. The rest is element-wise work in NumPy, torch and Numba loops.",
            ["", "Case", *LIBRARIES, "Ratio", "Samples"],
            rows,
        )
    ]

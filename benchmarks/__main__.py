"""Run the benchmarks and write the page of current figures."""

import argparse
import os
import platform
import re
import sys
import time
from datetime import date
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

# Before NumPy loads, and for worker processes too.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["SEISDASK_CACHE_DIR"] = ""  # Every timing includes the scan of the headers, as a peer's does.

from benchmarks import SECTIONS  # noqa: E402
from benchmarks.harness import PAGE, Unavailable  # noqa: E402
from tests.gpu.hardware import ON_GPU, use_the_gpu_by_default  # noqa: E402

INTRODUCTION = """# Benchmarks

`make benchmark` measures everything here and writes this page. `python -m benchmarks tlsm` renews one
section, and `--quick` prints a small form of each.

Methods run on their defaults and never see the clean data. Quality is in dB. CPU time is on one thread with
compilation left out, and a speed ratio compares two timings from one run. In field data, the recording's own noise
counts as signal. The synthetic cases (`footprint`, `faulted` and the rest) rebuild each paper's experiment from its
description, since the papers' own data is not public: their figures are a guide, not a like-for-like comparison. They
come from `../shared/cases.py`, and sections that need it are left as they are where it is absent. Penobscot 3D is by
the Nova Scotia Department of Energy and CNSOPB, distributed by dGB Earth Sciences under CC BY-SA 3.0. F3 Netherlands
is by dGB Earth Sciences, under CC BY-SA. Volve is by Equinor and its licence partners; Teapot Dome by RMOTC and the
US Department of Energy; the Alaskan line 31-81 by the US Geological Survey; the Viking Graben shots by Mobil; the
Gulf of Mexico gather is from SeismicLab; and the land shots are from Mousa and Al-Shuhail. A section ran on the CPU
unless it says otherwise.

Quality repeats from run to run. Timings on a shared virtual machine do not: a ratio can move by a factor of two.
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="print small forms, and leave the page alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    if ON_GPU:
        use_the_gpu_by_default()
    for name in arguments.sections or SECTIONS:
        started = time.monotonic()
        try:
            tables = import_module(f"benchmarks.{name}").run(arguments.quick)
        except Unavailable as reason:
            print(f"{name}: left out, since it {reason}", file=sys.stderr)
            continue
        text = "\n".join([f"## {name}\n\n{_machine()}\n", *(table.markdown() for table in tables)])
        print(text, flush=True)
        print(f"{name}: {time.monotonic() - started:.0f} s", file=sys.stderr)
        if not arguments.quick:
            write_section(PAGE, name, text)


def write_section(page: Path, name: str, text: str) -> None:
    """Replace one section of the page, and keep the others."""
    old = re.split(r"(?m)^(?=## )", page.read_text())[1:] if page.exists() else []
    sections = {section.split()[1]: section for section in old} | {name: text}
    page.write_text("\n".join([INTRODUCTION, *(sections[key].rstrip() + "\n" for key in SECTIONS if key in sections)]))


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{date.today()}, {model[1] if model else platform.machine()} with {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {version('numpy')}."
        + (" Kernels ran on a GPU, and their times are by the wall clock." if ON_GPU else "")
    )


if __name__ == "__main__":
    main()

"""What this machine has and lacks for running kernels on a GPU, and whether each is right and fast there."""

import importlib.metadata
import math
import platform
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from seisdask.core.method import Method
from seisdask.engine import devices
from seisdask.engine.gpu_trial import LEAST_AGREEMENT_DB, Trial
from seisdask.methods.registry import KERNELS, method_class
from seisdask.ops.stacked_method import is_stacked

_PACKAGES = ("seisdask", "numpy", "numba", "dask", "cupy-cuda12x", "cupy-cuda13x", "numba-cuda", "torch")
_SURVEY = (1000, 1000, 1000)  # The methods are timed on their default windows for a cube of this shape.
_FIRST_DRIVERS = {"cuda13": 580, "cuda12": 525}
_FEW_WINDOWS = 2


@dataclass(frozen=True)
class Finding:
    name: str
    failure: str = ""
    agreement_db: float | None = None
    speed: float | None = None  # The GPU's, in CPU cores.

    def text(self) -> str:
        if self.agreement_db is None:
            return f"{self.name:<24}{'FAILED: ' + self.failure if self.failure else 'runs on CPUs only'}"
        verdict = f"FAILED: {self.failure}" if self.failure else "right"
        speed = "" if self.speed is None else f", {self.speed:,.1f} times one CPU core"
        return f"{self.name:<24}{verdict} (agrees to {min(self.agreement_db, 140):.0f} dB){speed}"


def versions() -> dict[str, str]:
    installed = {each.name.lower().replace("_", "-"): each.version for each in importlib.metadata.distributions()}
    return {"Python": platform.python_version(), **{name: installed[name] for name in _PACKAGES if name in installed}}


def cards() -> list[tuple[str, str]]:
    """Each GPU's name and its driver's version. The driver's own program is asked, so CuPy need not be installed."""
    if not shutil.which("nvidia-smi"):
        return []
    command = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return [] if done.returncode else [(line.rpartition(", ")[::2]) for line in done.stdout.splitlines()]


def what_to_install(found: Sequence[tuple[str, str]], installed: dict[str, str]) -> str:
    """Empty if nothing is lacking."""
    if not found:
        return "No NVIDIA GPU was found. With one, install its driver, and in a container ask for it with --gpus."
    driver = int(found[0][1].partition(".")[0])
    extras = [extra for extra, first in _FIRST_DRIVERS.items() if driver >= first]
    if not extras:
        return f"The driver is too old. Install version {min(_FIRST_DRIVERS.values())} or later."
    present = [extra for extra in _FIRST_DRIVERS if f"cupy-{extra}x" in installed]
    fix = f"pip install 'seisdask[{extras[0]}]'"
    if len(present) > 1 or (present and present[0] not in extras):
        return f"One CuPy is needed, for the driver's CUDA: pip uninstall cupy-cuda12x cupy-cuda13x, then {fix}."
    if present and (int(installed[f"cupy-{present[0]}x"].partition(".")[0]) < 14 or "numba-cuda" not in installed):
        return f"CuPy 14 or later and numba-cuda are needed: pip install 'seisdask[{present[0]}]'."
    return "" if present else f"CuPy is not installed: {fix}."


def findings(names: Sequence[str] = (), timed: bool = True) -> Iterator[Finding]:
    """For each method as it denoises a cube, and as it fills one if it can."""
    if not devices.gpu_count("any"):
        raise devices.no_gpu("this machine has")
    for name in names or KERNELS:
        method = method_class(name)()
        if method.library != "any":
            yield Finding(name)
            continue
        for fill in (False, True)[: 1 + method.fills]:
            yield _finding(name + ", filling" * fill, method, fill, timed)


def _finding(name: str, method: Method, fill: bool, timed: bool) -> Finding:
    trial = Trial(method, method.default_window(_SURVEY, 4.0), fill=fill)
    try:
        if not (agreement := trial.agreement_db()) >= LEAST_AGREEMENT_DB:
            return Finding(name, "its result is not the CPU's", agreement)
        if not timed:
            return Finding(name, agreement_db=agreement)
        windows = math.ceil(60 / trial.cpu_seconds()) if is_stacked(method) else _FEW_WINDOWS
        return Finding(name, agreement_db=agreement, speed=trial.cpu_seconds() / trial.gpu_seconds(windows))
    except Exception as error:  # Whatever a broken installation raises is the finding.
        return Finding(name, f"{type(error).__name__}: {error}")

"""The whole job, SEG-Y to SEG-Y, beside a copy of the file and the script that a user would write."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import scipy.fft
import segyio

import seisdask as sd
from benchmarks.harness import Table, cpu_timed
from benchmarks.surveys import write_survey
from seisdask.engine.graph import plan_of
from seisdask.noise.guard import guarded
from seisdask.ops.stack import Stack
from seisdask.synthetic.layers import DT_MS
from tests.toys import Identity


def ours(source: Path, output: Path, method: str | sd.Method = "tlsm", **windows: object) -> None:
    sd.save(sd.denoise(sd.open(source), method, **windows), output, overwrite=True, progress=False)


def script(source: Path, output: Path, saved: dict) -> None:
    """segyio and `map_overlap` round the same kernel and its guard. Each chunk with its halo is one of our windows."""
    cube, method = segyio.tools.cube(str(source)), sd.methods.Tlsm()

    def kernel(block: np.ndarray) -> np.ndarray:
        scale = block.std()
        window = sd.Window(
            data=block / scale, live=np.ones(block.shape, bool), dt_ms=DT_MS, scale=scale, estimates=saved["estimates"]
        )
        return guarded(method, Stack.of(window)).signal[0] * scale

    window = np.minimum(saved["window"], cube.shape)
    halo = [
        0 if w == n else int(w * share / 2) for w, n, share in zip(window, cube.shape, saved["overlap"], strict=True)
    ]
    chunks = da.from_array(cube, tuple(window - 2 * np.array(halo)), name=False)
    clean = chunks.map_overlap(kernel, depth=tuple(halo), boundary="none", meta=cube[:0, :0, :0]).compute()
    shutil.copyfile(source, output)
    with segyio.open(str(output), "r+") as file:
        file.trace = clean.reshape(-1, clean.shape[-1])


def run(quick: bool) -> list[Table]:
    shape = (24, 24, 64) if quick else (320, 320, 500)
    with tempfile.TemporaryDirectory() as name:
        source, output = Path(name) / "in.sgy", Path(name) / "out.sgy"
        for method in ("tlsm", "fk"):
            ours(write_survey(source, (24, 24, 64)), output, method)
        write_survey(source, shape)
        cube = sd.open(source).values
        round_trip = min(cpu_timed(lambda: scipy.fft.irfftn(scipy.fft.rfftn(cube), shape))[1] for _ in range(3))
        saved = sd.estimate(sd.open(source), "tlsm")
        plan = plan_of(sd.denoise(sd.open(source), "tlsm"))
        windows = {"window": plan.window, "overlap": plan.overlap}
        slow: dict[str, Callable[[], object]] = {
            "seisdask, `tlsm`": lambda: ours(source, output),
            "segyio and `map_overlap`, with our `tlsm` kernel, guard and estimates": lambda: script(
                source, output, saved | windows
            ),
            "seisdask, `fk`": lambda: ours(source, output, "fk"),
        }
        fast: dict[str, Callable[[], object]] = {
            "seisdask, an idle kernel on `tlsm`'s windows": lambda: ours(source, output, Identity(), **windows),
            "seisdask, converting only": lambda: sd.save(sd.open(source), output, overwrite=True, progress=False),
            "A plain copy of the file": lambda: shutil.copyfile(source, output),
        }
        with dask.config.set(scheduler="synchronous"), mock.patch("dask.system.CPU_COUNT", 1):
            seconds = {label: cpu_timed(job)[1] for label, job in slow.items()}
            seconds |= {label: min(cpu_timed(job)[1] for _ in range(1 if quick else 3)) for label, job in fast.items()}
    return [
        Table(
            "SEG-Y to SEG-Y",
            f"A survey of {' x '.join(map(str, shape))} IBM floats in the page cache. One task runs at a time, and "
            "the last three are each the best of three runs. A round trip is SciPy's `rfftn` and `irfftn` of the same "
            "cube in float32. The script holds the whole cube in memory, and cuts its windows where we blend them. Its "
            "windows at the survey's edges are smaller than ours, so it runs the kernel on fewer samples.",
            ["", "CPU seconds", "Million samples a second a core", "FFT round trips"],
            [[label, each, cube.size / 1e6 / max(each, 1e-6), each / round_trip] for label, each in seconds.items()],
        )
    ]

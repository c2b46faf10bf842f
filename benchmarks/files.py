"""Reading and converting SEG-Y, against segyio and MDIO, and the memory that it takes.

MDIO needs an environment of its own. Set SEISDASK_MDIO_PYTHON to its interpreter.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import segyio

import seisdask as sd
from benchmarks.harness import Table
from seisdask.io.segy import fields, samples, text

MDIO_PYTHON = "SEISDASK_MDIO_PYTHON"
FORMATS = {"IBM": samples.IBM, "IEEE": samples.IEEE}

# Imports are left out of the time. Child processes, which MDIO uses, are counted.
TIMED = """
import json, os, resource, sys, time
source, output = sys.argv[1:]
{imports}
cpu, wall = sum(os.times()[:4]), time.perf_counter()
{work}
cpu, wall = sum(os.times()[:4]) - cpu, time.perf_counter() - wall
try:  # getrusage would report the parent's peak, if that is higher.
    peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1e3
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(json.dumps(dict(wall=wall, cpu=cpu, peak=peak)))
"""
OURS = TIMED.format(
    imports="import seisdask as sd, seisdask.runtime.saving, seisdask.io.write.zarr_writer",
    work="sd.save(sd.open(source), output, progress=False)",
)
MDIO = TIMED.format(
    imports="from mdio import segy_to_mdio\n"
    "from mdio.builder.template_registry import get_template\n"
    "from segy.standards import get_segy_standard",
    work="segy_to_mdio(get_segy_standard(1.0), get_template('PostStack3DTime'), source, output)",
)


def generate(path: Path, shape: tuple[int, int, int], code: int, order: str = "inline") -> Path:
    """A cube of band-limited noise, which compresses as poorly as real data."""
    inlines, crosslines, length = shape
    rng = np.random.default_rng(0)
    spectrum = np.fft.rfft(rng.normal(size=(min(4099, inlines * crosslines), length)))
    traces = np.fft.irfft(spectrum * np.hanning(spectrum.shape[1]), length).astype(np.float32)
    pool = samples.encode(traces, code, ">")
    cells = np.arange(inlines * crosslines)
    cells = {"inline": cells, "crossline": cells.reshape(inlines, -1).T.ravel(), "shuffled": rng.permutation(cells)}[
        order
    ]
    head = np.frombuffer(text.new_text(["BENCHMARK"]).ljust(3600, b"\0"), np.uint8).copy()
    stated = {fields.FILE_INTERVAL: 4000, fields.FILE_SAMPLES: length, fields.FILE_FORMAT: code}
    for field, value in {**stated, fields.Field(3501, "u1"): 1, fields.FILE_MAP_UNIT: 1}.items():
        field.set(head, ">", value)
    with path.open("wb") as stream:
        stream.write(head.data)
        for part in np.array_split(cells, -(-cells.size // 8192)):
            inline, crossline = np.divmod(part, crosslines)
            headers = np.zeros((part.size, 240), np.uint8)
            for field, values in {
                fields.INLINE: inline + 1,
                fields.CROSSLINE: crossline + 1,
                fields.POSITIONS["cdp_x"]: 50_000_000 + 2000 * inline + 750 * crossline,
                fields.POSITIONS["cdp_y"]: 600_000_000 - 1500 * inline + 1000 * crossline,
                fields.MAP_SCALAR: -100,
                fields.SAMPLES: length,
                fields.INTERVAL: 4000,
            }.items():
                field.set(headers, ">", values)
            stream.write(np.hstack([headers, pool[part % len(pool)]]).data)
    return path


def _best_times(*functions: Callable[[], object], repeats: int = 3) -> list[tuple[float, float]]:
    """The least wall and CPU seconds of each function, taking turns."""
    times = np.empty((repeats, len(functions), 2))
    for turn, index in np.ndindex(times.shape[:2]):
        wall, cpu = time.perf_counter(), time.process_time()
        functions[index]()
        times[turn, index] = time.perf_counter() - wall, time.process_time() - cpu
    return [(float(wall), float(cpu)) for wall, cpu in times.min(axis=0)]


def _convert(python: str, script: str, source: Path, name: str) -> dict[str, float]:
    output = source.parent / "output" / name
    output.parent.mkdir()
    command = [python, "-c", script, str(source), str(output)]
    figures = json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1])
    figures["share"] = sum(file.stat().st_size for file in output.parent.rglob("*")) / source.stat().st_size
    shutil.rmtree(output.parent)
    return figures


def _reading(name: str, path: Path) -> list[list[object]]:
    def theirs() -> np.ndarray:
        with segyio.open(path) as file:
            return segyio.tools.cube(file)

    if not np.array_equal(sd.open(path).values, theirs()):
        raise AssertionError(f"The {name} cube differs from segyio's.")
    *times, peer = _best_times(lambda: sd.open(path).values, lambda: sd.open(path).compute(), theirs)
    calls = zip(("`.values`", "`.compute()`"), times, strict=True)
    return [
        [name, call, ours[0], peer[0], peer[0] / ours[0], ours[1], peer[1], peer[1] / max(ours[1], 1e-9)]
        for call, ours in calls
    ]


def _converting(name: str, path: Path, ours: dict[str, float]) -> list[object]:
    if MDIO_PYTHON not in os.environ:
        return [name, ours["wall"], None, None, ours["cpu"], None, ours["share"], None]
    peer = _convert(os.environ[MDIO_PYTHON], MDIO, path, "cube.mdio")
    return [
        name,
        ours["wall"],
        peer["wall"],
        peer["wall"] / ours["wall"],
        ours["cpu"],
        peer["cpu"],
        ours["share"],
        peer["share"],
    ]


def _index(folder: Path, side: int) -> Table:
    rows = []
    for order in ("inline", "shuffled"):
        path = generate(folder / "short.sgy", (side, side, 1), samples.IEEE, order)
        tracemalloc.start()
        survey = sd.open(path, read_through=True)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        rows.append([order, kept / survey.live.size, peak / survey.live.size, kept / survey.live.size / 10])
    return Table(
        "The trace index",
        f"Bytes allocated by scanning a file of {side**2:,} traces with map positions, divided by its traces.",
        ["Trace order", "Kept, bytes a trace", "Peak while opening, bytes a trace", "Kept for 100 million traces, GB"],
        rows,
    )


def _opening(path: Path, shape: tuple[int, ...]) -> Table:
    region = {"inline": slice(1, shape[0] // 10), "crossline": slice(1, shape[1] // 10)}
    calls = {
        "`sd.open(path)`": lambda: sd.open(path),
        "A hundredth of it, by `.sel(...).compute()`": lambda: sd.open(path).sel(region).compute(),
        "`sd.open(path, read_through=True)`": lambda: sd.open(path, read_through=True),
    }
    rows = []
    for name, call in calls.items():
        with mock.patch.dict(os.environ, SEISDASK_CACHE_DIR=""):
            call()  # It loads modules.
            before, started = psutil.Process().io_counters().read_chars, time.process_time()
            call()
        share = (psutil.Process().io_counters().read_chars - before) / path.stat().st_size
        rows.append([name, 100 * share, time.process_time() - started])
    return Table(
        "Opening a regular cube",
        f"A {path.stat().st_size / 1e6:,.0f} MB file in the page cache, with no scan of it kept.",
        ["Call", "Bytes read, % of the file", "CPU s"],
        rows,
    )


def run(quick: bool) -> list[Table]:
    shape = (20, 30, 100) if quick else (316, 316, 1000)
    size = f"{shape[0] * shape[1] * (240 + 4 * shape[2]) / 1e6:,.0f} MB"
    reading, converting, memory = [], [], []
    cases = {
        ("IBM", "inline"): "zarr",
        ("IEEE", "inline"): "zarr sgy",
        ("IEEE", "crossline"): "zarr",
        ("IEEE", "shuffled"): "sgy",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for form, order in list(cases)[: 1 if quick else None]:
            large = generate(folder / "large.sgy", shape, FORMATS[form], order)
            if order == "inline":
                reading.extend(_reading(form, large))
                opening = _opening(large, shape)
            if quick:
                continue
            small = generate(folder / "small.sgy", (100, 100, shape[2]), FORMATS[form], order)
            for output in (f"cube.{suffix}" for suffix in cases[form, order].split()):
                tenth, whole = (_convert(sys.executable, OURS, path, output) for path in (small, large))
                kind = "Zarr" if output.endswith("zarr") else "SEG-Y"
                memory.append([f"{form}, {order}", kind, tenth["peak"], whole["peak"], whole["peak"] / tenth["peak"]])
                if order == "inline" and kind == "Zarr":
                    converting.append(_converting(form, large, whole))
        index = _index(folder, 100 if quick else 1000)
    read = Table(
        "Opening and reading a whole cube",
        f"A {size} file in the page cache: `sd.open(path)` and the call, against `segyio.tools.cube` with its open. "
        "The best of three. seisdask uses every core and segyio one, so the last column is the like-for-like figure.",
        [
            *("Samples", "Call", "seisdask, s", "segyio, s", "Times as fast"),
            *("seisdask, CPU s", "segyio, CPU s", "Times as fast, for each core"),
        ],
        reading,
    )
    if quick:
        return [read, opening, index]
    absent = "" if MDIO_PYTHON in os.environ else f" MDIO was left out, because {MDIO_PYTHON} is not set."
    columns = ["seisdask, s", "MDIO, s", "Times as fast", "seisdask, CPU s", "MDIO, CPU s"]
    return [
        read,
        opening,
        Table(
            "SEG-Y to Zarr",
            f"The same file, by each tool's defaults, in a new process on the same cores. Imports are untimed.{absent}",
            ["Samples", *columns, "seisdask, share of the size", "MDIO, share of the size"],
            converting,
        ),
        Table(
            "Memory of a conversion",
            f"The process's peak resident memory, for the {size} file and for one of a tenth the size.",
            ["Input", "Output", "A tenth, MB", "The whole, MB", "Ratio"],
            memory,
        ),
        index,
    ]

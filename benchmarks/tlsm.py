"""TLSM: footprint on Penobscot, the geology that stays, the paper's case with its baselines, seams, and speed."""

from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

import seisdask as sd
from benchmarks import same_snr
from benchmarks.harness import Table, cpu_timed, require_cases
from seisdask.engine.windows import AxisWindows
from seisdask.methods.tlsm.method import Tlsm
from seisdask.methods.tlsm.published import TlsmPublished
from seisdask.synthetic.measures import inline_psnr
from tests.shared import load_field

METHODS = ("tlsm", "tlsm-tnn", "tlsm-utv", "utv-lrta")
# From the paper's Tables II and V, for each level of footprint and noise, in the order of METHODS.
PAPER = {(0.1, 0.01): (44.06, 42.55, 43.57, 38.95), (0.5, 0.04): (36.19, 33.95, 30.76, 29.58)}
STRIPES = {"gain": (0, 8), "delay": (90, 12), "added": (30, 6)}  # Azimuth in degrees, and period in bins.


def run(quick: bool) -> list[Table]:
    cases, field = require_cases(), load_field()
    shape = (24, 32, 64) if quick else (100, 200, 400)
    recorded = field.as_case(field.whole("penobscot")[np.s_[:64, :48] if quick else np.s_[:]], 0.004)
    return [
        _penobscot(cases, np.s_[:110, :40] if quick else np.s_[:]),
        *_added_to_penobscot(cases, field, recorded),
        _drifting(cases, 32 if quick else 128),
        _noise_levels(cases, shape),
        _seams((40, 40, 40) if quick else (240, 240, 112), (24, 24, 24) if quick else None),
        _speed(cases, shape),
        _same_snr(cases, shape),
    ]


def _clean(noisy: np.ndarray, method: str = "tlsm", dt_ms: float = 2.0, **settings: Any) -> np.ndarray:
    return sd.denoise(noisy, method, dt_ms=dt_ms, **settings)


def _penobscot(cases: Any, crop: Any) -> Table:
    recorded = cases.penobscot().clean[crop]
    rows = [["Input", cases.stripes(recorded, 0), None]]
    result = _clean(recorded, dt_ms=4.0)
    rows.append(["`tlsm`", cases.stripes(result, 0), cases.snr(recorded, result)])
    return Table(
        "Penobscot as recorded",
        "Stripe strength is the RMS roughness across the means of runs of 25 traces. The last column is the input's "
        "energy over that of what was removed: the higher, the less was taken.",
        ["Method", "Stripes", "Input over removed, dB"],
        rows,
    )


def _added_to_penobscot(cases: Any, field: Any, case: Any) -> list[Table]:
    base = _clean(case.noisy, dt_ms=4.0)

    def kept(event: np.ndarray) -> float:
        return cases.gain(event, _clean(case.noisy + event, dt_ms=4.0) - base)

    narrow = field.narrow()
    return [
        Table(
            "Footprint added to Penobscot",
            "The share that is left of a 20% gain, a delay of 1.5 ms or an added trace, each found blind.",
            ["Kind", "Azimuth, degrees", "Period, bins", "Left"],
            [[kind, *each, kept(field.footprint(case, kind, *each))] for kind, each in STRIPES.items()],
        ),
        Table(
            "Geology that resembles footprint",
            "Default settings.",
            ["Case", "Figure"],
            [
                ["A channel two bins wide along Penobscot's stripes, share kept", kept(field.channel(case))],
                ["A weak diffraction in Penobscot, share kept", kept(field.implant(case))],
                ["Ten dipping lines at 20 dB, SNR in dB", cases.snr(narrow.clean, _clean(narrow.noisy, dt_ms=4.0))],
            ],
        ),
    ]


def _drifting(cases: Any, size: int) -> Table:
    case = cases.drifting(size)
    runs = [(f"`tlsm`, {count} iterations", "tlsm", {"iterations": count}) for count in (0, 20)]
    rows = [["Input", cases.snr(case.clean, case.noisy)]]
    for label, method, settings in [*((f"`{name}`", name, {}) for name in METHODS), *runs]:
        rows.append([label, cases.snr(case.clean, _clean(case.noisy, method, **settings))])
    return Table(
        "Drifting footprint over faults",
        f"A cube of side {size}. One fault runs along the stripes.",
        ["Method", "SNR, dB"],
        rows,
    )


def _noise_levels(cases: Any, shape: tuple[int, ...]) -> Table:
    rows = []
    for level, papers in PAPER.items():
        case = cases.footprint(*level, shape)
        for method, paper in zip(METHODS, papers, strict=True):
            result = _clean(case.noisy, method)
            figures = cases.snr(case.clean, result), inline_psnr(case.clean, result), paper
            rows.append(["{}, {}".format(*level), f"`{method}`", *figures])
    return Table(
        "Constant stripes and random noise",
        f"Three crossing events in a cube of {shape}, at the paper's lowest and highest noise. Its cube is built the "
        "same way but is not the same data. PSNR is the mean over the inline sections, as its authors measure it.",
        ["Footprint, noise", "Method", "SNR, dB", "PSNR, dB", "The paper's PSNR"],
        rows,
    )


def _seams(shape: tuple[int, ...], window: tuple[int, ...] | None) -> Table:
    rng, (x, y, t) = np.random.default_rng(0), np.ogrid[tuple(slice(length) for length in shape)]
    series = rng.standard_normal(1000)
    column = gaussian_filter(series, 2.5) - gaussian_filter(series, 5)
    clean = np.interp(t + 50 + 0.4 * x + 0.25 * y + 6 * np.sin((x + y) / 25), np.arange(1000), column / column.std())
    stripes = gaussian_filter(rng.standard_normal(shape, np.float32), (0, 12, 2))
    stripes -= gaussian_filter(stripes, (2, 0, 0))
    noisy = (clean + 0.7 * stripes / stripes.std() + 0.3 * rng.standard_normal(shape)).astype(np.float32)
    window = window or Tlsm().default_window(shape, 2.0)
    squared_error = (_clean(noisy, window=window) - clean) ** 2
    rows = []
    for axis, name in enumerate(("Across the stripes", "Along the stripes", "Time")):
        size, profile = window[axis], np.moveaxis(squared_error, axis, 0).mean(axis=(1, 2))
        windows = AxisWindows.fit(shape[axis], size, Tlsm().overlap_for(3)[axis])
        edges = [profile[start : start + windows.shared] for start in windows.starts[1:]]
        centres = [profile[start + size // 4 : start + 3 * size // 4] for start in windows.starts]
        rows.append([name, float(np.sqrt(np.mean(edges) / np.mean(centres)))])
    return Table(
        "Seams",
        f"RMS error where windows meet over that at their centres, on folds of {shape} with drifting footprint.",
        ["Axis", "Ratio"],
        rows,
    )


def _speed(cases: Any, shape: tuple[int, ...]) -> Table:
    noisy = cases.footprint(0.2, 0.02, shape).noisy
    round_trip = min(cpu_timed(lambda: scipy.fft.irfftn(scipy.fft.rfftn(noisy), shape))[1] for _ in range(3))
    seconds = min(cpu_timed(_clean, noisy)[1] for _ in range(2))
    return Table(
        "Speed",
        f"CPU time on one thread for the cube of {shape} in memory. `tlsm` goes through `sd.denoise`, with its "
        "estimates, guard, overlap and blending. A round trip is SciPy's `rfftn` and `irfftn` in float32.",
        ["CPU seconds", "FFT round trips"],
        [[seconds, seconds / max(round_trip, 1e-9)]],
    )


def _same_snr(cases: Any, shape: tuple[int, ...]) -> Table:
    case = cases.footprint(0.2, 0.02, shape)
    iterates = TlsmPublished(T=8).iterates(case.noisy)  # It peaks at about the fifth.
    row = same_snr.race(f"Constant stripes, {shape}", case, iterates, "tlsm", [{}, {"iterations": 0}])
    return same_snr.table("tlsm", [row])

"""TLSM: the paper's table with its baselines, drifting and real footprint, seams, and speed."""

from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

import seisdask as sd
from benchmarks.harness import Table, cpu_timed, require_cases
from seisdask.engine.windows import AxisWindows
from seisdask.methods.tlsm.method import Tlsm
from tests.twins.tlsm import tlsm as twin

METHODS = ("tlsm", "tlsm-tnn", "tlsm-utv", "utv-lrta")
# The paper's Tables II and V, in the order of LEVELS.
PAPER = {
    "tlsm": (44.06, 41.49, 38.92, 36.80, 43.80, 41.36, 38.70, 36.63, 41.59, 39.90, 38.04, 36.19),
    "tlsm-tnn": (42.55, 39.13, 36.32, 34.27, 42.15, 39.05, 36.16, 34.19, 40.47, 38.14, 35.77, 33.95),
    "tlsm-utv": (43.57, 41.27, 38.06, 35.20, 43.36, 39.88, 33.28, 30.79, 41.45, 36.70, 33.22, 30.76),
    "utv-lrta": (38.95, 35.11, 31.97, 29.62, 38.81, 34.97, 31.90, 29.62, 38.70, 34.87, 31.83, 29.58),
}
LEVELS = [(amplitude, sigma) for amplitude in (0.1, 0.2, 0.5) for sigma in (0.01, 0.02, 0.03, 0.04)]


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    shape = (24, 32, 64) if quick else (100, 200, 400)
    return [
        _noise_levels(cases, shape, LEVELS[::6] if quick else LEVELS, seeds=1 if quick else 3),
        _drifting(cases, 32 if quick else 128, seeds=1 if quick else 3),
        _penobscot(cases, np.s_[:110, :40] if quick else np.s_[:]),
        _harm(cases, shape),
        _seams((40, 40, 40) if quick else (240, 240, 160), (24, 24, 24) if quick else None),
        _speed(cases, shape),
    ]


def _clean(noisy: np.ndarray, method: str = "tlsm", dt_ms: float = 2.0, **settings: Any) -> np.ndarray:
    return sd.denoise(noisy, method, dt_ms=dt_ms, **settings)


def _noise_levels(cases: Any, shape: tuple[int, ...], levels: list[tuple[float, float]], seeds: int) -> Table:
    def figures(level: tuple[float, float], seed: int) -> list[float]:
        case = cases.footprint(*level, shape, seed)
        results = [_clean(case.noisy, method) for method in METHODS]
        swapped = _clean(np.ascontiguousarray(case.noisy.swapaxes(0, 1))).swapaxes(0, 1)
        return [*(cases.psnr(case.clean, each) for each in (*results, swapped)), cases.snr(case.clean, results[0])]

    def row(label: str, ours: np.ndarray, papers: np.ndarray) -> list[Any]:
        means = ours.mean(axis=0).tolist()
        pairs = [f"{mine:.1f} ({theirs:.1f})" for mine, theirs in zip(means, papers, strict=False)]
        return [label, *pairs, float(ours[:, 0].min()), *means[len(METHODS) :]]

    ours = np.array([[figures(level, seed) for seed in range(seeds)] for level in levels])
    papers = np.array([[PAPER[method][LEVELS.index(level)] for method in METHODS] for level in levels])
    rows = [row("{}, {}".format(*level), *each) for level, *each in zip(levels, ours, papers, strict=True)]
    return Table(
        "Constant stripes and random noise",
        f"PSNR in dB, averaged over time slices, on three crossing events in a cube of {shape}. Default settings, "
        f"and the mean of {seeds} seeds. The paper's figures are in brackets: its cube is built the same way but is "
        "not the same data. Slices without events come back almost exactly and lift the PSNR, so the last column "
        "gives the whole cube's SNR.",
        ["Footprint, noise", *(f"`{name}`" for name in METHODS), "`tlsm`, worst seed", "Axes swapped", "`tlsm`, SNR"],
        [*rows, row("Mean", ours.mean(axis=0), papers.mean(axis=0))],
    )


def _drifting(cases: Any, size: int, seeds: int) -> Table:
    drawn = [cases.drifting(size, seed) for seed in range(seeds)]
    runs = [("`tlsm`, starting guess", "tlsm", {"iterations": 0}), *((f"`{name}`", name, {}) for name in METHODS)]
    rows = [["Input", *(cases.snr(case.clean, case.noisy) for case in drawn)]]
    for label, method, settings in runs:
        rows.append([label, *(cases.snr(case.clean, _clean(case.noisy, method, **settings)) for case in drawn)])
    return Table(
        "Drifting footprint over faults",
        f"SNR in dB on a cube of side {size}. One fault runs along the stripes.",
        ["Method", *(f"Seed {seed}" for seed in range(seeds))],
        rows,
    )


def _penobscot(cases: Any, crop: Any) -> Table:
    recorded, runs = cases.penobscot().clean[crop], (10, 25, 50, 100)
    rows = [["Input", *(cases.stripes(recorded, 0, run) for run in runs), None]]
    for method in METHODS:
        result = _clean(recorded, method, dt_ms=4.0)
        rows.append([f"`{method}`", *(cases.stripes(result, 0, run) for run in runs), cases.snr(recorded, result)])
    return Table(
        "Penobscot as recorded",
        "Stripe strength is the RMS roughness across the means of runs of traces. The last column is the input's "
        "energy over that of what was removed: the higher, the less was taken.",
        ["Method", *(f"Stripes, runs of {run}" for run in runs), "Input over removed, dB"],
        rows,
    )


def _harm(cases: Any, shape: tuple[int, ...]) -> Table:
    rows = []
    for label, amplitude in (("Clean cube, SNR in dB", 0.0), ("Stripes and no random noise, SNR in dB", 0.2)):
        case = cases.footprint(amplitude, 0.0, shape)
        rows.append([label, cases.snr(case.clean, _clean(case.noisy))])
    for label, case in (("white", cases.curved(10)), ("band-limited", cases.band_limited(cases.curved(10)))):
        weakest = np.s_[..., 185:]
        gain = cases.gain(case.clean[weakest], _clean(case.noisy)[weakest])
        rows.append([f"Amplitude kept by the weakest of four curved events, {label} noise at 10 dB", gain])
    return Table("What `tlsm` keeps", "Default settings.", ["Case", "Figure"], rows)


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
    case = cases.footprint(0.2, 0.02, shape)
    round_trip = min(cpu_timed(lambda: scipy.fft.irfftn(scipy.fft.rfftn(case.noisy), shape))[1] for _ in range(3))
    plain, plain_seconds = cpu_timed(twin, case.noisy, tau=0.05)
    tuned, seconds = min((cpu_timed(_clean, case.noisy) for _ in range(3)), key=lambda timed: timed[1])
    return Table(
        "Speed",
        f"CPU time on one thread for the cube of {shape} in memory. `tlsm` goes through `sd.denoise`, with its "
        "estimate, overlap and blending (best of three). The plain version is Algorithm 1 in float64 on the whole cube "
        "for 20 iterations, with the paper's weights except tau = 0.05, which suits this cube better. A round trip is "
        "SciPy's `rfftn` and `irfftn` in float32.",
        ["Version", "PSNR, dB", "CPU seconds", "Times faster", "FFT round trips"],
        [
            [label, cases.psnr(case.clean, result), time, plain_seconds / time, time / max(round_trip, 1e-9)]
            for label, result, time in (("Plain", plain, plain_seconds), ("`tlsm`", tuned, seconds))
        ],
    )

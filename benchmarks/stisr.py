"""STISR beside its baselines, the paper's figures and the published algorithm."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

import seisdask as sd
from benchmarks import same_snr
from benchmarks.harness import Table, Unavailable, cpu_timed, require_cases
from seisdask.methods.stisr.published import StisrPublished

# Input SNR: the paper's DIP, MSSA, Tucker-INR and STISR, from its table 3.
PAPER = {
    -11.80: (-5.83, 1.82, 16.87, 18.18),
    -7.79: (2.14, 7.99, 19.01, 19.88),
    -6.25: (5.43, 10.52, 19.52, 20.19),
    -5.67: (8.68, 12.46, 19.55, 20.49),
    -2.91: (10.50, 15.91, 20.47, 21.91),
}
PAPER_SECONDS = (20160.0, 5220.0, 177.0, 182.0)
MAIN_LEVEL = -7.79
METHODS = ("mssa", "tucker", "stisr")


def run(quick: bool) -> list[Table]:
    if find_spec("torch") is None:
        raise Unavailable("STISR needs torch: install seisdask[torch].")
    cases = require_cases()
    for name in ("mssa", "stisr"):
        _score(cases, cases.faulted(size=16), name)  # Loads torch and the compiled loops.
    return [table(cases, quick) for table in (_noise_levels, _other_cases, _stop, _same_snr)]


def _score(cases: Any, case: Any, method: str = "stisr", **settings: Any) -> tuple[float, float]:
    """The SNR of a method's result, and its CPU seconds."""
    if case.live is None:
        result, seconds = cpu_timed(sd.denoise, case.noisy, method, dt_ms=1000 * case.dt, **settings)
    else:
        result, seconds = cpu_timed(sd.reconstruct, case.noisy, method, dt_ms=1000 * case.dt, live=case.live)
    return cases.snr(case.clean, result), seconds


def _noise_levels(cases: Any, quick: bool) -> Table:
    size, seeds = (24, 1) if quick else (128, 3)
    runs = [*((name, {}) for name in METHODS), ("stisr", {"refit": False}), ("stisr", {"stacked": True})]
    rows, seconds = [], []
    for level in [MAIN_LEVEL] if quick else PAPER:
        noisy = [cases.faulted(level, size=size, seed=seed) for seed in range(seeds)]
        snrs, times = np.mean(
            [[_score(cases, case, name, **given) for name, given in runs] for case in noisy], axis=0
        ).T
        gap = snrs[-1] - snrs[METHODS.index("stisr")]
        rows.append([level, *snrs, f"{gap:+.2f}", *PAPER[level]])
        seconds.append(times)
    return Table(
        "The paper's five noise levels",
        f"SNR in dB on the faulted cube of size {size}, with default settings; mean over {seeds} seed(s). Half of the "
        "noise's energy is in 10% of the samples. The gap is what the second decomposition adds. The "
        "paper's figures are its table 3: for its own cube of size 300, at the rank that scored best against the clean "
        "data, and timed on its own machine. A larger cube scores higher: see the next table.",
        [
            *("Input", *(f"`{name}`" for name in METHODS), "`refit=False`", "`stacked=True`", "Gap"),
            *(f"Paper: {name}" for name in ("DIP", "MSSA", "Tucker-INR", "STISR")),
        ],
        [*rows, ["Seconds", *np.mean(seconds, axis=0), None, *PAPER_SECONDS]],
    )


def _other_cases(cases: Any, quick: bool) -> Table:
    size, large = (24, 32) if quick else (128, 300)
    faulted, field = cases.faulted(5, size=size), cases.penobscot(0)
    if quick:
        field = replace(field, clean=field.clean[:24, :24], noisy=field.noisy[:24, :24])
    live = np.random.default_rng(0).random((size, size)) >= 0.5
    named = {
        f"Faulted, size {large}, {MAIN_LEVEL} dB": cases.faulted(MAIN_LEVEL, size=large),
        f"Faulted, size {size}, no noise": replace(faulted, noisy=faulted.clean),
        f"Faulted, size {size}, 5 dB, half of the traces missing": replace(
            faulted, noisy=faulted.noisy * live[..., None], live=live
        ),
        "Penobscot, white noise at 0 dB": field,
        "The same, with spikes of 20 times the RMS in 2% of the samples": cases.spiked(field, 20),
        "Penobscot, band-limited noise at 0 dB": cases.band_limited(field),
    }
    rows = [[name, _score(cases, case, "tucker")[0], *_score(cases, case)] for name, case in named.items()]
    return Table(
        "Other cases",
        "SNR in dB with default settings and windows, one seed.",
        ["Case", "`tucker`", "`stisr`", "`stisr`, CPU s"],
        rows,
    )


def _stop(cases: Any, quick: bool) -> Table:
    size, counts = (24, (1, 2)) if quick else (128, (1, 2, 3, 4, 6, 10, 20))
    rows = []
    for level in [MAIN_LEVEL] if quick else (-11.80, MAIN_LEVEL, -2.91):
        case = cases.faulted(level, size=size)
        best, count = max((_score(cases, case, iterations=count)[0], count) for count in counts)
        stopped, _ = _score(cases, case)
        rows.append([level, stopped, best, count, f"{best - stopped:.2f}"])
    return Table(
        "Stopping without the clean data",
        f"SNR in dB on the faulted cube of size {size}: the default stop on withheld traces, and the best of "
        f"`iterations` in {counts}, chosen with the clean data.",
        ["Input", "Default stop", "Best", "At `iterations`", "Loss"],
        rows,
    )


def _same_snr(cases: Any, quick: bool) -> Table:
    import torch

    size, steps = (16, 20) if quick else (64, 1000)  # It is at its best within 1,000 steps.
    case = cases.faulted(MAIN_LEVEL, size=size)
    noisy, live = torch.tensor(case.noisy), torch.tensor(True)
    torch.set_num_threads(1)
    next(StisrPublished().iterates(noisy, live))  # Loads the optimiser.
    iterates = StisrPublished(iterations=steps).iterates(noisy, live)
    settings = [{}, {"iterations": 1, "refit": False}]
    return same_snr.table("stisr", [same_snr.race(f"Faulted, size {size}", case, iterates, "stisr", settings)])

"""SRNA-SPL-MN: the paper's table, other kinds of noise, and speed beside the published algorithm."""

from dataclasses import replace

import numpy as np

import seisdask as sd
from benchmarks.harness import Table, best_timed, require_cases
from tests.twins import srna as twin

# Each run's settings, and its figure in the paper's Table 1.
RUNS = {
    "`tv`": ("tv", {}, 9.46),
    "`gbw-l1`": ("gbw-l1", {}, 10.89),
    "`gbw-m`, p = 1": ("gbw-m", {"p": 1, "sparsity": 0.6}, 11.74),
    "`gbw-m`": ("gbw-m", {}, 12.58),
    "`srna`, `self_paced=False`": ("srna", {"self_paced": False}, None),
    "`srna`": ("srna", {}, 13.48),
}


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    return [_quality(cases, quick), _speed(cases, quick)]


def _quality(cases, quick: bool) -> Table:
    seeds = range(1 if quick else 3)
    trials = {
        "`traces(64, 5)`": [cases.traces(64, 5, seed) for seed in seeds],
        "Traces alone": [_one_trace(cases.traces(4, 5, seed), k) for seed in seeds for k in range(4)],
        "With spikes": [cases.spiked(cases.traces(64, 5, seed), 10, seed=seed) for seed in seeds],
    }
    if not quick:
        trials |= {
            "`traces(64, 30)`": [cases.traces(64, 30, seed) for seed in seeds],
            "`curved(5)`, band-limited": [cases.band_limited(cases.curved(5))],
            "`penobscot(5)`": [cases.penobscot(5)],
        }

    def mean_snr(process) -> list[float]:
        return [float(np.mean([cases.snr(case.clean, process(case)) for case in each])) for each in trials.values()]

    rows = [["Input", 5.0, *mean_snr(lambda case: case.noisy)]]
    for label, (name, settings, printed) in RUNS.items():
        scores = mean_snr(lambda case, n=name, s=settings: sd.denoise(case.noisy, n, dt_ms=1000 * case.dt, **s))
        rows.append([label, printed, *scores])
    return Table(
        "The paper's table, and other noise",
        "SNR in dB, on defaults unless a row says otherwise; `traces` is the mean of three seeds. The paper's table 1 "
        "is for one trace from the Marmousi model, with tuned weights. Ours have its length, wavelet and noise, over "
        "random reflectivity. They share their estimates, except for the four a seed that are taken alone. "
        "Spikes are 10 times the signal's RMS, in 2% of the samples.",
        ["Method", "Paper", *trials],
        rows,
    )


def _one_trace(case, k: int):
    return replace(case, clean=case.clean[k], noisy=case.noisy[k])


def _speed(cases, quick: bool) -> Table:
    small = cases.traces(2)
    sd.denoise(small.noisy, "srna", dt_ms=1.0)
    twin.srna(small.noisy, np.ones(2), iterations=1)
    rows = []
    for count in (16,) if quick else (64, 2048):
        case = cases.traces(count)
        result, seconds = best_timed(sd.denoise, case.noisy, "srna", dt_ms=1.0)
        printed, slow = best_timed(_published, case)
        rows.append(
            [count, cases.snr(case.clean, result), cases.snr(case.clean, printed), count / seconds, slow / seconds]
        )
    return Table(
        "Beside the published algorithm",
        "Traces of 601 samples, on one thread; `srna` is timed with its estimates. The published algorithm is in "
        "float64, runs 20 iterations on 16 traces at a time, and is given each trace's true noise level.",
        ["Traces", "`srna`, dB", "Published, dB", "Traces a CPU-second", "Times faster"],
        rows,
    )


def _published(case) -> np.ndarray:
    sigma = np.std(case.noisy - case.clean, axis=1)
    return np.concatenate([twin.srna(case.noisy[k : k + 16], sigma[k : k + 16]) for k in range(0, len(sigma), 16)])

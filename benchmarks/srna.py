"""SRNA-SPL-MN: the paper's table, what each idea adds, and the time to reach the published algorithm's SNR."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

import seisdask as sd
from benchmarks import same_snr
from benchmarks.harness import Table, require_cases
from seisdask.methods.srna.published import SrnaPublished

# Each run's settings, and its figure in the paper's Table 1.
RUNS = {
    "`tv`": ("tv", {}, 9.46),
    "`gbw-l1`": ("gbw-l1", {}, 10.89),
    "`gbw-m`, p = 1": ("gbw-m", {"p": 1, "sparsity": 0.6}, 11.74),
    "`gbw-m`": ("gbw-m", {}, 12.58),
    "`srna-published`": ("srna-published", {}, 13.48),
    "`srna`": ("srna", {}, 13.48),
}
QUICK_SETTINGS = [{}, {"iterations": 1}, {"iterations": 1, "self_paced": False}]
ABLATIONS = {
    "`srna`": {},
    "`self_paced=False`": {"self_paced": False},
    "`despike=False`": {"despike": False},
    "`smoothness=0`": {"smoothness": 0},
    "`band_thresholds=False`": {"band_thresholds": False, "sparsity": 1.0},
}


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    return [_quality(cases, quick), _ablations(cases, quick), _same_snr(cases, quick)]


def _quality(cases, quick: bool) -> Table:
    seeds = range(1 if quick else 3)
    trials = {
        "`traces(64, 5)`": [cases.traces(16 if quick else 64, 5, seed) for seed in seeds],
        "Traces alone": [_part(cases.traces(4, 5, seed), k) for seed in seeds for k in range(4)],
        "With spikes": [cases.spiked(cases.traces(16 if quick else 64, 5, seed), 10, seed=seed) for seed in seeds],
    }
    if not quick:
        trials |= {
            "`traces(64, 30)`": [cases.traces(64, 30, seed) for seed in seeds],
            "`curved(5)`, band-limited": [cases.band_limited(cases.curved(5, shape=(20, 20, 256)))],
            "Part of `penobscot(5)`": [_part(cases.penobscot(5), np.s_[60:100, 40:80])],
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


def _part(case, index):
    return replace(case, clean=case.clean[index], noisy=case.noisy[index])


def _ablations(cases, quick: bool) -> Table:
    case, rng = cases.traces(16 if quick else 64), np.random.default_rng(0)
    shape, rms = case.clean.shape, case.clean.std()

    def runs(samples: int, share: float) -> np.ndarray:
        return convolve1d((rng.random(shape) < share).astype(float), np.ones(samples))

    steps = np.cumsum(rng.standard_normal(shape) * (rng.random(shape) < 0.04), axis=1)
    steps -= steps.mean(axis=1, keepdims=True)
    trials = {
        "Gaussian": (case.clean, case.noisy),
        "Spikes": (case.clean, cases.spiked(case, 10).noisy),
        "Glitches": (case.clean, case.noisy + 8 * rms * runs(2, 0.005)),
        "Bursts": (case.clean, case.noisy + 6 * rms * runs(10, 0.002) * rng.standard_normal(shape)),
        "Blocky traces": (steps, steps + 0.3 * steps.std() * rng.standard_normal(shape)),
    }
    rows = [
        [label, *(cases.snr(clean, sd.denoise(x, "srna", dt_ms=1.0, **settings)) for clean, x in trials.values())]
        for label, settings in ABLATIONS.items()
    ]
    return Table(
        "What each idea adds",
        "SNR in dB with one idea switched off. Glitches are 2 samples wide and bursts 10, on top of Gaussian noise at "
        "5 dB. Blocky traces are random steps, as impedance is, at 10 dB. Without band thresholds, `sparsity` is 1.",
        ["Settings", *trials],
        [["Input", *(cases.snr(*pair) for pair in trials.values())], *rows],
    )


def _same_snr(cases, quick: bool) -> Table:
    count = 16 if quick else 128
    trials = {
        f"`traces({count}, 5)`": cases.traces(count, 5),
        f"`traces({count}, 20)`": cases.traces(count, 20),
        f"`traces({count}, 5)`, with spikes": cases.spiked(cases.traces(count, 5), 10),
    }
    for name in ("srna", "srna-published"):
        sd.denoise(cases.traces(2).noisy, name, dt_ms=1.0)  # Loads the compiled loops.
    rows = [
        same_snr.race(label, case, _published_iterates(case.noisy), "srna", QUICK_SETTINGS)
        for label, case in list(trials.items())[: 1 if quick else None]
    ]
    return same_snr.table("srna", rows)


def _published_iterates(traces: np.ndarray) -> Iterator[np.ndarray]:
    """In its own windows, which stay in cache."""
    method = SrnaPublished()
    windows = np.split(traces, len(traces) // method.default_window(traces.shape, 1.0)[0])
    return map(
        np.concatenate, zip(*(method.iterates(each, np.ones(each.shape, bool)) for each in windows), strict=True)
    )

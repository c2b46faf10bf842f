"""TSC-SAC: quality beside K-TSVD and DRR, and speed beside the published algorithm."""

import numpy as np
from skimage.metrics import structural_similarity

import seisdask as sd
from benchmarks import same_snr
from benchmarks.harness import Table, cpu_timed, require_cases
from seisdask.methods.tsc_sac.published import TscSacPublished

FIXED_RULES = [{"tolerance": t} for t in (1.0, 1.1, 1.2, 1.3, 1.5, 1.8)] + [
    {"tolerance": 0, "max_atoms": n} for n in (1, 2, 3, 4, 6)
]


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    for name in ("tsc-sac", "drr"):
        _measure(cases, [cases.curved(shape=(32, 64))], name)  # Loads the compiled loops.
    return [_beside_fixed_rules(cases, quick), _beside_drr(cases, quick), _same_snr(cases, quick)]


def _measure(cases, seeds, method: str, **settings) -> list[float]:
    """The mean SNR and CPU seconds over these cases."""
    runs = [(case, *cpu_timed(sd.denoise, case.noisy, method, dt_ms=1000 * case.dt, **settings)) for case in seeds]
    return np.mean([(cases.snr(case.clean, result), seconds) for case, result, seconds in runs], axis=0).tolist()


def _beside_fixed_rules(cases, quick: bool) -> Table:
    rows = []
    for varying in (False, True):
        seeds = [cases.crossing(varying, seed=seed) for seed in range(1 if quick else 3)]
        rule = max(FIXED_RULES[:: 8 if quick else 1], key=lambda rule: _measure(cases, seeds, "k-tsvd", **rule)[0])
        runs = [("tsc-sac", {}), ("k-tsvd", rule), ("mssa", {})]
        scores = [value for name, settings in runs for value in _snr_and_ssim(cases, seeds, name, settings)]
        setting = ", ".join(f"`{key}={value}`" for key, value in rule.items())
        rows.append(["varying" if varying else "uniform", *scores, setting])
    return Table(
        "Coherence against fixed stopping rules",
        "The paper's two measures on `crossing`, the mean of three seeds. The cube has the paper's size, sampling and "
        "input SNR of 0.14 dB; its dips, its wavelet and the way its noise varies are ours. `k-tsvd` has the setting "
        "that scores best against the clean data, and the others are on their defaults. The paper plots its results "
        "and gives no figures: TSC-SAC leads there.",
        ["Noise", *(f"`{name}`, {unit}" for name, _ in runs for unit in ("dB", "SSIM")), "Best setting of `k-tsvd`"],
        rows,
    )


def _snr_and_ssim(cases, seeds, method: str, settings: dict) -> list[float]:
    scores = []
    for case in seeds:
        result = sd.denoise(case.noisy, method, dt_ms=1000 * case.dt, **settings)
        likeness = structural_similarity(case.clean, result, data_range=np.ptp(case.clean))
        scores.append((cases.snr(case.clean, result), likeness))
    return np.mean(scores, axis=0).tolist()


def _beside_drr(cases, quick: bool) -> Table:
    trials = {"`curved(0)`, a line": [cases.curved(0, shape=(128, 256), seed=s) for s in range(1 if quick else 3)]}
    if not quick:
        crossing = [cases.crossing(seed=seed) for seed in range(3)]
        trials |= {
            "`crossing`": crossing,
            "`crossing`, varying": [cases.crossing(True, seed=seed) for seed in range(3)],
            "`crossing`, band-limited noise": [cases.band_limited(case) for case in crossing],
            "`curved(0)`": [cases.curved(0, seed=seed) for seed in range(3)],
            "`faulted(0, 0)`": [cases.faulted(0, 0)],
            "`faulted()`, with spikes": [cases.faulted()],
            "`penobscot(0)`": [cases.penobscot(0)],
            "`penobscot(25)`": [cases.penobscot(25)],
            "`penobscot(0)`, band-limited noise": [cases.band_limited(cases.penobscot(0))],
        }
    methods = ("tsc-sac", "k-tsvd", "drr")
    return Table(
        "Beside DRR",
        "Default settings, on one thread.",
        ["Case", "Seeds", *(f"`{name}`, {unit}" for name in methods for unit in ("dB", "CPU s"))],
        [
            [label, len(seeds), *(value for name in methods for value in _measure(cases, seeds, name))]
            for label, seeds in trials.items()
        ],
    )


def _same_snr(cases, quick: bool) -> Table:
    trials = {"`crossing`": cases.crossing(), "`crossing`, varying": cases.crossing(True)}
    rows = [
        same_snr.race(label, case, TscSacPublished().iterates(case.noisy), "tsc-sac", [{}])
        for label, case in list(trials.items())[: 1 if quick else None]
    ]
    return same_snr.table("tsc-sac", rows)

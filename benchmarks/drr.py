"""Damped rank reduction: quality on defaults, and speed beside `pydrr` and the published algorithm."""

import numpy as np

import seisdask as sd
from benchmarks import pydrr_peer
from benchmarks.harness import Table, best_timed, cpu_timed, require_cases
from tests.twins import drr as twin


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    _process(cases.curved(0, 0.5, (12, 12, 64)), "drr")  # Compiles.
    return [_beside_peers(cases, quick), _on_defaults(cases, quick)]


def _beside_peers(cases, quick: bool) -> Table:
    side = 10 if quick else 19
    trials = [
        ("`crossing`", cases.crossing(shape=(side, side, 300)), 3),
        ("`crossing`, varying", cases.crossing(True, shape=(side, side, 300)), 3),
    ]
    if not quick:
        trials += [
            ("`curved(0)`, 24 x 24, muted", cases.curved(0, shape=(24, 24, 256)), 6),
            ("`curved(0)`, a line of 96, muted", cases.curved(0, shape=(96, 256)), 4),
            ("`planes5d`, 7 a side", cases.planes5d(-1, 0, shape=(7, 7, 7, 7, 128)), 3),
            ("`planes5d`, 20 x 20, half missing", cases.planes5d(5, 0.5, shape=(20, 20, 200)), 3),
        ]
    rows, timed = [], cpu_timed if quick else best_timed
    for label, case, rank in trials:
        live = None if case.live is None or case.live.all() else case.live
        same = {"rank": rank, "damping": 3, "min_hz": 0, "max_hz": 80}
        runs = {
            "`drr`, the same settings": timed(_process, case, "drr", window=case.noisy.shape, **same),
            "`drr`, defaults": timed(_process, case, "drr"),
            "full SVDs in NumPy": timed(twin.drr, case.noisy, 2.0, live=live, **same),
        }
        if pydrr_peer.available():
            runs["`pydrr`"] = timed(pydrr_peer.run_pydrr, case.noisy, 2.0, live=live, **same)
        peer_seconds = runs["`pydrr`"][1] if "`pydrr`" in runs else None
        rows += [
            [label, name, cases.snr(case.clean, result), seconds, peer_seconds and peer_seconds / seconds]
            for name, (result, seconds) in runs.items()
        ]
    method = "Except on defaults: one window, damping 3, up to 80 Hz, and rank 3 (6 and 4 on `curved`)."
    method += " Runs of under a second are timed as the best of several."
    return Table(
        "Beside pydrr",
        method if pydrr_peer.available() else f"{method} {pydrr_peer.ABSENT}",
        ["Case", "Run", "SNR, dB", "CPU seconds", "Times faster than `pydrr`"],
        rows,
    )


def _on_defaults(cases, quick: bool) -> Table:
    trials = {"`crossing`": [cases.crossing(seed=seed) for seed in range(1 if quick else 3)]}
    if not quick:
        trials |= {
            "`crossing`, varying": [cases.crossing(True, seed=seed) for seed in range(3)],
            "`crossing`, band-limited noise": [cases.band_limited(case) for case in trials["`crossing`"]],
            "`curved(0)`": [cases.curved(0, seed=seed) for seed in range(3)],
            "`curved(0, 0.5)`, reconstructed": [cases.curved(0, 0.5)],
            "`penobscot(0)`": [cases.penobscot(0)],
            "`planes5d(-1, 0.8)`, 10 a side, reconstructed": [cases.planes5d(shape=(10, 10, 10, 10, 301))],
        }
    rows = []
    for label, seeds in trials.items():
        row = [label, len(seeds)]
        for name in ("drr", "mssa"):
            runs = [(case, *cpu_timed(_process, case, name)) for case in seeds]
            row += np.mean([(cases.snr(case.clean, out), time) for case, out, time in runs], axis=0).tolist()
        rows.append(row)
    columns = ["Case", "Seeds", "`drr`, dB", "CPU seconds", "`mssa`, dB", "CPU seconds"]
    return Table("On defaults", "SNR against the clean data, as the mean over the seeds.", columns, rows)


def _process(case, name: str, **settings) -> np.ndarray:
    if case.live is None or case.live.all():
        return sd.denoise(case.noisy, name, dt_ms=1000 * case.dt, **settings)
    return sd.reconstruct(case.noisy, name, dt_ms=1000 * case.dt, live=case.live, **settings)

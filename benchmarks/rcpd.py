"""RCPD beside its baseline, the paper's algorithm, tensorly, rank reduction and linear interpolation."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import griddata

import seisdask as sd
from benchmarks import same_snr
from benchmarks.harness import Table, Unavailable, best_timed, cpu_timed, require_cases

# Each with its arguments to `planes5d`, then the SNR that the paper gives for CPD and for RCPD.
PAPER_CASES = {
    "-8 dB, none missing": ((-8, 0.0, False), 18.2, 21.3),
    "-1 dB, 80% missing": ((-1, 0.8, False), 20.2, 21.4),
    "AVO, -6 dB, 60% missing": ((-6, 0.6, True), 17.5, 18.8),
}


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    shape = (5, 5, 5, 5, 96) if quick else (15, 15, 15, 15, 301)
    for method in ("rcpd", "drr"):
        _reconstruct(cases.curved(0, 0.5, (12, 12, 64)), method)  # Compiles.
    return [
        _paper_table(cases, shape),
        _peer_table(cases, shape, quick),
        _same_snr_table(cases, quick),
        _amplitude_table(cases, shape),
        _hard_table(cases, quick),
        _penobscot_table(cases, quick),
    ]


def _reconstruct(case, method, **settings):
    return cpu_timed(sd.reconstruct, case.noisy, method, dt_ms=case.dt * 1000, live=case.live, **settings)


def _paper_table(cases, shape):
    rows, runs = [], [("cpd", {}), ("rcpd", {"share_slopes": False}), ("rcpd", {})]
    for name, (arguments, *printed) in PAPER_CASES.items():
        case = cases.planes5d(*arguments, shape=shape, seed=1)
        scores = [cases.snr(case.clean, _reconstruct(case, method, **given)[0]) for method, given in runs]
        rows.append([name, *printed, *scores])
    return Table(
        "Three planes in 5D",
        f"SNR in dB on a grid of {_size(shape)}, with default settings. The next table has another seed. The paper's "
        "figures are for its own data, which has the same size and noise but other dips.",
        ["Case", "Paper's CPD", "Paper's RCPD", "`cpd`", "`share_slopes=False`", "`rcpd`"],
        rows,
    )


def masked_parafac(case, max_hz, rank=5, **options):
    """tensorly's CP decomposition of each frequency slice from 1 Hz up."""
    try:
        from tensorly import cp_to_tensor
        from tensorly.decomposition import parafac
    except ImportError:
        raise Unavailable("This section needs tensorly.") from None
    spectrum, hz = np.fft.rfft(case.noisy), np.fft.rfftfreq(case.noisy.shape[-1], case.dt)
    mask = None if case.live.all() else case.live.astype(np.float32)
    result = np.zeros_like(spectrum)
    for k in np.flatnonzero((hz >= 1) & (hz <= max_hz)):
        fit = parafac(spectrum[..., k].copy(), rank, mask=mask, init="random", random_state=0, **options)
        result[..., k] = cp_to_tensor(fit)
    return np.fft.irfft(result, case.noisy.shape[-1])


def _peer_table(cases, shape, quick):
    rows = []
    for name, (arguments, *_) in list(PAPER_CASES.items())[slice(1, 2) if quick else slice(None)]:
        case = cases.planes5d(*arguments, shape=shape)
        max_hz = sd.estimate(case.noisy, "rcpd", dt_ms=case.dt * 1000, live=case.live)["estimates"]["max_hz"]
        runs = {
            "`rcpd`": best_timed(sd.reconstruct, case.noisy, "rcpd", dt_ms=case.dt * 1000, live=case.live),
            "tensorly, rank 5": cpu_timed(masked_parafac, case, max_hz, n_iter_max=10 if quick else 100),
        }
        if not quick:
            runs["tensorly, rank 3, `tol=1e-4`"] = best_timed(masked_parafac, case, max_hz, rank=3, tol=1e-4)
        for method, (result, seconds) in runs.items():
            rows.append([name, method, cases.snr(case.clean, result), seconds, seconds / runs["`rcpd`"][1]])
    ratios = [row[-1] for row in rows if row[1].startswith("tensorly")]
    gains = [next(own[2] for own in rows if own[0] == row[0]) - row[2] for row in rows if row[1].startswith("tensorly")]
    return Table(
        "Beside tensorly's masked `parafac`",
        "One seed, and the band that `rcpd` finds. `rcpd` is timed through `sd.reconstruct`, with "
        "finding the band and blending. tensorly runs in single precision from a random start, which is its "
        "quicker one: at the paper's rank with its own stopping rule, and given the true rank and an early stop. "
        f"Over all these cases it takes {min(ratios):.1f} to {max(ratios):.1f} times as long as `rcpd`, and its SNR is "
        f"{min(gains):.0f} to {max(gains):.0f} dB lower. Runs of under a second are timed as the best of several.",
        ["Case", "Method", "SNR (dB)", "CPU seconds", "Time over `rcpd`'s"],
        rows,
    )


def _same_snr_table(cases, quick):
    """The paper's algorithm takes each frequency to its end in turn, so it is run afresh for each count."""
    shape, counts = ((5, 5, 5, 5, 96), (2, 4)) if quick else ((10, 10, 10, 10, 151), (25, 40, 60))
    rows = []
    for name, (arguments, *_) in list(PAPER_CASES.items())[: 1 if quick else 2]:
        case = cases.planes5d(*arguments, shape=shape)
        given = {"dt_ms": case.dt * 1000, "live": case.live}
        max_hz = sd.estimate(case.noisy, "rcpd", **given)["estimates"]["max_hz"]
        history = []
        for count in counts:
            result, seconds = _reconstruct(case, "rcpd-published", max_hz=max_hz, iterations=count, fill="all", peak=1)
            history.append((cases.snr(case.clean, result), count, seconds))
        tuned = partial(best_timed, sd.reconstruct, case.noisy, "rcpd", **given)
        rows.append(same_snr.row(name, case, history, tuned, [{}, {"iterations": 1}]))
    return Table(
        "Time to reach the same SNR",
        f"One thread, on a grid of {_size(shape)}. `rcpd-published` is given the band that `rcpd` finds, and is "
        f"stopped after {', '.join(map(str, counts[:-1]))} or {counts[-1]} iterations. The SNR to reach is "
        f"{same_snr.NEAR_DB} dB under the best of those. Both are timed whole, through `sd.reconstruct`: `rcpd` on its "
        "defaults or with one last iteration, whichever gets there sooner.",
        same_snr.COLUMNS,
        rows,
    )


def avo_gains(cases, case, result):
    """The strongest event's gain on each line along its AVO trend, and the weakest event's gain."""
    samples = case.clean.shape[-1]
    strongest = np.abs(np.arange(samples) - case.clean.argmax(axis=-1)[..., None]) <= 15
    trend = [cases.gain(c[gate], r[gate]) for c, r, gate in zip(case.clean, result, strongest, strict=True)]
    # The weakest event has a fifteenth of the strongest's amplitude. Use the traces where it lies alone.
    late = slice(round(0.62 * samples), None)
    alone = np.abs(case.clean[..., late]).max(axis=-1) < case.clean.max(axis=-1) / 14
    return trend, cases.gain(case.clean[alone][:, late], result[alone][:, late])


def _amplitude_table(cases, shape):
    case = cases.planes5d(-6, 0.6, True, (*shape[:-1], 301))
    rows = []
    for method in ("cpd", "rcpd"):
        trend, weakest = avo_gains(cases, case, _reconstruct(case, method)[0])
        rows.append([f"`{method}`", min(trend), max(trend), weakest])
    return Table(
        "Amplitudes on the AVO case",
        "The share of the true amplitude that is kept. The strongest event is measured line by line along its "
        "trend, which falls to 0.3; the weakest has a fifteenth of its amplitude.",
        ["Method", "Strongest, lowest line", "Strongest, highest line", "Weakest"],
        rows,
    )


def _without(case, live):
    return replace(case, noisy=case.noisy * live[..., None], live=live)


def _second_lines_missing(case):
    live = np.ones(case.clean.shape[:-1], bool)
    live[1:-1:2] = False  # The last line stays, or it would lie outside the survey.
    return _without(case, live)


def _hard_table(cases, quick):
    cube, grid = ((16, 16, 64), (5, 5, 5, 5, 64)) if quick else ((48, 48, 256), (8, 8, 8, 8, 192))
    hard = {
        "Curved, 0 dB, 50% missing": cases.curved(0, 0.5, cube),
        "Curved in 5D, 0 dB, 50% missing": cases.curved(0, 0.5, grid),
        "Curved, 0 dB, 90% missing": cases.curved(0, 0.9, cube),
        "Planes in 5D, -1 dB, 90% missing": cases.planes5d(-1, 0.9, shape=grid),
        "Curved, 0 dB, every second line missing": _second_lines_missing(cases.curved(0, 0, cube)),
        "Planes in 5D, -1 dB, every second line missing": _second_lines_missing(cases.planes5d(-1, 0, shape=grid)),
    }
    rows = []
    for name, case in list(hard.items())[: 1 if quick else None]:
        runs = [_reconstruct(case, method) for method in ("rcpd", "cpd", "drr")]
        rows.append([name, *(cases.snr(case.clean, result) for result, _ in runs), *(s for _, s in runs)])
    return Table(
        "Curved events and hard gaps",
        f"SNR in dB and CPU seconds, with default settings, on grids of {_size(cube)} and {_size(grid)}.",
        ["Case", "`rcpd`", "`cpd`", "`drr`", "`rcpd` (s)", "`cpd` (s)", "`drr` (s)"],
        rows,
    )


def linear_interpolation(case):
    """Between the three live traces round each missing one; from the nearest, outside their hull."""
    known, wanted = np.argwhere(case.live), np.argwhere(~case.live)
    linear, nearest = (griddata(known, case.noisy[case.live], wanted, kind) for kind in ("linear", "nearest"))
    result = case.noisy.copy()
    result[~case.live] = np.where(np.isnan(linear), nearest, linear)
    return result


def _penobscot_table(cases, quick):
    cube = cases.penobscot().clean[(slice(24), slice(24)) if quick else slice(128)]
    case = _without(cases.Case(cube, cube, 0.004), np.random.default_rng(0).random(cube.shape[:-1]) >= 0.5)
    runs = {f"`{method}`": _reconstruct(case, method) for method in ("rcpd", "cpd", "drr")}
    runs["Linear interpolation"] = cpu_timed(linear_interpolation, case)
    return Table(
        "Penobscot with half of its traces removed",
        f"Its first {len(cube)} inlines. The filled traces against the ones that were removed at random, whose own "
        "noise counts as signal.",
        ["Method", "SNR (dB)", "CPU seconds"],
        [[name, cases.snr(cube[~case.live], result[~case.live]), s] for name, (result, s) in runs.items()],
    )


def _size(shape):
    return " x ".join(map(str, shape))

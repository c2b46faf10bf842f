"""Quality against CPU time: every method on its defaults, beside what users would pick instead at its best."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import seisdask as sd
from benchmarks import pydrr_peer
from benchmarks.harness import PAGE, Table, best_timed, require_cases
from seisdask.ops.extents import middle_traces

METHODS = ("tlsm", "rcpd", "stisr", "tsc-sac", "srna", "drr", "fk")
TUNING_SIDE = 48
PICTURE = "images/quality-against-time.png"


@dataclass(frozen=True)
class Peer:
    name: str
    run: Callable[..., np.ndarray]  # Takes the noisy cube at unit RMS, dt in ms, and one value of each setting.
    settings: dict[str, Sequence[Any]]
    slow: bool = False  # Too slow to be tuned on the whole of a large case.


@dataclass(frozen=True)
class Score:
    snr: float
    seconds: float


def _peers() -> Iterator[Peer]:
    from skimage.restoration import denoise_nl_means, denoise_tv_chambolle
    from tensorly.decomposition import tucker

    widths = (0, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.4, 2.8, 3.4, 4, 5, 6)
    yield Peer(
        "Gaussian filter",
        lambda data, dt_ms, space, time: gaussian_filter(data, (space, space, time)),
        {"space": widths, "time": widths},
    )
    yield Peer(
        "scikit-image TV",
        lambda data, dt_ms, weight: denoise_tv_chambolle(data, weight),
        {"weight": (0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.75, 1, 1.4, 2, 3)},
    )
    yield Peer(
        "scikit-image non-local means",
        lambda data, dt_ms, h, patch: denoise_nl_means(data, patch, 3, h),
        {"h": (0.2, 0.25, 0.35, 0.45, 0.6, 0.8, 1.05, 1.4), "patch": (3, 5, 7)},
        slow=True,
    )

    def low_rank(data: np.ndarray, dt_ms: float, space: float, time: float) -> np.ndarray:
        ranks = [max(1, round(n * share)) for n, share in zip(data.shape, (space, space, time), strict=True)]
        return tucker(data, ranks, n_iter_max=20, tol=1e-3, random_state=0).to_tensor()

    shares = (0.06, 0.09, 0.13, 0.18, 0.25, 0.35, 0.5, 0.7, 1)
    yield Peer("tensorly Tucker", low_rank, {"space": shares, "time": shares})

    def rank_reduction(data: np.ndarray, dt_ms: float, rank: int, side: int) -> np.ndarray:
        window = tuple(min(n, size) for n, size in zip(data.shape, (side, side, 64), strict=True))
        return pydrr_peer.run_pydrr(data, dt_ms, rank=rank, max_hz=90, window=window)

    if pydrr_peer.available():
        yield Peer("pydrr", rank_reduction, {"rank": (1, 2, 3, 5, 8), "side": (8, 12, 20)}, slow=True)


def _tuned(peer: Peer, case: Any, snr: Callable[..., float], moves: int) -> Score:
    """Climb from the middle of each setting's range, by the clean data, until no one step gains."""
    scale, ranges = float(case.noisy.std()), list(peer.settings.values())
    trial = _middle(case, TUNING_SIDE) if peer.slow else case

    def values(place: tuple[int, ...]) -> dict[str, Any]:
        return {name: options[k] for (name, options), k in zip(peer.settings.items(), place, strict=True)}

    @cache
    def score(place: tuple[int, ...]) -> float:
        return snr(trial.clean, scale * peer.run(trial.noisy / scale, case.dt * 1000, **values(place)))

    best = tuple((len(options) - 1) // 2 for options in ranges)
    for _ in range(moves):
        steps = ((*best[:axis], best[axis] + step, *best[axis + 1 :]) for axis in range(len(best)) for step in (1, -1))
        inside = (place for place in steps if all(0 <= k < len(r) for k, r in zip(place, ranges, strict=True)))
        if (better := next((place for place in inside if score(place) > score(best)), None)) is None:
            break
        best = better
    result, seconds = best_timed(peer.run, case.noisy / scale, case.dt * 1000, **values(best))
    return Score(snr(case.clean, result * scale), seconds)


def _middle(case: Any, side: int) -> Any:
    traces = middle_traces(case.clean.shape[:-1], side**2)
    return replace(case, clean=case.clean[traces].copy(), noisy=case.noisy[traces].copy())


def _f3(cases: Any) -> Any:
    recorded = sd.open(Path(cases.__file__).parent / "data" / "segy" / "f3.sgy").values
    noise = np.random.default_rng(0).standard_normal(recorded.shape, np.float32)
    return cases.Case(recorded, recorded + noise * recorded.std(), 0.004)


def _cases(cases: Any, quick: bool) -> dict[str, Any]:
    white = cases.penobscot(0)
    if quick:
        return {"Penobscot, white": _middle(white, 12)}
    return {
        "Penobscot, white": white,
        "Penobscot, band-limited": cases.band_limited(white),
        "Penobscot, erratic": cases.spiked(white, 20),
        "F3, white": _f3(cases),
        "crossing": cases.crossing(),
        "curved": cases.curved(shape=(24, 24, 256)),
        "faulted": cases.faulted(size=48),
        "drifting": cases.drifting(size=48),
    }


def _ours(name: str, title: str, case: Any, snr: Callable[..., float]) -> Score:
    # Penobscot's own footprint counts as signal in these cases.
    settings = {"stripes": "none"} if name == "tlsm" and title.startswith("Penobscot") else {}
    result, seconds = best_timed(sd.denoise, case.noisy, name, dt_ms=case.dt * 1000, **settings)
    return Score(snr(case.clean, result), seconds)


def _draw(scores: dict[str, dict[str, Score]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 9.5), layout="constrained")
    panels = figure.subplots(3, 3).ravel()
    for panel, (title, by_name) in zip(panels, scores.items(), strict=False):
        for number, (name, score) in enumerate(by_name.items()):
            style = (
                {"marker": "o", "color": f"C{number}"}
                if name in METHODS
                else {"marker": "s^vDP"[number % 5], "color": "0.5"}
            )
            panel.semilogx(score.seconds, score.snr, linestyle="", markersize=8, label=name, **style)
        panel.set(title=title, xlabel="CPU seconds", ylabel="SNR, dB")
        panel.grid(alpha=0.3)
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    (PAGE.parent / PICTURE).parent.mkdir(exist_ok=True)
    figure.savefig(PAGE.parent / PICTURE, dpi=90)


def _against(peer: str, by_name: dict[str, Score]) -> str:
    theirs = by_name[peer]
    better = {name: by_name[name] for name in METHODS if name in by_name and by_name[name].snr > theirs.snr}
    if not better:
        return "**we lose**: none is better"
    name = min(better, key=lambda each: better[each].seconds)
    ratio = theirs.seconds / better[name].seconds
    speed = f"{ratio:.1f} times as fast" if ratio >= 1 else f"**but takes {1 / ratio:.1f} times as long**"
    return f"`{name}`: +{better[name].snr - theirs.snr:.1f} dB, {speed}"


def _losses(method: str, by_name: dict[str, Score]) -> str:
    leads = [score.snr - by_name[method].snr for name, score in by_name.items() if name not in METHODS]
    ahead = sum(lead > 0 for lead in leads)
    return f"**{ahead} of {len(leads)}**, by {max(leads):.1f} dB" if ahead else "none"


def run(quick: bool) -> list[Table]:
    cases, peers = require_cases(), list(_peers())
    methods = METHODS[-1:] if quick else METHODS
    scores: dict[str, dict[str, Score]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for title, case in _cases(cases, quick).items():
            if not scores:  # Compile and load everything first.
                for name in methods:
                    _ours(name, title, _middle(case, 24), cases.snr)
            scores[title] = {name: _ours(name, title, case, cases.snr) for name in methods}
            scores[title] |= {peer.name: _tuned(peer, case, cases.snr, 0 if quick else 30) for peer in peers}
    if not quick:
        _draw(scores)
    real = [title for title in scores if title.startswith(("Penobscot", "F3"))]
    absent = "" if pydrr_peer.available() else f" {pydrr_peer.ABSENT}"
    return [
        Table(
            "Quality and time beside the peers",
            f"![SNR against CPU time]({PICTURE})\n\n"
            "SNR in dB, with CPU seconds in brackets: the best of as many runs as fit in a second, up to nine. Our "
            "methods run on their defaults, through `sd.denoise`. Each peer's settings are tuned on each case with the "
            "clean data, and the tuning is not timed. Non-local means and `pydrr` are tuned on the middle "
            f"{TUNING_SIDE} x {TUNING_SIDE} traces. Penobscot is the whole cube with noise added at 0 dB, and spikes "
            'on top in the erratic case. Its own footprint counts as signal, so `tlsm` has `stripes="none"` there. '
            "F3 is a crop of 23 x 18 x 75, also with noise at 0 dB. `curved` has 24 x 24 traces, and "
            "`faulted` and `drifting` are of size 48. `bm4d` is left out, since its "
            f"licence allows non-commercial use only.{absent}",
            ["", *scores],
            [
                [name, *(f"{each[name].snr:.1f} ({each[name].seconds:.2g})" for each in scores.values())]
                for name in next(iter(scores.values()))
            ],
        ),
        Table(
            "Each peer against the fastest of our methods that beats it",
            "On the recorded cubes, from the same runs. The defaults were tuned on Penobscot, on the four synthetic "
            "cases and on the sections of the field table, one of which is a line of F3. They were not tuned on this "
            "case of F3.",
            ["", *real],
            [[peer.name, *(_against(peer.name, scores[title]) for title in real)] for peer in peers],
        ),
        Table(
            "Where each of our methods loses",
            "The peers that give a higher SNR, out of all of them, and by how much the best one leads.",
            ["", *real],
            [[name, *(_losses(name, scores[title]) for title in real)] for name in methods],
        ),
    ]

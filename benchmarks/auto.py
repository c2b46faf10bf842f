"""The score against true SNR, and `auto` beside the best single method."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
from scipy.stats import spearmanr

import seisdask as sd
from benchmarks.harness import Table, cpu_timed, require_cases
from seisdask.auto.candidates import fitting_methods
from seisdask.auto.method import Auto
from seisdask.core.survey import as_survey
from seisdask.engine.catalog import Choice
from seisdask.engine.options import FillOptions, Options
from seisdask.qc.scoring import Bench, entrant

# Good and bad ones, as a processor's tests would hold.
ENTRANTS: list[tuple[str, dict[str, Any]]] = [
    ("tlsm", {}),
    ("tlsm", {"stripes": "none"}),
    ("tlsm", {"add_back": 0.3}),
    ("utv-lrta", {}),
    ("drr", {"rank": 1}),
    ("drr", {}),
    ("mssa", {"rank": 6}),
    ("tlsm", {"window": (16, 16, 64)}),
    ("stisr", {}),
    ("tucker", {}),
    ("tsc-sac", {}),
    ("k-tsvd", {}),
    ("rcpd", {}),
    ("srna", {}),
]


def run(quick: bool) -> list[Table]:
    cases = require_cases()
    with dask.config.set(scheduler="sync"):
        return [_ranking(cases, quick), *_choices(cases, quick)]


def _ranking(cases: Any, quick: bool) -> Table:

    def field() -> Any:
        whole = cases.penobscot(0)
        return cases.Case(whole.clean[:50, :50], whole.noisy[:50, :50], whole.dt)

    noises = {"white: `faulted(0, 0, 16)`": lambda: cases.faulted(0, 0, 16)} if quick else {
        "white: `faulted(0, 0, 48)`": lambda: cases.faulted(0, 0, 48),
        "white: 50 x 50 traces of `penobscot(0)`": field,
        "band-limited: `faulted(0, 0, 48)`": lambda: cases.band_limited(cases.faulted(0, 0, 48)),
        "band-limited: `crossing()`": lambda: cases.band_limited(cases.crossing()),
        "footprint: `drifting(48)`": lambda: cases.drifting(48),
        "footprint: `footprint(0.5, 0.04)`, 32 x 32 x 100": lambda: cases.footprint(0.5, 0.04, (32, 32, 100)),
        "spikes: `faulted(size=48)`": lambda: cases.faulted(size=48),
    }  # fmt: skip
    rows = []
    for name, make in noises.items():
        case = make()
        bench = Bench.of(as_survey(case.noisy, dt_ms=1000 * case.dt), Options(), footprint="penobscot" not in name)
        outcomes = [bench.run(*entrant(*each, False, True)) for each in ENTRANTS[: 4 if quick else None]]
        scores, truths = [each.score for each in outcomes], [cases.snr(case.clean, each.result) for each in outcomes]
        regret = max(truths) - truths[int(np.argmax(scores))]
        rows.append([name, len(scores), float(spearmanr(scores, truths).statistic), regret])
    return Table(
        "The score against true SNR",
        "Methods and settings, good and bad, are scored without the clean data and then measured with it. The last "
        "column is how far the one that scores best falls short of the true best.",
        ["Noise and case", "Results", "Spearman's rank correlation", "Shortfall (dB)"],
        rows,
    )


def _choices(cases: Any, quick: bool) -> list[Table]:
    made: dict[str, Callable[[], Any]] = {"`curved(10)`": lambda: cases.curved(10, shape=(24, 256))} if quick else {
        "`footprint()`, 50 x 80 x 160": lambda: cases.footprint(shape=(50, 80, 160)),
        "`drifting(64)`": lambda: cases.drifting(64),
        "`traces()`": cases.traces,
        "`planes5d()`, 10 x 10 x 10 x 10 x 100": lambda: cases.planes5d(shape=(10, 10, 10, 10, 100)),
        "`crossing()`": cases.crossing,
        "`crossing(varying=True)`": lambda: cases.crossing(True),
        "`spiked(crossing(), 10)`": lambda: cases.spiked(cases.crossing(), 10),
        "`faulted(size=64)`": lambda: cases.faulted(size=64),
        "`penobscot(0)`, with `footprint=False`": cases.penobscot,
        "`curved(10)`": lambda: cases.curved(10),
        "`curved(5, missing=0.5)`, 32 x 32 x 192": lambda: cases.curved(5, 0.5, (32, 32, 192)),
        "`band_limited(curved())`": lambda: cases.band_limited(cases.curved()),
    }  # fmt: skip
    rows = []
    for name, make in made.items():
        case = make()
        survey = as_survey(case.noisy, dt_ms=1000 * case.dt, live=case.live)
        filling = case.live is not None and not case.live.all()
        verb = sd.reconstruct if filling else sd.denoise
        auto = Auto(footprint="penobscot" not in name)
        choice, searching = cpu_timed(auto.choose, survey, FillOptions() if filling else Options())
        result = verb(survey, choice.method, **choice.options.model_dump(exclude_defaults=True)).values
        singles, running = {}, 0.0
        for method in fitting_methods(survey.ndim - 1, filling):
            single, seconds = cpu_timed(verb, survey, method)
            singles[method], running = cases.snr(case.clean, single.values), running + seconds
        best = max(singles, key=lambda method: singles[method])
        rows.append([name, _in_short(choice), cases.snr(case.clean, result), best, singles[best], searching / running])
    return [
        Table(
            "`auto` beside the best single method",
            "SNR in dB, with default settings. The best single method is picked, with the clean data, from the main "
            "methods that suit the case. The search's CPU time is given over that of running each of those once on "
            "the case; it stops growing at about a million samples.",
            ["Case", "`auto` chose", "`auto`", "Best single method", "Its SNR", "Search time"],
            rows,
        ),
    ]


def _in_short(choice: Choice) -> str:
    return choice.reasons[-1].removeprefix("Chose ").partition(", which scores")[0]

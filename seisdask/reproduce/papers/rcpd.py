"""RCPD's three synthetic experiments, and its Figures 4, 6, 12 and 13."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from seisdask.reproduce.parts import Chart, Charts, Paper, Part, Table
from seisdask.reproduce.runs import Run, run, run_whole, sections, size_text
from seisdask.synthetic.experiments import Case, planes5d

PAPER = Paper(
    "RCPD",
    "Ouyang, Zhang, Wang and Yang (2022). High-dimensional seismic data reconstruction based on linear Radon "
    "transform-constrained tensor CANDECOM/PARAFAC decomposition. Remote Sensing 14, 6275.",
    differences=[
        "The paper does not give its events' dips, its wavelet or its trace spacing. Ours are our own.",
        "It does not give its data's amplitude either, and lambda = 1 holds for one amplitude only. Here the peak "
        "is 1. At that amplitude the Radon term is weak: the table shows what a larger lambda gains.",
        "Our CPD is seisdask's cpd at the paper's rank and band, which fits the live traces directly. The paper's "
        "alternates with filling them (equation 31).",
    ],
    left_out=[
        "Figures 4, 6, 12 and 13 are plots with no numbers, so nothing of the paper's is drawn in ours.",
        "Figures 9 to 11 are of a land survey that is not public.",
    ],
)
# The input's SNR, the share of traces missing, and whether there is AVO. Then the SNR of CPD and of RCPD.
PRINTED = {
    "Figure 5: -8 dB": ((-8, 0.0, False), 18.22, 21.31),
    "Figure 7: -1 dB, 80% missing": ((-1, 0.8, False), 20.20, 21.37),
    "Figure 8: AVO, -6 dB, 60% missing": ((-6, 0.6, True), 17.50, 18.82),
}


@dataclass(frozen=True)
class Plan:
    shape: tuple[int, ...]
    snrs_db: Sequence[float]
    missing: Sequence[float]
    ranks: Sequence[int]
    lambdas: Sequence[float]
    iterations: int = 150


FULL = Plan(
    (15, 15, 15, 15, 301),
    range(-8, 3, 2),
    (0.3, 0.4, 0.5, 0.6, 0.7, 0.8),
    range(3, 14),
    [10.0**k for k in range(-2, 5)],
)
QUICK = Plan((7, 7, 7, 7, 128), (-4, 2), (0.3, 0.6), (3, 5, 7), (1, 100, 1e4))


def experiments(plan: Plan) -> Iterator[Part]:
    def published(case: Case, **settings: Any) -> Run:
        return run_whole(case, "rcpd-published", peak=1, iterations=plan.iterations, **settings)

    def compared(snr_db: float, missing: float, avo: bool = False) -> tuple[Case, dict[str, Run]]:
        case = planes5d(snr_db, missing, avo, plan.shape)
        cpd = run_whole(case, "cpd", rank=5, min_hz=1, max_hz=100)
        return case, {"cpd": cpd, "rcpd-published": published(case), "rcpd": run(case, "rcpd")}

    rows: list[list[Any]] = []
    for name, (arguments, printed_cpd, printed_rcpd) in PRINTED.items():
        case, runs = compared(*arguments)
        yield sections(name, case, runs)
        cpd_db, published_db, tuned_db = (each.snr_db for each in runs.values())
        stronger_db = published(case, lambda_=100).snr_db
        rows.append([name, printed_cpd, cpd_db, printed_rcpd, published_db, stronger_db, tuned_db])
    yield Table(
        "The three experiments",
        f"SNR in dB, on three plane events in {size_text(plan.shape)} samples. CPD has no Radon constraint.",
        ["Case", "CPD, paper", "cpd", "RCPD, paper", "rcpd-published", "With lambda = 100", "rcpd"],
        rows,
    )

    scores = [_scores(compared(level, 0)[1]) for level in plan.snrs_db]
    yield _sweep("Figure 4: noise", "No trace is missing.", "Input SNR, dB", plan.snrs_db, scores)
    scores = [_scores(compared(-1, share)[1]) for share in plan.missing]
    yield _sweep("Figure 6: missing traces", "At -1 dB.", "Share missing", plan.missing, scores)

    case, note = planes5d(-1, 0.6, shape=plan.shape), "At -1 dB, with 60% missing. "
    scores = [_scores({"rcpd-published": published(case, R=r), "rcpd": run(case, "rcpd", rank=r)}) for r in plan.ranks]
    yield _sweep("Figure 12: rank", note + "The paper's best is 5.", "Rank", plan.ranks, scores)
    scores = [_scores({"rcpd-published": published(case, lambda_=weight)}) for weight in plan.lambdas]
    yield _sweep("Figure 13: lambda", note + "The paper advises 0.01 to 100.", "lambda", plan.lambdas, scores, True)


def _scores(runs: Mapping[str, Run]) -> dict[str, tuple[float, float]]:
    return {name: (each.snr_db, each.cpu_seconds) for name, each in runs.items()}


def _sweep(
    title: str,
    note: str,
    across: str,
    x: Sequence[float],
    scores: Sequence[Mapping[str, tuple[float, float]]],
    logarithmic: bool = False,
) -> Charts:
    charts = [
        Chart(across, unit, x, {name: [each[name][index] for each in scores] for name in scores[0]}, logarithmic)
        for index, unit in enumerate(("SNR, dB", "CPU seconds"))
    ]
    return Charts(title, note, charts)

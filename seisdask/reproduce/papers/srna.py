"""SRNA-SPL-MN's Table 1 and Figure 5."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from seisdask.reproduce.parts import Chart, Charts, Paper, Part, Table
from seisdask.reproduce.runs import run
from seisdask.synthetic.experiments import spiked, traces

PAPER = Paper(
    "SRNA-SPL-MN",
    "Yang, Wang, Gao, Liu and Li (2022). Sparse inversion-based seismic random noise attenuation via self-paced "
    "learning. Artificial Intelligence in Geosciences, doi:10.1016/j.aiig.2022.03.003.",
    differences=[
        "The paper has one trace, from the Marmousi model. Here there are many, each with a random reflectivity.",
        "The paper gives no weights, and tunes them for each row of its table. Here the published rows share those of "
        "srna-published, but for the term that they leave out.",
        "The paper credits self-pacing with 0.9 dB. Gaussian noise has no outliers for it to leave out, so here it "
        "gains only on spikes.",
    ],
    left_out=["Figures 7 to 11 are of a survey that is not public."],
)
_UNPACED = {"eta": 1e6, "eta_end": 1e6, "gamma": 1e6}
# Each row's SNR in the paper, its settings of srna-published, and the tuned method with its settings.
PRINTED: dict[str, tuple[float, dict[str, Any], str, dict[str, Any]]] = {
    "TV": (9.46, {**_UNPACED, "lambda1": 0, "lambda2": 1.3}, "tv", {}),
    "GBW-L1": (10.89, {**_UNPACED, "p": 1, "lambda2": 0}, "gbw-l1", {}),
    "GBW-M, p = 1": (11.74, {**_UNPACED, "p": 1}, "gbw-m", {"p": 1}),
    "GBW-M, p = 0.5": (12.58, _UNPACED, "gbw-m", {}),
    "SRNA-SPL-MN": (13.48, {}, "srna", {}),
}


@dataclass(frozen=True)
class Plan:
    traces: int
    iterations: Sequence[int]
    exponents: Sequence[float]


FULL = Plan(256, range(1, 21), (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1))
QUICK = Plan(32, (1, 2, 3, 5, 10, 20), (0.1, 0.3, 0.5, 0.7, 1))


def experiments(plan: Plan) -> Iterator[Part]:
    case, methods = traces(plan.traces), ("srna-published", "srna")
    shown = {"Clean": case.clean, "Input": case.noisy} | {name: run(case, name).result for name in methods}
    yield Charts(
        "Figure 5: the first trace",
        "A 35 Hz wavelet at 1 ms, under white noise at 5 dB.",
        [
            Chart("Time, ms", "Amplitude", range(601), {name: shown[name][0], "Clean": shown["Clean"][0]})
            for name in ("Input", *methods)
        ],
    )
    trials = case, spiked(case, 10)
    rows: list[list[Any]] = []
    for name, (printed, own, tuned, given) in PRINTED.items():
        runs = [(run(each, "srna-published", **own), run(each, tuned, **given)) for each in trials]
        rows.append([name, printed, *(each.snr_db for pair in runs for each in pair)])
    yield Table(
        "Table 1: the model and its ablations",
        f"SNR in dB over {plan.traces} traces. Spikes, which the paper does not have, are 10 times the signal's RMS in "
        "2% of the samples.",
        ["Model", "Paper", "Published", "Tuned", "Published, with spikes", "Tuned, with spikes"],
        rows,
    )
    sweeps: dict[str, Sequence[float]] = {"iterations": plan.iterations, "p": plan.exponents}
    yield Charts(
        "Convergence, and the norm's exponent",
        "The paper has no such figures, but finds p = 0.5 better than p = 1.",
        [
            Chart(
                key, "SNR, dB", x, {name: [run(case, name, **{key: value}).snr_db for value in x] for name in methods}
            )
            for key, x in sweeps.items()
        ],
    )

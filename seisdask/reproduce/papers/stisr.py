"""STISR's Tables 2, 3, 6 and 7, and its Figures 5, 11 and 12."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from seisdask.engine.devices import require_library
from seisdask.methods.stisr.published import StisrPublished
from seisdask.reproduce.baselines.deep_prior import deep_image_prior
from seisdask.reproduce.parts import Chart, Charts, Paper, Part, Table
from seisdask.reproduce.runs import Run, run, run_whole, sections
from seisdask.synthetic.experiments import Case, faulted
from seisdask.synthetic.measures import snr

PAPER = Paper(
    "STISR",
    "Wang, Liu, Sacchi, Wang, Meng and Chen (2026). STISR: a stacked Tucker implicit seismic reparameterization "
    "framework for 3D seismic data denoising. Petroleum Science, doi:10.1016/j.petsci.2026.03.048.",
    differences=[
        "The paper's cube has a side of 300, which would take days on a CPU. A smaller one has fewer samples for each "
        "weight, so it scores lower: at -7.79 dB and rank 40, 12.3 dB at a side of 128 and 19.0 at 300.",
        "The paper's cube is not public, and ours needs twice the rank. Table 2 gives what the clean cube keeps when "
        "it is cut to the rank of STISR's inner core, which no fit at that rank can much exceed.",
        "The paper's sigma cannot be the noise's standard deviation, since its SNR rises with it. Here each case has "
        "the paper's input SNR, and half of the noise's energy is in spikes.",
        "The paper's weight decay is fixed against a misfit that is summed over the samples, so it acts differently "
        "in a cube of another size or amplitude.",
        "The paper gives no width, depth or first values for its networks, nor any detail of its DIP and MSSA.",
    ],
    left_out=[
        "Figure 6 needs a fault detector that the paper does not name.",
        "Tables 4 and 5 and Figures 7 to 10 are of gathers that are not public.",
    ],
)
# Table 3, by the input's SNR: DIP, MSSA, Tucker-INR and STISR.
PRINTED = {
    -11.80: (-5.83, 1.82, 16.87, 18.18),
    -7.79: (2.14, 7.99, 19.01, 19.88),
    -6.25: (5.43, 10.52, 19.52, 20.19),
    -5.67: (8.68, 12.46, 19.55, 20.49),
    -2.91: (10.50, 15.91, 20.47, 21.91),
}
_RANKS_LEVEL = -7.79
# Table 2 at that level, by rank: Tucker-INR and STISR.
_PRINTED_RANKS = {
    10: (19.01, 17.18),
    20: (18.92, 19.88),
    30: (18.23, 19.19),
    40: (17.54, 18.86),
    50: (16.97, 18.56),
    60: (16.50, 18.21),
    70: (16.19, 17.88),
    80: (15.79, 17.60),
    90: (15.54, 17.21),
    100: (15.37, 16.98),
}
# Tables 6 and 7: the input's SNR, the share of erratic samples, and STISR's SNR.
_PRINTED_LIMITS = [
    *((-30.23, 0.1, -0.58), (-23.09, 0.1, 6.52), (-20.47, 0.1, 9.53), (-13.18, 0.1, 14.98)),
    *((-11.95, 0.2, 16.40), (-12.14, 0.3, 14.19), (-12.21, 0.4, 11.95), (-12.37, 0.5, 9.78)),
]
_ABLATIONS: dict[str, dict[str, Any]] = {
    "Whole": {},
    "No TV": {"gamma2": 0},
    "No L1 term": {"gamma1": 1e6},
    "No networks": {"inr": False, "eta": 1e-2},
}


@dataclass(frozen=True)
class Plan:
    size: int
    steps: int
    prior_steps: int
    levels: Sequence[float]
    ranks: Sequence[int]
    limits: Sequence[tuple[float, float, float]]


FULL = Plan(128, 3001, 300, list(PRINTED), list(_PRINTED_RANKS), _PRINTED_LIMITS)
QUICK = Plan(40, 300, 150, (-7.79, -2.91), (10, 20, 40), _PRINTED_LIMITS[2::5])


def experiments(plan: Plan) -> Iterator[Part]:
    require_library(StisrPublished(), "auto")

    @cache
    def published(level: float, erratic: float = 0.1, /, **settings: Any) -> Run:
        case = faulted(level, erratic, plan.size)
        return run_whole(case, "stisr-published", peak=1, iterations=plan.steps, **settings)

    yield from _noise_levels(plan, published)
    yield _ranks(plan, published)
    yield Table(
        "Figures 11 and 12: ablations",
        "SNR in dB of stisr-published with one part left out. The paper plots these, and gives no numbers. Without "
        "networks the rate is 0.01, since at the paper's the fit hardly starts.",
        ["Input", *_ABLATIONS],
        [[level, *(published(level, **each).snr_db for each in _ABLATIONS.values())] for level in plan.levels],
    )
    yield Table(
        "Tables 6 and 7: stronger noise, and more of it erratic",
        "SNR in dB.",
        ["Input", "Erratic", "STISR, paper", "stisr-published", "stisr"],
        [
            [
                db,
                f"{share:.0%}",
                printed,
                published(db, share).snr_db,
                run(faulted(db, share, plan.size), "stisr").snr_db,
            ]
            for db, share, printed in plan.limits
        ],
    )
    yield _convergence(plan)


def _noise_levels(plan: Plan, published: Callable[..., Run]) -> Iterator[Part]:
    rows: list[list[Any]] = []
    for level in plan.levels:
        case = faulted(level, size=plan.size)
        runs = {
            "DIP": _deep_prior(case, plan.prior_steps),
            "mssa": run(case, "mssa"),
            "Tucker-INR": published(level, stacked=False),
            "stisr-published": published(level),
            "stisr": run(case, "stisr"),
        }
        if not rows:
            yield sections(f"Figure 5: {level} dB", case, runs)
        rows.append([level, *_interleaved(PRINTED[level], [each.snr_db for each in runs.values()])])
    rows.append(["Seconds", *_interleaved((20160, 5220, 177, 182), [each.cpu_seconds for each in runs.values()])])
    yield Table(
        "Table 3: noise levels",
        f"SNR in dB on a faulted cube of side {plan.size}, after {plan.steps} steps at rank 20. The paper's figures "
        "are at the rank that scored best against the clean data, and its times are on a GPU.",
        ["Input", *_interleaved([f"{name}, paper" for name in ("DIP", "MSSA", "Tucker-INR", "STISR")], list(runs))],
        rows,
    )


def _interleaved(printed: Sequence[Any], measured: Sequence[Any]) -> list[Any]:
    """Each of the paper's before ours, and the tuned method's last."""
    return [*(value for pair in zip(printed, measured[:-1], strict=True) for value in pair), measured[-1]]


def _deep_prior(case: Case, steps: int) -> Run:
    start = time.process_time()
    result = deep_image_prior(case.noisy, steps)
    return Run(result, snr(case.clean, result), time.process_time() - start)


def _ranks(plan: Plan, published: Callable[..., Run]) -> Table:
    case, rows = faulted(_RANKS_LEVEL, size=plan.size), []
    for rank in plan.ranks:
        given = {} if rank == StisrPublished().R else {"R": rank}  # Those runs are made already.
        runs = published(_RANKS_LEVEL, stacked=False, **given), published(_RANKS_LEVEL, **given)
        scores = [each.snr_db for each in (*runs, run(case, "stisr", ranks=(rank // 2,) * 3))]
        rows.append([rank, *_interleaved(_PRINTED_RANKS[rank], scores), snr(case.clean, _cut(case.clean, rank // 2))])
    return Table(
        "Table 2: ranks",
        f"SNR in dB at {_RANKS_LEVEL} dB, one of the paper's five levels.",
        ["Rank", "Tucker-INR, paper", "Tucker-INR", "STISR, paper", "stisr-published", "stisr", "Clean, at half rank"],
        rows,
    )


def _cut(cube: np.ndarray, rank: int) -> np.ndarray:
    """The truncated higher-order SVD."""
    for length in cube.shape:
        lines = cube.reshape(length, -1).astype(np.float64)
        leading = np.linalg.eigh(lines @ lines.T)[1][:, -rank:]
        cube = np.moveaxis((leading @ (leading.T @ lines)).reshape(cube.shape), 0, -1)
    return cube


def _convergence(plan: Plan) -> Charts:
    import torch

    case, curves = faulted(_RANKS_LEVEL, size=plan.size), {}
    for name, stacked in (("Tucker-INR", False), ("stisr-published", True)):
        method = StisrPublished(iterations=plan.steps, stacked=stacked)
        curves[name] = [snr(case.clean, x.numpy()) for x in method.iterates(torch.tensor(case.noisy), True)]
    chart = Chart("Step", "SNR, dB", range(1, plan.steps + 1), curves)
    return Charts("Convergence", f"At {_RANKS_LEVEL} dB and rank 20. The paper has no such figure.", [chart])

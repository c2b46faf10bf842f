"""TSC-SAC's Figures 5 to 8."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seisdask.methods.tsc_sac.published import TscSacPublished
from seisdask.reproduce.baselines.sparse_coding import k_svd, k_tensor_svd, two_dsc
from seisdask.reproduce.parts import Chart, Charts, Paper, Part, Sections, Table
from seisdask.reproduce.runs import inline_ssim, run, size_text
from seisdask.synthetic.experiments import Case, crossing
from seisdask.synthetic.measures import snr

PAPER = Paper(
    "TSC-SAC",
    "He, Qian, Fan, Feng and Hu (2021). 3-D seismic noise attenuation via tensor sparse coding with spatially adaptive "
    "coherence constraint. IEEE Access 9, doi:10.1109/ACCESS.2021.3051069.",
    differences=[
        "In the paper TSC-SAC leads. As printed it cannot: its dictionary is learned from whole sections, and is "
        "overcomplete, so each section gets an atom of its own, noise and all. The sweep of atoms shows this.",
        "With few atoms, its coherence (equation 10) misses an atom that is shifted in time. tsc-sac learns from "
        "overlapping patches, and matches atoms at every lag.",
        "The paper gives no dips, wavelet, number of atoms or patch size. Ours are our own. K-SVD, K-TSVD and 2DSC "
        "learn from patches, and are told the noise's true RMS, as in the paper.",
    ],
    left_out=[
        "The paper plots its SNR and SSIM and gives no numbers, so none stands beside ours.",
        "Figures 9 to 12 are of field data: the Liziba survey, and a part of the Viking Graben line that it does not "
        "locate.",
    ],
)
_MEASURES = {"SNR, dB": snr, "SSIM": inline_ssim}


@dataclass(frozen=True)
class Plan:
    atoms: Sequence[int]
    shape: tuple[int, ...] = (19, 19, 300)
    iterations: int = 10


FULL = Plan((2, 3, 4, 6, 8, 12, 19, 28, 38, 76))
QUICK = Plan((2, 4, 8, 19, 38))


def experiments(plan: Plan) -> Iterator[Part]:
    finals = []
    for title, varying in (("Figures 6 and 7: even noise", False), ("Figure 8: noise that varies", True)):
        case = crossing(varying, shape=plan.shape)
        iterates = _iterates(case, plan.iterations)
        last = {name: results[-1] for name, results in iterates.items()}
        shown = {"Clean": case.clean, "Input": case.noisy} | {name: last[name] for name in list(last)[-3:]}
        yield Sections(title, "The middle section, at an input SNR of 0.14 dB.", shown)
        finals.append({name: [f(case.clean, result) for f in _MEASURES.values()] for name, result in last.items()})
        if not varying:
            yield _convergence(case, iterates)
    yield Table(
        "After the last iteration",
        f"On three crossing events in {size_text(plan.shape)} samples. SSIM is the mean over vertical sections.",
        ["Method", *(f"{noise} noise: {unit}" for noise in ("Even", "Varying") for unit in _MEASURES)],
        [[name, *finals[0][name], *finals[1][name]] for name in finals[0]],
    )
    case = crossing(shape=plan.shape)
    results = (list(TscSacPublished(r=r, N_it=plan.iterations).iterates(case.noisy))[-1] for r in plan.atoms)
    curve = [snr(case.clean, result) for result in results]
    yield Charts(
        "The number of atoms",
        f"In even noise. The paper asks for an overcomplete dictionary: more than {plan.shape[0]} atoms.",
        [Chart("Atoms", "SNR, dB", plan.atoms, {"tsc-sac-published": curve})],
    )


def _iterates(case: Case, count: int) -> dict[str, list[np.ndarray]]:
    sigma = float(np.std(case.noisy - case.clean))
    return {
        "K-SVD": list(k_svd(case.noisy, sigma, count)),
        "mssa": [run(case, "mssa").result] * count,
        "2DSC": list(two_dsc(case.noisy, sigma, count)),
        "K-TSVD": list(k_tensor_svd(case.noisy, sigma, count)),
        "tsc-sac-published": list(TscSacPublished(N_it=count).iterates(case.noisy)),
        "tsc-sac": [run(case, "tsc-sac", iterations=passes).result for passes in range(1, count + 1)],
    }


def _convergence(case: Case, iterates: dict[str, list[np.ndarray]]) -> Charts:
    charts = []
    for unit, measure in _MEASURES.items():
        curves = {name: [measure(case.clean, result) for result in results] for name, results in iterates.items()}
        charts.append(Chart("Iteration", unit, range(1, len(curves["mssa"]) + 1), curves))
    return Charts("Figure 5: convergence", "In even noise. MSSA does not iterate.", charts)

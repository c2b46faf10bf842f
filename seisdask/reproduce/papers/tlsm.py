"""TLSM's Tables II, III and V, and its Figures 2, 5 and 6."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from seisdask.methods.tlsm.published import TlsmPublished
from seisdask.reproduce.parts import Chart, Charts, Paper, Part, Table
from seisdask.reproduce.runs import Run, inline_ssim, run, run_whole, sections, size_text
from seisdask.synthetic.experiments import Case, footprint
from seisdask.synthetic.measures import inline_psnr

PAPER = Paper(
    "TLSM",
    "Pan, Zha, Wang, Li, Fan, Yan, Nguyen, Wen and Zhu. Triply Laplacian scale mixture modeling for seismic data "
    "noise suppression.",
    differences=[
        "The printed weights are too strong for data whose peak is 1. The gradient along the stripes stays under its "
        "threshold of 0.63, so what is removed is forced to be constant along them, and the random noise comes back. "
        "The table of PSNR shows what lambda1 = 0 gains.",
        "The gradient across the stripes stays under its threshold of 6.3, so each iteration smooths more. The PSNR "
        "peaks early and swings, where the paper's Figure 6 rises steadily.",
        "The authors' program multiplies the weight on each coefficient g by (g / 20)^2, which the paper does not "
        "print. That all but switches off the singular values' term and the gradient along the stripes, and leaves a "
        "linear filter across the lines. The column with lambda1 = tau = 0 is close to it.",
        "Their program also stretches the result to the clean data's range before scoring. Here both have one scale.",
        "The paper does not give its events' dips, its stripes' pattern or their decay. Smoothing wears down dips: "
        "with half of ours across the stripes, lambda1 = 0 scores 10 dB more in weak noise.",
        "Noise has larger singular values in a larger cube, so the paper's tau suits only cubes of about its size.",
        "The paper tunes the weights of each ablation, and does not give them. Here all have TLSM's. An L1 norm on the "
        "gradients puts back less random noise than the mixture does, so in strong noise the published UTV-LRTA and "
        "TLSM-TNN beat the published TLSM, which is the reverse of the paper's order.",
    ],
    left_out=[
        "SGRDL, FR-Net, DNLR and S2S-WTV are other papers' methods, and are not implemented.",
        "Tables II and V are means over four sizes of cube. Here there is one.",
        "Figure 5 has six levels of noise. Here it has one.",
        "Table IV and Figures 3 and 4 are of field data, with image-quality measures that need trained models.",
    ],
)
Level = tuple[float, float]  # The footprint's peak F, and the Gaussian noise's sigma.
# DRR's PSNR and SSIM, TLSM's PSNR and SSIM, and the PSNR of UTV-LRTA, TLSM-UTV and TLSM-TNN.
PRINTED = {
    (0.1, 0.01): (23.05, 0.9198, 44.06, 0.9927, 38.95, 43.57, 42.55),
    (0.1, 0.02): (23.05, 0.9198, 41.49, 0.9801, 35.11, 41.27, 39.13),
    (0.1, 0.03): (23.04, 0.9198, 38.92, 0.9606, 31.97, 38.06, 36.32),
    (0.1, 0.04): (23.04, 0.9198, 36.80, 0.9360, 29.62, 35.20, 34.27),
    (0.2, 0.01): (21.97, 0.7719, 43.80, 0.9918, 38.81, 43.36, 42.15),
    (0.2, 0.02): (21.97, 0.7719, 41.36, 0.9800, 34.97, 39.88, 39.05),
    (0.2, 0.03): (21.97, 0.7719, 38.70, 0.9598, 31.90, 33.28, 36.16),
    (0.2, 0.04): (21.96, 0.7718, 36.63, 0.9353, 29.62, 30.79, 34.19),
    (0.5, 0.01): (20.31, 0.5145, 41.59, 0.9853, 38.70, 41.45, 40.47),
    (0.5, 0.02): (20.31, 0.5145, 39.90, 0.9739, 34.87, 36.70, 38.14),
    (0.5, 0.03): (20.31, 0.5145, 38.04, 0.9563, 31.83, 33.22, 35.77),
    (0.5, 0.04): (20.31, 0.5145, 36.19, 0.9338, 29.58, 30.76, 33.95),
}
_ABLATIONS = {"UTV-LRTA": "neither", "TLSM-UTV": "utv", "TLSM-TNN": "tnn"}
_CHANGES = {"With lambda1 = 0": {"lambda1": 0}, "With lambda1 = tau = 0": {"lambda1": 0, "tau": 0}}


@dataclass(frozen=True)
class Plan:
    shape: tuple[int, ...]
    levels: Sequence[Level]
    factors: Sequence[float]  # On each weight in turn.


FULL = Plan((100, 200, 400), list(PRINTED), (0.1, 0.3, 1, 3, 10))
QUICK = Plan((40, 64, 128), [(0.2, 0.01), (0.1, 0.03), (0.5, 0.04)], (0.2, 1, 5))


def experiments(plan: Plan) -> Iterator[Part]:
    psnr: list[list[Any]] = []
    ssim: list[list[Any]] = []
    ablations: list[list[Any]] = []
    seconds, curves = [], {}
    for level in plan.levels:
        case, name = footprint(*level, plan.shape), "F = {}, sigma = {}".format(*level)
        drr, published, tuned = runs = run(case, "drr"), _published(case), run(case, "tlsm")
        if level == plan.levels[0]:
            yield sections(f"Figure 2: {name}", case, {"drr": drr, "tlsm-published": published, "tlsm": tuned})
        curves[name] = [inline_psnr(case.clean, x) for x in TlsmPublished().iterates(case.noisy)]
        printed = PRINTED[level]
        first, last, ours = (inline_psnr(case.clean, each.result) for each in runs)
        changed = [inline_psnr(case.clean, _published(case, **change).result) for change in _CHANGES.values()]
        psnr.append([name, printed[0], first, printed[2], last, max(curves[name]), *changed, ours])
        first, last, ours = (inline_ssim(case.clean, each.result) for each in runs)
        ssim.append([name, printed[1], first, printed[3], last, ours])
        seconds.append([each.cpu_seconds for each in runs])
        for (ablation, lsm), figure in zip(_ABLATIONS.items(), printed[4:], strict=True):
            results = _published(case, lsm=lsm).result, run(case, ablation.lower()).result
            ablations.append([name, ablation, figure, *(inline_psnr(case.clean, each) for each in results)])

    size, shared = size_text(plan.shape), ["Noise", "DRR, paper", "drr", "TLSM, paper", "tlsm-published"]
    note = f"In dB, on a cube of {size} scaled to run from 0 to 1, as the mean over its inline sections."
    yield Table("Table II: PSNR", note, [*shared, "Its best iterate", *_CHANGES, "tlsm"], psnr)
    yield Table("Table II: SSIM", "The mean over the inline sections.", [*shared, "tlsm"], ssim)
    yield Table(
        "Tables II and V: ablations",
        "PSNR in dB, with the scale mixture on fewer terms.",
        ["Noise", "Model", "Paper", "Published", "Tuned"],
        ablations,
    )
    drr_s, published_s, tuned_s = (min(each) for each in zip(*seconds, strict=True))
    yield Table(
        "Table III: time",
        f"The paper's seconds are for 100 x 200 x 400 on its own machine. Ours are CPU seconds for {size}.",
        ["DRR, paper", "drr", "TLSM, paper", "tlsm-published", "tlsm"],
        [[1036.52, drr_s, 60.68, published_s, tuned_s]],
    )
    iterations = range(1, TlsmPublished().T + 1)
    yield Charts("Figure 6: convergence", "Of tlsm-published.", [Chart("Iteration", "PSNR, dB", iterations, curves)])
    yield _sweeps(plan)


def _published(case: Case, **settings: Any) -> Run:
    return run_whole(case, "tlsm-published", peak=1, **settings)


def _sweeps(plan: Plan) -> Charts:
    case, charts = footprint(*plan.levels[0], plan.shape), []
    usual = inline_psnr(case.clean, _published(case).result)
    for weight in ("a", "b", "c", "tau", "lambda1", "lambda2"):
        values = [factor * getattr(TlsmPublished(), weight) for factor in plan.factors]
        curve = [
            usual if factor == 1 else inline_psnr(case.clean, _published(case, **{weight: value}).result)
            for factor, value in zip(plan.factors, values, strict=True)
        ]
        charts.append(Chart(weight, "PSNR, dB", values, {"tlsm-published": curve}, logarithmic=True))
    note = "Each weight in turn, at F = {}, sigma = {}. The paper's curves are nearly flat.".format(*plan.levels[0])
    return Charts("Figure 5: the weights", note, charts)

"""Recorded surveys with the noise that real ones have: every method on its defaults, beside tuned peers."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy.ndimage import gaussian_filter

import seisdask as sd
from benchmarks import pydrr_peer, pyseistr_peer
from benchmarks.fx_decon import fx_decon
from benchmarks.harness import Table, Unavailable, cpu_timed
from seisdask.synthetic.measures import snr
from tests.shared import ABSENT, load_field

METHODS = ("auto", "fk", "dip-steered", "tsc-sac", "stisr", "rcpd", "drr", "tlsm")
Filter = Callable[[np.ndarray], np.ndarray]


def run(quick: bool) -> list[Table]:
    field = load_field()
    if field is None:
        raise Unavailable(ABSENT)
    methods = METHODS[1:2] if quick else METHODS
    with dask.config.set(scheduler="sync"):
        return [_sections(field, methods, quick), _others(field, methods, quick), _harm(field, methods, quick)]


def _ours(method: str, dt_ms: float = 4.0) -> Filter:
    # Penobscot's own footprint counts as signal here.
    settings = {"auto": {"footprint": False}, "tlsm": {"stripes": "none"}}.get(method, {})
    return partial(sd.denoise, method=method, dt_ms=dt_ms, **settings)


def _gaussians(ndim: int) -> list[Filter]:
    widths = itertools.product((0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0), (0.0, 0.5, 0.8))
    return [partial(gaussian_filter, sigma=(*[space] * (ndim - 1), time)) for space, time in widths]


def _peers(quick: bool) -> dict[str, list[Filter]]:
    def structure_oriented(data: np.ndarray, radius: int) -> np.ndarray:
        return pyseistr_peer.smoothed(data, pyseistr_peer.dips(data), radius)

    orders = itertools.product((2, 4, 8), (32, 64))
    peers = {
        "Gaussian filter": _gaussians(2),
        "f-x deconvolution": [partial(fx_decon, order=order, traces=traces) for order, traces in orders],
    }
    if pyseistr_peer.available() and not quick:
        peers["pyseistr"] = [partial(structure_oriented, radius=radius) for radius in (1, 2, 3, 5)]
    if pydrr_peer.available() and not quick:
        shapes = itertools.product((1, 2, 3), (16, 32))
        peers["pydrr"] = [partial(pydrr_peer.run_pydrr, dt_ms=4, rank=rank, window=(n, 64)) for rank, n in shapes]
    return peers


def _best(filters: Sequence[Filter], case: Any) -> tuple[float, float]:
    """The SNR and the CPU seconds of the filter that does best."""
    runs = (cpu_timed(each, case.noisy) for each in filters)
    return max((snr(case.clean, result), seconds) for result, seconds in runs)


def _sections(field: Any, methods: Sequence[str], quick: bool) -> Table:
    sections = [field.recorded(name) for name in list(field.SECTIONS)[: 1 if quick else None]]
    cases = [[field.with_noise(section, kind) for section in sections] for kind in field.NOISES]
    entrants = {f"`{method}`": [_ours(method)] for method in methods} | _peers(quick)
    figures = {}
    for name, filters in entrants.items():
        filters[0](cases[0][0].noisy)  # To compile it.
        figures[name] = np.array([[_best(filters, case) for case in kind] for kind in cases])
    unit = figures["f-x deconvolution"][..., 1].mean()
    return Table(
        "Five sections",
        "Mean SNR in dB over sections of Penobscot, F3, Volve, Teapot Dome and an Alaskan line, each with noise added "
        "at 5 dB. `band` noise has the section's own spectrum. `smooth` is that, shared by two or three traces, and "
        "`cone` is that, limited in dip as a migration limits it. Our methods are on their defaults, which were "
        "chosen on these cases. Each peer's figure is its best over a grid of settings, chosen for each case with the "
        "clean data; f-x deconvolution is our own plain implementation. CPU time is that of one run over that of f-x "
        "deconvolution, and includes our estimate of the noise and `auto`'s search.",
        ["Method", *(f"`{kind}`" for kind in field.NOISES), "CPU time"],
        [
            [name, *(f"{x:.2f}" for x in each[..., 0].mean(1)), each[..., 1].mean() / unit]
            for name, each in figures.items()
        ],
    )


def _others(field: Any, methods: Sequence[str], quick: bool) -> Table:
    whole = field.whole
    parts = {"A Gulf of Mexico gather": field.recorded("gom").clean}
    if not quick:
        parts |= {
            "A Viking Graben shot": field.recorded("viking").clean,
            "Penobscot, 100 x 100 traces": whole("penobscot")[60:160, 30:130],
            "F3 line, every third trace": whole("f3-line")[::3, 150:400],
            "Alaska, every second trace": whole("alaska")[::2, 300:556],
            "One Volve trace, repeated": np.tile(whole("volve")[100, 500:756], (200, 1)),
        }
    rows = []
    for (name, samples), kind in itertools.product(parts.items(), ("band", "smooth", "cone")):
        case = field.with_noise(field.as_case(samples, 0.004), kind, seed=1)
        ours = [_best([_ours(method)], case)[0] for method in methods]
        rows.append([name, f"`{kind}`", *ours, _best(_gaussians(samples.ndim), case)[0]])
    return Table(
        "Gathers, a cube, and coarse and flat sections",
        "SNR in dB from 5 dB, as above. These were checked while the defaults were chosen, but not tuned on.",
        ["Data", "Noise", *(f"`{method}`" for method in methods), "Tuned Gaussian"],
        rows,
    )


def _harm(field: Any, methods: Sequence[str], quick: bool) -> Table:
    sections = [field.recorded(name) for name in list(field.SECTIONS)[: 1 if quick else None]]
    quiet = [field.recorded(name) for name in ("penobscot-line", "volve")]
    cubes = [] if quick else [field.as_case(sd.open(field.DATA / "segy" / "f3.sgy").values, 0.004)]
    shot, rows = field.whole("land-shots")[9].astype(np.float64), []
    for method in methods:
        denoise, faulted = _ours(method), [field.with_faults(section) for section in sections]
        at_faults = [snr(c.clean[at], denoise(field.with_noise(c, "band", 10).noisy)[at]) for c, at in faulted]
        kept = [field.kept(denoise, case, field.implant(case)) for case in (*sections, *cubes)]
        halves = [(case.clean, denoise(field.merged(case).noisy), len(case.clean) // 2) for case in quiet]
        rows.append(
            [
                f"`{method}`",
                float(np.mean(at_faults)),
                f"{min(kept):.2f}",
                min(snr(case.clean, denoise(case.noisy)) for case in quiet),
                min(snr(clean[:half], result[:half]) for clean, result, half in halves),
                f"{np.median(np.vecdot(shot, _ours(method, 2.0)(shot)) / np.vecdot(shot, shot)):.2f}",
            ]
        )
    return Table(
        "Harm",
        "At faults: the mean SNR in dB of the traces that touch a step of 2 to 5 samples, which go in at 10. "
        "Diffraction: the least share kept of a weak one, implanted in each recorded section and in the crop of F3. "
        "Quiet sections: the lower SNR of recorded Penobscot and Volve against themselves. Quiet half: the same for "
        "the half of each that goes in at 20 dB, beside a half at 0 dB. Raw shot: the share kept of the median trace "
        "of an ungained land shot.",
        ["Method", "At faults", "Diffraction", "Quiet sections", "Quiet half", "Raw shot"],
        rows,
    )

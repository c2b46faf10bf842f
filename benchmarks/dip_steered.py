"""The structure-oriented filter beside pyseistr's, at faults and away from them."""

from itertools import product

import numpy as np

import seisdask as sd
from benchmarks import pyseistr_peer as peer
from benchmarks.harness import Table, Unavailable, best_timed, cpu_timed
from seisdask.synthetic.measures import snr
from tests.shared import ABSENT, load_field

_SMOOTHINGS, _RADII = (5, 10, 20), (1, 2, 3, 5)


def run(quick: bool) -> list[Table]:
    field = load_field()
    if field is None:
        raise Unavailable(ABSENT)
    return [_quality(field, quick), _speed(field, quick)]


def _ours(data: np.ndarray) -> np.ndarray:
    return sd.denoise(data, "dip-steered", dt_ms=4.0)


def _quality(field, quick: bool) -> Table:
    faulted, at_fault = field.with_faults(field.recorded("teapot"))
    rows = []
    for kind, snr_db in [("band", 10)] if quick else [("band", 10), *((kind, 5) for kind in field.NOISES)]:
        noisy = field.with_noise(faulted, kind, snr_db).noisy
        ours, theirs = _ours(noisy), _peers_results(noisy, quick)
        row = [f"`{kind}`, {snr_db} dB"]
        for part in (at_fault, ~at_fault):
            clean = faulted.clean[part]
            row += [snr(clean, ours[part]), max((snr(clean, each[part]) for each in theirs), default=None)]
        rows.append(row)
    return Table(
        "At faults and away from them",
        "SNR in dB on Teapot Dome, cut by steps of 2 to 5 samples, with noise added. `dip-steered` is on its "
        "defaults, which were chosen on this section among others. Each figure of pyseistr is the best of 24 "
        "settings of its mean and median filters, chosen with the clean data."
        + ("" if peer.available() else f" {peer.ABSENT}"),
        ["Noise", "At faults", "pyseistr", "Away from them", "pyseistr"],
        rows,
    )


def _peers_results(noisy: np.ndarray, quick: bool) -> list[np.ndarray]:
    if not peer.available():
        return []
    results = []
    for smoothing in _SMOOTHINGS[:1] if quick else _SMOOTHINGS:
        dips = peer.dips(noisy, smoothing)
        results += [peer.smoothed(noisy, dips, *settings) for settings in product(_RADII, (False, True))]
    return results


def _speed(field, quick: bool) -> Table:
    cases = {"Teapot Dome": field.recorded("teapot")}
    if not quick:
        cases["All of the F3 line"] = field.as_case(field.whole("f3-line"), 0.004)
        cases["Part of Penobscot"] = field.as_case(field.whole("penobscot")[:128, :128], 0.004)
    rows = []
    for name, case in cases.items():
        noisy = field.with_noise(case, "band").noisy
        result, seconds = best_timed(_ours, noisy)
        row = [name, " x ".join(map(str, noisy.shape)), snr(case.clean, result), None, None]
        if peer.available():
            theirs, slow = cpu_timed(lambda data: peer.smoothed(data, peer.dips(data), 3), noisy)
            row[-2:] = snr(case.clean, theirs), slow / seconds
        rows.append(row)
    return Table(
        "Speed",
        "With `band` noise at 5 dB, on one thread. `dip-steered` is timed whole, with its estimate of the noise. "
        "pyseistr runs its C code: dips smoothed over 10 samples, and a mean over 3 traces to each side.",
        ["Data", "Shape", "`dip-steered`, dB", "pyseistr, dB", "Times faster"],
        rows,
    )

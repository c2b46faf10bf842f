"""Noise on shot records: `bursts` and `ground-roll` beside textbook filters."""

from itertools import product

import numpy as np

import seisdask as sd
from benchmarks.harness import Table, Unavailable, cpu_timed
from seisdask.synthetic.events import ricker
from seisdask.synthetic.measures import gain, snr
from tests.shared import ABSENT, load, load_field


def run(quick: bool) -> list[Table]:
    field = load_field()
    if field is None:
        raise Unavailable(ABSENT)
    yardsticks = load("yardsticks")
    return [_bursts(field, yardsticks, quick), _ground_roll(field, yardsticks, quick), _land(field, quick)]


def _bursts(field, yardsticks, quick: bool) -> Table:
    filters = {
        "Input": lambda record: record,
        "Time-frequency median": yardsticks.tfdn,
        "`bursts`": lambda record: sd.denoise(record, "bursts", dt_ms=4.0),
    }
    shots = field.whole("viking")[: 1 if quick else None]
    trials = [field.with_bursts(field.as_case(shot, 0.004), seed) for seed, shot in enumerate(shots)]
    rows = []
    for label, cleaned in filters.items():
        scores = np.array([_scores(cleaned, case) for case in trials]).T
        whole, late, clean = (f"{each.min():.1f} to {each.max():.1f}" for each in scores[:3])
        ours = label != "Input"
        rows.append([label, whole, late, clean if ours else None, float(np.median(scores[3])) if ours else None])
    return Table(
        "Swell, hum, bursts and a bad channel",
        "SNR in dB, from the worst to the best of four marine shots of the Viking Graben line, each with noise of its "
        "own. The defaults were chosen on these shots. The median filter cuts any amplitude over four times the "
        "median of 31 traces.",
        ["Filter", "Whole shot", "Its last third", "The clean shot", "CPU seconds a shot"],
        rows,
    )


def _scores(cleaned, case) -> tuple[float, ...]:
    result, seconds = cpu_timed(cleaned, case.noisy)
    late = np.s_[:, 2 * result.shape[1] // 3 :]
    untouched = min(snr(case.clean, cleaned(case.clean)), 99.0)  # An exact copy is infinite.
    return snr(case.clean, result), snr(case.clean[late], result[late]), untouched, seconds


def _ground_roll(field, yardsticks, quick: bool) -> Table:
    rows = []
    for name in ["teapot"] if quick else [*field.SECTIONS, "gom"]:
        case = field.with_ground_roll(field.recorded(name))
        low_cuts = [yardsticks.high_pass(case.noisy, case.dt, hertz) for hertz in range(14, 31, 2)]
        settings = product((800, 1200, 1800, 2600, 4000), (25, 30, 40, np.inf))
        fans = [yardsticks.fan(case.noisy, case.dt, 10.0, velocity, hertz) for velocity, hertz in settings]
        ours = [sd.denoise(case.noisy, "ground-roll", dt_ms=4.0)]
        rows.append([f"`{name}`", *(max(snr(case.clean, x) for x in each) for each in (low_cuts, fans, ours))])
    return Table(
        "Ground roll",
        "SNR in dB from -10, with a dispersive, aliased fan of 250 to 700 m/s laid over recorded data. The low cut and "
        "the f-k fan filter are tuned with the clean data. `ground-roll` is given no offsets, velocities or band; its "
        "defaults were chosen on such cases.",
        ["Data", "Low cut", "Fan filter", "`ground-roll`"],
        rows,
    )


def _land(field, quick: bool) -> Table:
    shots = sd.open(field.DATA / "field" / "land-shots.sgy").isel(shot=slice(2 if quick else None)).compute()
    feet, seconds = np.abs(shots.offset.values)[..., None], shots.time.values / 1000
    result = sd.denoise(shots, "ground-roll").values
    rows = []
    for apex_s in (1.6,) if quick else (0.9, 1.6, 2.4):
        round_it, in_cone = np.abs(seconds - apex_s) < 0.2, feet[..., 0] < 1250 * apex_s
        low = np.fft.rfftfreq(round_it.sum(), 0.002) < 15
        before, after = (np.abs(np.fft.rfft(x[in_cone][:, round_it])[:, low]) ** 2 for x in (shots.values, result))
        level = np.median(shots.values[..., round_it].std(axis=-1), axis=1)[:, None, None]
        rows.append([apex_s, float(10 * np.log10(before.sum() / after.sum()))])
        for hertz in (20, 30):
            event = np.float32(2 * level * ricker(seconds - np.hypot(apex_s, feet / 10_000), hertz))
            passed = sd.denoise(shots + event, "ground-roll").values - result
            rows[-1].append(gain(event[in_cone], passed[in_cone]))
    return Table(
        "Raw land shots",
        "Inside the cone of the 18 shots of Mousa and Al-Shuhail's land line (CC BY 4.0): how far `ground-roll` lowers "
        "the power under 15 Hz, and the share of an implanted reflection that it keeps. That reflection's peak is "
        "twice the RMS of a typical trace at its time.",
        ["Time, s", "Low frequencies, dB down", "Kept, 20 Hz", "Kept, 30 Hz"],
        rows,
    )

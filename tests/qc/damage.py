"""Damaged and good results on recorded surveys, to measure the verdict by."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

# The verdict's limits were set on the first group.
TUNING = {
    "penobscot-line": np.s_[130:386, 560:752],
    "f3-line": np.s_[420:676, 230:422],
    "teapot": np.s_[60:316, 20:212],
    "viking": np.s_[0],
    "penobscot": np.s_[10:106, 40:136],
}
HELD_OUT = {
    "volve": np.s_[:, 540:732],
    "alaska": np.s_[140:396, 600:792],
    "gom": np.s_[:, 900:1301],
    "penobscot": np.s_[140:236, 20:116],
}
INPUT_SNRS_DB = (None, 10, 5)


def damaged(field, case):
    """(kind, input SNR, before, after). Each result is free of the input's noise, and has one kind of damage."""
    kinds = _damage(field, case)
    for number, (kind, (signal, result)) in enumerate(kinds.items()):
        for turn, snr_db in enumerate(INPUT_SNRS_DB):
            before, noise = signal, field.NOISES[(number + turn) % len(field.NOISES)]
            if snr_db is not None:
                before = field.with_noise(field.Case(signal, signal, case.dt), noise, snr_db, seed=number).noisy
            if kind == "weak fills":
                before = before * (result == signal).all(axis=-1, keepdims=True)
            yield kind, snr_db, before, result.astype(np.float32)


def good(field, case):
    """(kind, before, after): the exact removal of each kind of noise and footprint."""
    for number, noise in enumerate(field.NOISES):
        for snr_db in (0, 5, 15):
            yield f"{noise} noise", field.with_noise(case, noise, snr_db, seed=number + snr_db).noisy, case.clean
    yield "merged", field.merged(case).noisy, case.clean
    faulted = field.with_faults(case)[0]
    yield "noise beside faults", field.with_noise(faulted, "band", 10).noisy, faulted.clean
    live = np.random.default_rng(0).random((*case.clean.shape[:-1], 1)) > 0.3
    yield "exact fills", field.with_noise(case, "band", 10).noisy * live, case.clean
    if case.clean.ndim == 2:
        yield "bursts", field.with_bursts(case).noisy, case.clean
        return
    for kind in field.FOOTPRINTS:
        for azimuth, period in ((0, 4), (0, 8), (90, 12), (30, 6)):
            yield f"{kind} footprint", case.clean + field.footprint(case, kind, azimuth, period), case.clean


def _damage(field, case):
    """By kind: the signal in the input, and the result."""
    clean, faulted = case.clean, field.with_faults(case)[0].clean
    rng, lines, samples = np.random.default_rng(1), np.arange(len(clean)), clean.shape[-1]
    block = np.ones_like(clean)
    block[tuple(slice(max(n // 2 - 30, 0), n // 2 + 30) for n in clean.shape)] = 0.65
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(samples, case.dt) * 0.002)
    noise = field.with_noise(case, "band", 0, seed=99).noisy - clean

    def by_line(gains):
        return (clean.T * gains).T

    kinds = {
        "faults smeared by a 7-trace mix": (faulted, uniform_filter1d(faulted, 7, axis=0)),
        "block dimmed by 35%": (clean, clean * block),
        "diffraction lost": (clean + field.implant(case), clean),
        "30% of noise added": (clean, clean + 0.3 * noise),
        "phase rotated by 20 degrees": (clean, (hilbert(clean) * np.exp(1j * np.radians(20))).real),
        "shifted by 2 ms": (clean, np.fft.irfft(np.fft.rfft(clean) * delay, samples)),
        "seams of 30% between lines": (clean, by_line(np.where(lines % 48 // 2 == 20, 0.7, 1))),
        "seams of 30% in time": (clean, clean * np.where(np.arange(samples) % 64 // 4 == 6, 0.7, 1)),
        "weak fills": (clean, by_line(np.where(rng.random(len(clean)) < 0.3, 0.6, 1))),
    }
    if clean.ndim == 3:
        channel = field.channel(case)
        kinds["channel dimmed by 40%"] = (clean + channel, clean + 0.6 * channel)
    return kinds

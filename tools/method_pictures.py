"""Draws the pictures on the methods' pages, in docs/images/: `python -m tools.method_pictures [METHOD ...]`.

Those of field data need ../shared.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import seisdask as sd
from seisdask.synthetic.events import ricker
from seisdask.synthetic.experiments import Case, curved, footprint, planes5d, spiked
from tests.shared import ABSENT, load_field
from tests.shots import SPLIT, roll, shot

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
DT_MS = 4.0


def f3_line(noise: str, snr_db: float):
    field = load_field() or sys.exit(f"This picture {ABSENT}.")
    return field.with_noise(field.recorded("f3-line"), noise, snr_db)


def shot_with_bursts() -> np.ndarray:
    record, rng = shot(SPLIT), np.random.default_rng(0)
    swell = np.fft.irfft(np.fft.rfft(rng.standard_normal((7, 400))) * (np.fft.rfftfreq(400, DT_MS / 1000) < 7))
    record[12:19] += 4 * swell / swell.std()
    record[55:65] += 1.5 * np.sin(2 * np.pi * (50 * DT_MS / 1000 * np.arange(400) + rng.random((10, 1))))
    record[30] += 5 * rng.standard_normal(400)
    record[[45, 46, 72], 280:310] += 20 * rng.standard_normal((3, 30))
    return record


def aliased_gather() -> Case:
    """Hyperbolic events, whose far offsets are aliased once every second trace is taken out."""
    seconds, metres = np.arange(256) * DT_MS / 1000, 25.0 * np.arange(61)[:, None]
    events = [(0.15, 1700, 1.0), (0.35, 1900, -0.8), (0.45, 3000, 0.7), (0.65, 2400, -0.7), (0.8, 3200, 0.6)]
    clean = sum(size * ricker(seconds - np.hypot(apex, metres / speed), 25) for apex, speed, size in events)
    live = np.arange(len(clean)) % 2 == 0
    noisy = (clean + np.random.default_rng(0).normal(0, 0.02, clean.shape)) * live[:, None]
    return Case(clean, noisy.astype(np.float32), DT_MS / 1000, live)


INPUTS = {
    "auto": lambda: f3_line("cone", 5).noisy,
    "dip-steered": lambda: f3_line("band", 5).noisy,
    "fk": lambda: f3_line("smooth", 5).noisy,
    "srna": lambda: spiked(f3_line("white", 8), 10, share=0.01).noisy,
    "bursts": shot_with_bursts,
    "ground-roll": lambda: shot(SPLIT) + roll(SPLIT),
}
# Cases with gaps, and the traces to show.
GAPPED = {
    "drr": (lambda: curved(0, 0.4, (40, 20, 256)), np.s_[:, 10]),
    "fk-fill": (aliased_gather, np.s_[:]),
    "rcpd": (lambda: planes5d(shape=(10, 10, 10, 10, 128)), np.s_[3:8, :, 5, 5]),
}


def denoised(method: str) -> tuple[dict[str, np.ndarray], float, float]:
    """The panels by their titles, the sample interval in ms, and the amplitude that is drawn white."""
    noisy = INPUTS[method]()
    result = sd.denoise(noisy, method, dt_ms=DT_MS)
    panels = {"Input": noisy, f"After {method}": result, "Removed": noisy - result}
    return panels, DT_MS, np.percentile(np.abs(result), 98)


def filled(method: str) -> tuple[dict[str, np.ndarray], float, float]:
    make, shown = GAPPED[method]
    case = make()
    result = sd.reconstruct(case.noisy, method, dt_ms=1000 * case.dt, live=case.live)
    panels = {"Input": case.noisy, f"After {method}": result, "Error against the clean data": result - case.clean}
    sections = {title: values[shown].reshape(-1, values.shape[-1]) for title, values in panels.items()}
    return sections, 1000 * case.dt, 0.6 * np.abs(case.clean).max()


def published_and_tuned(method: str) -> tuple[dict[str, np.ndarray], float, float]:
    case = footprint(0.5, 0.04, (64, 48, 160))
    results = {name: sd.denoise(case.noisy, name, dt_ms=1000 * case.dt) for name in (method, "tlsm")}
    panels = {"Input": case.noisy} | {f"After {name}": result for name, result in results.items()}
    return {title: values[:, 24] for title, values in panels.items()}, 1000 * case.dt, 0.5


PANELS = dict.fromkeys(INPUTS, denoised) | dict.fromkeys(GAPPED, filled) | {"tlsm-published": published_and_tuned}


def draw(method: str) -> None:
    panels, dt_ms, limit = PANELS[method](method)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    traces, samples = panels["Input"].shape
    for axes, (title, values) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        axes.imshow(values.T, "gray", aspect="auto", vmin=-limit, vmax=limit, extent=(0, traces, dt_ms * samples, 0))
        axes.set(title=title, xlabel="Trace", ylabel="Time (ms)")
        axes.label_outer()
    figure.savefig(IMAGES / f"{method}.jpg", dpi=100, pil_kwargs={"quality": 80})


if __name__ == "__main__":
    for name in sys.argv[1:] or PANELS:
        draw(name)

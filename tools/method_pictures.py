"""Draws the pictures on the methods' pages, in docs/images/: `python -m tools.method_pictures [METHOD ...]`.

Those of field data need ../shared.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import seisdask as sd
from seisdask.synthetic.experiments import spiked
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


INPUTS = {
    "auto": lambda: f3_line("cone", 5).noisy,
    "dip-steered": lambda: f3_line("band", 5).noisy,
    "srna": lambda: spiked(f3_line("white", 8), 10, share=0.01).noisy,
    "bursts": shot_with_bursts,
    "ground-roll": lambda: shot(SPLIT) + roll(SPLIT),
}


def draw(method: str) -> None:
    noisy = INPUTS[method]()
    result = sd.denoise(noisy, method, dt_ms=DT_MS)
    figure, limit = Figure(figsize=(9, 3.4), layout="constrained"), np.percentile(np.abs(result), 98)
    panels = {"Input": noisy, f"After {method}": result, "Removed": noisy - result}
    extent = (0, len(noisy), DT_MS * noisy.shape[1], 0)
    for axes, (title, values) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        axes.imshow(values.T, "gray", aspect="auto", vmin=-limit, vmax=limit, extent=extent)
        axes.set(title=title, xlabel="Trace", ylabel="Time (ms)")
        axes.label_outer()
    figure.savefig(IMAGES / f"{method}.jpg", dpi=100, pil_kwargs={"quality": 80})


if __name__ == "__main__":
    for name in sys.argv[1:] or INPUTS:
        draw(name)

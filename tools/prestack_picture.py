"""Draws docs/images/prestack.jpg: `python -m tools.prestack_picture`."""

from pathlib import Path

from matplotlib.figure import Figure

import seisdask as sd
from seisdask.synthetic.land import LandSurvey

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "prestack.jpg"


def main() -> None:
    land = LandSurvey()
    shots = land.shots(snr_db=5, ground_roll=4, bursts=320)
    clean = sd.denoise(sd.denoise(shots, "ground-roll"), "bursts")
    binned = sd.bin(clean, velocity=land.velocity).compute()
    full = sd.reconstruct(binned, "rcpd")
    tile = {"crossline": 14, "offset_x": 2, "offset_y": 2}
    panels = {
        "A raw shot": shots[21],
        "One offset tile, binned": binned.isel(tile),
        "Stack of the raw shots": sd.stack(sd.bin(shots, velocity=land.velocity))[:, 14],
        "After ground-roll and bursts": clean[21],
        "Reconstructed": full.isel(tile),
        "Stack from the job": sd.stack(full)[:, 14],
    }
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for axes, (title, section) in zip(figure.subplots(2, 3, sharey=True).flat, panels.items(), strict=True):
        extent = 0.5, len(section) + 0.5, land.times_ms[-1], 0
        axes.imshow(section.values.T, cmap="gray", vmin=-1, vmax=1, aspect="auto", extent=extent)
        axes.set(title=title, xlabel=section.dims[0])
    figure.supylabel("Time (ms)")
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    main()

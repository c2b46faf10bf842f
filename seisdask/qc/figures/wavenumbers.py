"""kx-ky spectra of time slices, where footprint shows as peaks and ridges."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.fft
from matplotlib.figure import Figure

from seisdask.io import workers
from seisdask.qc.figures import drawing
from seisdask.qc.metrics.attributes import footprint_shares, mirrored, slice_spectrum
from seisdask.qc.pair import Block, Pair
from seisdask.qc.pictures import NAMES
from seisdask.qc.views import Axis, axis_name, middle_of

_MOST_LINES, _MOST_SLICES = 128, 96
FEWEST_LINES = 24  # Fewer cannot resolve a peak from its background.
_RANGE_DB = 50
_FAINTEST = 0.03  # Geology alone makes peaks of about this share of the RMS amplitude.


def slice_spectra(pair: Pair, axes: tuple[int, ...]) -> tuple[Figure, str]:
    """At full resolution, on the middle of the map and from top to bottom. Also gives the footprint in words."""
    region = [slice(at, at + 1) for at in middle_of(pair)[:-1]]
    for axis in axes:
        size = min(pair.shape[axis], _MOST_LINES)
        start = min(max(region[axis].start - size // 2, 0), pair.shape[axis] - size)
        region[axis] = slice(start, start + size)
    stretches = (slice(at, min(at + _MOST_SLICES, pair.shape[-1])) for at in range(0, pair.shape[-1], _MOST_SLICES))
    reads = [pair.reader((*region, times)) for times in stretches]
    spectra = workers.run(pair.client, partial(_summed_spectra, reads, tuple(set(range(len(region))) - set(axes))))
    shape = [region[axis].stop - region[axis].start for axis in axes]
    spectra = {name: np.broadcast_to(each, shape) for name, each in spectra.items()}

    figure, (row,) = drawing.panels(1, 3, 12, 4.0)
    down, across = (
        Axis(f"Cycles per {axis_name(pair.dims[axis])} step", scipy.fft.fftshift(scipy.fft.fftfreq(n)))
        for axis, n in zip(axes, shape, strict=True)
    )
    for panel, (name, spectrum) in zip(row, spectra.items(), strict=True):
        decibels = drawing.decibels(scipy.fft.fftshift(spectrum + mirrored(spectrum)), spectra["Before"].max())
        image = drawing.draw(panel, decibels, across, down, upward=True, cmap="magma", vmin=-_RANGE_DB, vmax=0)
        drawing.title(panel, name)
    for panel in row[1:]:
        panel.set_ylabel("")
    drawing.colour_bar(figure, image, row, "dB")
    return figure, _in_words(*footprint_shares(*spectra.values()), shape)


def _summed_spectra(reads: Sequence[Callable[[], Block]], thin_axes: tuple[int, ...]) -> dict[str, np.ndarray]:
    spectra = dict.fromkeys(NAMES, np.zeros(1))
    for block in (read() for read in reads):
        # Each stretch of time counts alike, however strong its reflections are.
        scale = np.sqrt(np.square(block.before, dtype=np.float64).mean())
        for name in NAMES if scale else ():
            spectra[name] = spectra[name] + slice_spectrum(getattr(block, name.lower()).squeeze(thin_axes) / scale)
    return spectra


def _in_words(before: float, after: float, shape: list[int]) -> str:
    where = f"On the middle {shape[0]} x {shape[1]} bins"
    if max(before, after) < _FAINTEST:
        return f"{where}, no footprint stands out, before or after."
    words = f"{where}, they hold {before:.0%} of the input's RMS amplitude before, and {after:.0%} after."
    if after < before:
        return f"{words} So at least {1 - after / before:.0%} of the footprint was removed; the rest may be geology."
    return words

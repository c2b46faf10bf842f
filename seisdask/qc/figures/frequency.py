"""Amplitude and f-k spectra, from a few sections spread over a survey."""

from dataclasses import replace

import numpy as np
import scipy.fft
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from seisdask.qc.figures import drawing
from seisdask.qc.metrics.verdict import frequency_unit
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.pictures import pictures_of
from seisdask.qc.views import Axis, View, axis_name, directions

SECTIONS, MOST_TRACES = 5, 256
_RANGE_DB = 60


def spectra(before: SurveyOrPath, after: SurveyOrPath | None = None, *, dt_ms: float | None = None) -> Figure:
    """Draw the amplitude and f-k spectra of before, after and removed; or of one survey alone.

    They are means over a few sections spread through the survey, in each direction.
    """
    if after is None:
        return spectra_of(Pair.alone(before, dt_ms), ["Before"])
    return spectra_of(Pair.of(before, after, dt_ms), list(drawing.COLOURS))


def spectra_of(pair: Pair, names: list[str]) -> Figure:
    families = [each for each in directions(pair) if each.down == len(pair.dims) - 1][:2]
    views = [[_at_full_resolution(view, pair) for view in each.spread(pair, SECTIONS)] for each in families]
    pictures = iter(pictures_of(pair, [view for family in views for view in family]))
    powers = []
    for own in views:
        cuts = [next(pictures) for _ in own]
        powers.append({name: np.mean([_fk_power(cut[name]) for cut in cuts], axis=0) for name in names})

    per, unit = frequency_unit(pair)
    frequency = Axis(f"Frequency ({unit})", scipy.fft.rfftfreq(pair.shape[-1]) * per)
    figure, grid = drawing.panels(1 + len(families), len(names), 13.1 if len(names) > 1 else 8, 3 + 2.9 * len(families))
    top = drawing.merged(figure, grid[0])
    means = {name: np.mean([each[name].mean(axis=1) for each in powers], axis=0) for name in names}
    means = {name: uniform_filter1d(mean, len(mean) // 100 * 2 + 1) for name, mean in means.items()}
    curves = {name: _decibels(mean, means["Before"].max()) for name, mean in means.items()}
    drawing.curves(top, frequency, "dB", curves)
    top.set_ylim(max(top.get_ylim()[0], -_RANGE_DB), None)
    drawing.title(top, "Amplitude spectrum")

    peak = max(each["Before"].max() for each in powers)
    for row, family, power in zip(grid[1:], families, powers, strict=True):
        along = "trace" if family.across is None else axis_name(pair.dims[family.across])
        for axes, name in zip(row, names, strict=True):
            wavenumber = Axis(
                f"Wavenumber (cycles per {along} step)",
                scipy.fft.fftshift(scipy.fft.fftfreq(power[name].shape[1])),
            )
            style = {"cmap": "magma", "vmin": -_RANGE_DB, "vmax": 0}
            image = drawing.draw(axes, _decibels(power[name], peak), wavenumber, frequency, upward=True, **style)
            drawing.title(axes, name if len(names) > 1 else "", f"f-k of {family.title.lower()}")
        for axes in row[1:]:
            axes.set_ylabel("")
    drawing.colour_bar(figure, image, grid[1:], "dB")
    return figure


def _at_full_resolution(view: View, pair: Pair) -> View:
    """Every sample of a section's middle traces: skipping any would alias."""
    region = [*view.region[:-1], slice(0, pair.shape[-1], 1)]
    if view.across is not None:
        start = max(pair.shape[view.across] - MOST_TRACES, 0) // 2
        region[view.across] = slice(start, min(start + MOST_TRACES, pair.shape[view.across]), 1)
    return replace(view, region=tuple(region))


def _fk_power(section: np.ndarray) -> np.ndarray:
    """An event that gets later along the section has positive wavenumbers."""
    taper = np.outer(*(tukey(n + 2, 0.3)[1:-1] for n in section.shape))
    spectrum = scipy.fft.ifft(scipy.fft.rfft(np.nan_to_num(section) * taper, axis=0), axis=1)
    live_share = np.isfinite(section).any(axis=0).mean() or 1  # So that filling traces does not raise the level.
    return scipy.fft.fftshift(np.abs(spectrum) ** 2, axes=1) / live_share


def _decibels(power: np.ndarray, peak: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (peak or 1), 1e-12))

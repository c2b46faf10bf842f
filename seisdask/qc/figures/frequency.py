"""Amplitude and f-k spectra, from a few sections spread over a survey."""

from dataclasses import replace

import numpy as np
import scipy.fft
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from seisdask.qc.figures import drawing
from seisdask.qc.metrics.attributes import snr_db
from seisdask.qc.metrics.findings import frequency_unit
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.pictures import NAMES, Pictures, pictures_of
from seisdask.qc.views import Axis, Direction, View, axis_name, directions

SECTIONS, MOST_TRACES = 5, 256
_RANGE_DB = 60
_MOST_WINDOWS, _WINDOW_SAMPLES = 4, 64  # Fewer samples would leave the spectrum coarse.

Sections = dict[Direction, list[tuple[View, Pictures]]]


def spectra(before: SurveyOrPath, after: SurveyOrPath | None = None, *, dt_ms: float | None = None) -> Figure:
    """Draw the amplitude and f-k spectra of before, after and removed; or of one survey alone.

    They are means over a few sections spread through the survey, in each direction.
    """
    pair = Pair.alone(before, dt_ms) if after is None else Pair.of(before, after, dt_ms)
    return spectra_of(pair, sections_of(pair), NAMES[:1] if after is None else NAMES)


def sections_of(pair: Pair) -> Sections:
    """A few sections in each of up to two directions, at full resolution."""
    families = [each for each in directions(pair) if each.down == len(pair.dims) - 1][:2]
    views = {each: [_at_full_resolution(view, pair) for view in each.spread(pair, SECTIONS)] for each in families}
    pictures = iter(pictures_of(pair, [view for own in views.values() for view in own]))
    return {each: [(view, next(pictures)) for view in own] for each, own in views.items()}


def spectra_by_time(pair: Pair, sections: Sections) -> Figure:
    """The amplitude spectrum and the SNR, in windows from top to bottom."""
    cuts, times = [cut for own in sections.values() for _, cut in own], pair.numbers[-1]
    windows = np.array_split(np.arange(len(times)), np.clip(len(times) // _WINDOW_SAMPLES, 1, _MOST_WINDOWS))
    per, unit = frequency_unit(pair)
    figure, (row,) = drawing.panels(1, len(windows), max(3.3 * len(windows), 8), 3.8, sharey=True)
    for axes, window in zip(row, windows, strict=True):
        parts = {name: [cut[name][window] for cut in cuts] for name in NAMES}
        means = {name: np.mean([_fk_power(part).mean(axis=1) for part in own], axis=0) for name, own in parts.items()}
        frequency = Axis(f"Frequency ({unit})", scipy.fft.rfftfreq(len(window)) * per)
        drawing.curves(axes, frequency, "dB" * (axes is row[0]), _curves(means))
        axes.set_ylim(-_RANGE_DB, 5)
        drawing.title(axes, f"{times[window[0]]:g} to {times[window[-1]]:g}{' ms' * (pair.dims[-1] == 'time')}")
        before, after = (snr_db(parts[name]) for name in NAMES[:2])
        if np.isfinite([before, after]).all():
            words = f"SNR {before:.0f} dB before\n{after:.0f} dB after"
            axes.text(0.97, 0.97, words, transform=axes.transAxes, ha="right", va="top", color=drawing.INK)
        if axes is row[0]:
            axes.legend(frameon=False, fontsize=9, loc="lower left")
        else:
            axes.get_legend().remove()
    return figure


def spectra_of(pair: Pair, sections: Sections, names: tuple[str, ...]) -> Figure:
    families = list(sections)
    powers = [
        {name: np.mean([_fk_power(cut[name]) for _, cut in own], axis=0) for name in names} for own in sections.values()
    ]
    per, unit = frequency_unit(pair)
    frequency = Axis(f"Frequency ({unit})", scipy.fft.rfftfreq(pair.shape[-1]) * per)
    figure, grid = drawing.panels(1 + len(families), len(names), 13.1 if len(names) > 1 else 8, 3 + 2.9 * len(families))
    top = drawing.merged(figure, grid[0])
    means = {name: np.mean([each[name].mean(axis=1) for each in powers], axis=0) for name in names}
    drawing.curves(top, frequency, "dB", _curves(means))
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
            image = drawing.draw(axes, drawing.decibels(power[name], peak), wavenumber, frequency, upward=True, **style)
            drawing.title(axes, name if len(names) > 1 else "", f"f-k of {family.title.lower()}")
        for axes in row[1:]:
            axes.set_ylabel("")
    drawing.colour_bar(figure, image, grid[1:], "dB")
    return figure


def _curves(powers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    smooth = {name: uniform_filter1d(power, len(power) // 100 * 2 + 1) for name, power in powers.items()}
    return {name: drawing.decibels(power, smooth["Before"].max()) for name, power in smooth.items()}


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

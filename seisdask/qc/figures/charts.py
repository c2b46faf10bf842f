"""The report's maps and curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.ndimage import uniform_filter

from seisdask.core.survey import OFFSET_DIMS
from seisdask.qc.figures import drawing
from seisdask.qc.metrics.findings import MOST_LOST
from seisdask.qc.metrics.losses import share_lost, summed_to
from seisdask.qc.pages.report_data import ReportData, mean, rms
from seisdask.qc.pictures import NAMES
from seisdask.qc.views import Axis, axis_label

WIDTH = 12.0


def rms_maps(found: ReportData) -> Figure:
    """Before and after share a scale. It does not start at zero, which would hide a few per cent of striping."""
    figure, (row,) = drawing.panels(1, 3, WIDTH, 4.0)
    for names, group in ((NAMES[:2], row[:2]), (NAMES[2:], row[2:])):
        maps = [rms(found.maps[f"rms {name}"]) for name in names]
        low, high = np.nanpercentile(maps, [1, 99]) if np.isfinite(maps).any() else (0, 1)
        for axes, name, values in zip(group, names, maps, strict=True):
            image = draw_map(axes, found, values, "viridis", vmin=low, vmax=high or 1)
            drawing.title(axes, name)
        drawing.colour_bar(figure, image, group, "RMS amplitude")
    for axes in row[1:]:
        axes.set_ylabel("")
    return figure


def footprint_maps(found: ReportData) -> Figure:
    maps = {name: rms(found.maps[f"stripes {name}"]) for name in NAMES}
    return _on_one_scale(found, maps, "magma", "RMS amplitude of stripes")


def fold_maps(found: ReportData) -> Figure:
    """Live traces in each bin or shot; on a line of gathers, in each cell of it."""
    maps = {}
    for name, live in zip(NAMES, found.pair.live, strict=False):
        fold = summed_to(live, found.map_axes)
        for axis, n in enumerate(found.cell):
            starts = np.arange(0, fold.shape[axis], n)
            fold = np.add.reduceat(fold, starts, axis) / np.expand_dims(np.diff([*starts, fold.shape[axis]]), 1 - axis)
        maps[name] = np.where(fold > 0, fold, np.nan)
    top = max(np.nanmax(fold, initial=1) for fold in maps.values())
    return _on_one_scale(found, maps, "viridis", "Live traces in a bin", top)


def leakage_maps(found: ReportData) -> Figure:
    figure, ((left, right),) = drawing.panels(1, 2, WIDTH, 4.6)
    sums = found.maps["similarity"]
    if not found.has_map:  # Smoothed by energy, or the gaps between reflections would dominate the picture.
        sums = uniform_filter(sums, (1, 5, 25))
        sums *= sums[1] > 1e-12 * sums[1].max()  # Anything smaller is the filter's rounding error.
    image = draw_map(left, found, mean(sums), "RdBu_r", vmin=-1, vmax=1)
    drawing.title(left, "Local similarity of after and removed")
    drawing.colour_bar(figure, image, left, "Similarity")

    losses = found.losses
    nearest = []
    for axis, n in zip(found.map_axes, found.cell, strict=True):
        centres = losses.patch_grid.centres[axis]
        nearest.append(
            np.searchsorted((centres[1:] + centres[:-1]) / 2, np.arange(0, found.pair.shape[axis], n), "right")
        )
    lost = (
        np.where(sums[1] > 0, 100 * losses.worst_map[np.ix_(*nearest)], np.nan)
        if found.has_map
        else 100 * losses.worst_map[np.ix_(*nearest)]
    )
    image = draw_map(right, found, lost, "Reds", vmin=0, vmax=100)
    drawing.title(right, "Amplitude lost by reflections", "worst patch at each place" if found.has_map else "")
    drawing.colour_bar(figure, image, right, "Lost (%)")
    return figure


def amplitude_curves(found: ReportData) -> Figure:
    """RMS amplitude and the reflections' share kept, along each axis."""
    pair, time = found.pair, len(found.pair.shape) - 1
    shown = [axis for axis in range(time) if pair.shape[axis] > 1]
    figure, grid = drawing.panels(2, len(shown) + 1, WIDTH, 6.4)
    for (upper, lower), axis in zip(grid.T, [*shown, time], strict=True):
        name, downward = axis_label(pair.dims[axis]), axis == time
        values = {key: rms(sums) for key, sums in found.profiles[axis].items()}
        drawing.curves(upper, Axis(name, pair.numbers[axis]), "RMS amplitude", values, downward)
        kept = 100 * (1 - share_lost(found.losses.along[axis]))
        centres = Axis(name, pair.numbers[axis][found.losses.patch_grid.centres[axis]])
        drawing.curves(lower, centres, "Reflections kept (%)", {"After": kept}, downward)

        ends = pair.numbers[axis][[0, -1]].astype(float) + (0 if pair.shape[axis] > 1 else np.array([-1, 1]))
        percent = (min(0, np.nanmin(kept, initial=0)), max(115, np.nanmax(kept, initial=0) + 5))
        if downward:
            upper.set(xlim=(0, None), ylim=ends[::-1])
            lower.set(xlim=percent, ylim=ends[::-1])
        else:
            upper.set(ylim=(0, 1.08 * upper.get_ylim()[1]), xlim=ends)
            lower.set(ylim=percent, xlim=ends)
        band = lower.axvspan if downward else lower.axhspan
        band(100 - 100 * MOST_LOST, 100 + 100 * MOST_LOST, color="#23794b", alpha=0.1, linewidth=0)
        if axis != (shown or [time])[0]:
            upper.get_legend().remove()
            for axes in () if downward else (upper, lower):
                axes.set_ylabel("")
    if found.gate:
        for edge in found.gate:
            if np.isfinite(edge.flat[0]):
                for axes in grid[:, -1]:
                    axes.axhspan(edge.min(), edge.max(), facecolor="#0001", edgecolor=drawing.FAINT, linestyle="--")
    return figure


def needs_footprint_maps(found: ReportData) -> bool:
    """Stripes mean nothing across gathers, and cannot be followed where most traces are missing."""
    if not (found.has_map and found.maps) or {found.pair.dims[axis] for axis in found.map_axes} & set(OFFSET_DIMS):
        return False
    return bool(found.maps["stripes Before"][1].sum() > 0.1 * found.maps["rms Before"][1].sum())


def needs_fold_maps(found: ReportData) -> bool:
    before, after = found.pair.live
    prestack = bool(set(found.pair.dims) & set(OFFSET_DIMS))
    return found.has_map and (not np.array_equal(before, after) or (prestack and not before.all()))


def _on_one_scale(found: ReportData, maps: Mapping[str, np.ndarray], colours: str, unit: str, top: float = 0) -> Figure:
    figure, grid = drawing.panels(1, len(maps), WIDTH, 4.0)
    top = top or drawing.clip_level(list(maps.values())[:1])
    for axes, (name, values) in zip(grid[0], maps.items(), strict=True):
        image = draw_map(axes, found, values, colours, vmin=0, vmax=top)
        drawing.title(axes, name)
    for axes in grid[0, 1:]:
        axes.set_ylabel("")
    drawing.colour_bar(figure, image, grid, unit)
    return figure


def draw_map(axes: Axes, found: ReportData, values: np.ndarray, colours: str | Colormap, **limits: Any) -> AxesImage:
    first, second = (
        Axis(axis_label(found.pair.dims[axis]), found.pair.numbers[axis][::n])
        for axis, n in zip(found.map_axes, found.cell, strict=True)
    )
    cmap = colormaps.get_cmap(colours).with_extremes(bad=drawing.EMPTY)
    if found.has_map:
        return drawing.draw(axes, values, second, first, upward=True, cmap=cmap, **limits)
    return drawing.draw(axes, values.T, first, second, cmap=cmap, **limits)

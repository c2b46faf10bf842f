"""Before and after, as an interpreter compares them: along a horizon, by offset, and by coherence."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from seisdask.core.survey import OFFSET_DIMS
from seisdask.qc.display import Display
from seisdask.qc.figures import drawing
from seisdask.qc.figures.charts import WIDTH, draw_map
from seisdask.qc.metrics.attributes import coherence
from seisdask.qc.metrics.sites import ratio
from seisdask.qc.pages.report_data import ReportData, mean, rms
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import Pictures
from seisdask.qc.views import Axis, View, axis_label

_BOTH = ("Before", "After")


def horizon_maps(found: ReportData, display: Display) -> Figure:
    figure, (row,) = drawing.panels(1, 3, WIDTH, 4.0)
    maps = [mean(found.maps[f"horizon amplitude {name}"]) for name in _BOTH]
    clip = display.clip(maps[:1])
    for axes, name, values in zip(row, _BOTH, maps, strict=False):
        image = draw_map(axes, found, values, display.colour_map, vmin=-clip, vmax=clip)
        drawing.title(axes, name)
    drawing.colour_bar(figure, image, row[:2], "Amplitude")
    before, after = (rms(found.maps[f"horizon energy {name}"]) for name in _BOTH)
    image = draw_map(row[2], found, ratio(after, before), colormaps["RdBu"], vmin=0.5, vmax=1.5)
    drawing.title(row[2], "After / before")
    drawing.colour_bar(figure, image, row[2], "Ratio of RMS amplitudes")
    for axes in row[1:]:
        axes.set_ylabel("")
    return figure


def horizon_curves(found: ReportData, along: list[int]) -> Figure:
    """RMS amplitude round the horizon, and its ratio, along each of these axes."""
    pair = found.pair
    figure, grid = drawing.panels(2, len(along), WIDTH, 5.6, sharex="col")
    for (upper, lower), axis in zip(grid.T, along, strict=True):
        ruler = Axis(axis_label(pair.dims[axis]), pair.numbers[axis])
        values = {name: rms(found.horizon_profiles[axis][name]) for name in _BOTH}
        drawing.curves(upper, ruler, "RMS amplitude", values)
        drawing.curves(lower, ruler, "After / before", {"After": ratio(values["After"], values["Before"])})
        upper.set(xlabel="", ylim=(0, None))
        lower.set_ylim(0, max(1.2, lower.get_ylim()[1]))
        lower.axhline(1, color=drawing.FAINT, linewidth=0.8)
    return figure


def offset_axes(pair: Pair) -> list[int]:
    return [axis for axis, dim in enumerate(pair.dims) if dim in OFFSET_DIMS and pair.shape[axis] > 1]


def coherence_pictures(found: ReportData, view: View, section: Pictures) -> Figure:
    """On a section at full resolution, and on a map along the horizon."""
    on_map = found.has_map and "horizon coherence Before" in found.maps
    figure, grid = drawing.panels(1 + on_map, 2, WIDTH, 4.2 * (1 + on_map))
    style: dict[str, Any] = {"vmin": 0.4, "vmax": 1}
    colours = colormaps["gray"].with_extremes(bad="#dbe7f3")
    for column, name in enumerate(_BOTH):
        picture = coherence(np.nan_to_num(section[name]).T, [0]).T
        image = drawing.draw(grid[-1, column], picture, *view.axes(found.pair), cmap=colours, **style)
        drawing.title(grid[-1, column], name, view.caption(found.pair))
        if on_map:
            draw_map(grid[0, column], found, mean(found.maps[f"horizon coherence {name}"]), colours, **style).set_cmap(
                colours
            )
            drawing.title(grid[0, column], name, "Along the horizon")
    for axes in grid[:, 1]:
        axes.set_ylabel("")
    drawing.colour_bar(figure, image, grid, "Coherence")
    return figure

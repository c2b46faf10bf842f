"""The viewer's three pictures, on shared axes of survey numbers."""

import math
from dataclasses import dataclass

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColorBar, ColumnDataSource, GlyphRenderer, HoverTool, LinearColorMapper, Range1d
from bokeh.plotting import figure
from matplotlib.colors import to_hex

from seisdask.qc.display import Display, gained
from seisdask.qc.figures import drawing
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import Pictures
from seisdask.qc.views import View, axis_label

SIDE_BY_SIDE = "Side by side"
# About a screen's worth along each side of a picture. Beyond it, a pixel is a mean.
_MOST_PIXELS = 1000


@dataclass(frozen=True)
class Ruler:
    """Between an axis's indices and places on the screen, which are survey numbers if those rise evenly."""

    label: str
    first: float
    step: float
    count: int

    @classmethod
    def along(cls, pair: Pair, axis: int | None) -> "Ruler":
        if axis is None:
            return cls("Trace", 1, 1, 1)
        numbers, label = pair.numbers[axis].astype(np.float64), axis_label(pair.dims[axis])
        steps = np.diff(numbers) if len(numbers) > 1 else np.ones(1)
        if steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3):
            return cls(label, float(numbers[0]), float(steps.mean()), len(numbers))
        return cls(f"{label} {numbers[0]:g} to {numbers[-1]:g}, counted from 1", 1, 1, len(numbers))

    def edges(self, span: slice) -> tuple[float, float]:
        return self.first + (span.start - 0.5) * self.step, self.first + (span.stop - 0.5) * self.step

    def span(self, shown: Range1d) -> slice:
        low, high = sorted((place - self.first) / self.step + 0.5 for place in (shown.start, shown.end))
        start = min(max(math.floor(low + 1e-6), 0), self.count - 1)
        stop = min(max(math.ceil(high - 1e-6), start + 1), self.count)
        return slice(start, stop, math.ceil((stop - start) / _MOST_PIXELS))


class Screen:
    """One direction's pictures. The first figure can show any of them, so that flicking moves nothing."""

    def __init__(self, pair: Pair, across: int | None, down: int, names: tuple[str, ...]) -> None:
        self._axes, self._names, self._gain, self._shown = (across, down), names, 1.0, SIDE_BY_SIDE
        self._rulers = Ruler.along(pair, across), Ruler.along(pair, down)
        (left, right), (first, last) = (ruler.edges(slice(0, ruler.count)) for ruler in self._rulers)
        # Time runs down a section, and line numbers rise up a map.
        bottom, top = (last, first) if down == len(pair.dims) - 1 else (first, last)
        self.ranges = (
            Range1d(left, right, bounds="auto", name="across"),
            Range1d(bottom, top, bounds="auto", name="down"),
        )
        self._sources = {
            name: ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name=name) for name in names
        }
        self._scales = {name: LinearColorMapper(palette=[drawing.EMPTY], nan_color=drawing.EMPTY) for name in names}
        self._figures = [self._figure() for _ in names]
        self._layers = [self._image(self._figures[0], name) for name in names]
        for plot, name in zip(self._figures[1:], names[1:], strict=True):
            self._image(plot, name)
            plot.yaxis.axis_label = ""
        self._figures[0].add_layout(ColorBar(color_mapper=self._scales[names[0]], height=8, padding=2), "below")
        self.layout = row(self._figures, sizing_mode="stretch_both")
        self.show(SIDE_BY_SIDE)

    def view(self, point: tuple[int, ...]) -> View:
        """What is in sight."""
        region = [slice(index, index + 1, 1) for index in point]
        for axis, ruler, shown in zip(self._axes, self._rulers, self.ranges, strict=True):
            if axis is not None:
                region[axis] = ruler.span(shown)
        return View(tuple(region), *self._axes)

    def draw(self, view: View, pictures: Pictures) -> None:
        spans = (slice(0, 1) if axis is None else view.region[axis] for axis in self._axes)
        (left, right), (first, last) = (ruler.edges(span) for ruler, span in zip(self._rulers, spans, strict=True))
        place = {"x": [left], "y": [first], "dw": [right - left], "dh": [last - first]}
        for name, source in self._sources.items():
            source.data = {"image": [np.ascontiguousarray(pictures[name], np.float32)], **place}

    def set_scale(self, display: Display, pictures: Pictures) -> None:
        clip, self._gain = display.clip([pictures["Before"]]), display.gain([pictures])
        palette = [to_hex(colour) for colour in display.colour_map(np.linspace(0, 1, 255))]
        for name, scale in self._scales.items():
            limit = clip / self._gain if name == "Removed" else clip
            scale.update(palette=palette, low=-limit, high=limit)
        self.show(self._shown)

    def show(self, shown: str) -> None:
        """One picture by its name, or all of them."""
        self._shown = shown
        first = self._names[0] if shown == SIDE_BY_SIDE else shown
        for number, (plot, layer, name) in enumerate(zip(self._figures, self._layers, self._names, strict=True)):
            layer.visible = name == first
            plot.visible = not number or shown == SIDE_BY_SIDE
            title = name if number else first
            plot.title.text = gained(title, self._gain if title == "Removed" else 1) if len(self._names) > 1 else ""

    def _figure(self) -> figure:
        plot = figure(
            x_range=self.ranges[0],
            y_range=self.ranges[1],
            x_axis_label=self._rulers[0].label,
            y_axis_label=self._rulers[1].label,
            title="",
            tools="pan,wheel_zoom,box_zoom,reset,save",
            active_scroll="wheel_zoom",
            toolbar_location="above",
            sizing_mode="stretch_both",
            min_height=420,
            min_border_bottom=90,  # The room that the first figure needs for the colour scale.
        )
        plot.add_tools(HoverTool(tooltips=[("At", "$x{0}, $y{0}"), ("Amplitude", "@image")], visible=False))
        plot.toolbar.logo, plot.grid.visible = None, False
        plot.axis.axis_label_text_font_style = "normal"
        return plot

    def _image(self, plot: figure, name: str) -> GlyphRenderer:
        return plot.image("image", "x", "y", "dw", "dh", source=self._sources[name], color_mapper=self._scales[name])

"""What every figure shares: the colour scale, survey axes, and showing itself without pyplot."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from seisdask.qc.views import Axis

INK, FAINT, EMPTY = "#1d2733", "#5c6773", "#c9cdd2"
COLOURS = {"Before": "#7b8794", "After": "#1f5f99", "Removed": "#c8502d"}
AMPLITUDE = LinearSegmentedColormap.from_list(
    "amplitude", ["#10243e", "#2f6aa3", "#a3c4de", "#fbfaf7", "#efb48c", "#c2452a", "#55110f"]
).with_extremes(bad=EMPTY)


class _Figure(Figure):
    """A figure that a notebook shows by itself. A plain Figure needs pyplot to have been started."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def panels(rows: int, columns: int, width: float, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    """A figure of this size in inches, and its grid of axes."""
    figure = _Figure((width, height), dpi=100, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.tick_params(colors=FAINT, labelsize=9, length=3)
        axes.spines[:].set(color=FAINT, linewidth=0.6)
    return figure, grid


def clip_level(pictures: Iterable[np.ndarray], percent: float = 99) -> float:
    """The amplitude at which the colour scale ends: a percentile of what is neither dead nor muted."""
    values = np.abs(np.concatenate([picture.ravel() for picture in pictures]))
    values = values[values > 0]
    return float(np.percentile(values, percent)) if values.size else 1.0


def decibels(power: np.ndarray, peak: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (peak or 1), 1e-12))


def draw(axes: Axes, picture: np.ndarray, across: Axis, down: Axis, upward: bool = False, **style: Any) -> AxesImage:
    """A picture on axes of survey numbers. Its first row is at the top, as time is, unless `upward`."""
    (left, right), (first, last) = _edges(across.numbers), _edges(down.numbers)
    image = axes.imshow(
        picture,
        origin="lower" if upward else "upper",
        extent=(left, right, first, last) if upward else (left, right, last, first),
        aspect="auto",
        **style,
    )
    for ruler, axis in ((axes.xaxis, across), (axes.yaxis, down)):
        places, texts = zip(*ticks(axis.numbers), strict=True)
        start, stop = _edges(axis.numbers)
        ruler.set_ticks(start + (stop - start) * np.array(places), texts)
    label(axes, across.label, down.label)
    return image


def curves(axes: Axes, across: Axis, unit: str, values: Mapping[str, np.ndarray], downward: bool = False) -> None:
    """Curves along an axis of the survey. With `downward` that axis points down, as time does."""
    for name, curve in values.items():
        points = (curve, across.numbers) if downward else (across.numbers, curve)
        marker = "o" if len(curve) < 20 else None
        axes.plot(*points, color=COLOURS.get(name, INK), linewidth=1.5, marker=marker, markersize=3, label=name)
    if len(values) > 1:
        axes.legend(frameon=False, fontsize=9)
    (axes.set_ymargin if downward else axes.set_xmargin)(0)
    axes.yaxis.set_inverted(downward)
    axes.grid(color="#e6e9ed", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    label(axes, *((unit, across.label) if downward else (across.label, unit)))


def merged(figure: Figure, row: np.ndarray) -> Axes:
    """The first axes of a grid's first row, widened to take the whole row."""
    for axes in row[1:]:
        figure.delaxes(axes)
    row[0].set_subplotspec(row[0].get_gridspec()[0, :])
    return row[0]


def ticks(numbers: np.ndarray) -> list[tuple[float, str]]:
    """Round numbers along an axis, and how far along its picture each lies, from 0 to 1."""
    count, steps = len(numbers), np.diff(numbers.astype(np.float64))
    if count > 6 and np.allclose(steps, steps[0], rtol=1e-3) and steps[0]:
        start, stop = _edges(numbers)
        locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool(np.all(numbers % 1 == 0)))
        values = np.asarray(locator.tick_values(numbers.min(), numbers.max()))
        values = values[(values >= numbers.min()) & (values <= numbers.max())]
        return [(float((value - start) / (stop - start)), f"{value + 0:.8g}") for value in values]
    return [((at + 0.5) / count, f"{numbers[at]:.8g}") for at in range(0, count, -(-count // 6))]


def label(axes: Axes, across: str, down: str) -> None:
    axes.set_xlabel(across, color=INK, fontsize=10, parse_math=False)
    axes.set_ylabel(down, color=INK, fontsize=10, parse_math=False)


def title(axes: Axes, text: str, note: str = "") -> None:
    axes.set_title(text, loc="left", color=INK, fontsize=11, fontweight="bold", parse_math=False)
    axes.set_title(note, loc="right", color=FAINT, fontsize=9, parse_math=False)


def colour_bar(figure: Figure, image: AxesImage, axes: Any, text: str) -> None:
    bar = figure.colorbar(image, ax=axes, shrink=0.8, aspect=30, pad=0.015)
    bar.set_label(text, color=INK, fontsize=10)
    bar.ax.tick_params(colors=FAINT, labelsize=9, length=3)
    bar.ax.spines[:].set_visible(False)


def _edges(numbers: np.ndarray) -> tuple[float, float]:
    first, last = float(numbers[0]), float(numbers[-1])
    half = (last - first) / (2 * len(numbers) - 2) if last != first else 0.5
    return first - half, last + half

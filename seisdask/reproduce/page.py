"""One page for a paper: its experiments are run, drawn and written."""

import logging
import math
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from seisdask.core.errors import unknown_name
from seisdask.io.storage import PathLike
from seisdask.qc.figures.drawing import AMPLITUDE, label, panels, title
from seisdask.qc.pages.page import render, require_free, write_page
from seisdask.reproduce.parts import Charts, Paper, Part, Sections, Table

PAPERS = ("tlsm", "rcpd", "stisr", "tsc-sac", "srna")
log = logging.getLogger(__name__)


def reproduce(paper: str, path: PathLike, quick: bool = False, overwrite: bool = False) -> None:
    """Run a paper's synthetic experiments, and write them as one HTML file."""
    if paper.lower() not in PAPERS:
        raise unknown_name("paper", paper, PAPERS)
    require_free(path, overwrite)
    module = import_module(f"seisdask.reproduce.papers.{paper.lower().replace('-', '_')}")
    parts = module.experiments(module.QUICK if quick else module.FULL)
    write_page(path, page_of(module.PAPER, parts, quick), overwrite)


def page_of(paper: Paper, parts: Iterable[Part], quick: bool) -> str:
    shown: list[dict[str, Any]] = []
    colours: dict[str, str] = {}  # A method keeps its colour from chart to chart.
    for part in parts:
        log.info("Done: %s", part.title)
        if isinstance(part, Table):
            rows = list(zip(*map(_cells, zip(*part.rows, strict=True)), strict=True))
            shown.append({"title": part.title, "note": part.note, "columns": part.columns, "rows": rows})
        else:
            figure = _charts(part, colours) if isinstance(part, Charts) else _sections(part)
            shown.append({"title": part.title, "note": part.note, "figure": figure})
    return render("paper.html", paper=paper, parts=shown, quick=quick)


def _cells(column: Sequence[float | str | None]) -> list[str]:
    """A column as text. One that stays under 1, as SSIM does, has a third decimal."""
    decimals = 3 if all(abs(value) <= 1 for value in column if isinstance(value, float)) else 2
    return [
        "" if value is None else str(value) if isinstance(value, str | int) else f"{value:.{decimals}f}"
        for value in column
    ]


def _charts(part: Charts, colours: dict[str, str]) -> Figure:
    columns = min(len(part.charts), 3)
    rows = math.ceil(len(part.charts) / columns)
    figure, grid = panels(rows, columns, 4.4 * columns, 3.4 * rows)
    for axes, chart in zip(grid.flat, part.charts, strict=False):
        for name, curve in chart.curves.items():
            colour = colours.setdefault(name, f"C{len(colours)}")
            axes.plot(chart.x, curve, ".-" if len(curve) <= 20 else "-", color=colour, label=name)
        if chart.logarithmic:
            axes.set_xscale("log")
            axes.set_xticks(chart.x, [f"{value:g}" for value in chart.x])
            axes.minorticks_off()
        elif all(isinstance(value, int) for value in chart.x):
            axes.locator_params("x", integer=True)
        axes.grid(color="#e6e9ed", linewidth=0.6)
        axes.legend(fontsize=8)
        label(axes, chart.across, chart.unit)
    for axes in grid.flat[len(part.charts) :]:
        axes.remove()
    return figure


def _sections(part: Sections) -> Figure:
    figure, grid = panels(1, len(part.arrays), 2.9 * len(part.arrays), 3.6, sharey=True)
    pictures = {
        name: array[(slice(None), *(n // 2 for n in array.shape[1:-1]))].T for name, array in part.arrays.items()
    }
    peak = float(abs(next(iter(pictures.values()))).max())
    for axes, (name, picture) in zip(grid.flat, pictures.items(), strict=True):
        axes.imshow(picture, cmap=AMPLITUDE, vmin=-peak, vmax=peak, aspect="auto", interpolation="nearest")
        title(axes, name)
        label(axes, "Trace", "Sample" if axes is grid[0, 0] else "")
    return figure

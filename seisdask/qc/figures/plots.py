"""Pictures of a survey before and after processing."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.qc.display import Display, DisplayLike, gained
from seisdask.qc.figures import drawing
from seisdask.qc.pair import Pair, SurveyOrPath
from seisdask.qc.pictures import NAMES, Pictures, pictures_of
from seisdask.qc.views import View, directions, middle_of


def plot(
    before: SurveyOrPath,
    after: SurveyOrPath | None = None,
    *,
    display: DisplayLike = None,
    dt_ms: float | None = None,
    **at: float,
) -> Figure:
    """Draw before, after and removed on one colour scale; or one survey alone.

    A cube gets a time slice and an inline. Lines and gathers get sections. Only what is drawn is read.

    Parameters
    ----------
    before, after
        Surveys, arrays or paths. `after` may be a crop of `before`.
    display
        A `Display`, or a dictionary of its controls, such as `{"colours": "gray", "agc_ms": 400}`.
    dt_ms
        The sample interval of bare arrays.
    **at
        Where to cut, in survey numbers and ms, such as `inline=310, time=1200`. On a cube, `crossline=` draws
        that crossline in place of an inline.
    """
    pair = Pair.alone(before, dt_ms) if after is None else Pair.of(before, after, dt_ms)
    views = usual_views(pair, at)
    shown = Display.of(display)
    cuts = balanced_pictures(pair, views, shown)
    columns = {name: [cut[name] for cut in cuts] for name in NAMES}
    if after is None:
        return side_by_side(pair, views, {"": columns["Before"]}, shown)
    gain = shown.gain(cuts)
    columns[gained("Removed", gain)] = [gain * picture for picture in columns.pop("Removed")]
    return side_by_side(pair, views, columns, shown)


def balanced_pictures(pair: Pair, views: list[View], display: Display) -> list[Pictures]:
    return [display.balanced(cut, view.row_ms(pair)) for view, cut in zip(views, pictures_of(pair, views), strict=True)]


def usual_views(pair: Pair, at: Mapping[str, float] | None = None) -> list[View]:
    """One or two views that suit this kind of survey, through its middle or through `at`."""
    at = at or {}
    point = list(middle_of(pair))
    for dim, number in at.items():
        if dim not in pair.dims:
            raise unknown_name("axis", dim, pair.dims)
        axis = pair.dims.index(dim)
        numbers = pair.numbers[axis]
        if not isinstance(number, int | float | np.number) or not numbers.min() <= number <= numbers.max():
            raise SeisdaskError(
                f"{dim}={number!r} is not in the survey. Give a number from {numbers.min():g} to {numbers.max():g}."
            )
        point[axis] = int(np.argmin(np.abs(numbers - number)))

    found = directions(pair)
    sections = [each for each in found if each.down == len(point) - 1]
    # `crossline=88` asks for that crossline, so sections that run along the crossline axis go last.
    sections.sort(key=lambda each: each.across is not None and pair.dims[each.across] in at)
    slices = [each for each in found if each not in sections]
    chosen = [*slices, sections[0]] if slices else sections[:1]
    if len(point) > 3:
        point = list(sections[0].with_most_traces(pair, tuple(point), [pair.dims.index(dim) for dim in at]))
    if slices and pair.dims[-1] not in at:
        point[-1] = strongest_sample(sections[0].through(pair, tuple(point)), pair)
    return [each.through(pair, tuple(point)) for each in chosen]


def side_by_side(pair: Pair, views: list[View], columns: Mapping[str, list[np.ndarray]], display: Display) -> Figure:
    """A row for each view and a column for each name. The first column sets the colour scale."""
    width = 1.4 + 3.9 * max(len(columns), 1.7)
    figure, grid = drawing.panels(len(views), len(columns), width, 1.4 + 3.2 * len(views), sharey="row")
    clip = display.clip(next(iter(columns.values())))
    for column, (name, pictures) in enumerate(columns.items()):
        for row, (view, picture) in enumerate(zip(views, pictures, strict=True)):
            axes = grid[row, column]
            style = {"cmap": display.colour_map, "vmin": -clip, "vmax": clip, "interpolation_stage": "data"}
            across, down = view.axes(pair)
            image = drawing.draw(axes, picture, across, down, not view.is_section, **style)
            caption = view.caption(pair)
            drawing.title(axes, name, caption if len(caption) < 32 or not name else "")
            if len(caption) >= 32 and name and not column:
                axes.annotate(
                    caption,
                    (0, 1),
                    (0, 22),
                    "axes fraction",
                    "offset points",
                    color=drawing.FAINT,
                    parse_math=False,
                )
            if column:
                axes.set_ylabel("")
    drawing.colour_bar(figure, image, grid, "Amplitude, with AGC on sections" if display.agc_ms else "Amplitude")
    return figure


def strongest_sample(section: View, pair: Pair) -> int:
    """The strongest time in the middle half of a section: a slice between reflections shows nothing."""
    energy = np.nansum(np.abs(pictures_of(pair, [section])[0]["Before"]), axis=1)
    first = len(energy) // 4
    return (first + int(np.argmax(energy[first : len(energy) - first]))) * section.region[-1].step

"""Which sections and slices to show."""

import math
from dataclasses import dataclass

import numpy as np

from seisdask.core.region import Region
from seisdask.core.survey import OFFSET_DIMS
from seisdask.qc.pair import Pair

# The pixels along a picture. Where there are more traces or samples, a pixel is the mean of several.
MOST_TRACES, MOST_SAMPLES = 500, 1000
# A close-up has half as many, so that a screen gives each trace a pixel or more.
_CLOSE_UP_SHARE = 0.5


@dataclass(frozen=True)
class Axis:
    label: str
    numbers: np.ndarray


@dataclass(frozen=True)
class View:
    """A picture's place in a survey. It runs along `across` and `down`, and is one sample thick elsewhere."""

    region: Region  # Each step is the number of traces or samples in a pixel.
    across: int | None  # None for a survey of one trace.
    down: int

    @property
    def is_section(self) -> bool:
        return self.down == len(self.region) - 1

    @property
    def covered(self) -> Region:
        return tuple(slice(span.start, span.stop) for span in self.region)

    def row_ms(self, pair: Pair) -> float | None:
        """The time between the rows of a section."""
        return pair.dt_ms * self.region[-1].step if self.is_section else None

    def averaging(self, pair: Pair) -> str:
        """A sentence on what a pixel stands for. It is empty at full resolution."""
        counts = [
            f"{span.step} {'sample' if axis == len(pair.dims) - 1 else axis_name(pair.dims[axis])}s"
            for axis, span in enumerate(self.region)
            if span.step > 1
        ]
        return f"Each pixel is the mean of {' by '.join(counts)}." if counts else ""

    def axes(self, pair: Pair) -> tuple[Axis, Axis]:
        across, down = (
            Axis("Trace", np.ones(1))
            if axis is None
            else Axis(axis_label(pair.dims[axis]), pair.numbers[axis][self.region[axis]])
            for axis in (self.across, self.down)
        )
        return across, down

    def caption(self, pair: Pair) -> str:
        fixed = {axis: span.start for axis, span in enumerate(self.region) if axis not in (self.across, self.down)}
        text = place_text(pair, fixed)
        return text[:1].upper() + text[1:]

    def picture(self, values: np.ndarray) -> np.ndarray:
        """The samples of `region` as rows from the top down."""
        rows = np.moveaxis(values, self.down, 0)
        return rows.reshape(len(rows), -1)


def view_through(
    shape: tuple[int, ...], point: tuple[int, ...], across: int | None, down: int, close_up: bool = False
) -> View:
    region = [slice(index, index + 1, 1) for index in point]
    for axis in (across, down):
        if axis is not None:
            most = MOST_SAMPLES if axis == len(shape) - 1 else MOST_TRACES
            length = min(int(_CLOSE_UP_SHARE * most), shape[axis]) if close_up else shape[axis]
            start = min(max(point[axis] - length // 2, 0), shape[axis] - length)
            region[axis] = slice(start, start + length, math.ceil(length / most))
    return View(tuple(region), across, down)


@dataclass(frozen=True)
class Direction:
    """A family of pictures, such as the inlines. Its pictures differ along the axis `step`."""

    title: str
    across: int | None
    down: int
    step: int | None
    close_up: bool = False

    def through(self, pair: Pair, point: tuple[int, ...]) -> View:
        return view_through(pair.shape, point, self.across, self.down, self.close_up)

    def spread(self, pair: Pair, count: int) -> list[View]:
        """Up to `count` pictures, evenly spaced over the live part of the survey."""
        point = middle_of(pair)
        if self.step is None:
            return [self.through(pair, point)]
        live = pair.live[1]
        others = tuple(axis for axis in range(live.ndim) if axis != self.step)
        usable = np.flatnonzero(live.any(axis=others)) if self.step < live.ndim else np.arange(0)
        usable = usable if len(usable) else np.arange(pair.shape[self.step])
        chosen = np.unique(usable[((np.arange(count) + 0.5) * len(usable) / count).astype(int)])
        points = [(*point[: self.step], int(at), *point[self.step + 1 :]) for at in chosen]
        return [self.through(pair, self.with_most_traces(pair, each, [self.step])) for each in points]

    def with_most_traces(self, pair: Pair, point: tuple[int, ...], fixed: list[int]) -> tuple[int, ...]:
        """The nearest point whose picture has the most recorded traces. Sparse gathers have many empty ones."""
        live = pair.live[0]
        along = tuple(axis for axis in (self.across, self.down) if axis is not None and axis < live.ndim)
        free = [axis for axis in range(live.ndim) if axis not in (*fixed, *along)]
        if not free:
            return point
        held = tuple(slice(at, at + 1) if axis in fixed else slice(None) for axis, at in enumerate(point[:-1]))
        fold = live[held].sum(axis=tuple(axis for axis in range(live.ndim) if axis not in free))
        best = np.argwhere(fold == fold.max())
        nearest = best[np.argmin(np.abs(best - [point[axis] for axis in free]).sum(axis=1))]
        moved = dict(zip(free, nearest.tolist(), strict=True))
        return tuple(moved.get(axis, at) for axis, at in enumerate(point))


def directions(pair: Pair) -> list[Direction]:
    """The usual pictures of this kind of survey, such as inlines, crosslines and slices. The commonest is first."""
    dims, time = pair.dims, len(pair.dims) - 1
    space = [axis for axis in range(time) if pair.shape[axis] > 1]
    if len(space) < 2:
        return [Direction("Section", space[0] if space else None, time, None)]
    offsets = [axis for axis in space if dims[axis] in OFFSET_DIMS]
    places = [axis for axis in space if axis not in offsets]
    found = []
    for axis in offsets:
        title = "Shot records" if "shot" in dims else "Gathers"
        along = f" along {axis_name(dims[axis])}" if len(offsets) > 1 else ""
        found.append(Direction(title + along, axis, time, next(other for other in space if other != axis)))
    if len(places) == 1:
        return [
            *found,
            Direction(f"Common-{axis_name(dims[offsets[0]])} sections", places[0], time, offsets[0]),
        ]
    if places:
        first, second = places[:2]
        found.append(Direction(f"{axis_label(dims[first])}s", second, time, first))
        found.append(Direction(f"{axis_label(dims[second])}s", first, time, second))
        found.append(Direction(f"{dims[-1].capitalize()} slices", second, first, time))
    return found


def middle_of(pair: Pair) -> tuple[int, ...]:
    """A live trace near the middle of the survey, and its middle sample."""
    live, point = pair.live[1], []
    while live.ndim:
        fold = np.cumsum(live.sum(axis=tuple(range(1, live.ndim))))
        point.append(int(np.searchsorted(fold, fold[-1] // 2, side="right")) if fold[-1] else len(fold) // 2)
        live = live[point[-1]]
    return (*point, pair.shape[-1] // 2)


def axis_label(dim: str) -> str:
    name = axis_name(dim)
    return "Time (ms)" if dim == "time" else name[:1].upper() + name[1:]


def axis_name(dim: str) -> str:
    return "CDP" if dim == "cdp" else dim.replace("_", " ")


def place_text(pair: Pair, indices: dict[int, int]) -> str:
    """Such as "inline 310, crossline 88, 1200 ms"."""
    parts = []
    for axis, index in indices.items():
        dim, number = pair.dims[axis], pair.numbers[axis][index]
        parts.append(f"{number:.7g} ms" if dim == "time" else f"{axis_name(dim)} {number:.10g}")
    return ", ".join(parts)

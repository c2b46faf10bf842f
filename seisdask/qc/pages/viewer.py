"""The report's sections and slices, as pictures for its slider."""

import io
import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image

from seisdask.qc.display import Display, gained
from seisdask.qc.figures import drawing
from seisdask.qc.pages.page import png_uri
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import Pictures
from seisdask.qc.views import Direction, View, directions

# The limit on all pictures together, but for those through the worst damage. A pixel adds about a byte to the page.
MOST_PIXELS = 9_000_000
_MOST_FRAMES = 9
_LEVELS = 127
_NARROW = 200  # A picture of fewer traces is shown trace by trace, unsmoothed.


@dataclass(frozen=True)
class Frame:
    caption: str
    pictures: dict[str, str]
    ticks: tuple[list[tuple[float, str]], list[tuple[float, str]]]  # From the left, and from the top.


@dataclass(frozen=True)
class Viewer:
    title: str
    frames: list[Frame]
    first: int  # The frame that the page opens with.
    labels: tuple[str, str]
    coarse: bool
    note: str


@dataclass(frozen=True)
class Scale:
    """What all of a report's sections and slices are shown on."""

    display: Display
    clip: float
    removed_gain: float

    def encoded(self, pictures: Pictures, rows: slice) -> dict[str, str]:
        gains = {name: self.removed_gain if name == "Removed" else 1 for name in pictures}
        return {gained(name, gain): self._png(pictures[name][rows] * gain / self.clip) for name, gain in gains.items()}

    def bar(self) -> str:
        return self._png(np.linspace(-1, 1, _LEVELS)[None])

    def _png(self, picture: np.ndarray) -> str:
        levels = np.rint((np.clip(picture, -1, 1) + 1) * (_LEVELS - 1) / 2)
        image = Image.fromarray(np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8))
        colours = np.vstack([self.display.colour_map(np.linspace(0, 1, _LEVELS))[:, :3], to_rgb(drawing.EMPTY)])
        image.putpalette(np.rint(255 * colours).astype(np.uint8).tobytes())
        encoded = io.BytesIO()
        image.save(encoded, "png")
        return png_uri(encoded.getvalue())


def plan_frames(pair: Pair) -> dict[Direction, list[View]]:
    """As many pictures in each direction as its share of the pixels allows.

    Means hide what changes from trace to trace, such as footprint. So a direction that needs them gets close-ups too.
    """
    found, frames = [], {}
    for direction in directions(pair):
        found.append(direction)
        if direction.through(pair, (0,) * len(pair.shape)).averaging(pair):
            found.append(replace(direction, title=f"{direction.title}, close up", close_up=True))
    for direction in found:
        pixels = 3 * math.prod(len(axis.numbers) for axis in direction.spread(pair, 1)[0].axes(pair))
        frames[direction] = direction.spread(pair, min(max(MOST_PIXELS // len(found) // pixels, 1), _MOST_FRAMES))
    return frames


def viewer_of(pair: Pair, title: str, cuts: list[tuple[View, Pictures]], scale: Scale, worst: View | None) -> Viewer:
    """`worst`, if it is among the views, is marked and shown first."""
    cuts = sorted(cuts, key=lambda cut: [span.start for span in cut[0].region])
    frames = []
    for view, pictures in cuts:
        across, down = view.axes(pair)
        rows = slice(None, None, 1 if view.is_section else -1)  # Line numbers rise up a map.
        from_top = [(at if view.is_section else 1 - at, text) for at, text in drawing.ticks(down.numbers)]
        caption = view.caption(pair) + " (through the worst damage)" * (view == worst)
        frames.append(Frame(caption, scale.encoded(pictures, rows), (drawing.ticks(across.numbers), from_top)))
    return Viewer(
        title=title,
        frames=frames,
        first=next((number for number, (each, _) in enumerate(cuts) if each == worst), len(cuts) // 2),
        labels=(across.label, down.label),
        coarse=len(across.numbers) < _NARROW,
        note=view.averaging(pair),
    )

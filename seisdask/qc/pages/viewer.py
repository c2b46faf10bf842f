"""The report's sections and slices, as pictures for its slider."""

import io
import math
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image

from seisdask.qc.figures import drawing
from seisdask.qc.pages.page import png_uri
from seisdask.qc.pair import Pair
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


@dataclass(frozen=True)
class Viewer:
    title: str
    frames: list[Frame]
    first: int  # The frame that the page opens with.
    labels: tuple[str, str]
    ticks: tuple[list[tuple[float, str]], list[tuple[float, str]]]  # From the left, and from the top.
    coarse: bool
    note: str


def plan_frames(pair: Pair) -> dict[Direction, list[View]]:
    """As many pictures in each direction as its share of the pixels allows."""
    found, frames = directions(pair), {}
    for direction in found:
        pixels = 3 * math.prod(len(axis.numbers) for axis in direction.spread(pair, 1)[0].axes(pair))
        frames[direction] = direction.spread(pair, min(max(MOST_PIXELS // len(found) // pixels, 1), _MOST_FRAMES))
    return frames


def viewer_of(
    pair: Pair, title: str, cuts: list[tuple[View, dict[str, np.ndarray]]], clip: float, worst: View | None
) -> Viewer:
    """`worst`, if it is among the views, is marked and shown first."""
    cuts = sorted(cuts, key=lambda cut: [span.start for span in cut[0].region])
    view = cuts[0][0]
    rows = slice(None, None, 1 if view.is_section else -1)  # Line numbers rise up a map.
    frames = [
        Frame(
            each.caption(pair) + " (through the worst damage)" * (each == worst),
            {name: _encoded(picture[rows], clip) for name, picture in pictures.items()},
        )
        for each, pictures in cuts
    ]
    across, down = view.axes(pair)
    from_top = [(at if view.is_section else 1 - at, text) for at, text in drawing.ticks(down.numbers)]
    thinned = [
        f"one {'sample' if axis == len(pair.dims) - 1 else pair.dims[axis]} in {span.step}"
        for axis, span in enumerate(view.region)
        if span.step > 1
    ]
    return Viewer(
        title=title,
        frames=frames,
        first=next((number for number, (each, _) in enumerate(cuts) if each == worst), len(cuts) // 2),
        labels=(across.label, down.label),
        ticks=(drawing.ticks(across.numbers), from_top),
        coarse=len(across.numbers) < _NARROW,
        note=f"Showing {' and '.join(thinned)}." if thinned else "",
    )


def scale_picture() -> str:
    return _encoded(np.linspace(-1, 1, _LEVELS)[None], 1.0)


def _encoded(picture: np.ndarray, clip: float) -> str:
    levels = np.rint((np.clip(picture / clip, -1, 1) + 1) * (_LEVELS - 1) / 2)
    image = Image.fromarray(np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8))
    colours = np.vstack([drawing.AMPLITUDE(np.linspace(0, 1, _LEVELS))[:, :3], to_rgb(drawing.EMPTY)])
    image.putpalette(np.rint(255 * colours).astype(np.uint8).tobytes())
    encoded = io.BytesIO()
    image.save(encoded, "png")
    return png_uri(encoded.getvalue())

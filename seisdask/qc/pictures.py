"""The samples of a view as three pictures: before, after and removed.

Where a view has more traces or samples than pixels, each pixel is their mean. Taking every nth would alias: stripes
three lines apart would become a shift in level, or broad stripes that the survey does not have.
"""

from collections.abc import Sequence

import dask
import numpy as np

from seisdask.core.region import Region
from seisdask.qc.pair import Pair
from seisdask.qc.views import View

NAMES = ("Before", "After", "Removed")
Pictures = dict[str, np.ndarray]


class PixelSums:
    """A view's pictures, which can be added up from parts of the survey."""

    def __init__(self, pair: Pair, view: View) -> None:
        self.view = view
        pixels = [len(range(n)[span]) for span, n in zip(view.region, pair.shape, strict=True)]
        self._sums = np.zeros((5, *pixels), np.float32)  # The three pictures, and the samples in the first two.

    def add(self, target: Region, sums: np.ndarray) -> None:
        self._sums[(slice(None), *target)] += sums

    def pictures(self) -> Pictures:
        """What is dead is NaN, and nothing was removed from it."""
        counts = np.where(self._sums[3:] > 0, self._sums[3:], np.float32(np.nan))
        return {name: self.view.picture(self._sums[k] / counts[k % 2]) for k, name in enumerate(NAMES)}


def pixels_of(
    view: View, region: Region, lives: Sequence[np.ndarray], before: np.ndarray, after: np.ndarray
) -> tuple[Region, np.ndarray]:
    """What the samples of a region inside a view add to its `PixelSums`, and where. `lives` are the region's flags."""
    shown = []
    for values, live in zip((before, after), lives, strict=True):
        present = np.any(values, axis=-1, keepdims=True) if view.is_section else True
        shown.append(live[..., None] & np.isfinite(values) & present)
    before, after = (np.where(mask, each, np.float32(0)) for mask, each in zip(shown, (before, after), strict=True))
    sums, target = np.stack([before, after, (before - after) * shown[0], *shown], dtype=np.float32), []
    for axis, (span, whole) in enumerate(zip(region, view.region, strict=True)):
        pixels = (np.arange(span.start, span.stop) - whole.start) // whole.step
        target.append(slice(pixels[0], pixels[-1] + 1))
        if whole.step > 1:
            sums = np.add.reduceat(sums, np.flatnonzero(np.diff(pixels, prepend=-1)), axis + 1)
    return tuple(target), sums


def three_pictures(pair: Pair, view: View, before: np.ndarray, after: np.ndarray) -> Pictures:
    """From all the samples that a view covers."""
    sums = PixelSums(pair, view)
    lives = [np.asarray(live[view.covered[:-1]]) for live in pair.live]
    sums.add(*pixels_of(view, view.covered, lives, before, after))
    return sums.pictures()


def pictures_of(pair: Pair, views: list[View]) -> list[Pictures]:
    """Lazy surveys are computed once for all the views."""
    (cuts,) = dask.compute([[each.variable[view.covered].data for each in (pair.before, pair.after)] for view in views])
    return [three_pictures(pair, view, *cut) for view, cut in zip(views, cuts, strict=True)]

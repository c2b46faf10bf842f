"""Moving a window's traces from where they were recorded to their bins' centres."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seisdask.core import positions
from seisdask.core.method import Window
from seisdask.ops.arrays import asarray_like, to_numpy
from seisdask.ops.gather_fit import FitSettings, GatherFit

MIDPOINT_AXES = ("inline", "crossline")
# The offset bins that one fit spans along an axis, by the number of offset axes. More would average more noise
# away, and follow less residual moveout.
_OFFSET_BINS = {1: 24, 2: 8}
_SHOWN_SHARE = 0.3  # Of an offset bin's traces. Where fewer are live, its centre lies under the mute too.
_FEWEST_TRACES = 8
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Centring:
    """A fit to a window, as NumPy arrays of its shape."""

    recorded: np.ndarray  # At the traces' own positions. That of a missing trace is its bin's centre.
    centres: np.ndarray  # At every bin's centre.

    def moved(self, window: Window) -> Window:
        """The window on its grid: each live trace is the fit at its centre, plus what the fit left of it."""
        live = to_numpy(window.live)
        traces = live.any(axis=-1, keepdims=True)
        # A far trace's mute may hide what its bin's centre shows, so the fit stands in there.
        midpoints = tuple(axis for axis, name in enumerate(window.axes) if name in MIDPOINT_AXES)
        shown = live.sum(axis=midpoints, keepdims=True) > _SHOWN_SHARE * traces.sum(axis=midpoints, keepdims=True)
        filled = live | (traces & shown & (self.centres != 0))
        data = np.where(live, to_numpy(window.data) - self.recorded, 0) + np.where(filled, self.centres, 0)
        coords = {
            name: each for name, each in window.coords.items() if name not in positions.SHIFTS + positions.SCATTER
        }
        return replace(
            window, data=asarray_like(data, window.data), live=asarray_like(filled, window.live), coords=coords
        )


def centring_of(window: Window, settings: FitSettings | None = None) -> Centring:
    gathers = Gathers(window)
    recorded, centres = gathers.data.copy(), gathers.data.copy()  # Traces that are too few to fit stay as they are.
    for block in gathers.blocks():
        wanted = gathers.centres[block][0, 0].reshape(-1, 2)
        if (fit := gathers.fit(block, wanted, settings)) is not None:
            recorded[block] = fit.recorded().reshape(recorded[block].shape)
            centres[block] = fit.at_centres(wanted).reshape(centres[block].shape)
    return Centring(recorded.reshape(window.data.shape), centres.reshape(window.data.shape))


class Gathers:
    """A window's samples and positions, on the axes inline, crossline and those of offset."""

    def __init__(self, window: Window) -> None:
        self._dt_ms = window.dt_ms
        traces, coords = tuple(window.data.shape[:-1]), window.coords
        sizes = dict(zip(window.axes, traces, strict=False))
        shape = (*(sizes.pop(axis, 1) for axis in MIDPOINT_AXES), *(sizes.values() or [1]))

        def on_axes(values: np.ndarray) -> np.ndarray:
            return values.reshape(*shape, *values.shape[len(traces) :])

        self.data, self._live = on_axes(to_numpy(window.data)), on_axes(to_numpy(window.live))
        self.centres = on_axes(positions.centre_offsets(coords, traces))
        self._offsets = on_axes(positions.recorded_offsets(coords, traces))
        self._fold = on_axes(np.maximum(positions.vectors(coords, ("fold",), traces)[..., 0], 1))
        self._shifts = on_axes(positions.vectors(coords, positions.MIDPOINT_SHIFTS, traces)) / _bin_sizes(window)

    def blocks(self) -> Iterator[tuple[slice, ...]]:
        """The parts that are fitted apart, each of all midpoints and some offsets."""
        sizes = self.data.shape[2:-1]
        most = _OFFSET_BINS[1 if sum(n > 1 for n in sizes) < 2 else 2]
        edges = (np.linspace(0, n, math.ceil(n / most) + 1).round().astype(int) for n in sizes)
        for block in itertools.product(*(itertools.starmap(slice, itertools.pairwise(each)) for each in edges)):
            yield (slice(None), slice(None), *block)

    def fit(
        self, block: tuple[slice, ...], wanted: np.ndarray, settings: FitSettings | None = None
    ) -> GatherFit | None:
        """`wanted` are the offset vectors that it will be asked for."""
        parts = (each[block] for each in (self.data, self._live, self._shifts, self._offsets, self._fold))
        space = self.data.ndim - 1
        data, live, shifts, offsets, fold = (p.reshape(*p.shape[:2], -1, *p.shape[space:]) for p in parts)
        if np.count_nonzero(live.any(axis=-1)) < _FEWEST_TRACES or data.shape[-1] < _FEWEST_SAMPLES:
            return None
        return GatherFit(data, live, shifts, offsets, fold, wanted, self._dt_ms, settings or FitSettings())


def _bin_sizes(window: Window) -> np.ndarray:
    """The distance from one bin to the next along each midpoint axis: negative if the line numbers fall."""
    sizes, coords = np.full(2, np.inf, np.float32), window.coords
    for place, name in enumerate(MIDPOINT_AXES):
        if name in window.axes and "cdp_x" in coords and coords["cdp_x"].shape[axis := window.axes.index(name)] > 1:
            size = np.hypot(*(np.diff(coords[key], axis=axis) for key in ("cdp_x", "cdp_y"))).mean()
            if size > 0:
                sizes[place] = size * np.sign(np.diff(coords[name].ravel()[:2])[0])
    return sizes

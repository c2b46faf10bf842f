"""The mute of a new trace in a gather, from how the recorded traces' mutes grow with offset."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from seisdask.core import positions
from seisdask.core.missing import nearest_trace
from seisdask.core.positions import Coordinates
from seisdask.core.region import Region

_OFFSET_CLASSES = 64


@dataclass(frozen=True)
class TileGeometry:
    coords: Coordinates
    midpoint_axes: int  # How many of the first axes number the gathers.
    moves: bool  # Whether recorded traces move to their bins' centres.


class GatherMutes:
    """The mutes of a tile of whole traces."""

    def __init__(
        self, muted: np.ndarray, traces: np.ndarray, recorded: np.ndarray, centres: np.ndarray, geometry: TileGeometry
    ) -> None:
        """`recorded` and `centres` are each trace's offset, and that of its bin."""
        self._muted, self._traces, self._geometry = muted, traces, geometry
        self._recorded, self._centres = recorded, centres
        self._edges = np.argmin(muted, axis=-1), muted.shape[-1] - np.argmin(muted[..., ::-1], axis=-1)
        self._last: tuple[Region, list[np.ndarray]] = ((), [])

    @classmethod
    def of(cls, muted: np.ndarray, traces: np.ndarray, geometry: TileGeometry) -> "GatherMutes | None":
        """None unless every trace's offset is known."""
        coords, shape = geometry.coords, traces.shape
        if "offset_x" in coords:
            # A bin of several traces is live from where the nearest of them is.
            recorded = np.linalg.norm(positions.recorded_offsets(coords, shape), axis=-1).min(axis=-1)
            return cls(
                muted, traces, recorded, np.linalg.norm(positions.centre_offsets(coords, shape), axis=-1), geometry
            )
        if "offset" in coords and np.isfinite(coords["offset"]).all():
            offsets = np.broadcast_to(np.abs(coords["offset"]), shape)
            return cls(muted, traces, offsets, offsets, geometry)
        return None

    def muted(self, window: Region, nearest: tuple[np.ndarray, ...]) -> np.ndarray:
        """The result's mutes in a window. A mute inside a trace is that of the `nearest` recorded one."""
        space, times = window[:-1], np.arange(self._muted.shape[-1])[window[-1]]
        top, bottom = (edge[space][..., None] for edge in self._edges)
        inner = (self._muted[window] & (times >= top) & (times < bottom))[nearest]
        if self._last[0] != space:
            self._last = space, [self._new_edge(edge[space], space)[..., None] for edge in self._edges]
        top, bottom = self._last[1]
        return inner | (times < top) | (times >= bottom)

    def _new_edge(self, edges: np.ndarray, space: Region) -> np.ndarray:
        traces = self._traces[space]
        new = mute_edge(edges, traces, self._recorded[space], self._centres[space], self._geometry.midpoint_axes)
        return new if self._geometry.moves else np.where(traces, edges, new)


def mute_edge(
    edges: np.ndarray, live: np.ndarray, recorded: np.ndarray, wanted: np.ndarray, midpoint_axes: int
) -> np.ndarray:
    """The sample at which a mute ends, or starts, at the `wanted` offsets. All arrays have one value a trace.

    It is the median of the `live` traces' `edges` at that offset, plus what the nearest gather adds to it, as a
    dipping sea floor does.
    """
    offsets = recorded[live]
    classes = np.rint((offsets - offsets.min()) * (_OFFSET_CLASSES / (np.ptp(offsets) or 1))).astype(int)
    classes, used = classes + 1, np.unique(classes) + 1
    curve = ndimage.median(offsets, classes, used), ndimage.median(edges[live].astype(float), classes, used)
    result = np.interp(wanted, *curve)
    if midpoint_axes:
        gathers = live.any(axis=tuple(range(midpoint_axes, live.ndim)))
        numbers = np.ravel_multi_index(np.nonzero(live)[:midpoint_axes], gathers.shape) + 1
        added = np.zeros(gathers.shape)
        added[gathers] = ndimage.median(edges[live] - np.interp(offsets, *curve), numbers, np.unique(numbers))
        result += added[nearest_trace(gathers)].reshape(gathers.shape + (1,) * (live.ndim - midpoint_axes))
    return np.rint(result)

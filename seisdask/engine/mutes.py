"""The mute of a new trace in a gather, from how the recorded traces' mutes grow with offset."""

from dataclasses import dataclass

import numpy as np

from seisdask.core import positions
from seisdask.core.missing import mute_edge, mute_edges
from seisdask.core.positions import Coordinates
from seisdask.core.region import Region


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
        self._edges = mute_edges(muted)
        self._last: tuple[Region, list[np.ndarray]] = ((), [])

    @classmethod
    def of(cls, muted: np.ndarray, traces: np.ndarray, geometry: TileGeometry) -> "GatherMutes | None":
        """None unless every trace's offset is known."""
        coords, shape = geometry.coords, traces.shape
        if "offset_x" in coords:
            recorded = positions.nearest_offsets(coords, shape)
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

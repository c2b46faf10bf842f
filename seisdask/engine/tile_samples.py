"""A tile's samples as kernels take them, and what the result must be where nothing was recorded."""

from functools import cached_property

import numpy as np

from seisdask.core.missing import muted_samples, nearest_trace
from seisdask.core.region import Region
from seisdask.engine.controls import Controls
from seisdask.engine.mutes import GatherMutes, TileGeometry

_PIECE_SAMPLES = 2**16


class TileSamples:
    """Samples under the gain, and zero where nothing was recorded."""

    def __init__(
        self,
        data: np.ndarray,
        times: slice,
        live: np.ndarray,
        fillable: np.ndarray | None,
        controls: Controls,
        geometry: TileGeometry,
    ) -> None:
        """`times` are the tile's own, of those in `data`. `live` and `fillable` have one bool a trace."""
        self._fillable, self._controls, self._geometry = fillable, controls, geometry
        self.not_finite: np.ndarray | None = None
        if live.all() and not controls.gate_only and _all_finite_and_not_zero(data):
            data, zero_already, self.is_complete = data[..., times], True, True
            self._muted, self.recorded = np.broadcast_to(False, data.shape), np.broadcast_to(True, data.shape)
        else:
            data, self._muted = data[..., times], muted_samples(data)[..., times]
            zero_already = self._find_recorded(data, live)
            self.is_complete = bool(self.recorded.all())
        self._traces = live if self.is_complete else np.asarray(self.recorded.any(axis=-1))
        self.values = data if zero_already else np.where(self.recorded, data, np.float32(0))
        self._gain = controls.gain(self.values, self.recorded)
        if self._gain is not None:
            self.values = (self.values * self._gain).astype(np.float32)

    def _find_recorded(self, data: np.ndarray, live: np.ndarray) -> bool:
        """Gives whether the other samples are zero already."""
        self.recorded = np.isfinite(data)
        zero_already = bool(self.recorded.all())
        self.not_finite = None if zero_already else ~self.recorded
        np.greater(self.recorded, self._muted, out=self.recorded)
        if not live.all() and self.recorded[~live].any():  # A dead trace may hold anything.
            self.recorded[~live], zero_already = False, False
        if self._controls.gate_only:
            self.recorded, zero_already = self.recorded & self._controls.in_gate(), False
        return zero_already

    def has_work(self, window: Region) -> bool:
        return self._controls.reach(window) and (self.is_complete or bool(self.recorded[window].any()))

    def filled_trace_factor(self, window: Region) -> np.ndarray | None:
        """A filled trace takes the inverse gain of the nearest recorded trace in its window, and its mute.

        In gathers, the top and bottom mutes are those of its own offset, and so are a moved trace's.
        """
        traces = self._traces[window[:-1]]
        if self._fillable is None or (traces.all() and not self._geometry.moves):
            return None
        muted = self._muted[window]
        if self._gain is None and not (self._has_mutes and (self._gathers or muted[traces].any())):
            return None
        nearest = nearest_trace(traces)
        if self._gathers:
            factor = (~self._gathers.muted(window, nearest)).astype(np.float32)
        else:
            factor = (~muted[nearest]).astype(np.float32)
        if self._gain is not None:
            factor *= self._gain[window] / self._gain[window][nearest]
        return factor

    def restored(self, total: np.ndarray) -> np.ndarray:
        """The tile's sum without the gain, and zero wherever the result must be."""
        if self._gain is not None:
            total /= self._gain
        if self.is_complete:
            return total
        if (fillable := self._fillable) is None:
            np.copyto(total, 0, where=~self.recorded)
        else:
            total[~(self._traces | fillable)] = 0
            if self._has_mutes and not self._geometry.moves:
                np.copyto(total, 0, where=self._muted & self._traces[..., None])
        return total

    @cached_property
    def _gathers(self) -> GatherMutes | None:
        return GatherMutes.of(self._muted, self._traces, self._geometry) if self._has_mutes else None

    @cached_property
    def _has_mutes(self) -> bool:
        return bool(np.any(self._muted.any(axis=-1) & self._traces))


def _all_finite_and_not_zero(data: np.ndarray) -> bool:
    """In pieces that stay in the cache, so that a complete tile costs one pass over memory and needs no masks."""
    pieces = np.array_split(data, min(len(data), max(1, data.size // _PIECE_SAMPLES)))
    return all(np.isfinite(piece).all() and not (piece == 0).any() for piece in pieces)

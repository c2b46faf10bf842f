"""Signal losses summed over a whole survey."""

import math
from dataclasses import dataclass

import numpy as np

from seisdask.qc.metrics.blocks import BlockPlace, map_axes_of
from seisdask.qc.metrics.measures import local_similarity
from seisdask.qc.metrics.patches import PatchGrid, PatchLosses
from seisdask.qc.pair import Block, Pair

# A patch's own loss is measured if its signal has this many times the energy of the noise in one f-k coefficient.
# The standard error of the share that it lost is then under 0.1.
LEAST_PATCH_SNR = 100.0
# A patch with less than this share of the strongest patch's energy on the same traces is only a wavelet's tail.
_FAINTEST = 1e-4
# A patch is damaged if it lost this share of its amplitude, beyond the error of the measure.
MOST_LOST_IN_A_PATCH = 0.4


@dataclass(frozen=True)
class Similarity:
    """The local similarity of the result and the removed part, and the result's energy to weigh it by."""

    weighted: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, place: BlockPlace, block: Block) -> "Similarity":
        core = block.part(place.inner)
        after = core.after * core.recorded
        axes = place.patch_grid.axes
        box = (*(7 if axis in axes else 1 for axis in range(after.ndim - 1)), 15 if axes else 75)
        weight = np.square(after, dtype=np.float64)
        return cls(weight * local_similarity(after, core.removed, box), weight)


def summed_to(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return values.sum(axis=tuple(axis for axis in range(values.ndim) if axis not in axes), dtype=np.float64)


class SurveyLosses:
    """Sums over a survey's patches. Each array holds two: the signal's energy, and that energy times the share lost."""

    def __init__(self, pair: Pair, gate: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.pair, self.gate = pair, gate
        self.patch_grid = PatchGrid.over(pair.dims, pair.shape, _live_share(pair))
        self.map_axes = map_axes_of(pair.shape)
        grid = [len(starts) for starts in self.patch_grid.starts]
        self.total, self.in_gate = np.zeros(2), np.zeros(2)
        self.by_frequency = np.zeros((2, len(self.patch_grid.frequencies)))
        self.along = [np.zeros((2, n)) for n in grid]  # Along each axis. Those along space count only the gate.
        self.worst_map = np.full([grid[axis] for axis in self.map_axes], np.nan, np.float32)
        self.dipping = np.zeros(3)
        # A margin, in standard errors. It grows with the number of patches, as the largest chance error does.
        self._margin = max(2.0, 0.75 * math.sqrt(math.log(math.prod(grid))))
        self.measured_patches = self.damaged_patches = 0
        self.worst = self.noise = 0.0
        self.worst_at: tuple[int, ...] | None = None
        self._worst_lower_bound = -np.inf

    def add(self, place: BlockPlace, losses: PatchLosses) -> None:
        if not losses.signal.any():
            return
        both = np.stack([losses.signal, losses.lost])
        centres = [each[span] for each, span in zip(self.patch_grid.centres, place.patches, strict=True)]
        measurable = (losses.snr > LEAST_PATCH_SNR) & (
            losses.signal > _FAINTEST * losses.signal.max(axis=-1, keepdims=True)
        )
        gated = both
        if self.gate:
            top, base = (edge[np.ix_(*centres[:-1])][..., None] for edge in self.gate)
            times = self.pair.numbers[-1][centres[-1]]
            gated = both * ((times >= top) & (times <= base))
        self.total += summed_to(both, (0,))
        self.in_gate += summed_to(gated, (0,))
        self.dipping += losses.dipping
        self.noise += losses.noise
        self.by_frequency += losses.by_frequency
        for axis, span in enumerate(place.patches):
            chosen = both if axis == len(centres) - 1 else gated
            self.along[axis][:, span] += summed_to(chosen * measurable, (0, axis + 1))
        if not measurable.any():
            return

        share = np.divide(losses.lost, losses.signal, out=np.full(measurable.shape, np.nan), where=measurable)
        # Less a margin, so that a faint event in strong noise raises no false alarm.
        lower_bound = share - self._margin / np.sqrt(np.maximum(losses.snr, 1))
        self.measured_patches += int(measurable.sum())
        self.damaged_patches += int(np.sum(lower_bound > MOST_LOST_IN_A_PATCH))
        at = np.unravel_index(np.nanargmax(lower_bound), lower_bound.shape)
        if lower_bound[at] > self._worst_lower_bound:
            self._worst_lower_bound, self.worst = lower_bound[at], float(share[at])
            self.worst_at = tuple(int(each[index]) for each, index in zip(centres, at, strict=True))
        others = tuple(axis for axis in range(share.ndim) if axis not in self.map_axes)
        cells = tuple(place.patches[axis] for axis in self.map_axes)
        self.worst_map[cells] = np.fmax(self.worst_map[cells], np.fmax.reduce(share, axis=others))


def _live_share(pair: Pair) -> float:
    """The share of the traces that are live, counting only the map positions that have a live trace."""
    live = pair.live[0]
    occupied = np.mean(live.any(axis=tuple(range(2, live.ndim))))
    return float(live.mean() / occupied) if occupied else 1.0


def share_lost(sums: np.ndarray) -> np.ndarray:
    """NaN where there was no signal."""
    return np.divide(sums[1], sums[0], out=np.full(np.shape(sums[0]), np.nan), where=sums[0] > 0)

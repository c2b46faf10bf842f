"""Signal losses summed over a whole survey."""

import math
from dataclasses import dataclass

import numpy as np

from seisdask.qc.metrics.blocks import Piece, plane_of
from seisdask.qc.metrics.measures import local_similarity
from seisdask.qc.metrics.patches import Lattice, Losses
from seisdask.qc.pair import Block, Pair

# A patch is judged on its own if its signal is this many times the noise in one coefficient,
ENOUGH_EVIDENCE = 100.0
# and not so far below the strongest on the same traces that it is only the tail of a wavelet.
_FAINTEST = 1e-4
# A patch is damaged if it surely lost this share of its amplitude.
DAMAGED = 0.4


@dataclass(frozen=True)
class Similarity:
    """The local similarity of the result and the removed part, and the result's energy to weigh it by."""

    weighted: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, piece: Piece, block: Block) -> "Similarity":
        core = block.part(piece.inner)
        after = core.after * core.recorded
        axes = piece.lattice.axes
        box = (*(7 if axis in axes else 1 for axis in range(after.ndim - 1)), 15 if axes else 75)
        weight = np.square(after, dtype=np.float64)
        return cls(weight * local_similarity(after, core.removed, box), weight)


def summed_to(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return values.sum(axis=tuple(axis for axis in range(values.ndim) if axis not in axes), dtype=np.float64)


class SurveyLosses:
    """Each array's first axis holds the signal's energy, then the part of it that was lost."""

    def __init__(self, pair: Pair, gate: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.pair, self.gate = pair, gate
        self.lattice = Lattice.over(pair.dims, pair.shape, _live_share(pair))
        self.plane = plane_of(pair.shape)
        grid = [len(starts) for starts in self.lattice.starts]
        self.total, self.in_gate = np.zeros(2), np.zeros(2)
        self.by_frequency = np.zeros((2, len(self.lattice.frequencies)))
        self.along = [np.zeros((2, n)) for n in grid]  # Within the gate, but for time.
        self.worst_map = np.full([grid[axis] for axis in self.plane], np.nan, np.float32)
        self.dipping = np.zeros(3)
        # In standard errors. The more patches there are, the further the worst of them strays by chance.
        self._margin = max(2.0, 0.75 * math.sqrt(math.log(math.prod(grid))))
        self.judged = self.damaged = 0
        self.worst = self.noise = 0.0
        self.worst_at: tuple[int, ...] | None = None
        self._surest = -np.inf

    def add(self, piece: Piece, losses: Losses) -> None:
        if not losses.signal.any():
            return
        both = np.stack([losses.signal, losses.lost])
        centres = [each[span] for each, span in zip(self.lattice.centres, piece.patches, strict=True)]
        judged = (losses.evidence > ENOUGH_EVIDENCE) & (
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
        for axis, span in enumerate(piece.patches):
            chosen = both if axis == len(centres) - 1 else gated
            self.along[axis][:, span] += summed_to(chosen * judged, (0, axis + 1))
        if not judged.any():
            return

        share = np.divide(losses.lost, losses.signal, out=np.full(judged.shape, np.nan), where=judged)
        # Less a margin, so that a faint event in strong noise raises no false alarm.
        sure = share - self._margin / np.sqrt(np.maximum(losses.evidence, 1))
        self.judged += int(judged.sum())
        self.damaged += int(np.sum(sure > DAMAGED))
        at = np.unravel_index(np.nanargmax(sure), sure.shape)
        if sure[at] > self._surest:
            self._surest, self.worst = sure[at], float(share[at])
            self.worst_at = tuple(int(each[index]) for each, index in zip(centres, at, strict=True))
        others = tuple(axis for axis in range(share.ndim) if axis not in self.plane)
        cells = tuple(piece.patches[axis] for axis in self.plane)
        self.worst_map[cells] = np.fmax(self.worst_map[cells], np.fmax.reduce(share, axis=others))


def _live_share(pair: Pair) -> float:
    """Of the traces at the map positions that have any."""
    live = pair.live[0]
    occupied = np.mean(live.any(axis=tuple(range(2, live.ndim))))
    return float(live.mean() / occupied) if occupied else 1.0


def share_lost(sums: np.ndarray) -> np.ndarray:
    """NaN where there was no signal."""
    return np.divide(sums[1], sums[0], out=np.full(np.shape(sums[0]), np.nan), where=sums[0] > 0)

"""All that the verdict rests on, summed over a survey block by block."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from seisdask.core.missing import nearest_trace
from seisdask.qc.metrics.blocks import BlockPlace, map_axes_of
from seisdask.qc.metrics.details import dimmed_channels, smeared_faults
from seisdask.qc.metrics.measures import local_similarity
from seisdask.qc.metrics.patch_sums import PatchSums
from seisdask.qc.metrics.patches import PatchGrid
from seisdask.qc.metrics.seams import line_sums
from seisdask.qc.metrics.sites import Sites, ratio
from seisdask.qc.metrics.survey_noise import SurveyNoise
from seisdask.qc.pair import Block, Pair

Gate = tuple[np.ndarray, np.ndarray]

# A patch's own loss is measured if its signal has this many times the energy of the noise in one f-k coefficient.
# The standard error of the share that it lost is then under 0.1.
LEAST_PATCH_SNR = 100.0
# A patch with less than this share of the strongest patch's energy on the same traces is only a wavelet's tail.
_FAINTEST = 1e-4
# A patch is damaged if its reflections lost, gained or turned this share of their amplitude, beyond the error of the
# measure; or if this share of the result's energy is new.
_MOST_CHANGE_IN_A_PATCH, _MOST_ADDED_TO_A_PATCH = 0.2, 0.2
# The change itself must have this many times the energy of the noise in one coefficient. Peaks of noise stay below it.
_LEAST_CHANGE_SNR = 45.0
# An event in the removed part counts if it has this many times the energy of the noise in one coefficient, and this
# share of the energy that the result has there.
_LEAST_EVENT_SNR, _LEAST_EVENT_SHARE = 130.0, 0.01
# A margin in standard errors, for surveys of the size on which the limits were set: sections and cubes of field data.
_MARGIN, _PATCHES_IN_TUNING = 2.0, 300


@dataclass(frozen=True)
class BlockLosses:
    """What one block adds."""

    patches: PatchSums
    sites: dict[str, Sites]
    lines: list[np.ndarray]
    totals: dict[str, float]
    similarity: np.ndarray  # On the map: the local similarity times the result's energy, and that energy.


def summed_to(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return values.sum(axis=tuple(axis for axis in range(values.ndim) if axis not in axes), dtype=np.float64)


class SurveyLosses:
    """Each array of sums begins with two: the signal's energy, and that energy times the share lost."""

    def __init__(self, pair: Pair, gates: Mapping[str, Gate], shown: Gate | None = None) -> None:
        """Each of `gates` is judged by itself. The curves along the survey count what is in the `shown` one."""
        self.pair, self._gates, self._shown = pair, gates, shown
        self.patch_grid = PatchGrid.over(pair.dims, pair.shape, _live_share(pair))
        self.noise = SurveyNoise.of(pair, self.patch_grid)
        self.map_axes = map_axes_of(pair.shape)
        grid = self.patch_grid.counts
        # After the two: the energy times the share turned in phase, and the noise in the signal's coefficients.
        self.total, self.in_gates = np.zeros(4), {name: np.zeros(4) for name in gates}
        self.by_frequency, self.dipping = np.zeros((3, len(self.patch_grid.frequencies))), np.zeros(4)
        self.added = np.zeros(3)  # The result's energy, what is new of it, and the variance of that.
        self.along = [np.zeros((2, n)) for n in grid]
        self.lines = [np.zeros((4, n)) for n in pair.shape]
        self.worst_map = np.full([grid[axis] for axis in self.map_axes], np.nan, np.float32)
        self.sites: dict[str, Sites] = defaultdict(Sites)
        self.totals: Counter[str] = Counter()
        self.measured_patches = 0
        # The largest chance error grows with the log of the number of places tested, and so must every margin.
        self._odds = math.log(max(math.prod(grid) / _PATCHES_IN_TUNING, 1))
        self._margin = math.sqrt(_MARGIN**2 + 2 * self._odds)

    def measure_at(self, place: BlockPlace) -> Callable[[Block], BlockLosses]:
        return partial(_losses_of, self.noise, self._odds, self.map_axes, place)

    def add(self, place: BlockPlace, part: BlockLosses) -> None:
        self.totals.update(part.totals)
        for whole, own, span in zip(self.lines, part.lines, place.core, strict=True):
            whole[:, span] += own
        for name, sites in part.sites.items():
            self.sites[name].add(sites)
        if part.patches.after.size:
            self._add_patches(place, part.patches)

    def _add_patches(self, place: BlockPlace, sums: PatchSums) -> None:
        stacked = np.stack([sums.signal, sums.lost, sums.turned, sums.noise])
        centres = [each[span] for each, span in zip(self.patch_grid.centres, place.patches, strict=True)]
        strongest = np.maximum(sums.signal, sums.after).max(axis=-1, keepdims=True)
        measurable = (sums.snr > LEAST_PATCH_SNR) & (sums.signal > _FAINTEST * sums.signal.max(axis=-1, keepdims=True))

        def inside(gate: Gate) -> np.ndarray:
            top, base = (edge[np.ix_(*centres[:-1])][..., None] for edge in gate)
            times = self.pair.numbers[-1][centres[-1]]
            return stacked * ((times >= top) & (times <= base))

        self.total += summed_to(stacked, (0,))
        for name, gate in self._gates.items():
            self.in_gates[name] += summed_to(inside(gate), (0,))
        self.dipping += sums.dipping
        self.by_frequency += sums.by_frequency
        self.added += [each.sum() for each in (sums.after, sums.added, sums.added_variance)]
        shown = inside(self._shown) if self._shown else stacked
        for axis, span in enumerate(place.patches):
            chosen = stacked if axis == len(centres) - 1 else shown
            self.along[axis][:, span] += summed_to(chosen[:2] * measurable, (0, axis + 1))
        self.measured_patches += int(measurable.sum())

        _, lost, turned, noise = ratio(stacked, sums.signal * measurable)
        amplitude = np.sqrt(np.maximum(sums.snr, 1))  # Of the signal, in standard errors.

        def score_of(change: np.ndarray, allowed: np.ndarray | float = 0.0) -> np.ndarray:
            beyond = (change - allowed - self._margin / amplitude) / _MOST_CHANGE_IN_A_PATCH
            return np.minimum(beyond, change * amplitude / math.sqrt(_LEAST_CHANGE_SNR + 6 * self._odds))

        # Taking out a little too much of a far stronger noise adds nothing that matters.
        audible = np.maximum(sums.after, sums.removed) * (sums.after > _FAINTEST * strongest)
        added, event = ratio(sums.added, audible), ratio(sums.event, np.maximum(sums.after, _FAINTEST * strongest))
        # The best filter dims a reflection by the noise's share of it, and a real one by up to twice that.
        tests = {
            "dimmed": (score_of(lost, 2 * noise), lost),
            "raised": (score_of(-lost), -lost),
            "turned": (score_of(np.abs(turned), np.abs(lost)), np.abs(np.arctan2(turned, 1 - lost))),
            "added": (
                ratio(sums.added - self._margin * np.sqrt(sums.added_variance), audible) / _MOST_ADDED_TO_A_PATCH,
                added,
            ),
            "events": (
                np.minimum(sums.event_snr / _LEAST_EVENT_SNR / (1 + self._odds / 6), event / _LEAST_EVENT_SHARE),
                event,
            ),
        }
        for name, (score, size) in tests.items():
            self.sites[name].add(Sites.among(score, size, list(centres)))
        others = tuple(axis for axis in range(lost.ndim) if axis not in self.map_axes)
        cells = tuple(place.patches[axis] for axis in self.map_axes)
        self.worst_map[cells] = np.fmax(self.worst_map[cells], np.fmax.reduce(lost, axis=others))


def _losses_of(
    noise: SurveyNoise, odds: float, map_axes: tuple[int, ...], place: BlockPlace, block: Block
) -> BlockLosses:
    core, axes = block.part(place.inner), place.patch_grid.axes
    after = core.after * core.recorded
    box = (*(7 if axis in axes else 1 for axis in range(after.ndim - 1)), 15 if axes else 75)
    weight = np.square(after, dtype=np.float64)
    weighted = weight * local_similarity(after, core.removed, box)
    recorded, present = core.recorded.any(axis=-1), core.after.any(axis=-1)
    totals = {
        "before": np.square(core.before, dtype=np.float64).sum(),
        "after": weight.sum(),
        "removed": np.square(core.removed, dtype=np.float64).sum(),
        "similarity": weighted.sum(),
        "non-finite samples": core.non_finite.sum(),
        "recorded traces": recorded.sum(),
        "emptied traces": np.sum(recorded & ~present),
        **_fill_totals(place, block),
    }
    return BlockLosses(
        PatchSums.of(place.patch_grid, block, noise),
        {"faults": smeared_faults(place, block, odds), "channels": dimmed_channels(place, block, odds)},
        line_sums(core),
        totals,
        np.stack([summed_to(each, map_axes) for each in (weighted, weight)]),
    )


def _fill_totals(place: BlockPlace, block: Block) -> dict[str, float]:
    """Filled traces against the nearest recorded ones, in the result, over the samples that both have."""
    recorded, filled = np.asarray(block.recorded.any(axis=-1)), np.zeros(block.after.shape[:-1], bool)
    filled[place.inner[:-1]] = (block.after.any(axis=-1) & ~recorded)[place.inner[:-1]]
    if not (filled.any() and recorded.any()):
        return {"filled traces": filled.sum()}
    fills, beside = block.after[filled], block.after[tuple(index[filled] for index in nearest_trace(recorded))]
    both = (fills != 0) & (beside != 0)
    ratios = ratio(*(np.square(each * both, dtype=np.float64).sum(axis=-1) for each in (fills, beside)))
    logs = np.log(np.clip(ratios[ratios > 0], 0.01, 100)) / 2
    return {"filled traces": filled.sum(), "compared fills": logs.size, "log amplitude of fills": logs.sum()}


def _live_share(pair: Pair) -> float:
    """The share of the traces that are live, counting only the map positions that have a live trace."""
    live = pair.live[0]
    occupied = np.mean(live.any(axis=tuple(range(2, live.ndim))))
    return float(live.mean() / occupied) if occupied else 1.0


def share_lost(sums: np.ndarray) -> np.ndarray:
    """NaN where there was no signal."""
    return ratio(sums[1], sums[0])

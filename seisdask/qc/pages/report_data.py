"""One pass over both surveys, which collects all that the report shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisdask.core.region import Region, common_part
from seisdask.qc.metrics.attributes import along_horizon
from seisdask.qc.metrics.blocks import BlockPlace, measure_blocks
from seisdask.qc.metrics.losses import BlockLosses, Gate, SurveyLosses, summed_to
from seisdask.qc.metrics.sites import ratio
from seisdask.qc.pages.gates import Gates
from seisdask.qc.pair import Block, Pair
from seisdask.qc.pictures import NAMES, PixelSums
from seisdask.qc.views import MOST_TRACES, View

# A stripe is a difference from the neighbouring lines that persists over this many traces along a line.
STRIPE_RUN = 15


@dataclass(frozen=True)
class _BlockSums:
    """What one block adds to the report."""

    losses: BlockLosses
    changed_outside_gates: int
    maps: dict[str, np.ndarray]
    profiles: list[dict[str, np.ndarray]]
    horizon_profiles: list[dict[str, np.ndarray]]
    cuts: list[tuple[int, Region, np.ndarray]]


class ReportData:
    """The maps, curves and pictures of a report, summed block by block.

    A map or curve is kept as two stacked sums, of its values and of their weights. `mean` and `rms` finish it.
    """

    def __init__(
        self, pair: Pair, views: list[View], gates: Gates, horizon: np.ndarray | float, progress: bool = False
    ) -> None:
        """`horizon` is a time in ms, or one for each trace."""
        self.pair, self.gate, self._gates = pair, gates.envelope, gates
        self._horizon = np.broadcast_to(horizon, pair.shape[:-1])
        self.losses = SurveyLosses(pair, gates.each, self.gate)
        self.map_axes = self.losses.map_axes
        self.has_map = len(self.map_axes) == 2 and self.map_axes[1] < len(pair.shape) - 1
        # A map's cell spans this many traces along each axis.
        self.cell = [math.ceil(pair.shape[axis] / MOST_TRACES) for axis in self.map_axes]
        self.changed_outside_gates = 0
        self.maps: dict[str, np.ndarray] = {}
        self.profiles = [{name: np.zeros((2, n)) for name in NAMES} for n in pair.shape]
        self.horizon_profiles = [{name: np.zeros((2, n)) for name in NAMES[:2]} for n in pair.shape[:-1]]
        self.cuts = [PixelSums(pair, view) for view in views]
        for place, part in measure_blocks(pair, self.losses.patch_grid, self._measure, progress):
            self._add(place, part)

    def _measure(self, place: BlockPlace, block: Block) -> _BlockSums:
        core, losses = block.part(place.inner), self.losses.measure(place, block)
        maps = {"similarity": losses.similarity}
        profiles: list[dict[str, np.ndarray]] = [{} for _ in place.core]
        inside = self._inside(place.core, self.gate)
        in_gate = block.recorded & self._inside(place.extent, self.gate)
        outside = core.removed != 0
        for gate in self._gates.each.values():
            outside &= ~self._inside(place.core, gate)
        time = len(place.core) - 1
        filled = ~core.recorded.any(axis=-1, keepdims=True) & (core.after != 0)
        for name, values, counted in zip(
            NAMES,
            (core.before, core.after, core.removed),
            (core.recorded, core.recorded | filled, core.recorded),
            strict=True,
        ):
            energy = np.square(values, dtype=np.float64)
            profiles[time][name] = np.stack([summed_to(each, (time,)) for each in (energy, counted)])
            by_trace = np.stack([np.sum(each, axis=-1, where=inside, dtype=np.float64) for each in (energy, counted)])
            for axis in range(time):
                profiles[axis][name] = summed_to(by_trace, (0, axis + 1))
            if self.has_map:
                stripes = _stripes(getattr(block, name.lower()), in_gate, self.map_axes)
                for kind, sums in (("rms", by_trace), ("stripes", stripes[(slice(None), *place.inner[:-1])])):
                    maps[f"{kind} {name}"] = summed_to(sums, (0, *(axis + 1 for axis in self.map_axes)))
        horizon = self._along_horizon(place, block)
        if self.has_map:
            maps |= {
                name: summed_to(sums, (0, *(axis + 1 for axis in self.map_axes))) for name, sums in horizon.items()
            }
        along = [
            {name: summed_to(horizon[f"horizon energy {name}"], (0, axis + 1)) for name in NAMES[:2]}
            for axis in range(time)
        ]
        return _BlockSums(losses, int(outside.sum()), maps, profiles, along, list(self._cuts(place, core)))

    def _along_horizon(self, place: BlockPlace, block: Block) -> dict[str, np.ndarray]:
        samples = (self._horizon[place.extent[:-1]] - self.pair.numbers[-1][0]) / self.pair.dt_ms
        sums = {}
        for name in NAMES[:2]:
            found = along_horizon(getattr(block, name.lower()), samples, self.map_axes if self.has_map else ())
            for kind, values in found.items():
                own = values[place.inner[:-1]]
                sums[f"horizon {kind} {name}"] = np.stack([np.nan_to_num(own), np.isfinite(own)])
        return sums

    def _inside(self, region: Region, gate: Gate | None) -> np.ndarray:
        if gate is None:
            return np.array(True)
        top, base = (edge[region[:-1]][..., None] for edge in gate)
        return (self.pair.numbers[-1] >= top) & (self.pair.numbers[-1] <= base)

    def _cuts(self, place: BlockPlace, core: Block) -> Iterator[tuple[int, Region, np.ndarray]]:
        """Each view's samples that lie in this block, and where in the view they go."""
        for number, cut in enumerate(self.cuts):
            spans = list(zip(cut.view.region, place.core, strict=True))
            region = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in spans)
            if all(span.start < span.stop for span in region):
                inside = common_part(place.core, region)
                yield number, *cut.part(region, core.before[inside], core.after[inside])

    def _add(self, place: BlockPlace, part: _BlockSums) -> None:
        self.losses.add(place, part.losses)
        self.changed_outside_gates += part.changed_outside_gates
        for number, region, values in part.cuts:
            self.cuts[number].add(region, values)
        for wholes, parts in ((self.profiles, part.profiles), (self.horizon_profiles, part.horizon_profiles)):
            for whole, own, span in zip(wholes, parts, place.core, strict=False):
                for name, sums in own.items():
                    whole[name][:, span] += sums
        if len(self.map_axes) < 2:
            return
        spans = [(place.core[axis], self.pair.shape[axis], n) for axis, n in zip(self.map_axes, self.cell, strict=True)]
        cells = np.ix_(np.arange(2), *(np.arange(span.start, span.stop) // n for span, _, n in spans))
        for name, sums in part.maps.items():
            if name not in self.maps:
                self.maps[name] = np.zeros((2, *(math.ceil(length / n) for _, length, n in spans)))
            np.add.at(self.maps[name], cells, sums)


def mean(sums: np.ndarray) -> np.ndarray:
    """From stacked sums of values and of weights. NaN where the weight is zero."""
    return ratio(sums[0], sums[1])


def rms(sums: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean(sums), 0))


def _stripes(values: np.ndarray, recorded: np.ndarray, map_axes: tuple[int, ...]) -> np.ndarray:
    """For each trace, the energy of stripes along either axis of the map, and how many samples were summed."""
    energy, counts = np.zeros(values.shape[:-1]), np.zeros((2, *values.shape[:-1]))
    scale = float(np.abs(values).max()) or 1.0
    values = values / np.float32(scale)
    for counted, (along, across) in zip(counts, (map_axes, map_axes[::-1]), strict=True):
        last, this, following = ((*[slice(None)] * across, span) for span in (slice(-2), slice(1, -1), slice(2, None)))
        known = recorded[last] & recorded[this] & recorded[following]
        rough = (values[last] + values[following] - 2 * values[this]) * known
        # Each trace is multiplied by its neighbours along the line and not by itself, so random noise averages to zero.
        others = uniform_filter1d(rough, STRIPE_RUN, along, mode="constant") * STRIPE_RUN - rough
        count = known.sum(axis=-1, dtype=np.float64)
        neighbours = uniform_filter1d((count > 0) * 1.0, STRIPE_RUN, along, mode="constant") * STRIPE_RUN - 1
        # A second difference has 6 times the energy of stripes that are unrelated from line to line.
        energy[this] += np.einsum("...t,...t->...", rough, others) / (6 * np.maximum(neighbours, 1)) * scale**2
        counted[this] = count
    return np.stack([energy, counts.max(axis=0)]) * counts.all(axis=0)

"""What one block of both surveys adds to the report's maps, curves and pictures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisdask.core.region import Region, common_part, intersection, shape_of
from seisdask.qc.metrics.attributes import along_horizon
from seisdask.qc.metrics.blocks import BlockPlace
from seisdask.qc.metrics.losses import BlockLosses, Gate, summed_to
from seisdask.qc.pair import Block
from seisdask.qc.pictures import NAMES, pixels_of
from seisdask.qc.views import View

# A stripe is a difference from the neighbouring lines that persists over this many traces along a line.
STRIPE_RUN = 15


@dataclass(frozen=True)
class BlockSums:
    """What one block adds to the report."""

    losses: BlockLosses
    changed_outside_gates: int
    maps: dict[str, np.ndarray]  # Summed to the cells that the block touches.
    profiles: list[dict[str, np.ndarray]]
    horizon_profiles: list[dict[str, np.ndarray]]
    cuts: list[tuple[int, Region, np.ndarray]]


@dataclass(frozen=True)
class BlockMeasure:
    """All that a worker needs to measure one block. Whatever has a value a trace covers only the block's extent."""

    place: BlockPlace
    losses: Callable[[Block], BlockLosses]
    times: np.ndarray
    gate: Gate | None  # From the highest top to the lowest base.
    gates: Sequence[Gate]
    horizon: np.ndarray  # In samples.
    live: Sequence[np.ndarray]
    map_axes: tuple[int, ...]
    has_map: bool
    cell: Sequence[int]
    views: Sequence[View]

    def __call__(self, block: Block) -> BlockSums:
        place = self.place
        core, losses = block.part(place.inner), self.losses(block)
        maps = {"similarity": losses.similarity}
        profiles: list[dict[str, np.ndarray]] = [{} for _ in place.core]
        inside = self._inside(place.inner, self.gate)
        in_gate = block.recorded & self._inside((slice(None),) * block.before.ndim, self.gate)
        outside = core.removed != 0
        for gate in self.gates:
            outside &= ~self._inside(place.inner, gate)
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
        horizon = self._along_horizon(block)
        if self.has_map:
            maps |= {
                name: summed_to(sums, (0, *(axis + 1 for axis in self.map_axes))) for name, sums in horizon.items()
            }
        along = [
            {name: summed_to(horizon[f"horizon energy {name}"], (0, axis + 1)) for name in NAMES[:2]}
            for axis in range(time)
        ]
        cells = {name: self._in_cells(sums) for name, sums in maps.items()} if len(self.map_axes) == 2 else {}
        return BlockSums(losses, int(outside.sum()), cells, profiles, along, list(self._cuts(core)))

    def _in_cells(self, sums: np.ndarray) -> np.ndarray:
        for number, (axis, size) in enumerate(zip(self.map_axes, self.cell, strict=True), 1):
            cells = np.arange(self.place.core[axis].start, self.place.core[axis].stop) // size
            sums = np.add.reduceat(sums, np.flatnonzero(np.diff(cells, prepend=-1)), number)
        return sums

    def _along_horizon(self, block: Block) -> dict[str, np.ndarray]:
        sums = {}
        for name in NAMES[:2]:
            found = along_horizon(getattr(block, name.lower()), self.horizon, self.map_axes if self.has_map else ())
            for kind, values in found.items():
                own = values[self.place.inner[:-1]]
                sums[f"horizon {kind} {name}"] = np.stack([np.nan_to_num(own), np.isfinite(own)])
        return sums

    def _inside(self, region: Region, gate: Gate | None) -> np.ndarray:
        if gate is None:
            return np.array(True)
        top, base = (edge[region[:-1]][..., None] for edge in gate)
        return (self.times >= top) & (self.times <= base)

    def _cuts(self, core: Block) -> Iterator[tuple[int, Region, np.ndarray]]:
        """Each view's samples that lie in this block, and where in the view they go."""
        for number, view in enumerate(self.views):
            region = intersection(view.region, self.place.core)
            if min(shape_of(region)) > 0:
                inside, traces = common_part(self.place.core, region), common_part(self.place.extent, region)[:-1]
                lives = [np.asarray(live[traces]) for live in self.live]
                yield number, *pixels_of(view, region, lives, core.before[inside], core.after[inside])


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

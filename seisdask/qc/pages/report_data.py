"""One pass over both surveys, which collects all that the report shows."""

import math

import numpy as np

from seisdask.qc.metrics.blocks import BlockPlace, measure_blocks
from seisdask.qc.metrics.losses import Gate, SurveyLosses
from seisdask.qc.metrics.sites import ratio
from seisdask.qc.pages.block_sums import BlockMeasure, BlockSums
from seisdask.qc.pages.gates import Gates
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import NAMES, PixelSums
from seisdask.qc.views import MOST_TRACES, View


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
        for place, part in measure_blocks(pair, self.losses.patch_grid, self._measure_at, progress):
            self._add(place, part)

    def _measure_at(self, place: BlockPlace) -> BlockMeasure:
        pair, traces = self.pair, place.extent[:-1]

        def cut(gate: Gate) -> Gate:
            return np.array(gate[0][traces]), np.array(gate[1][traces])

        return BlockMeasure(
            place=place,
            losses=self.losses.measure_at(place),
            times=pair.numbers[-1],
            gate=self.gate and cut(self.gate),
            gates=list(map(cut, self._gates.each.values())),
            horizon=(self._horizon[traces] - pair.numbers[-1][0]) / pair.dt_ms,
            live=[np.array(live[traces]) for live in pair.live],
            map_axes=self.map_axes,
            has_map=self.has_map,
            cell=self.cell,
            views=[each.view for each in self.cuts],
        )

    def _add(self, place: BlockPlace, part: BlockSums) -> None:
        self.losses.add(place, part.losses)
        self.changed_outside_gates += part.changed_outside_gates
        for number, region, values in part.cuts:
            self.cuts[number].add(region, values)
        for wholes, parts in ((self.profiles, part.profiles), (self.horizon_profiles, part.horizon_profiles)):
            for whole, own, span in zip(wholes, parts, place.core, strict=False):
                for name, sums in own.items():
                    whole[name][:, span] += sums
        spans = [(place.core[axis], self.pair.shape[axis], n) for axis, n in zip(self.map_axes, self.cell, strict=True)]
        cells = [slice(span.start // n, math.ceil(span.stop / n)) for span, _, n in spans]
        for name, sums in part.maps.items():
            if name not in self.maps:
                self.maps[name] = np.zeros((2, *(math.ceil(length / n) for _, length, n in spans)))
            self.maps[name][:, *cells] += sums


def mean(sums: np.ndarray) -> np.ndarray:
    """From stacked sums of values and of weights. NaN where the weight is zero."""
    return ratio(sums[0], sums[1])


def rms(sums: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean(sums), 0))

"""Any region of a lazy result, from only the windows that touch it."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from seisdask.core.region import Index, Region
from seisdask.engine.apply import estimates_of
from seisdask.engine.catalog import method_and_options
from seisdask.engine.plan import BlockWork, Plan
from seisdask.engine.tiles import Tiling
from seisdask.io import region_reader
from seisdask.io.storage import in_threads

# Computed windows are kept, so that the next line or slice through them appears at once.
_KEPT_BYTES = 500_000_000
_THREADS = 4


class Preview:
    """It gives the samples of the whole run: the windows and the estimates are the same."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        axes = plan.tiling.axes
        self._whole_traces = plan.filling or bool(plan.options.agc_ms) or plan.controls.limit_the_result
        self._tiling = Tiling(axes, (*[1] * (len(axes) - 1), len(axes[-1]) if self._whole_traces else 1))
        self._tile = lru_cache(max(_KEPT_BYTES // (4 * math.prod(self._tiling.tile_shape)), 1))(self._computed)

    def with_setting(self, name: str, value: Any) -> "Preview":
        """With another value for one setting of the method, or for one control."""
        options = self.plan.options
        keywords = {key: getattr(options, key) for key in options.model_fields_set} | {name: value}
        return Preview(Plan(self.plan.source, *method_and_options(self.plan.method, type(options), keywords)))

    def read(self, wanted: Region) -> np.ndarray:
        plan = self.plan
        region = (*wanted[:-1], slice(0, plan.source.shape[-1])) if self._whole_traces else wanted
        tiles = self._tiling.touching(region)
        extents = [self._tiling.extent(tile) for tile in tiles]
        work = BlockWork(region, extents, plan.controls.part(region), np.array(plan.live[region[:-1]]))
        source = region_reader(plan.source, region)() if plan.controls.limit_the_result else None
        _ = self._estimates  # Found once, before the threads start.
        result = work.result((each.copy() for each in in_threads(self._tile, tiles, _THREADS)), source)
        return result[..., wanted[-1]] if self._whole_traces else result

    @cached_property
    def _estimates(self) -> dict[str, Any]:
        return estimates_of(self.plan)

    def _computed(self, tile: Index) -> np.ndarray:
        samples = region_reader(self.plan.source, self._tiling.reach(tile))()
        return self.plan.tile_work(tile, self._tiling).run(samples, self._estimates)[0]

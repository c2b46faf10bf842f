"""Windows cut at any time from a box of whole traces, as a tile's would be. Probes and test cubes are cut so."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from seisdask.core.method import Window
from seisdask.engine.controls import Controls
from seisdask.engine.mutes import TileGeometry
from seisdask.engine.tile_samples import TileSamples
from seisdask.ops.stack import Stack


@dataclass(frozen=True)
class TraceBox:
    """It is small, and travels with a task."""

    dims: tuple[str, ...]
    live: np.ndarray  # One bool a trace.
    controls: Controls
    fill: bool = False
    coords: Mapping[str, np.ndarray] = field(default_factory=dict)  # Without the axes of one trace.

    def samples(self, data: np.ndarray) -> TileSamples:
        return TileSamples(data, slice(None), self.live, None, self.controls, TileGeometry({}, 0, False))

    def window(self, samples: TileSamples, times: slice) -> Window:
        """Under the gain, at an RMS of 1, and without the axes of one trace."""
        sizes = {dim: n for dim, n in zip(self.dims, self.live.shape, strict=False) if n > 1}
        data, live = (each[..., times].reshape(*sizes.values(), -1) for each in (samples.values, samples.recorded))
        window = Window(
            data=data,
            live=np.ascontiguousarray(live),
            dt_ms=self.controls.dt_ms,
            fill=self.fill,
            axes=(*sizes, self.dims[-1]),
            start_ms=float(self.controls.times[times.start]),
            coords=self.coords,
        )
        return Stack.of(window).at_unit_rms().window(0)

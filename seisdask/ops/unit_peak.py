"""A base for algorithms whose printed weights hold only for amplitudes within about 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from seisdask.core.method import Method, Window
from seisdask.ops.arrays import to_numpy

_PERCENTILE = 99.9  # Under 100, so that a few spikes do not set the scale.
_WIDEST_RATIO = 1e6  # Between the peak and a window's RMS. Past it, squares leave the range of float32.


class AtUnitPeak(Method):
    """A method that divides the whole survey by one amplitude."""

    peak: float | None = Field(default=None, gt=0)
    """The amplitude that counts as 1, in the survey's units. By default the 99.9th percentile of its magnitudes."""

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        sizes = [np.abs(window.data[window.live], dtype=np.float64) * window.scale for window in windows]
        return {"peak": _peak(np.concatenate(sizes))} if sizes and self.peak is None else {}

    def unit(self, window: Window) -> float:
        """What to divide `window.data` by."""
        peak = self.peak or window.estimates.get("peak")
        unit = peak / window.scale if peak else _peak(np.abs(to_numpy(window.data)))
        return min(max(unit, 1 / _WIDEST_RATIO), _WIDEST_RATIO)


def _peak(sizes: np.ndarray) -> float:
    return float(np.percentile(sizes[sizes > 0], _PERCENTILE)) if sizes.any() else 0.0

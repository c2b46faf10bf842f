"""Which of two models suits a binned survey: the fit at true positions, or CP on the grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from seisdask.core.method import Array, Window
from seisdask.ops.centring import centring_of

_WITHHELD_SHARE = 0.1
# CP on the grid follows the pattern in which traces lie off their centres, which helps it here and harms its result.
# So the fit need only explain this share of what CP does.
_ENOUGH = 0.85
_SAMPLES = 350_000  # Windows are tried until they hold this many.


def suits_true_positions(windows: Sequence[Window], on_grid: Callable[[Window], Array | None]) -> bool:
    """Whether the fit predicts withheld traces well. It does not where events are steep along the offsets, or
    differ between a trace and its reciprocal, as converted waves do."""
    explained, samples = np.zeros(2), 0
    for window in sorted(windows, key=lambda each: -np.count_nonzero(each.live) * each.scale**2):
        withheld = np.random.default_rng(window.seed).random((*window.data.shape[:-1], 1)) < _WITHHELD_SHARE
        rest = replace(window, data=window.data * ~withheld, live=window.live & ~withheld, fill=True)
        for place, result in enumerate((centring_of(rest).recorded, on_grid(rest))):
            if result is not None:
                gained = window.data**2 - (window.data - result) ** 2
                explained[place] += window.scale**2 * float(np.sum(gained[window.live & withheld]))
        if (samples := samples + window.data.size) >= _SAMPLES:
            break
    return bool(explained[0] >= _ENOUGH * explained[1])

"""Which of two models suits a binned survey: the fit at true positions, or CP on the grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from seisdask.core.method import Array, Window
from seisdask.ops.centring import Gathers

_WITHHELD_SHARE = 0.1
_SAMPLES = 350_000  # Windows are tried, from the strongest down, until they hold this many.


def suits_true_positions(windows: Sequence[Window], on_grid: Callable[[Window], Array | None]) -> bool:
    """Whether the fit has the smaller error at the bins' centres.

    Each has its error on withheld traces. CP has more, which those cannot show: it leaves out the change from a
    trace's position to its centre. So it wins where bins are small, or where events are steep along the offsets.
    """
    excess, samples = 0.0, 0
    for window in sorted(windows, key=lambda each: -np.count_nonzero(each.live) * each.scale**2):
        withheld = np.random.default_rng(window.seed).random((*window.data.shape[:-1], 1)) < _WITHHELD_SHARE
        rest = replace(window, data=window.data * ~withheld, live=window.live & ~withheld, fill=True)
        gathers = Gathers(rest)
        data, scored = (each.reshape(gathers.data.shape) for each in (window.data, window.live & withheld))
        block = max(gathers.blocks(), key=lambda block: np.count_nonzero(scored[block]))
        wanted = gathers.centres[block][0, 0].reshape(-1, 2)
        if (fit := gathers.fit(block, wanted)) is None:
            continue
        gridded = np.zeros_like(data) if (result := on_grid(rest)) is None else result.reshape(data.shape)
        parts = data[block], gridded[block], fit.recorded(), fit.at_centres(wanted)
        true, by_cp, fitted, centres = (part.reshape(scored[block].shape)[scored[block]] for part in parts)
        excess += window.scale**2 * float(np.sum((true - fitted) ** 2 - (true - by_cp) ** 2 - (fitted - centres) ** 2))
        if (samples := samples + window.data.size) >= _SAMPLES:
            break
    return excess <= 0

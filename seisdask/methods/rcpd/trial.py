"""What suits a binned survey, judged on withheld traces: how detailed a fit at true positions, or CP on the grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seisdask.core.method import Array, Window
from seisdask.ops.centring import Gathers
from seisdask.ops.gather_fit import FitSettings

_WITHHELD_SHARE = 0.1
_SAMPLES = 1_500_000  # Windows are tried, from the strongest down, until they hold this many.
DETAILS = (1.0, 1.75, 2.5)
# More detail takes longer, and is less sure where gathers have few offsets. So it must cut the error to this share.
_WORTH_IT = 0.75


class _Trial:
    """One block of a window, with some traces withheld."""

    def __init__(self, window: Window) -> None:
        withheld = np.random.default_rng(window.seed).random((*window.data.shape[:-1], 1)) < _WITHHELD_SHARE
        self._rest = replace(window, data=window.data * ~withheld, live=window.live & ~withheld, fill=True)
        self._gathers = Gathers(self._rest)
        scored = (window.live & withheld).reshape(self._gathers.data.shape)
        self._block = max(self._gathers.blocks(), key=lambda block: np.count_nonzero(scored[block]))
        self._scored = scored[self._block]
        self._true = self._in_block(window.data)

    def fit_errors(self, detail: float) -> tuple[float, float]:
        """The energy of the fit's error, and of its change from the traces' positions to their centres."""
        wanted = self._gathers.centres[self._block][0, 0].reshape(-1, 2)
        if (fit := self._gathers.fit(self._block, wanted, FitSettings(detail=detail))) is None:
            return self._energy(self._true), 0.0
        fitted, centres = (
            each.reshape(self._scored.shape)[self._scored] for each in (fit.recorded(), fit.at_centres(wanted))
        )
        return self._energy(self._true - fitted), self._energy(fitted - centres)

    def error_of(self, kernel: Callable[[Window], Array | None]) -> float:
        result = kernel(self._rest)
        return self._energy(self._true if result is None else self._true - self._in_block(result))

    def _in_block(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._gathers.data.shape)[self._block][self._scored]

    def _energy(self, values: np.ndarray) -> float:
        return self._rest.scale**2 * float(np.sum(values**2))


def choose_model(windows: Sequence[Window], on_grid: Callable[[Window], Array | None]) -> dict[str, Any]:
    """The estimates `true_positions` and `offset_detail`.

    Besides its error on withheld traces, CP leaves out the change from a trace's position to its centre. So it wins
    where bins are small, or where events are steep along the offsets.
    """
    strongest = sorted(windows, key=lambda each: -np.count_nonzero(each.live) * each.scale**2)
    trials = [_Trial(window) for window in strongest[: max(_SAMPLES // windows[0].data.size, 1)]]
    chosen, errors = DETAILS[0], np.array([trial.fit_errors(DETAILS[0]) for trial in trials])
    for detail in DETAILS[1:]:
        finer = np.array([trial.fit_errors(detail) for trial in trials])
        if finer[:, 0].sum() >= _WORTH_IT * errors[:, 0].sum():
            break
        chosen, errors = detail, finer
    error, change = errors[0]
    return {"true_positions": bool(error <= trials[0].error_of(on_grid) + change), "offset_detail": chosen}

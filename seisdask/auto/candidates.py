"""The methods that `auto` may try, and what each costs."""

import math
from collections.abc import Iterable

from seisdask.auto.diagnose import Diagnosis
from seisdask.methods.registry import method_class

# Rough CPU seconds for a million samples of a cube. Only their ratios and their order of size matter, and a table
# keeps the choice the same on any machine. The baselines are left out: each is one of these with a term switched off.
_SECONDS = {
    "fk": 0.06,
    "tlsm": 0.25,
    "dip-steered": 0.5,
    "srna": 0.5,
    "stisr": 0.7,
    "tsc-sac": 0.8,
    "drr": 1.0,
    "rcpd": 1.0,
    "fk-fill": 3.0,
    "refit": 0.5,
}
_FOLLOW_DIPS = ("fk", "dip-steered", "tsc-sac")  # On layered geology these lead the low-rank methods.
# A run costs 0.15 dB for each doubling of its CPU time, once that is over a minute.
_DB_A_DOUBLING, _FREE_SECONDS = 0.15, 60.0
_DB_A_PART = 0.01  # So that of two blends that score alike, the simpler wins.


def fitting_methods(space_axes: int, filling: bool) -> list[str]:
    """The methods for random noise that suit data of this shape."""
    kinds = (method_class(name) for name in _SECONDS if name != "refit" and (filling or name != "fk-fill"))
    return [k.name for k in kinds if k.space_axes[0] <= space_axes <= k.space_axes[1] and (k.fills or not filling)]


def worth_trying(space_axes: int, filling: bool, found: Diagnosis) -> list[str]:
    """Those that could lead on such data. The others are neither run nor compiled."""
    names = fitting_methods(space_axes, filling)
    if filling or not found.related or space_axes > 2:
        return [name for name in names if name != "srna" or not found.related]
    if found.dense:
        return [
            name for name in names if name in _FOLLOW_DIPS or (name == "stisr" and (found.spiky or space_axes == 2))
        ]
    return [name for name in names if name != "srna" and (name != "tlsm" or space_axes == 2)]


def price_db(names: Iterable[str], survey_samples: int) -> float:
    """What running these methods over the whole survey must gain, to be worth its time."""
    seconds = [_SECONDS[name] * survey_samples / 1e6 for name in names]
    return _DB_A_DOUBLING * math.log2(1 + sum(seconds) / _FREE_SECONDS) + _DB_A_PART * len(seconds)

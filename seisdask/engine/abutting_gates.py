"""Steps of a chain whose gates abut. Each fades out inside its own gate, which would leave the noise between them."""

import itertools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from seisdask.core import history
from seisdask.engine.options import Options


def gate_reach(source: xr.DataArray, options: Options) -> tuple[float, float]:
    """How far in ms to extend the gate's top and base, into the gates of the steps just before this one."""
    own = history.without_folders(options.model_dump(mode="json"))
    earlier = itertools.takewhile(lambda step: "controls" in step, reversed(history.steps(source)))
    defaults = Options().model_dump(mode="json")
    others = [defaults | history.without_folders(step["controls"]) for step in earlier]

    def reach(edge: str, opposite: str) -> float:
        abutting = [each for each in others if own[edge] is not None and _place(each, opposite) == _place(own, edge)]
        # This step is then at full strength by the time that the earlier one has fallen to a half.
        return max((options.gate_taper_ms + each["gate_taper_ms"] / 2 for each in abutting), default=0.0)

    return reach("gate_top", "gate_base"), reach("gate_base", "gate_top")


def _place(controls: Mapping[str, Any], edge: str) -> tuple[Any, float]:
    place, shift_ms = controls[edge], controls[f"{edge}_shift_ms"]
    return (None, place + shift_ms) if isinstance(place, int | float) else (place or "open", shift_ms)

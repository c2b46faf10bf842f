"""What a gate's top or base can be: a time, a horizon's file, or a horizon in memory."""

import os
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, InstanceOf, PlainSerializer

GATE_KEYS = ("gate_top", "gate_base", "gate_top_shift_ms", "gate_base_shift_ms")
"""The options that say where a gate lies."""


class HorizonArray:
    """A horizon in memory: an array, a DataArray or a DataFrame. A history records only that there was one."""

    def __init__(self, values: Any) -> None:
        self.values = values

    def __str__(self) -> str:
        return f"an array of {' x '.join(map(str, self.values.shape))} values"


def _as_edge(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return value
    if isinstance(value, list | tuple):
        value = np.array(value, np.float64)
    if hasattr(value, "to_frame"):  # A pandas Series, whose index is its places.
        value = value.reset_index(name="z")
    if hasattr(value, "shape"):
        return HorizonArray(value) if value.shape else float(value)
    return value


_Array = Annotated[InstanceOf[HorizonArray], PlainSerializer(HorizonArray.__str__, return_type=str, when_used="json")]
GateEdge = Annotated[float | str | _Array | None, BeforeValidator(_as_edge)]

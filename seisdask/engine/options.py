"""The engine's keywords: the same in Python, on the command line and in job files."""

import os
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from seisdask.core.settings import Settings
from seisdask.engine.gate_edge import GateEdge, HorizonArray

Share = Annotated[float, Field(ge=0, le=1)]
Strength = Annotated[float, Field(ge=0, le=100)]
Overlap = Annotated[float, Field(ge=0, le=0.9)]
# In ms. No record is 100 s long, so a longer gate or AGC is a slip of the keyboard.
LONGEST_MS = 100_000
Device = Literal["cpu", "cuda", "auto"]


class Options(Settings):
    """How any method is applied to a survey."""

    window: tuple[PositiveInt, ...] | None = None
    """Traces and samples that the method sees at once, one number an axis. The method chooses by default."""
    overlap: Overlap | tuple[Overlap, ...] | None = None
    """The share of a window that it has in common with the next: one number, or one an axis."""
    device: Device = "cpu"
    """Where kernels run. `auto` takes a GPU on each worker that has one."""
    domain: Literal["shot", "gather", "offset"] | None = None
    """On pre-stack data, process each shot, gather or offset volume on its own."""
    estimates: dict[str, Any] | str | None = None
    """Saved estimates, or their file, to use in place of what would be found from the data."""
    noise_region: str | dict[str, Any] | None = None
    """A part of the survey that holds only noise, such as "time=0:300", from which to learn what the noise is like."""
    strength: Strength | tuple[tuple[float, Strength], ...] = 1.0
    """A factor on the noise that the method removes: one number, or (time in ms, factor) pairs."""
    add_back: Share | tuple[tuple[float, Share], ...] = 0.0
    """The share of the removed part to return: one number, or (time in ms, share) pairs."""
    gate_top: GateEdge = None
    """Change nothing above this time in ms, or above this horizon: a file or an array."""
    gate_base: GateEdge = None
    """Change nothing below this time in ms, or below this horizon: a file or an array."""
    gate_top_shift_ms: float = 0.0
    """Move the gate's top down by this much, or up if it is negative."""
    gate_base_shift_ms: float = 0.0
    """Move the gate's base down by this much, or up if it is negative."""
    gate_taper_ms: Annotated[float, Field(ge=0, le=LONGEST_MS)] = 40.0
    """The length, inside the gate, over which the method fades in."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """Change only these frequencies."""
    band_taper_hz: NonNegativeFloat = 5.0
    """The width, inside the band, over which the method fades in."""
    gain_power: Annotated[float, Field(ge=-4, le=4)] = 0.0
    """Multiply by time to this power before the method, and divide afterwards."""
    agc_ms: Annotated[float, Field(gt=0, le=LONGEST_MS)] | None = None
    """Apply AGC of this length before the method, and take it off afterwards."""

    @field_validator("window", "overlap", "band_hz", "add_back", "strength", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        """Lists as they are typed on a command line: `64,64,128`, `10:60`, `0:0.1,2000:0.4`."""
        if hasattr(value, "tolist"):
            return value.tolist()
        if not isinstance(value, str) or not {",", ":"} & set(value):
            return value
        items = [[part.strip() for part in item.split(":")] for item in value.strip("()[] ").split(",")]
        return [item[0] if len(item) == 1 else item for item in items]

    @field_validator("band_hz", mode="before")
    @classmethod
    def _one_range(cls, value: Any) -> Any:
        return value.replace(":", ",") if isinstance(value, str) else value

    @field_validator("window", mode="before")
    @classmethod
    def _one_axis(cls, value: Any) -> Any:
        return [value] if isinstance(value, int) or (isinstance(value, str) and value.isdigit()) else value

    @field_validator("estimates", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        top, base = self.gate_top, self.gate_base
        for name, edge, shift_ms in (("top", top, self.gate_top_shift_ms), ("base", base, self.gate_base_shift_ms)):
            if shift_ms and edge is None:
                raise ValueError(f"gate_{name}_shift_ms has nothing to move. Give gate_{name} too.")
        shifted = self.gate_top_shift_ms or self.gate_base_shift_ms
        if isinstance(top, float) and isinstance(base, float) and top >= base and not shifted:
            raise ValueError(f"gate_top ({top:g}) must be earlier than gate_base ({base:g}).")
        if self.band_hz and self.band_hz[0] >= self.band_hz[1]:
            raise ValueError(f"band_hz is {self.band_hz}: give the lower frequency first.")
        for name, pairs in (("add_back", self.add_back), ("strength", self.strength)):
            if isinstance(pairs, tuple) and (not pairs or any(a[0] >= b[0] for a, b in pairwise(pairs))):
                raise ValueError(f"{name} needs (time in ms, value) pairs with rising times, such as 0:0.1,2000:0.4.")
        return self

    def without_arrays(self) -> Self:
        """With words in place of a horizon in memory, which is too large to travel with every task."""
        return self.model_copy(update={name: str(edge) for name, edge in self if isinstance(edge, HorizonArray)})

    @classmethod
    def _label(cls) -> str:
        return "engine"


class FillOptions(Options):
    """How a method fills the missing traces of a survey."""

    fill: Literal["outline", "all"] = "outline"
    """Fill inside the survey's outline only, or the whole grid."""
    keep_recorded: bool = False
    """Leave the recorded traces exactly as they are."""
    halve: tuple[str, ...] = ()
    """Halve the trace spacing along these axes, such as "crossline", and fill the new traces."""

    @field_validator("halve", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        return [name.strip() for name in value.split(",")] if isinstance(value, str) else value

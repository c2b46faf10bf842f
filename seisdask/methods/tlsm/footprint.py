"""What a survey's footprint is, as its estimates record it, and the same in plain words."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from seisdask.core.errors import SeisdaskError
from seisdask.core.settings import Settings

# Footprint scales the traces, shifts them in time, or is added to them.
Kind = Literal["gain", "delay", "added"]
Lines = Literal["inline", "crossline", "trace"]

# The axes that stripes run along. An inline is a line of one inline number, so it lies along axis 1.
AXES: dict[str, tuple[int, ...]] = {"inline": (1,), "crossline": (0,), "both": (0, 1), "other": (), "none": ()}

_KIND_WORDS = {"gain": "gain", "delay": "time shifts", "added": "added amplitude"}
_MOST_NAMED = 3  # Regular stripes in the summary. The rest are mostly their harmonics.


class RegularStripes(Settings):
    """Stripes that repeat as `cos(2 pi (i cos(azimuth) + j sin(azimuth)) / period)`, at inline i and crossline j."""

    azimuth_deg: float
    period_bins: float = Field(ge=1.4)  # A checker of single bins has a period of sqrt(2).
    kinds: tuple[Kind, ...]

    @classmethod
    def of(cls, wavenumber: np.ndarray, kinds: tuple[Kind, ...]) -> Self:
        """From cycles a bin along each space axis."""
        across, along = (*wavenumber.tolist(), 0.0)[:2]
        azimuth_deg = round(math.degrees(math.atan2(along, across)), 2) % 180
        return cls(azimuth_deg=azimuth_deg, period_bins=round(1 / math.hypot(across, along), 3), kinds=kinds)

    def wavenumber(self, space_axes: int) -> np.ndarray:
        """Cycles a bin along each space axis. A 2D line has no azimuth."""
        angle = math.radians(self.azimuth_deg)
        return np.array([math.cos(angle), math.sin(angle)] if space_axes == 2 else [1.0]) / self.period_bins

    @property
    def grid_lines(self) -> str | None:
        """The lines of the grid that these stripes follow to within a degree, if any."""
        return {0: "inline", 90: "crossline"}.get(2 * round(self.azimuth_deg / 2) % 180)


class IrregularStripes(Settings):
    """A gain or a time shift of its own for each inline, each crossline, or each trace of a 2D line."""

    lines: Lines
    kinds: tuple[Literal["gain", "delay"], ...]


class Footprint(Settings):
    """All of a survey's footprint."""

    stripes: str = "none"
    """The lines that added stripes run along; "other" if all footprint is of the two sorts below."""
    regular: tuple[RegularStripes, ...] = Field(default=(), max_length=64)
    irregular: tuple[IrregularStripes, ...] = Field(default=(), max_length=3)

    @classmethod
    def read(cls, estimates: Mapping[str, Any]) -> Self:
        stripes = estimates.get("stripes", "none")
        if not isinstance(stripes, str) or stripes not in AXES:
            raise SeisdaskError(f"The estimate 'stripes' cannot be {stripes!r}. Make it one of: {', '.join(AXES)}.")
        if stripes == "none":
            return cls()
        return cls(stripes=stripes, regular=estimates.get("regular", ()), irregular=estimates.get("irregular", ()))

    def summary(self, space_axes: int) -> str:
        found = [
            f"regular stripes of {_in_words(each.kinds)} every {each.period_bins:.3g} bins"
            + (f" {_direction_in_words(each)}" if space_axes == 2 else "")
            for each in self.regular[:_MOST_NAMED]
        ]
        if more := len(self.regular[_MOST_NAMED:]):
            found.append(f"{more} weaker set{'s' * (more > 1)} of regular stripes")
        found += [f"irregular {_in_words(each.kinds)} from {each.lines} to {each.lines}" for each in self.irregular]
        if AXES[self.stripes]:
            found.append(
                f"stripes along the {'inlines and crosslines' if self.stripes == 'both' else self.stripes + 's'}"
            )
        return f"Footprint: {'; '.join(found)}." if found else "No footprint."


def _in_words(kinds: tuple[str, ...]) -> str:
    return " and ".join(_KIND_WORDS[kind] for kind in kinds)


def _direction_in_words(stripes: RegularStripes) -> str:
    if stripes.grid_lines:
        return f"along the {stripes.grid_lines}s"
    return f"at an azimuth of {stripes.azimuth_deg:.0f} degrees from the inlines"

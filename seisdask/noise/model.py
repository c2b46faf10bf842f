"""The noise model: what a survey's random noise is like, apart from its local level.

At wavenumber k and frequency f, the noise's power is

    N(k, f) = level(place, time) * (independent(f) + shared(f) * B(k, f))

The first part differs from trace to trace. The second is what stacking and migration leave: neighbours share it, so
it lies at low wavenumbers. B has a mean of 1 over k. The level is measured in each window, by `noise.level`.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from seisdask.core.errors import SeisdaskError
from seisdask.core.settings import Settings

KEY = "noise_model"  # Among a method's estimates.

Edge = Literal["bell", "shoulder", "plateau"]
# Correlation falls to a half at a lag of about this over the half-power wavenumber, for every edge.
HALF_LAG_TIMES_WAVENUMBER = 0.25


class NoiseModel(Settings):
    """A survey's random noise. With no values it is white, and independent from trace to trace."""

    summary: str = ""
    """The model in words, as it was found. Editing it changes nothing."""
    level: float = Field(default=1.0, gt=0, le=10)
    """A factor on the noise's RMS amplitude, as it is measured at each place and time."""
    ceiling: PositiveFloat | None = None
    """The most that the noise's RMS amplitude reaches anywhere, in the survey's units. It is found for raw records,
    whose first arrivals are too steep and too brief to be told from noise in any other way."""
    hz: tuple[NonNegativeFloat, ...] = Field(default=(0.0,), min_length=1)
    """The frequencies of the two spectra."""
    independent: tuple[NonNegativeFloat, ...] = (1.0,)
    """The relative power of the noise that differs from trace to trace."""
    shared: tuple[NonNegativeFloat, ...] = (0.0,)
    """The relative power of the noise that neighbouring traces share."""
    correlation_traces: dict[str, Annotated[float, Field(ge=0, le=16)]] = Field(default_factory=dict)
    """Along each axis, how far apart two traces are when their shared noise is half alike."""
    edge: Edge = "bell"
    """How the shared noise falls off with wavenumber: gently as a "bell", or abruptly as a "plateau"."""
    dip_limit: float = Field(default=0.0, ge=0, le=1)
    """0 if the correlation is the same at all frequencies, and 1 if it shortens in step with the period, as when a
    migration limits the noise's dips."""
    reference_hz: PositiveFloat = 30.0
    """The frequency at which `correlation_traces` holds."""

    @model_validator(mode="after")
    def _check_spectra(self) -> Self:
        if not len(self.hz) == len(self.independent) == len(self.shared):
            raise ValueError("In the noise model, give `independent` and `shared` one value for each of `hz`.")
        if any(low >= high for low, high in pairwise(self.hz)):
            raise ValueError("In the noise model, `hz` must rise.")
        if not any(self.independent) and not any(self.shared):
            raise ValueError("In the noise model, `independent` and `shared` are all zero. Give some power to one.")
        return self

    @classmethod
    def among(cls, estimates: Mapping[str, Any]) -> Self:
        values = estimates.get(KEY, {})
        if not isinstance(values, Mapping):
            raise SeisdaskError(
                f"The estimate {KEY!r} must hold names and their values, as --save-estimates writes it."
            )
        return cls(**values)

    @classmethod
    def _label(cls) -> str:
        return "noise model"

    def is_shared(self, axes: Sequence[str]) -> bool:
        return any(self.shared) and any(self.correlation_traces.get(axis) for axis in axes)

    def power(self, axes: Sequence[str], wavenumbers: Sequence[np.ndarray], hertz: np.ndarray) -> np.ndarray:
        """N at a level of 1, as (*wavenumbers, frequencies). Wavenumbers are in cycles a trace, and evenly spread.

        It has length 1 along an axis on which it does not vary.
        """
        independent, shared = (np.interp(hertz, self.hz, values) for values in (self.independent, self.shared))
        lags = [self.correlation_traces.get(axis, 0.0) * any(self.shared) for axis in axes]
        scaled = [
            k * lag / HALF_LAG_TIMES_WAVENUMBER if lag else np.zeros(1)
            for k, lag in zip(wavenumbers, lags, strict=True)
        ]
        radius2 = sum((k**2 for k in np.ix_(*scaled)), np.zeros([1] * len(axes)))[..., None]
        shape = falloff(radius2 / width_factor(hertz / self.reference_hz, self.dip_limit) ** 2, self.edge)
        total = independent + shared * shape / shape.mean(axis=tuple(range(len(axes))))
        return (total + 1e-6 * max(*self.independent, *self.shared)).astype(np.float32)


def falloff(radius2: np.ndarray, edge: Edge) -> np.ndarray:
    """B, from the squared wavenumber in units of that at which the power has halved."""
    if edge == "bell":
        return np.exp(-math.log(2) * np.minimum(radius2, 60))
    return 1 / (1 + np.minimum(radius2, 1e4) ** (2 if edge == "shoulder" else 4))


def width_factor(relative_frequency: np.ndarray, dip_limit: float) -> np.ndarray:
    """How much wider in wavenumber the shared noise is than at the reference frequency."""
    # Short blocks mix the lowest frequencies with their neighbours.
    return np.hypot(relative_frequency, 0.25) ** dip_limit

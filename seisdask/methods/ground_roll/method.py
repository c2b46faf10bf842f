"""Ground roll: surface waves that are slower and lower in frequency than the reflections, and often far stronger.

1. Find the cone: how fast its edge moves out from the source, and how high its frequencies reach.
2. Inside it, mark the times and frequencies that are stronger than the reflections outside it lead one to expect.
3. Predict the roll there from nearby traces, with one phase velocity for each frequency, and subtract it as far as
   it matches. This is done twice, for a second mode.
4. What still stands out is scattered roll. Replace it with the reflections, predicted from the neighbouring traces.

Outside the cone and above its band, the record is left as it was.

References
----------
Park, Miller and Xia (1998), Imaging dispersion curves of surface waves on multi-channel record, SEG Expanded
Abstracts. Step 3 scans for phase velocity in a like way, in local groups of traces.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window
from seisdask.methods.ground_roll.cone import clearest_cone, possible_distances
from seisdask.methods.ground_roll.record import FEWEST_TRACES, Record
from seisdask.methods.ground_roll.removal import Limits, ground_roll
from seisdask.ops.shot_records import record_window, records

_FEWEST_SAMPLES = 32
# Noise or gaps can mimic a cone on a record or two, with scores of up to 8. `auto` acts only beyond these.
_CERTAIN_RECORDS, _CERTAIN_SCORE = 4, 12.0
_FOUND_SHARE = 0.25  # Of the sampled records.
_USUAL_MAX_HZ = 30.0  # For a cone that the user gives, where none is found.


class GroundRoll(Method):
    """Removes ground roll from land shot records. It finds the cone and its band, and changes nothing outside them.

    >>> import numpy as np
    >>> import seisdask as sd
    >>> from scipy.signal import gausspulse
    >>> seconds, metres = np.arange(400) * 0.004, np.arange(1, 61)[:, None] * 10.0
    >>> reflections = sum(gausspulse(seconds - np.hypot(t, metres / 2500), 35, 1) for t in np.arange(0.1, 1.6, 0.13))
    >>> roll = 10 * gausspulse(seconds - metres / 400, 10, 0.8)
    >>> result = sd.denoise(reflections + roll, "ground-roll", dt_ms=4)
    >>> bool((result - reflections).std() < 0.05 * roll.std())
    True
    """

    name = "ground-roll"
    space_axes = (1, 8)
    default_overlap = 0.125
    working_copies = 80.0

    max_velocity: float | None = Field(None, gt=0, le=1e5)
    """The speed of the cone's fast edge, in the offsets' units a second. By default it is found from the data."""
    min_velocity: float | None = Field(None, gt=0, le=1e5)
    """The speed of the cone's slow edge. By default it has none, and scattered roll behind the cone goes too."""
    max_hz: float | None = Field(None, gt=0)
    """The highest frequency of the ground roll. By default it is found from the data."""
    min_hz: float = Field(0.0, ge=0)
    """The lowest frequency of the ground roll."""
    trace_spacing: float | None = Field(None, gt=0, le=1e5)
    """The distance between traces, for giving velocities on records that have no offsets."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for low, high in (("min_velocity", "max_velocity"), ("min_hz", "max_hz")):
            if (getattr(self, low) or 0) >= (getattr(self, high) or math.inf):
                raise ValueError(f"The ground-roll setting {low!r} must be below {high!r}.")
        return self

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        return record_window(shape)

    def coordinate_names(self) -> tuple[str, ...]:
        return ("offset",)

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        """The cone that the sampled records share."""
        sampled = [(record, distances) for window in windows for _, record, distances in self._records(window)]
        cones = [cone for each in sampled if (cone := clearest_cone(*each)).found]
        if not cones or len(cones) < _FOUND_SHARE * len(sampled):
            nothing = {"summary": "No ground roll stands out.", "max_velocity": None, "max_hz": None}
            return {"found": False, "certain": False, **nothing}
        velocity, max_velocity, max_hz = np.median([(c.velocity, c.max_velocity, c.max_hz) for c in cones], axis=0)
        in_traces = self.trace_spacing is None and all(len(distances) > 1 for _, distances in sampled)
        return {
            "found": True,
            "certain": bool(len(cones) >= _CERTAIN_RECORDS or max(cone.score for cone in cones) >= _CERTAIN_SCORE),
            "summary": (
                f"Ground roll on {len(cones)} of the {len(sampled)} records sampled moves out at about {velocity:.0f} "
                f"{'traces' if in_traces else 'metres or feet'} a second, and reaches {max_hz:.0f} Hz."
            ),
            "max_velocity": float(f"{max_velocity:.3g}"),
            "max_hz": round(float(max_hz), 1),
        }

    def apply(self, window: Window) -> np.ndarray | None:
        if window.data.shape[-2] < FEWEST_TRACES or window.data.shape[-1] < _FEWEST_SAMPLES:
            return None
        max_velocity = self.max_velocity or window.estimates.get("max_velocity")
        max_hz = self.max_hz or window.estimates.get("max_hz") or _USUAL_MAX_HZ
        if max_velocity is None:
            return window.data
        limits = Limits(min_velocity=self.min_velocity, max_velocity=max_velocity, min_hz=self.min_hz, max_hz=max_hz)
        result = window.data.copy()
        for index, record, distances in self._records(window):
            distance = distances[0] if len(distances) == 1 else clearest_cone(record, distances).distance
            result[index] -= ground_roll(record, distance, limits)
        return result

    def _records(self, window: Window) -> Iterator[tuple[tuple, Record, list[np.ndarray]]]:
        """Each record's index, the record, and its traces' distances from the source, or some guesses at them."""
        for index, distance in records(window):
            if len(index[-1]) < FEWEST_TRACES or window.data.shape[-1] < _FEWEST_SAMPLES:
                continue
            record = Record(window.data[index], window.live[index], window.dt_ms, window.start_ms)
            if distance is not None:
                yield index, record, [distance]
            elif self.trace_spacing is None and (self.max_velocity or self.min_velocity):
                raise SeisdaskError(
                    "A velocity was given for ground-roll, but these traces have no offsets. "
                    "Give the setting 'trace_spacing' too, or leave the velocities to be found."
                )
            else:
                spacing = self.trace_spacing or 1.0
                yield index, record, [spacing * each for each in possible_distances(record, index[-1])]

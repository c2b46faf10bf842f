"""Normal moveout of a whole survey, and its inverse."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from pydantic import Field, field_validator

from seisdask.core import history
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.region import Region
from seisdask.core.settings import Settings
from seisdask.core.survey import as_survey, live_traces, over_traces, require_known_interval
from seisdask.io import region_reader
from seisdask.io.read.derived import derived_array
from seisdask.io.read.lazy import Reader, volume_of
from seisdask.prestack.moveout_loops import correct_moveout
from seisdask.prestack.traces import claims_degrees, header_field, map_unit, trace_values
from seisdask.prestack.velocity import METRES_A_FOOT, Velocity, VelocityLike, read_velocity

STRETCH_MUTE = 0.5
# Traces are moved this many at a time, which bounds the memory that their velocities take.
_BATCH_TRACES = 2048


class MoveoutSettings(Settings):
    """What `nmo` and `bin` share."""

    velocity: Any = None
    """A velocity table's path, its rows, or one number: two-way time against RMS velocity."""
    stretch_mute: Annotated[float, Field(gt=0, le=10)] | None = STRETCH_MUTE
    """Mute where moveout exceeds this share of the zero-offset time. None mutes nothing."""

    @field_validator("stretch_mute", mode="before")
    @classmethod
    def _a_share(cls, value: Any) -> Any:
        if isinstance(value, str) and value.lower() == "none":
            return None
        if isinstance(value, str) and value.replace(".", "", 1).isdecimal():
            value = float(value)
        if isinstance(value, int | float) and value > 10:
            raise ValueError(f"stretch_mute is a share, not a percentage: for {value:g}%, give {value / 100:g}.")
        return value


class NmoSettings(MoveoutSettings):
    """The keyword arguments of `nmo`."""

    velocity: Any
    """A velocity table's path, its rows, or one number: two-way time against RMS velocity."""
    inverse: bool = False
    """Put the moveout back."""

    @classmethod
    def _label(cls) -> str:
        return "nmo"


@dataclass(frozen=True, eq=False)
class Moveout:
    """One velocity field's moveout on one time axis."""

    velocity: Velocity
    times_ms: np.ndarray
    stretch_mute: float | None
    inverse: bool = False
    by_trace: ClassVar[bool] = True  # Each trace is moved alone, so a save may apply this to any part of a chunk.

    @classmethod
    def of(cls, survey: xr.DataArray, settings: MoveoutSettings, inverse: bool = False) -> "Moveout":
        if "time" not in survey.dims or survey.sizes["time"] < 2:
            raise SeisdaskError("NMO needs traces in time. This survey is in depth, or is a single time slice.")
        require_known_interval(survey)
        velocity, unit = read_velocity(settings.velocity), map_unit(survey)
        if {velocity.unit, unit} == {"m", "ft"}:
            warnings.warn(
                f"The velocities are in {velocity.unit}/s and the survey's header says that its distances are "
                f"in {unit}, so they were converted. If it is wrong, take the unit out of the table's header.",
                SeisdaskWarning,
                stacklevel=3,
            )
            velocity = replace(velocity, speeds=velocity.speeds * METRES_A_FOOT ** (1 if unit == "m" else -1))
        return cls(velocity, survey["time"].values.astype(np.float64), settings.stretch_mute, inverse)

    def __call__(self, traces: np.ndarray, offsets: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
        """`offsets`, and the `numbers` that the velocity is keyed by, have one value a trace."""
        flat = traces.reshape(-1, traces.shape[-1])
        offsets = np.nan_to_num(offsets).ravel()
        places = np.column_stack([np.empty((len(flat), 0)), *(np.nan_to_num(n).ravel() for n in numbers)])
        result = np.empty(flat.shape, np.float32)
        for start in range(0, len(flat), _BATCH_TRACES):
            batch = slice(start, start + _BATCH_TRACES)
            distinct, which = np.unique(places[batch], axis=0, return_inverse=True)
            velocities = self.velocity.at(distinct, self.times_ms)
            result[batch] = correct_moveout(
                flat[batch], self.times_ms, offsets[batch], velocities, which.ravel(), self.stretch_mute, self.inverse
            )
        return result.reshape(traces.shape)

    def __dask_tokenize__(self) -> Any:
        return tokenize(self.velocity.digest, self.times_ms, self.stretch_mute, self.inverse)

    def check_places(self, numbers: list[np.ndarray]) -> None:
        """Refuse picks that are keyed by numbers which the traces lack, or that lie elsewhere."""
        if not numbers:
            return
        keys = " and ".join(self.velocity.keys)
        if not any(values.any() for values in numbers):
            raise SeisdaskError(
                f"The velocities are given by {keys}, but the traces have no such numbers. Bin the survey "
                "first, say where its line numbers are with --inline-byte, or give one function for all."
            )
        for key, values, picked in zip(self.velocity.keys, numbers, self.velocity.places.T, strict=True):
            low, high = np.nanmin(values), np.nanmax(values)
            # A region at the edge of a survey may lie wholly beyond the picks, but by less than they lie apart.
            reach = np.diff(np.unique(picked)).max() if np.ptp(picked) else np.inf
            first, last = picked.min(), picked.max()
            if (high < first and low < first - reach) or (low > last and high > last + reach):
                raise SeisdaskError(
                    f"The velocities were picked at {key} {first:g} to {last:g}, but the traces lie at {low:g} to "
                    f"{high:g}. Renumber the table if the two count differently, or give the one function that "
                    "these traces should take."
                )

    def details(self, given: VelocityLike) -> dict[str, Any]:
        """What an output records."""
        source = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        return {"velocity": self.velocity.summary(source), "stretch_mute": self.stretch_mute}


def nmo(
    survey: xr.DataArray,
    velocity: VelocityLike,
    *,
    inverse: bool = False,
    stretch_mute: float | None = STRETCH_MUTE,
) -> xr.DataArray:
    """Correct each trace for normal moveout at its offset. The result is lazy if the survey is.

    Parameters
    ----------
    velocity
        RMS velocities: the path of a table, its rows, or one number. A row is two-way time and velocity,
        optionally after an inline and a crossline, or after a CDP.
    inverse
        Put the moveout back.
    stretch_mute
        Mute where moveout exceeds this share of the zero-offset time. None mutes nothing.
    """
    settings = NmoSettings(velocity=velocity, inverse=inverse, stretch_mute=stretch_mute)
    survey = as_survey(survey)
    moveout = Moveout.of(survey, settings, settings.inverse)
    numbers = [trace_values(survey, key) for key in moveout.velocity.keys]
    live = live_traces(survey)
    moveout.check_places([values[live] for values in numbers] if live.any() else [])
    per_trace = [_offsets(survey), *numbers]

    if survey.chunks is None:
        data = moveout(survey.values, *per_trace)
    else:
        whole = survey.data.rechunk({-1: -1})
        token = tokenize("nmo", survey.data.name, moveout, [np.ascontiguousarray(each) for each in per_trace])
        if volume_of(survey) is not None:
            data = derived_array(survey, token, partial(_reader, moveout, per_trace), whole.chunks)
        else:
            # An earlier lazy step stays in the graph, so that its work is shared between blocks.
            chunks = (*whole.chunks[:-1], 1)
            columns = [da.from_array(v[..., None], chunks, f"header-{k}-{token}") for k, v in enumerate(per_trace)]
            data = da.map_blocks(moveout, whole, *columns, name=f"nmo-{token}", meta=whole._meta)
    details = moveout.details(velocity)
    return history.record(survey.copy(deep=False, data=data), "nmo", inverse=settings.inverse, **details)


def _offsets(survey: xr.DataArray) -> np.ndarray:
    parts = [
        over_traces(survey, survey[name] + survey.coords.get(f"shift_{name}", 0))
        for name in ("offset_x", "offset_y")
        if name in survey.coords
    ]
    if parts:
        return np.hypot(*parts) if len(parts) == 2 else parts[0]
    offsets = trace_values(survey, "offset")
    if "offset" in survey.coords or offsets.any():
        return offsets
    ends = [[header_field(survey, f"{end}_{part}") for part in "xy"] for end in ("source", "receiver")]
    offsets = np.hypot(*np.subtract(ends[0], ends[1]))
    if not (offsets.any() and all(np.any(end) for end in ends)) or claims_degrees(survey):
        raise SeisdaskError(
            "NMO needs each trace's offset, but this survey has none: not in header bytes 37-40, and not as "
            "source and receiver coordinates. If it is stacked, it has no moveout."
        )
    return offsets


def _reader(moveout: Moveout, per_trace: list[np.ndarray], survey: xr.DataArray, region: Region) -> Reader:
    space = region[:-1]
    values = [np.array(each[space]) for each in per_trace]
    return partial(_moved, region_reader(survey, space), moveout, values, region[-1])


def _moved(read: Reader, moveout: Callable[..., np.ndarray], values: list[np.ndarray], times: slice) -> np.ndarray:
    return moveout(read(), *values)[..., times]

"""A survey before and after processing, on one grid."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError
from seisdask.core.missing import recorded_samples
from seisdask.core.region import Region
from seisdask.core.survey import USUAL_DT_MS, as_survey, live_traces, sample_interval, sizes_text
from seisdask.io import open_region, region_reader, storage, workers
from seisdask.io.read.lazy import Reader, select, volumes_read_by
from seisdask.io.read.opening import holds_an_array

SurveyOrPath = xr.DataArray | np.ndarray | str | os.PathLike[str]


@dataclass(frozen=True)
class Block:
    """The same samples of both surveys. What is dead or not finite is zero."""

    before: np.ndarray
    after: np.ndarray
    removed: np.ndarray  # Zero where nothing was recorded: a filled trace is not a removed one.
    recorded: np.ndarray
    non_finite: np.ndarray  # Where a recorded sample came back as NaN or infinity.

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray, live: np.ndarray, live_after: np.ndarray) -> "Block":
        recorded, finite = recorded_samples(before, live), np.isfinite(after)
        before = np.where(recorded, before, np.float32(0))
        after = np.where(finite & live_after[..., None], after, np.float32(0))
        return cls(before, after, (before - after) * recorded, recorded, recorded & ~finite)

    def part(self, region: Region) -> "Block":
        return Block(*(values[region] for values in vars(self).values()))


@dataclass(frozen=True)
class Pair:
    before: xr.DataArray
    after: xr.DataArray
    cropped: bool = False  # Whether `before` was cut down to match `after`.

    @classmethod
    def of(cls, before: SurveyOrPath, after: SurveyOrPath, dt_ms: float | None = None) -> "Pair":
        """`after` may be a crop of `before`. A bare array takes the axes of the other survey."""
        before, after = opened(before), opened(after)
        numbered = isinstance(before, xr.DataArray) and isinstance(after, xr.DataArray)
        if not numbered and np.shape(before) != np.shape(after):
            raise SeisdaskError(
                f"The arrays have the shapes {np.shape(before)} and {np.shape(after)}. Give the same samples of "
                "both: a bare array does not say where it was cropped."
            )
        first, second = survey_of(before, dt_ms, like=after), survey_of(after, dt_ms, like=before)
        matched = _cropped_to(first, second)
        return cls(matched, second.transpose(*matched.dims), matched.size < first.size)

    @classmethod
    def alone(cls, source: SurveyOrPath, dt_ms: float | None = None) -> "Pair":
        """One survey as both before and after, so that it can be described or drawn."""
        survey = survey_of(source, dt_ms)
        return cls(survey, survey)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.after.dims))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.after.shape

    @cached_property
    def numbers(self) -> tuple[np.ndarray, ...]:
        """Survey numbers along each axis, and ms along the last."""
        return tuple(self.after[dim].values for dim in self.dims)

    @cached_property
    def dt_ms(self) -> float:
        return sample_interval(self.after)

    @cached_property
    def live(self) -> tuple[np.ndarray, np.ndarray]:
        return live_traces(self.before), live_traces(self.after)

    @cached_property
    def client(self) -> Any:
        """The Dask client whose workers measure the pair. None if there is none, or the samples are in this process."""
        if self.before.chunks is None or self.after.chunks is None:
            return None
        paths = [volume.source.paths for each in (self.before, self.after) for volume in volumes_read_by(each)]
        return workers.client_for([path for own in paths for path in own], self.after.nbytes)

    def reader(self, region: Region) -> Callable[[], Block]:
        """A small function that reads a block, in any process."""
        reads = [region_reader(survey, region) for survey in (self.before, self.after)]
        return partial(_read_block, reads, [np.array(live[region[:-1]]) for live in self.live])

    def read(self, region: Region) -> Block:
        return self.reader(region)()


def _read_block(reads: Sequence[Reader], live: Sequence[np.ndarray]) -> Block:
    return Block.of(*(np.asarray(read()) for read in reads), *live)


def opened(source: SurveyOrPath) -> xr.DataArray | np.ndarray:
    return open_region(source, None) if isinstance(source, str | os.PathLike) else source


def survey_of(source: SurveyOrPath, dt_ms: float | None = None, like: Any = None) -> xr.DataArray:
    """A survey from a path, a DataArray or a bare array."""
    if isinstance(source, str | os.PathLike):
        return open_region(source, None)
    if isinstance(source, xr.DataArray):
        return as_survey(source, dt_ms=dt_ms)
    if isinstance(like, xr.DataArray):
        axes = {dim: like[dim].values for dim in like.dims if dim in like.coords}
        return as_survey(xr.DataArray(source, axes, like.dims), dt_ms=dt_ms)
    return as_survey(source, dt_ms=USUAL_DT_MS if dt_ms is None else dt_ms)


def open_both(before: str, after: str, **reading: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """Open an input with the user's reading options, and its result with those that apply to it too."""
    segy = [not holds_an_array(storage.expand(path)[0]) for path in (before, after)]
    source = open_region(before, None, **(reading if segy[0] or not segy[1] else {}))
    return source, open_result(source, [after], **reading)


def open_result(source: xr.DataArray, paths: list[str], **reading: Any) -> xr.DataArray:
    """A result has its input's trace headers, so the line-number bytes in `reading` are tried first.

    It never needs `sample_format`, since its header states its format correctly.
    """
    inherited = {key: value for key, value in reading.items() if value is not None and key != "sample_format"}
    if inherited and not holds_an_array(storage.expand(paths)[0]):
        with suppress(SeisdaskError):
            result = open_region(paths, None, **inherited)
            _cropped_to(source, result)
            return result
    return open_region(paths, None)


def _cropped_to(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
    fix = "Give the survey that went into the processing first, and its result second."
    # One line picked from a cube keeps its number as a scalar.
    picked = [dim for dim in before.dims if dim in after.coords and not after[dim].ndim]
    if set(before.dims) != {*after.dims, *picked}:
        raise SeisdaskError(
            f"The survey before is {sizes_text(before)}, and the one after is {sizes_text(after)}. {fix}"
        )
    positions: dict[Any, Any] = {}
    for dim in before.dims:
        have, wanted = before[dim].values, np.atleast_1d(after[dim].values)
        found = _positions(have, wanted)
        resampled = dim == before.dims[-1] and found is not None and np.any(np.diff(found) != 1)
        if found is None or resampled:
            raise SeisdaskError(
                f"The surveys are not on one grid: {dim} is {_extent(have)} before, and {_extent(wanted)} after. "
                f"{fix} The result may be a crop of its input."
            )
        if dim in picked:
            positions[dim] = int(found[0])
        elif np.any(np.diff(found) != 1):
            positions[dim] = found
        elif len(found) < len(have):
            positions[dim] = slice(found[0], found[-1] + 1)
    if positions and all(isinstance(each, slice) for each in positions.values()):
        return select(before, tuple(positions.get(dim, slice(None)) for dim in before.dims))
    return before.isel(positions) if positions else before


def _positions(have: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    if np.array_equal(have, wanted):
        return np.arange(len(have))
    order = np.argsort(have)
    found = order[np.minimum(np.searchsorted(have[order], wanted - 1e-4), len(have) - 1)]
    return found if np.allclose(have[found], wanted, rtol=0, atol=1e-4) else None


def _extent(numbers: np.ndarray) -> str:
    return f"{numbers[0]:.10g} to {numbers[-1]:.10g} ({len(numbers)} values)"

"""What a job is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import AfterValidator, Field, field_validator

from seisdask.core.method import Method
from seisdask.core.settings import Settings
from seisdask.engine.apply import result_of
from seisdask.engine.options import Options
from seisdask.engine.plan import Plan
from seisdask.io import crop, open_region, open_traces
from seisdask.io.segy.samples import format_code
from seisdask.runtime.cluster import Cluster


def _a_format(choice: str | int) -> str | int:
    format_code(choice)  # Refused now, and not after the input has been scanned.
    return choice


SampleFormat = Annotated[str | int, AfterValidator(_a_format)]


class Input(Settings):
    path: tuple[str, ...] = Field(min_length=1)
    """A path, URL or glob, or a list of them."""
    region: str | dict[str, Any] | None = None
    """Survey numbers and ms, ends included: "inline=100:200,time=800:2000"."""
    inline_byte: int | None = None
    crossline_byte: int | None = None
    sample_format: SampleFormat | None = None
    duplicates: str | None = None
    sample_interval: float | None = None
    first_sample: float | None = None
    vertical: Literal["time", "depth"] | None = None

    @field_validator("path", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    def open(self, in_file_order: bool = False) -> xr.DataArray:
        reading = self.model_dump(exclude={"path", "region"}, exclude_none=True)
        if not in_file_order or self.duplicates:
            return open_region(self.path, self.region, **reading)
        survey = open_traces(self.path, **reading)
        return crop(survey, self.region) if self.region else survey


class Output(Settings):
    path: str = Field(min_length=1)
    content: Literal["result", "removed"] = "result"
    overwrite: bool = False
    sample_format: SampleFormat | None = None
    inline_byte: int | None = None
    crossline_byte: int | None = None


class Report(Settings):
    """A QC report on the methods that end a job. Its keys are those of `seisdask qc`."""

    path: str = Field(min_length=1)
    overwrite: bool = False
    gate_top: float | str | None = None
    gate_base: float | str | None = None
    horizon: float | str | None = None
    client: str = ""
    project: str = ""
    comment: str = ""
    display: dict[str, Any] = Field(default_factory=dict)
    fail: bool = False
    """End with status 3 if the result is flagged."""


@dataclass(frozen=True)
class MethodStep:
    """`denoise`, or with `FillOptions`, `reconstruct`."""

    method: Method
    options: Options
    reasons: tuple[str, ...] = ()  # Why `auto` chose these.

    def apply(self, survey: xr.DataArray) -> xr.DataArray:
        return result_of(Plan(survey, self.method, self.options, self.reasons))


@dataclass(frozen=True)
class PrestackStep:
    operation: str
    keywords: Mapping[str, Any]

    def apply(self, survey: xr.DataArray) -> xr.DataArray:
        from seisdask import prestack

        functions: dict[str, Callable[..., xr.DataArray]] = {
            "nmo": prestack.nmo,
            "bin": prestack.bin_traces,
            "predict": prestack.predict,
            "stack": prestack.stack,
        }
        return functions[self.operation](survey, **self.keywords)


Step = MethodStep | PrestackStep


@dataclass(frozen=True)
class Job:
    input: Input
    steps: tuple[Step, ...]
    outputs: tuple[Output, ...]
    cluster: Cluster = field(default_factory=Cluster)
    is_trial: bool = False  # On part of the survey, so it leaves the unfinished work of the whole job alone.
    report: Report | None = None

    @property
    def starts_by_binning(self) -> bool:
        operations = [step.operation if isinstance(step, PrestackStep) else "" for step in self.steps]
        return next((name for name in operations if name != "nmo"), "") == "bin"

    def open(self) -> xr.DataArray:
        """Traces that go to be binned need no geometry of their own, and may well share positions."""
        return self.input.open(in_file_order=self.starts_by_binning and not self.input.region)

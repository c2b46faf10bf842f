"""Arguments and flags that several commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    import xarray as xr

_READING, _WRITING = "Reading", "Writing"
_READING_KEYWORDS = (
    "inline_byte",
    "crossline_byte",
    "sample_format",
    "duplicates",
    "sample_interval",
    "first_sample",
    "vertical",
)

Inputs = Annotated[
    list[str],
    Argument(metavar="IN...", help="SEG-Y, SU, Zarr or .npy: a path or URL. Several SEG-Y files are one survey."),
]
Output = Annotated[str, Argument(metavar="OUT", help="The output: .sgy, .su or .zarr, a path or URL.")]
InlineByte = Annotated[
    int | None,
    Option(
        "--inline-byte",
        help="The trace header byte of the inline. 0 reads the traces in file order.",
        rich_help_panel=_READING,
    ),
]
CrosslineByte = Annotated[
    int | None,
    Option("--crossline-byte", help="The trace header byte of the crossline.", rich_help_panel=_READING),
]
SampleFormat = Annotated[
    str | None,
    Option(
        "--sample-format",
        help="The input's true sample format, such as ieee or ibm, where its header is wrong.",
        rich_help_panel=_READING,
    ),
]
Duplicates = Annotated[
    str | None,
    Option(
        "--duplicates",
        metavar="first|last|mean",
        help="What to read where traces share a cell.",
        rich_help_panel=_READING,
    ),
]
SampleInterval = Annotated[
    float | None,
    Option(
        "--sample-interval",
        help="The input's true sample interval, in ms or units of depth, where its headers lack it or are wrong.",
        rich_help_panel=_READING,
    ),
]
FirstSample = Annotated[
    float | None,
    Option(
        "--first-sample",
        help="The time in ms, or the depth, at which every trace starts, where the headers' delays are wrong.",
        rich_help_panel=_READING,
    ),
]
Vertical = Annotated[
    str | None,
    Option(
        "--vertical",
        metavar="time|depth",
        help="The input's vertical axis, where its headers do not say or are wrong.",
        rich_help_panel=_READING,
    ),
]
RegionFlag = Annotated[
    str | None,
    Option(
        "--region",
        help="Crop to survey numbers and ms, ends included: inline=100:200,time=800:2000.",
        rich_help_panel=_READING,
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output that exists.", rich_help_panel=_WRITING)]
OutputFormat = Annotated[
    str | None,
    Option("--output-format", help="The output's sample format, such as ieee or ibm.", rich_help_panel=_WRITING),
]
OutputInlineByte = Annotated[
    int | None,
    Option("--output-inline-byte", help="Write the inline at this header byte.", rich_help_panel=_WRITING),
]
OutputCrosslineByte = Annotated[
    int | None,
    Option("--output-crossline-byte", help="Write the crossline at this header byte.", rich_help_panel=_WRITING),
]
Workers = Annotated[
    int | None,
    Option("--workers", min=1, help="Local worker processes. One a core by default.", rich_help_panel="Running"),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="A running Dask scheduler. DASK_SCHEDULER_ADDRESS by default.",
        rich_help_panel="Running",
    ),
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A setting of the method. Repeat for more.")
]
Window = Annotated[
    str | None,
    Option("--window", metavar="64,64,128", help="Traces and samples. The method chooses by default."),
]
Overlap = Annotated[
    str | None, Option("--overlap", metavar="0.25", help="The share of a window in common with the next.")
]


def reading(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `open_survey`, from a command's `locals()`."""
    return {name: flags[name] for name in _READING_KEYWORDS if name in flags}


def open_input(flags: Mapping[str, Any]) -> "xr.DataArray":
    """A command's input, cropped if the command takes a region."""
    from seisdask.io import open_region

    return open_region(flags["inputs"], flags.get("region"), **reading(flags))

"""`seisdask bin`, `nmo`, `stack` and `predict`."""

import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any

from typer import Option

from seisdask.cli import options as shared
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError

_VELOCITY_HELP = "A table of time and RMS velocity, optionally by inline and crossline; or one number."

Text = str | None
StretchMute = Annotated[
    str,
    Option("--stretch-mute", metavar="SHARE|none", help="Mute where moveout exceeds this share of the time."),
]


def _grid(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Grid: found from the data unless given")


def bin_command(
    inputs: shared.Inputs,
    output: shared.Output,
    velocity: Annotated[Text, Option("--velocity", metavar="FILE", help=f"Apply NMO first. {_VELOCITY_HELP}")] = None,
    stretch_mute: StretchMute = "0.5",
    bin_size: Annotated[
        Text, _grid("--bin-size", "A[,B]", "The distance between inlines, and between crosslines.")
    ] = None,
    azimuth_deg: Annotated[
        float | None, _grid("--azimuth-deg", "ANGLE", "Where inline numbers grow, clockwise from north.")
    ] = None,
    origin: Annotated[Text, _grid("--origin", "X,Y", "The centre of the bin at inline 1, crossline 1.")] = None,
    corners: Annotated[
        list[str] | None, _grid("--corner", "IL,XL,X,Y", "Give three or four, in place of size, azimuth and origin.")
    ] = None,
    offset_bin_size: Annotated[
        Text, _grid("--offset-bin-size", "A[,B]", "The size of the bins of offset_x, and of offset_y.")
    ] = None,
    max_offset: Annotated[float | None, _grid("--max-offset", "DISTANCE", "Leave out longer offsets.")] = None,
    reciprocity: Annotated[
        bool, _grid("--reciprocity", "", "Bin a trace with those whose source and receiver are the other way round.")
    ] = False,
    azimuth_sectors: Annotated[
        int | None, _grid("--azimuth-sectors", "COUNT", "Bin by offset and azimuth, in place of offset_x and offset_y.")
    ] = None,
    coordinate_scale: Annotated[
        float | None,
        _grid("--coordinate-scale", "FACTOR", "Multiply the coordinates by this, and believe them over the offsets."),
    ] = None,
    inline_byte: shared.InlineByte = None,
    crossline_byte: shared.CrosslineByte = None,
    sample_format: shared.SampleFormat = None,
    sample_interval: shared.SampleInterval = None,
    first_sample: shared.FirstSample = None,
    vertical: shared.Vertical = None,
    overwrite: shared.Overwrite = False,
    output_format: shared.OutputFormat = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the grid and the fold, and write nothing.", rich_help_panel="Running")
    ] = False,
) -> None:
    """Bin pre-stack traces, in any order, onto a 5D grid of midpoints and offset vectors."""
    flags = dict(locals())
    from seisdask.io import open_traces
    from seisdask.prestack import BinSettings, bin_traces, describe_bins

    if corners and len(corners) < 3:
        raise SeisdaskError(f"A grid needs --corner three or four times, and it was given {len(corners)}.")
    settings: dict[str, Any] = {
        "velocity": velocity,
        "stretch_mute": stretch_mute,
        "bin_size": _numbers("--bin-size", bin_size, "12.5,25", 1, 2),
        "azimuth_deg": azimuth_deg,
        "origin": _numbers("--origin", origin, "512000,6104000", 2),
        "corners": [_numbers("--corner", each, "100,200,512000,6104000", 4) for each in corners or ()] or None,
        "offset_bin_size": _numbers("--offset-bin-size", offset_bin_size, "400,500", 1, 2),
        "max_offset": max_offset,
        "reciprocity": reciprocity,
        "azimuth_sectors": azimuth_sectors,
        "coordinate_scale": coordinate_scale,
    }
    BinSettings(**settings)  # Refuse a bad flag before the headers are scanned.

    def binned() -> Any:
        result = bin_traces(open_traces(inputs, **shared.reading(flags)), **settings)
        say(describe_bins(result), sys.stdout)
        return result

    if dry_run:
        with _remote_workers(flags):
            binned()
    else:
        _save(binned, flags)


def nmo_command(
    inputs: shared.Inputs,
    output: shared.Output,
    velocity: Annotated[str, Option("--velocity", metavar="FILE", help=_VELOCITY_HELP)],
    inverse: Annotated[bool, Option("--inverse", help="Put the moveout back.")] = False,
    stretch_mute: StretchMute = "0.5",
    region: shared.RegionFlag = None,
    inline_byte: shared.InlineByte = None,
    crossline_byte: shared.CrosslineByte = None,
    sample_format: shared.SampleFormat = None,
    duplicates: shared.Duplicates = None,
    sample_interval: shared.SampleInterval = None,
    first_sample: shared.FirstSample = None,
    vertical: shared.Vertical = None,
    overwrite: shared.Overwrite = False,
    output_format: shared.OutputFormat = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Correct each trace for normal moveout, or put it back."""
    flags = dict(locals())
    from seisdask.prestack import nmo

    settings: dict[str, Any] = {"inverse": inverse, "stretch_mute": stretch_mute}
    _save(lambda: nmo(shared.open_input(flags), velocity, **settings), flags)


def stack_command(
    inputs: shared.Inputs,
    output: shared.Output,
    region: shared.RegionFlag = None,
    inline_byte: shared.InlineByte = None,
    crossline_byte: shared.CrosslineByte = None,
    sample_format: shared.SampleFormat = None,
    duplicates: shared.Duplicates = None,
    sample_interval: shared.SampleInterval = None,
    first_sample: shared.FirstSample = None,
    vertical: shared.Vertical = None,
    overwrite: shared.Overwrite = False,
    output_format: shared.OutputFormat = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Average each NMO-corrected gather over its offsets."""
    flags = dict(locals())
    from seisdask.prestack import stack

    _save(lambda: stack(shared.open_input(flags)), flags)


def predict_command(
    inputs: shared.Inputs,
    output: shared.Output,
    positions: Annotated[
        str, Option("--positions", metavar="FILE", help="A table of source x and y, then receiver x and y.")
    ],
    overwrite: shared.Overwrite = False,
    output_format: shared.OutputFormat = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Predict the traces at a list of sources and receivers, from a binned survey."""
    flags = dict(locals())
    from seisdask.prestack import predict

    _save(lambda: predict(shared.open_input(flags), positions), flags)


def _numbers(flag: str, text: str | None, example: str, *counts: int) -> Any:
    if text is None:
        return None
    try:
        values = tuple(float(part) for part in text.lower().replace("x", ",").split(","))
    except ValueError:
        values = ()
    if len(values) not in counts:
        raise SeisdaskError(f"{flag} takes {' or '.join(map(str, counts))} numbers, such as {example}, not {text!r}.")
    return values[0] if len(values) == 1 else values


def _remote_workers(flags: Mapping[str, Any]) -> AbstractContextManager[Any]:
    """A scheduler is connected to first, so that its workers scan the input."""
    from seisdask.runtime.cluster import Cluster, on_its_scheduler

    return on_its_scheduler(Cluster(workers=flags["workers"], scheduler=flags["scheduler"]))


def _save(result: Callable[[], Any], flags: Mapping[str, Any]) -> None:
    from seisdask.runtime.cluster import Cluster, connected
    from seisdask.runtime.saving import save

    with _remote_workers(flags) as client:
        survey, workers = result(), None if client else flags["workers"]
        # These steps are light and release the GIL, so threads are done before processes would have started.
        with connected(Cluster(workers=workers), workers) if workers else nullcontext():
            save(survey, flags["output"], overwrite=flags["overwrite"], sample_format=flags["output_format"])
    say(f"Wrote {flags['output']}", sys.stdout)

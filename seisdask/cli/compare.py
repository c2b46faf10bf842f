"""`seisdask compare`: several methods, or a sweep of one setting, on a test cube."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

from seisdask.cli import display_flags as shown
from seisdask.cli import options as shared
from seisdask.cli.process import parse_settings
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError


def compare(
    inputs: shared.Inputs,
    report: Annotated[str, Argument(metavar="REPORT.html", help="The page to write.")],
    methods: Annotated[
        list[str] | None,
        Option("--method", metavar="NAME", help="Repeat it, or use commas. By default, all that suit the data."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option("--sweep", metavar="NAME=A,B,C", help="Try each of these values of a setting. Repeat for a grid."),
    ] = None,
    settings: shared.Settings = None,
    window: shared.Window = None,
    overlap: shared.Overlap = None,
    domain: Annotated[
        str | None, Option("--domain", metavar="shot|gather|offset", help="Process each of these on its own.")
    ] = None,
    clean: Annotated[
        str | None, Option("--clean", metavar="PATH", help="The true signal, to add SNR, PSNR and SSIM.")
    ] = None,
    reconstruct: Annotated[bool, Option("--reconstruct", help="Fill the missing traces too.")] = False,
    gate_top: Annotated[
        str | None, Option("--gate-top", metavar="MS|FILE", help="Process and score only below this time or horizon.")
    ] = None,
    gate_base: Annotated[
        str | None, Option("--gate-base", metavar="MS|FILE", help="Process and score only above this.")
    ] = None,
    colours: shown.Colours = None,
    clip_percent: shown.ClipPercent = None,
    display_agc_ms: shown.AgcMs = None,
    removed_gain: shown.RemovedGain = None,
    region: shared.RegionFlag = None,
    inline_byte: shared.InlineByte = None,
    crossline_byte: shared.CrosslineByte = None,
    sample_format: shared.SampleFormat = None,
    duplicates: shared.Duplicates = None,
    sample_interval: shared.SampleInterval = None,
    first_sample: shared.FirstSample = None,
    vertical: shared.Vertical = None,
    overwrite: shared.Overwrite = False,
    workers: Annotated[
        int | None,
        Option("--workers", min=1, help="Runs at a time. One a core by default.", rich_help_panel="Running"),
    ] = None,
) -> None:
    """Rank methods, or the values of one setting, on a test cube. No clean data is needed."""
    import dask

    from seisdask.qc.pages import comparison, page

    page.require_free(report, overwrite)
    flags = {"window": window, "overlap": overlap, "domain": domain, "gate_top": gate_top, "gate_base": gate_base}
    keywords = {**parse_settings(settings), **{name: value for name, value in flags.items() if value is not None}}
    for name in keywords.keys() & {"survey", "methods", "sweep", "clean", "reconstruct", "display", "dt_ms", "live"}:
        raise SeisdaskError(f"--set cannot set {name!r}. `seisdask methods NAME` lists a method's settings.")
    swept, display = _swept_values(sweep or []), shown.display_of(locals())
    survey = shared.open_input(locals())
    with dask.config.set(scheduler="threads", num_workers=workers):
        found = comparison.compare(
            survey,
            [name for names in methods for name in names.split(",") if name.strip()] if methods else None,
            sweep=swept,
            clean=clean,
            reconstruct=reconstruct,
            display=display,
            **keywords,
        )
    found.save(report, overwrite=overwrite)
    say(f"{found}\nWrote {report}", sys.stdout)


def _swept_values(flags: list[str]) -> dict[str, list[Any]]:
    """A setting that is named twice has the values of both."""
    swept: dict[str, list[Any]] = {}
    for flag in flags:
        if "=" not in flag:
            raise SeisdaskError(f"--sweep takes a setting and its values, such as rank=2,4,8, not {flag!r}.")
        for name, values in parse_settings([flag]).items():
            swept.setdefault(name, []).extend(values if isinstance(values, list) else [values])
    return swept

"""`seisdask qc`: a report on a result."""

import sys
from contextlib import nullcontext
from typing import Annotated

from typer import Argument, Exit, Option

from seisdask.cli import display_flags as shown
from seisdask.cli import options as shared
from seisdask.cli.terminal import say

# Not 1 or 2, so that a script can tell a flagged result from an error or a slip in the command.
FLAGGED_STATUS = 3


def qc(
    before: Annotated[
        str, Argument(metavar="BEFORE", help="The survey that was processed: a path, URL or quoted glob.")
    ],
    after: Annotated[str, Argument(metavar="AFTER", help="The result. It may be a crop.")],
    report: Annotated[str, Argument(metavar="REPORT.html", help="The page to write.")],
    gate_top: Annotated[
        str | None,
        Option("--gate-top", metavar="MS|FILE", help="Measure amplitudes below this. The processed gate by default."),
    ] = None,
    gate_base: Annotated[
        str | None, Option("--gate-base", metavar="MS|FILE", help="Measure amplitudes above this.")
    ] = None,
    horizon: Annotated[
        str | None, Option("--horizon", metavar="MS|FILE", help="Extract amplitudes and coherence along this.")
    ] = None,
    client: Annotated[str, Option("--client", metavar="TEXT", help="The client's name, for the page.")] = "",
    project: Annotated[str, Option("--project", metavar="TEXT", help="The project's name, for the page.")] = "",
    comment: Annotated[str, Option("--comment", metavar="TEXT", help="A comment, for the page.")] = "",
    fail: Annotated[bool, Option("--fail", help=f"End with status {FLAGGED_STATUS} if the result is flagged.")] = False,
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
        Option("--workers", min=1, help="Local worker processes, in place of threads.", rich_help_panel="Running"),
    ] = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Write a report that shows what was removed, and says whether any of it was signal."""
    from seisdask.io import crop
    from seisdask.qc.pages import client_report, page
    from seisdask.qc.pair import open_both
    from seisdask.runtime.cluster import Cluster, connected

    page.require_free(report, overwrite)
    display = shown.display_of(locals())
    reading, cluster = shared.reading(locals()), Cluster(workers=workers, scheduler=scheduler)
    with connected(cluster, cluster.local_workers()) if cluster.is_asked_for else nullcontext():
        source, result = open_both(before, after, **reading)
        result = crop(result, region) if region else result
        found = client_report.report(
            source,
            result,
            report,
            gate_top=gate_top,
            gate_base=gate_base,
            horizon=horizon,
            client=client,
            project=project,
            comment=comment,
            display=display,
            overwrite=overwrite,
        )
    say(f"{found}\nWrote {report}", sys.stdout)
    if fail and found.flagged:
        raise Exit(FLAGGED_STATUS)

"""`seisdask view`: a survey and its result in a browser."""

import sys
import time
import webbrowser
from typing import Annotated

from typer import Argument, Option

from seisdask.cli import display_flags as shown
from seisdask.cli import options as shared
from seisdask.cli.process import parse_settings
from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError


def view(
    before: Annotated[str, Argument(metavar="BEFORE", help="A survey: a path, URL or quoted glob.")],
    after: Annotated[str | None, Argument(metavar="[AFTER]", help="Its result. It may be a crop.")] = None,
    method: Annotated[
        str | None, Option("--method", metavar="NAME", help="In place of AFTER, try this method on what is in view.")
    ] = None,
    settings: shared.Settings = None,
    reconstruct: Annotated[bool, Option("--reconstruct", help="With --method, fill the missing traces too.")] = False,
    port: Annotated[int, Option("--port", min=0, max=65535, help="The port on loopback. 0 takes a free one.")] = 0,
    browser: Annotated[bool, Option("--browser/--no-browser", help="Open the page, or only print its address.")] = True,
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
) -> None:
    """Step through a survey and its result in a browser, or try a method's settings on it."""
    from seisdask import api
    from seisdask.io import crop, open_region
    from seisdask.qc.interactive import viewer
    from seisdask.qc.pair import open_both

    if after and method:
        raise SeisdaskError("Give AFTER to see a saved result, or --method to try one, but not both.")
    if (settings or reconstruct) and not method:
        raise SeisdaskError("--set and --reconstruct need a --method.")
    reading, display = shared.reading(locals()), shown.display_of(locals())
    source, result = open_both(before, after, **reading) if after else (open_region(before, region, **reading), None)
    if region:
        source, result = crop(source, region), None if result is None else crop(result, region)
    if method:
        result = (api.reconstruct if reconstruct else api.denoise)(source, method, **parse_settings(settings))
    running = viewer.view(source, result, display=display, port=port)
    say(f"{running}\nPress Ctrl-C to stop it.", sys.stdout)
    sys.stdout.flush()
    if browser:
        webbrowser.open(running.url)
    try:
        while True:
            time.sleep(60)
    except BaseException:  # Only a signal ends the wait, and for a viewer that is no failure.
        return

"""`seisdask reproduce`: a paper's experiments, run again."""

import sys
from typing import Annotated

from typer import Argument, Option

from seisdask.cli import options as shared
from seisdask.cli.terminal import say


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="tlsm, rcpd, stisr, tsc-sac or srna.")],
    page: Annotated[
        str | None, Argument(metavar="[PAGE.html]", help="The page to write. PAPER.html by default.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Use less data and fewer cases: about a minute.")] = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Run a paper's synthetic experiments, and write its figures beside ours."""
    from seisdask.reproduce.page import reproduce as write

    path = page or f"{paper.lower()}.html"
    write(paper, path, quick, overwrite)
    say(f"Wrote {path}", sys.stdout)

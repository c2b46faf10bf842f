"""`seisdask doctor`: whether this machine's GPU is ready for jobs."""

import sys
from typing import Annotated

from typer import Argument, Option

from seisdask.cli.terminal import say
from seisdask.core.errors import SeisdaskError


def doctor(
    names: Annotated[
        list[str] | None, Argument(metavar="[METHOD]...", help="All the built-in ones by default.")
    ] = None,
    timed: Annotated[bool, Option("--timed/--untimed", help="Time each method too.")] = True,
) -> None:
    """Check each method on this machine's GPU against its CPU. Show versions, speeds and what to install."""
    from seisdask.gpu import doctor
    from seisdask.methods.registry import method_class

    for name in names or ():
        method_class(name)
    installed, cards = doctor.versions(), doctor.cards()
    say(", ".join(f"{name} {version}" for name, version in installed.items()), sys.stdout)
    for card, driver in cards:
        say(f"{card}, driver {driver}", sys.stdout)
    if advice := doctor.what_to_install(cards, installed):
        if cards:
            raise SeisdaskError(advice)
        return say(f"{advice} Jobs run on the CPUs.", sys.stdout)
    failed = []
    for finding in doctor.findings(names or (), timed):
        say(finding.text(), sys.stdout)
        failed += [finding.name] * bool(finding.failure)
    if failed:
        raise SeisdaskError(f"These must not run on this GPU: {'; '.join(failed)}. Use device 'cpu' for them.")
    return None

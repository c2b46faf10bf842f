"""The flags of `qc`, `compare` and `view` that say how pictures are shown."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from seisdask.qc.display import Display


def _flag(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel="Display")


Colours = Annotated[str | None, _flag("--colours", "NAME", "amplitude, or a matplotlib colour map such as gray.")]
ClipPercent = Annotated[float | None, _flag("--clip-percent", "99", "The percentile at which the colour scale ends.")]
AgcMs = Annotated[float | None, _flag("--display-agc-ms", "MS", "Show sections with AGC of this length.")]
RemovedGain = Annotated[
    float | None, _flag("--removed-gain", "FACTOR", "Multiply the removed part. By default, enough to see it.")
]


def display_of(flags: Mapping[str, Any]) -> "Display":
    """From a command's `locals()`."""
    from seisdask.qc.display import Display

    given = {name: flags["display_agc_ms" if name == "agc_ms" else name] for name in Display.model_fields}
    return Display(**{name: value for name, value in given.items() if value is not None})

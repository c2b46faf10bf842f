"""Writing to the terminal. File names and header text stay text."""

import re
import sys
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def say(text: str, stream: TextIO | None = None) -> None:
    """A message on standard error, or on `stream`, with its control characters spelt out."""
    print(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], text), file=stream or sys.stderr, flush=True)

"""Writing to the terminal. File names and header text stay text."""

import sys
from typing import TextIO

from seisdask.core.errors import printable_lines


def say(text: str, stream: TextIO | None = None) -> None:
    """A message on standard error, or on `stream`, with its control characters spelt out."""
    print(printable_lines(text), file=stream or sys.stderr, flush=True)

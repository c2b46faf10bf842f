"""The errors and warnings that are addressed to the user."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# Control characters but tab and newline, marks that reverse the text round them, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class SeisdaskError(ValueError):
    """A fault that the user can mend. Its message names the cause, the place and the fix."""


class SeisdaskWarning(UserWarning):
    """Something about the data or the result that the user should know."""


def printable_lines(text: str) -> str:
    """Text with what cannot be printed spelt out: a file's name must not be able to steer a terminal or a page."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def printable(line: str) -> str:
    """As `printable_lines`, for what must stay on one line."""
    return printable_lines(line).replace("\n", r"\n")


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> SeisdaskError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.3)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none to choose from."
    return SeisdaskError(f"Unknown {kind} {name!r}.{hint}{choices}")

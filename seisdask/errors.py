"""The errors and warnings that are addressed to the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class SeisdaskError(ValueError):
    """A fault that the user can mend. Its message names the cause, the place and the fix."""


class SeisdaskWarning(UserWarning):
    """Something about the data or the result that the user should know."""


def printable(line: str) -> str:
    """One line with what cannot be printed spelt out: a file's name must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> SeisdaskError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.3)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none to choose from."
    return SeisdaskError(f"Unknown {kind} {name!r}.{hint}{choices}")

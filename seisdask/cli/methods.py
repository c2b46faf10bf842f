"""`seisdask methods`: the methods and their settings, read from their classes."""

import inspect
import textwrap
from typing import Annotated

from typer import Argument

from seisdask.core.errors import SeisdaskError


def methods(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A method whose settings to show.")] = None,
) -> None:
    """List the methods, or the settings of one."""
    from seisdask.methods.registry import method_class, method_names

    if name is None:
        width = 2 + max(map(len, method_names()))
        for each in method_names():
            try:
                method = method_class(each)
            except SeisdaskError as error:  # Another package's.
                print(_entry(f"{each:<{width}}", str(error)))
                continue
            summary = " ".join((inspect.getdoc(method) or "").split("\n\n")[0].split())
            print(_entry(f"{each:<{width}}", summary + (" Also for reconstruct." if method.fills else "")))
        print("\n`seisdask methods NAME` shows a method's settings.")
        return
    method = method_class(name)
    print(f"{method.name}: {inspect.getdoc(method)}\n\nSettings, for --set NAME=VALUE:")
    for key in method.model_fields:
        # A preset repeats a field only to change its default.
        fields = [own[key] for base in method.__mro__ if key in (own := getattr(base, "model_fields", {}))]
        description = next((field.description for field in fields if field.description), "")
        default = fields[0].default
        shown = "(required)" if fields[0].is_required() else "(not set)" if default is None else default
        print(f"\n  {key} = {str(shown).lower() if isinstance(default, bool) else shown}")
        print(_entry(" " * 6, " ".join(description.split())))


def _entry(lead: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * len(lead))

"""A method's estimates in a line of the log."""

import json
from collections.abc import Iterator
from typing import Any


def briefly(estimates: dict[str, Any]) -> str:
    return "; ".join(dict.fromkeys(part.rstrip(".") for part in _findings(estimates)))


def _findings(estimates: dict[str, Any]) -> Iterator[str]:
    """A sentence under "summary" stands for the figures beside it."""
    nested = {name: each for name, each in estimates.items() if isinstance(each, dict)}
    if "summary" in estimates:
        yield from filter(None, [str(estimates["summary"])])
    else:
        texts = {
            name: f"{value:.4g}" if isinstance(value, float) else json.dumps(value)
            for name, value in estimates.items()
            if name not in nested
        }
        yield from filter(
            None, [", ".join(f"{name} = {text}" if len(text) <= 40 else name for name, text in texts.items())]
        )
    for each in nested.values():
        if "summary" in each or "summary" not in estimates:
            yield from _findings(each)

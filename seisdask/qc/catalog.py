"""Every method by name, `auto` among them, and the keywords that go with one."""

import logging
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from seisdask.engine.options import Options
from seisdask.errors import SeisdaskError, unknown_name
from seisdask.methods.base import Method
from seisdask.methods.registry import REGISTRY, method_class

# The methods that are made of other methods, and so lie above the engine.
_COMPOSED = {"auto": ("seisdask.qc.auto", "Auto"), "combination": ("seisdask.engine.combination", "Combination")}
METHOD_NAMES = (*REGISTRY, *_COMPOSED)

log = logging.getLogger("seisdask")


def find_method(name: str) -> type[Method]:
    name = name.strip().lower()
    if name in _COMPOSED:
        module, attribute = _COMPOSED[name]
        return getattr(import_module(module), attribute)
    return method_class(name)


def settled(survey: xr.DataArray, method: Method, options: Options) -> tuple[Method, Options, tuple[str, ...]]:
    """The method and options to run, and why: `auto` runs its trials here, and any other method is itself."""
    if method.name != "auto":
        return method, options, ()
    if options.estimates is not None:
        raise SeisdaskError("Estimates belong to one method. Run the job file that `auto` wrote, or name the method.")
    choice = method.choose(survey, options)  # type: ignore[attr-defined]
    log.info("%s", "\n".join(choice.reasons))
    return choice.method, choice.options, choice.reasons


def method_and_options(
    method: str | Method, kind: type[Options], keywords: Mapping[str, Any]
) -> tuple[Method, Options]:
    """Sort keywords into the method's settings and the engine's options, and check both."""
    if isinstance(method, str):
        own, given = find_method(method), {}
    elif isinstance(method, Method):
        own, given = type(method), {key: getattr(method, key) for key in method.model_fields_set}
    else:
        raise SeisdaskError(
            f"A method is a name, such as 'tlsm', or an instance of a seisdask.Method subclass, not {method!r}."
        )
    settings = {key: value for key, value in keywords.items() if key not in kind.model_fields}
    for key in settings.keys() - own.model_fields.keys():
        raise unknown_name(f"{own._label()} setting", key, [*own.model_fields, *kind.model_fields])
    if settings or isinstance(method, str):
        method = own(**{**given, **settings})
    return method, kind(**{key: value for key, value in keywords.items() if key in kind.model_fields})

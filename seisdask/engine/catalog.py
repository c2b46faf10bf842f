"""From what a user typed to a method and its options."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, unknown_name
from seisdask.core.method import Method
from seisdask.engine.options import Options
from seisdask.methods.registry import method_class

log = logging.getLogger("seisdask")


@dataclass(frozen=True)
class Choice:
    """What to run on a survey, and why."""

    method: Method
    options: Options
    reasons: tuple[str, ...] = ()


class Chooser(Method):
    """A method that looks at the survey and picks what to run, in place of having a kernel."""

    def choose(self, survey: xr.DataArray, options: Options) -> Choice:
        raise NotImplementedError(f"{type(self).__name__} needs a `choose` method.")


def chosen(survey: xr.DataArray, method: Method, options: Options) -> tuple[Method, Options, tuple[str, ...]]:
    """The method and options to run, and why. A `Chooser` runs its trials here; any other method is itself."""
    if not isinstance(method, Chooser):
        return method, options, ()
    choice = method.choose(survey, options)
    log.info("%s", "\n".join(choice.reasons))
    return choice.method, choice.options, choice.reasons


def method_and_options(
    method: str | Method, kind: type[Options], keywords: Mapping[str, Any]
) -> tuple[Method, Options]:
    """Sort keywords into the method's settings and the engine's options, and check both."""
    if isinstance(method, str):
        own, given = method_class(method), {}
    elif isinstance(method, Method):
        own, given = type(method), {key: getattr(method, key) for key in method.model_fields_set}
    else:
        raise SeisdaskError(
            f"A method is a name, such as 'tlsm', or an instance of a seisdask.Method subclass, not {method!r}."
        )
    settings = {key: value for key, value in keywords.items() if key not in kind.model_fields}
    # A method may have a strength of its own. Only the engine's varies with time.
    strength = keywords.get("strength")
    if "strength" in own.model_fields and np.isscalar(strength) and ":" not in str(strength):
        settings["strength"] = strength
    for key in settings.keys() - own.model_fields.keys():
        raise unknown_name(f"{own._label()} setting", key, [*own.model_fields, *kind.model_fields])
    if settings or isinstance(method, str):
        method = own(**{**given, **settings})
    return method, kind(**{key: value for key, value in keywords.items() if key not in settings})

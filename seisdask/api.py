"""The public functions that apply a method."""

import logging
from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from seisdask.engine.apply import estimates_of, result_of
from seisdask.engine.estimates import Saved
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.errors import SeisdaskError, unknown_name
from seisdask.methods.base import Method
from seisdask.methods.registry import REGISTRY, method_class
from seisdask.survey import as_survey

Data = TypeVar("Data", np.ndarray, xr.DataArray)

# The interval of a bare array when no setting is in ms or Hz.
USUAL_DT_MS = 4.0
# The methods that are made of other methods, and so lie above the engine.
_COMPOSED = {"auto": ("seisdask.qc.auto", "Auto"), "combination": ("seisdask.engine.combination", "Combination")}
METHOD_NAMES = (*REGISTRY, *_COMPOSED)

log = logging.getLogger("seisdask")


def denoise(
    survey: Data, method: str | Method, *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> Data:
    """Remove noise from a survey, window by window.

    Parameters
    ----------
    survey
        From `open`, any DataArray, or a NumPy array with time as its last axis.
    method
        A name, such as "tlsm" or "auto", or a `Method` object with its settings.
    dt_ms
        The sample interval, where the survey has no time coordinate.
    live
        One bool a trace, false where it is dead. Traces of zeros are dead in any case.
    **keywords
        The engine's `window`, `overlap`, `device`, `domain`, `estimates`, `add_back`, `gate_top`,
        `gate_base`, `gate_taper_ms`, `band_hz`, `band_taper_hz`, `gain_power` and `agc_ms`.
        Any other is a setting of the method; `seisdask methods NAME` lists those.

    Returns
    -------
    The same kind of array, as float32. It is lazy if the survey is, though "auto" runs its trials at
    once. Dead traces and mutes stay zero.

    Examples
    --------
    >>> clean = sd.denoise(sd.open("survey.sgy"), "tlsm")
    >>> sd.save(clean, "clean.sgy")
    """
    return _like(survey, result_of(_plan(survey, method, Options, keywords, dt_ms, live)))


def reconstruct(
    survey: Data, method: str | Method, *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> Data:
    """Denoise a survey and fill its missing traces.

    It takes what `denoise` takes, and two more keywords: `fill="all"` fills beyond the survey's outline,
    and `keep_recorded=True` leaves the recorded traces as they are. In a DataArray, the coordinate
    `interpolated` marks the new traces.
    """
    return _like(survey, result_of(_plan(survey, method, FillOptions, keywords, dt_ms, live)))


def estimate(
    survey: Data, method: str | Method, *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> dict[str, Any]:
    """What a method finds from a survey before it starts, such as the footprint's direction.

    It takes what `denoise` takes. The result is plain JSON: keep it, edit it, and give it to another run
    as `estimates=`, which then uses the same windows too.
    """
    plan = _plan(survey, method, Options, keywords, dt_ms, live)
    return Saved(estimates_of(plan), plan.window, plan.overlap).document(plan.method)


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
    reasons = tuple(choice.reasons.splitlines() if isinstance(choice.reasons, str) else choice.reasons)
    log.info("%s", "\n".join(reasons))
    return choice.method, choice.options, reasons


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


def _plan(
    survey: Any,
    method: str | Method,
    kind: type[Options],
    keywords: Mapping[str, Any],
    dt_ms: float | None,
    live: Any,
) -> Plan:
    method, options = method_and_options(method, kind, keywords)
    if dt_ms is None and not isinstance(survey, xr.DataArray):
        for key, value in keywords.items():
            if value is not None and (key.endswith(("_hz", "_ms")) or key.startswith("gate_")):
                raise SeisdaskError(f"{key!r} needs the array's sample interval: pass dt_ms too.")
        dt_ms = USUAL_DT_MS
    survey = as_survey(survey, dt_ms=dt_ms, live=live)
    return Plan(survey, *settled(survey, method, options))


def _like(survey: Any, result: xr.DataArray) -> Any:
    if isinstance(survey, xr.DataArray):
        return result.transpose(*survey.dims) if set(survey.dims) == set(result.dims) else result
    return result.data.reshape(np.shape(survey))

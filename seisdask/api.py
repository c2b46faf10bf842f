"""The public functions that apply a method."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from seisdask.core.method import Method
from seisdask.core.survey import USUAL_DT_MS, as_survey, require_interval
from seisdask.engine.apply import estimates_of, result_of, with_tested_flags
from seisdask.engine.catalog import chosen, method_and_options
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan

Data = TypeVar("Data", np.ndarray, xr.DataArray)


def denoise(
    survey: Data, method: str | Method = "auto", *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> Data:
    """Remove noise from a survey, window by window.

    Parameters
    ----------
    survey
        From `open`, any DataArray, or a NumPy array with time as its last axis.
    method
        A name, such as "fk" or "tlsm", or a `Method` object with its settings. "auto" chooses for the survey.
    dt_ms
        The sample interval, where the survey has no time coordinate.
    live
        One bool a trace, false where it is dead. Traces of zeros are dead in any case.
    **keywords
        The engine's `window`, `overlap`, `device`, `domain`, `estimates`, `noise_region`, `strength`, `add_back`,
        `gate_top`, `gate_base`, `gate_taper_ms`, `band_hz`, `band_taper_hz`, `gain_power` and `agc_ms`.
        Any other is a setting of the method; `seisdask methods NAME` lists those.

    Returns
    -------
    The same kind of array, as float32. It is lazy if the survey is, though "auto" runs its trials at
    once. Dead traces and mutes stay zero.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> truth, noisy = synthetic((24, 24, 64), noise=0.5, footprint=0)
    >>> sd.save(noisy, "survey.sgy")
    >>> clean = sd.denoise(sd.open("survey.sgy"), "fk")
    >>> sd.save(clean, "clean.sgy")
    >>> sd.qc.snr(truth, "clean.sgy") > sd.qc.snr(truth, "survey.sgy") + 6
    True
    """
    return _like(survey, result_of(_plan(survey, method, Options, keywords, dt_ms, live)))


def reconstruct(
    survey: Data, method: str | Method = "auto", *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> Data:
    """Denoise a survey and fill its missing traces.

    It takes what `denoise` takes, and three more keywords: `fill="all"` fills every trace, even beyond the
    survey's outline, `keep_recorded=True` leaves the recorded traces as they are, and `halve="crossline"`
    halves the trace spacing along that axis. In a DataArray, the coordinate `interpolated` marks the new traces.
    """
    plan = _plan(survey, method, FillOptions, keywords, dt_ms, live)
    return _like(survey, with_tested_flags(result_of(plan), plan))


def estimate(
    survey: Data, method: str | Method, *, dt_ms: float | None = None, live: Any = None, **keywords: Any
) -> dict[str, Any]:
    """What a method finds from a survey before it starts, such as the noise model or the footprint's direction.

    It takes what `denoise` takes. The result is plain JSON: keep it, edit it, and give it to another run
    as `estimates=`, which then uses the same windows too, except along an axis that one window spanned by default.
    """
    plan = _plan(survey, method, Options, keywords, dt_ms, live)
    return plan.saved(estimates_of(plan))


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
        require_interval(keywords)
        dt_ms = USUAL_DT_MS
    survey = as_survey(survey, dt_ms=dt_ms, live=live)
    return Plan(survey, *chosen(survey, method, options))


def _like(survey: Any, result: xr.DataArray) -> Any:
    if isinstance(survey, xr.DataArray):
        return result.transpose(*survey.dims) if set(survey.dims) == set(result.dims) else result
    return result.data.reshape(np.shape(survey)) if result.size == math.prod(np.shape(survey)) else result.data

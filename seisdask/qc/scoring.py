"""Scoring any method, with any of the engine's controls, on one test cube."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from seisdask.auto.cubes import cube_shape, read_cubes, spans_a_map
from seisdask.auto.diagnose import diagnose, given_noise
from seisdask.auto.method import Auto
from seisdask.auto.score import Scorer
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Method, Window
from seisdask.core.survey import as_survey, live_traces, require_interval
from seisdask.engine.apply import compute_now
from seisdask.engine.catalog import chosen, method_and_options
from seisdask.engine.combination import Combination
from seisdask.engine.devices import one_thread
from seisdask.engine.gate_edge import GATE_KEYS
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.qc.pair import SurveyOrPath, survey_of

_WHOLE_SURVEY = 2_200_000  # Samples. A larger survey gives a cube of
_CUBE = 1_000_000


def score(
    survey: SurveyOrPath,
    method: str | Method,
    *,
    reconstruct: bool = False,
    footprint: bool = True,
    dt_ms: float | None = None,
    live: Any = None,
    **keywords: Any,
) -> float:
    """Estimate, without clean data, the SNR in dB that a method reaches on a survey.

    The method runs twice on a test cube, which is the whole of a small survey. Trust the order of scores from
    one survey more than their level.

    Parameters
    ----------
    survey, method, dt_ms, live, **keywords
        As for `denoise`.
    reconstruct
        Whether the method also fills the missing traces.
    footprint
        Whether stripes along inlines or crosslines are noise.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> _, survey = synthetic((24, 24, 64), noise=0.5, footprint=0)
    >>> sd.qc.score(survey, "fk") > sd.qc.score(survey, "fk", add_back=0.5)
    True
    """
    method, options = entrant(method, keywords, reconstruct, footprint)
    return Bench.of(source_of(survey, dt_ms, live, keywords), options, footprint).run(method, options).score


def source_of(survey: SurveyOrPath, dt_ms: float | None, live: Any, keywords: Mapping[str, Any]) -> xr.DataArray:
    if dt_ms is None and not isinstance(survey, xr.DataArray | str | os.PathLike):
        require_interval(keywords)
    return as_survey(survey_of(survey, dt_ms), live=live)


def entrant(
    method: str | Method, keywords: Mapping[str, Any], reconstruct: bool, footprint: bool
) -> tuple[Method, Options]:
    if not isinstance(footprint, bool):
        raise SeisdaskError(f"The setting 'footprint' is true or false, not {footprint!r}.")
    method, options = method_and_options(method, FillOptions if reconstruct else Options, keywords)
    if isinstance(method, Auto) and not footprint:
        method = method.model_copy(update={"footprint": False})
    return method, options


@dataclass(frozen=True)
class Outcome:
    result: np.ndarray
    score: float
    seconds: float  # Of CPU, for one run on the cube.
    reasons: tuple[str, ...]  # What `auto` chose.


@dataclass(frozen=True)
class Bench:
    """A test cube in memory, and its scorer."""

    cube: xr.DataArray
    scorer: Scorer
    verdict: str

    @classmethod
    def of(cls, survey: xr.DataArray, options: Options, footprint: bool) -> Self:
        """Of the options, the gate says where to look and `fill` which gaps count."""
        plan = Plan(
            survey, Combination(), type(options)(**options.model_dump(include={*GATE_KEYS, "fill", "noise_region"}))
        )
        shape = cube_shape(survey.shape, survey.size if survey.size <= _WHOLE_SURVEY else _CUBE)
        with one_thread():
            cubes = read_cubes(plan, shape, 4)
            if not cubes or shape[-1] < 2:
                raise SeisdaskError("There are no live traces to score. Check the region and the gate.")
            found = diagnose(cubes, footprint and spans_a_map(survey, shape), given_noise(plan))
            scorer, noises = Scorer.of(cubes[:1], found)
        patch = cubes[0].patch
        cube = survey[cubes[0].region].copy(data=(patch.data * patch.scale).reshape(shape))
        return cls(cube, scorer, found.clean_verdict() if found.clean else found.verdict(cubes[:1], noises))

    def run(self, method: Method, options: Options) -> Outcome:
        method, options, reasons = chosen(self.cube, method, options)
        filling = isinstance(options, FillOptions)
        # A withheld trace at the edge may lie outside the outline of the rest.
        judged = options.model_copy(update={"fill": "all"}) if filling else options
        runs = [_timed(Plan(self._holding(patch), method, judged)) for patch in self.scorer.inputs]
        plain = self.scorer.inputs[0]
        points = self.scorer.score([result.reshape(plain.data.shape) / plain.scale for result, _ in runs])
        result = _timed(Plan(self.cube, method, options))[0] if filling else runs[0][0]
        # The first run may have compiled code.
        return Outcome(result, points, min(seconds for _, seconds in runs), reasons)

    def _holding(self, patch: Window) -> xr.DataArray:
        live = live_traces(self.cube) & patch.live.any(axis=-1).reshape(self.cube.shape[:-1])
        data = (patch.data * patch.scale).reshape(self.cube.shape)
        return self.cube.copy(data=data).assign_coords(live=(self.cube.dims[:-1], live))


def _timed(plan: Plan) -> tuple[np.ndarray, float]:
    """A plan's result, computed on this thread alone so that its CPU time is its own."""
    started = time.thread_time()
    return compute_now(plan, this_thread=True)[0], time.thread_time() - started

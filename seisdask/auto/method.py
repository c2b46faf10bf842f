"""`auto`: diagnose a few test cubes, try the methods on them, and choose what scores best for its cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from seisdask.auto.candidates import worth_trying
from seisdask.auto.cubes import Cube, cube_probes, cube_shape, spans_a_map, strongest_first
from seisdask.auto.diagnose import Diagnosis, diagnose, footprint_remover, given_noise
from seisdask.auto.score import Scorer
from seisdask.auto.search import Blend, best_blend, search, try_member
from seisdask.auto.shot_noise import find_shot_noise
from seisdask.auto.words import described, listed
from seisdask.core.errors import SeisdaskError
from seisdask.core.positions import has_true_positions
from seisdask.core.survey import trace_coordinates
from seisdask.engine.apply import from_probes
from seisdask.engine.catalog import Choice, Chooser
from seisdask.engine.combination import Combination, Member
from seisdask.engine.devices import one_thread
from seisdask.engine.gate_edge import GATE_KEYS
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.engine.withheld import regular_lines
from seisdask.methods.registry import method_class
from seisdask.noise.model import NoiseModel

_TRIAL_SAMPLES = 600_000
_TRIAL_SAMPLES_ON_LINES = 200_000  # Every method costs more for each sample there, and needs fewer.
_MOST_TRACES = 16_384  # However short they are.
_CUBES_READ = 6
_WORTH_DOING_DB = 0.2
_WORTH_A_CHAIN_DB = 0.1


class Auto(Chooser):
    """Diagnoses test cubes, tries the methods that fit, and takes the best one, chain or blend.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> clean, noisy = (cube[0] for cube in synthetic((1, 64, 96), noise=0.5, footprint=0))
    >>> sd.qc.snr(clean, sd.denoise(noisy)) > sd.qc.snr(clean, noisy) + 6
    True
    """

    name: ClassVar[str] = "auto"
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"

    footprint: bool = True
    """Whether stripes on time slices are noise. If false, they are kept as signal."""

    def choose(self, survey: xr.DataArray, options: Options) -> Choice:
        """The same survey always gives the same choice, from a search whose size does not depend on it."""
        if options.estimates is not None:
            raise SeisdaskError(
                "Estimates belong to one method. Run the job file that `auto` wrote, or name the method."
            )
        plan = Plan(survey, Combination(), options)
        limits = plan.limits
        if limits[-1] == 1:
            return Choice(Combination(), options, ("Left unchanged: the windows are one sample long.",))
        if forced := _forced_by_geometry(plan):
            return forced
        axes = sum(length > 1 for length in limits[:-1])
        budget = min(_TRIAL_SAMPLES if axes > 1 else _TRIAL_SAMPLES_ON_LINES, _MOST_TRACES * limits[-1])
        # With three space axes or more, half the budget would leave too few traces along each.
        shape = cube_shape(limits, budget if plan.source.size <= budget or axes > 2 else budget // 2)
        probes, shots = cube_probes(plan, shape, _CUBES_READ), find_shot_noise(plan)
        has_gaps = plan.fillable is not None and bool(np.any(plan.fillable & ~plan.live))
        brief = _Brief(
            options.without_arrays(), limits, plan.source.size, _given(plan), has_gaps, budget, given_noise(plan)
        )
        footprint = self.footprint and spans_a_map(plan.source, shape)
        choice = from_probes(shots.without.data, probes, partial(_try_on, brief, footprint, shots.members))
        if choice is None:
            choice = from_probes(plan.source.data, probes, partial(_try_on, brief, False, ()))
            assert choice
        else:
            choice = replace(choice, reasons=(*shots.findings, *choice.reasons))
        horizons = {name: getattr(options, name) for name in GATE_KEYS if name in options.model_fields_set}
        return _with_room(replace(choice, options=choice.options.model_copy(update=horizons)), plan)


@dataclass(frozen=True)
class _Brief:
    """All that the trials know of the survey besides its test cubes. It is small, since they run on a worker."""

    options: Options
    limits: Sequence[int]  # As a plan's.
    samples: int
    given: dict[str, Any]
    has_gaps: bool
    budget: int  # The samples of all trial cubes.
    noise: NoiseModel | None


def _try_on(brief: _Brief, footprint: bool, for_shots: Sequence[Member], *cut: Sequence[Cube]) -> Choice | None:
    """None where the traces are unlike each other in any case, so that the shot noise that was found is none."""
    if not (cubes := strongest_first(*cut)):
        return Choice(Combination(), brief.options, ("Left unchanged: there are no live samples to work on.",))
    with one_thread():
        found = diagnose(cubes, footprint, brief.noise)
        return None if for_shots and not found.related else _decide(_for_trials(cubes, brief), found, brief, for_shots)


def _forced_by_geometry(plan: Plan) -> Choice | None:
    """Gaps that only one method can fill. Withheld traces could not stand for them in a trial."""
    if plan.fillable is None:
        return None
    if has_true_positions(trace_coordinates(plan.source, method_class("rcpd")().coordinate_names())):
        name, reason = "rcpd", "The traces lie off their bins' centres. Chose rcpd, which fits them where they lie."
    elif plan.live.ndim and any(lines.step > 1 for lines in regular_lines(plan.live)):
        name, reason = "fk-fill", "The gaps are regular. Chose fk-fill, which tells true dips from their aliases."
    else:
        return None
    method = method_class(name)()
    axes = sum(length > 1 for length in plan.limits[:-1])
    return Choice(method, plan.options, (reason,)) if method.space_axes[0] <= axes <= method.space_axes[1] else None


def _for_trials(cubes: Sequence[Cube], brief: _Brief) -> list[Cube]:
    """As many as the budget allows, from the strongest down. They are filled only if there is something to fill."""
    gaps = brief.has_gaps or any(np.any(cube.counted & ~cube.patch.live) for cube in cubes)
    count = max(round(brief.budget / cubes[0].patch.data.size), 1)
    chosen = cubes[:: max(len(cubes) // count, 1)][:count]
    return [replace(cube, patch=replace(cube.patch, fill=gaps)) for cube in chosen]


def _decide(cubes: list[Cube], found: Diagnosis, brief: _Brief, for_shots: Sequence[Member]) -> Choice:
    options, given, seen = brief.options, brief.given, [length for length in brief.limits if length > 1]
    filling, gaps = isinstance(options, FillOptions), cubes[0].patch.fill

    def nothing_more(reasons: Sequence[str], why: str) -> Choice:
        if not for_shots or filling:
            return Choice(Combination(), options, (*reasons, f"Left unchanged{why}."))
        return _as_choice(for_shots, None, brief.limits, options, (*reasons, f"Chose {described(for_shots, None)}."))

    if found.clean and not gaps:
        return nothing_more([found.clean_verdict()], "")
    scorer, noises = Scorer.of(cubes, found, gaps_only=found.clean)
    scorer = replace(scorer, band_hz=options.band_hz)
    names = worth_trying(cubes[0].patch.data.ndim - 1, filling, found)
    reasons = [found.clean_verdict() if found.clean else found.verdict(cubes, noises)]
    if not names:
        return nothing_more(reasons, ": no method fits data of this shape")

    # Footprint, where it counts as noise, is taken out first: every other method would keep it as signal.
    first = [] if found.stripes == "none" else [footprint_remover().model_copy(update=given)]
    members = [Member(method=name, settings={"stripes": "none"} if name == "tlsm" else {}, **given) for name in names]
    later, screened, finals = search(scorer.after(first[0]) if first else scorer, members, seen, brief.samples)
    scorer = replace(later, cubes=scorer.cubes)
    blend = best_blend(later, finals, seen, brief.samples)
    untouched = scorer.score([patch.data for patch in scorer.inputs])

    shape = " x ".join(map(str, cubes[0].patch.data.shape))
    reasons += [
        f"Scores (estimated SNR in dB){', after the footprint is removed' * len(first)}: {listed(screened)}.",
        f"The best, on {len(cubes)} test cube{'s' * (len(cubes) > 1)} of {shape}: {listed(finals)}. "
        f"The input scores {untouched:.1f}.",
    ]
    if first and not filling:
        alone = try_member(scorer, first[0].model_copy(update={"settings": {}}))
        reasons.append(f"Removing footprint and noise in one step, tlsm scores {alone.score:.1f}.")
        if alone.score > blend.score - _WORTH_A_CHAIN_DB:
            first, blend = [], Blend((alone.member,), 0.0, alone.score)
    if blend.score < untouched + _WORTH_DOING_DB and not gaps:
        return nothing_more(reasons, ": no method would improve the data")
    if found.clean:
        options = options.model_copy(update={"keep_recorded": True})
        reasons.append("The recorded traces are left unchanged.")
    first = [*for_shots, *first]
    reasons.append(f"Chose {described(first, blend)}, which scores {blend.score:.1f}.")
    return _as_choice(first, blend, brief.limits, options, tuple(reasons))


def _as_choice(
    first: Sequence[Member], blend: Blend | None, limits: Sequence[int], options: Options, reasons: tuple[str, ...]
) -> Choice:
    """A plain method where one is all that it takes."""
    stages = (*((member,) for member in first), *([blend.members] if blend else []))
    member, refit = stages[0][0], blend.refit if blend else 0.0
    if len(stages) > 1 or refit or member.weight < 1:
        return Choice(Combination(stages=stages, refit=refit), options, reasons)
    if member.window and options.window is None:
        options = options.model_copy(update={"window": _on_all_axes(member.window, limits)})
    return Choice(member.built(), options, reasons)


def _with_room(choice: Choice, plan: Plan) -> Choice:
    """A combination's members carry the user's window and overlap, and need a larger window round them."""
    if not isinstance(choice.method, Combination) or not choice.method.stages:
        return choice
    room = choice.method.default_window(tuple(length for length in plan.limits if length > 1), plan.dt_ms)
    # Where the default serves, no size is named: a job file from a test cube would hold the survey to that cube's.
    window = _on_all_axes(room, plan.limits) if 1 in (choice.options.window or ()) else None
    return replace(choice, options=choice.options.model_copy(update={"window": window, "overlap": None}))


def _given(plan: Plan) -> dict[str, Any]:
    """The user's window and overlap, if any, on the axes that a method sees."""
    return {
        key: tuple(value for value, length in zip(getattr(plan, key), plan.limits, strict=True) if length > 1)
        for key in ("window", "overlap")
        if getattr(plan.options, key) is not None
    }


def _on_all_axes(window: Sequence[int], lengths: Sequence[int]) -> tuple[int, ...]:
    sizes = iter(window)
    return tuple(next(sizes) if length > 1 else 1 for length in lengths)

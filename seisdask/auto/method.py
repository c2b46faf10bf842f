"""`auto`: diagnose a few test cubes, try the methods on them, and choose what scores best."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from seisdask.auto.cubes import Cube, cube_shape, read_cubes, spans_a_map
from seisdask.auto.diagnose import Diagnosis, diagnose, footprint_remover
from seisdask.auto.score import Judge
from seisdask.auto.search import Blend, Trial, best_blend, search, try_member
from seisdask.core.errors import SeisdaskError
from seisdask.engine.catalog import Choice, Chooser
from seisdask.engine.combination import Combination, Member
from seisdask.engine.devices import one_thread
from seisdask.engine.options import FillOptions, Options
from seisdask.engine.plan import Plan
from seisdask.methods.registry import method_class

# The baselines are left out: each is one of these with a term switched off.
_METHODS = ("tlsm", "stisr", "tsc-sac", "rcpd", "drr", "srna", "fk")
_TRIAL_SAMPLES = 800_000
_MOST_TRACES = 16_384  # However short they are.
_CUBES_READ = 6
_WORTH_DOING_DB = 0.2
_WORTH_A_CHAIN_DB = 0.1


class Auto(Chooser):
    """Diagnoses test cubes, tries the methods that fit, and takes the best one, chain or blend."""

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
        limits = [1 if size == 1 else length for size, length in zip(plan.window, survey.shape, strict=True)]
        if limits[-1] == 1:
            return Choice(Combination(), options, ("Left unchanged: the windows are one sample long.",))
        budget = min(_TRIAL_SAMPLES, _MOST_TRACES * limits[-1])
        # With three space axes or more, half the budget would leave too few traces along each.
        one_cube = survey.size <= budget or sum(length > 1 for length in limits) > 3
        shape = cube_shape(limits, budget if one_cube else budget // 2)
        with one_thread():
            cubes = read_cubes(plan, shape, _CUBES_READ)
            if not cubes:
                return Choice(Combination(), options, ("Left unchanged: there are no live samples to work on.",))
            found = diagnose(cubes, self.footprint and spans_a_map(survey, shape))
            choice = _decide(_for_trials(cubes, budget, plan), found, plan, limits)
        return _with_room(choice, limits, plan.dt_ms)


def _for_trials(cubes: Sequence[Cube], budget: int, plan: Plan) -> list[Cube]:
    """As many as the budget allows, from the strongest down. They are filled only if there is something to fill."""
    gaps = plan.fillable is not None and bool(
        np.any(plan.fillable & ~plan.live) or any(np.any(cube.counted & ~cube.patch.live) for cube in cubes)
    )
    count = max(round(budget / cubes[0].patch.data.size), 1)
    chosen = cubes[:: max(len(cubes) // count, 1)][:count]
    return [replace(cube, patch=replace(cube.patch, fill=gaps)) for cube in chosen]


def _decide(cubes: list[Cube], found: Diagnosis, plan: Plan, limits: Sequence[int]) -> Choice:
    options, given, seen = plan.options, _given(plan, limits), [length for length in limits if length > 1]
    filling, gaps = isinstance(options, FillOptions), cubes[0].patch.fill
    if found.clean and not gaps:
        return Choice(Combination(), options, (found.clean_verdict(), "Left unchanged."))
    judge, noises = Judge.of(cubes, found, gaps_only=found.clean)
    judge = replace(judge, band_hz=options.band_hz)
    names = fitting_methods(cubes[0].patch.data.ndim - 1, filling)
    reasons = [found.clean_verdict() if found.clean else found.verdict(cubes, noises)]
    if not names:
        return Choice(Combination(), options, (*reasons, "Left unchanged: no method fits data of this shape."))

    # Footprint, where it counts as noise, is taken out first: every other method would keep it as signal.
    first = [] if found.stripes == "none" else [footprint_remover().model_copy(update=given)]
    members = [Member(method=name, settings={"stripes": "none"} if name == "tlsm" else {}, **given) for name in names]
    later, screened, finals = search(judge.after(first[0]) if first else judge, members, seen)
    judge = replace(later, cubes=judge.cubes)
    blend, untouched = best_blend(later, finals, seen), judge.score([patch.data for patch in judge.inputs])

    shape = " x ".join(map(str, cubes[0].patch.data.shape))
    reasons += [
        f"Scores (estimated SNR in dB){', after the footprint is removed' * len(first)}: {_listed(screened)}.",
        f"The best, on {len(cubes)} test cube{'s' * (len(cubes) > 1)} of {shape}: {_listed(finals)}. "
        f"The input scores {untouched:.1f}.",
    ]
    if first and not filling:
        alone = try_member(judge, first[0].model_copy(update={"settings": {}}))
        reasons.append(f"Removing footprint and noise in one step, tlsm scores {alone.score:.1f}.")
        if alone.score > blend.score - _WORTH_A_CHAIN_DB:
            first, blend = [], Blend((alone.member,), 0.0, alone.score)
    if blend.score < untouched + _WORTH_DOING_DB and not gaps:
        return Choice(Combination(), options, (*reasons, "Left unchanged: no method would improve the data."))
    if found.clean:
        options = options.model_copy(update={"keep_recorded": True})
        reasons.append("The recorded traces are left unchanged.")
    reasons.append(f"Chose {_described(first, blend)}, which scores {blend.score:.1f}.")

    member = blend.members[0]
    if first or blend.refit or member.weight < 1:
        stages = (tuple(first), blend.members) if first else (blend.members,)
        return Choice(Combination(stages=stages, refit=blend.refit), options, tuple(reasons))
    if member.window and options.window is None:
        options = options.model_copy(update={"window": _on_all_axes(member.window, limits)})
    return Choice(member.built(), options, tuple(reasons))


def _with_room(choice: Choice, limits: Sequence[int], dt_ms: float) -> Choice:
    """A combination's members carry the user's window and overlap, and need a larger window round them."""
    if not isinstance(choice.method, Combination) or not choice.method.stages:
        return choice
    room = choice.method.default_window(tuple(length for length in limits if length > 1), dt_ms)
    window = choice.options.window and _on_all_axes(room, limits)
    return replace(choice, options=choice.options.model_copy(update={"window": window, "overlap": None}))


def fitting_methods(space_axes: int, filling: bool) -> list[str]:
    """The methods that suit such data."""
    kinds = map(method_class, _METHODS)
    return [k.name for k in kinds if k.space_axes[0] <= space_axes <= k.space_axes[1] and (k.fills or not filling)]


def _given(plan: Plan, limits: Sequence[int]) -> dict[str, Any]:
    """The user's window and overlap, if any, on the axes that a method sees."""
    return {
        key: tuple(value for value, length in zip(getattr(plan, key), limits, strict=True) if length > 1)
        for key in ("window", "overlap")
        if getattr(plan.options, key) is not None
    }


def _on_all_axes(window: Sequence[int], lengths: Sequence[int]) -> tuple[int, ...]:
    sizes = iter(window)
    return tuple(next(sizes) if length > 1 else 1 for length in lengths)


def _listed(trials: Sequence[Trial]) -> str:
    return ", ".join(f"{_named(trial.member)} {trial.score:.1f}" for trial in trials)


def _named(member: Member) -> str:
    changes = [f"{key}={value}" for key, value in member.settings.items() if value != "none"]
    changes += ["window=" + ",".join(map(str, member.window))] * bool(member.window)
    return f"{member.method} ({' '.join(changes)})" if changes else member.method


def _described(first: Sequence[Member], blend: Blend) -> str:
    parts = [f"{member.weight:.0%} {_named(member)}" for member in blend.members]
    rest = 1 - math.fsum(member.weight for member in blend.members)
    parts += [f"{rest:.0%} input"] * (rest > 0.01)
    steps = ["tlsm for the footprint"] * len(first)
    steps.append(f"a blend of {', '.join(parts)}" if len(parts) > 1 else _named(blend.members[0]))
    steps += [f"a {blend.refit:.0%} Wiener refit"] * bool(blend.refit)
    return ", then ".join(steps)

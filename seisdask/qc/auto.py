"""`auto`: diagnose a few test cubes, try the methods on them, and choose what scores best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from seisdask.engine.combination import Combination, Member
from seisdask.engine.devices import one_thread, require_library
from seisdask.engine.options import Options
from seisdask.engine.plan import Plan
from seisdask.errors import SeisdaskError
from seisdask.methods.base import Method
from seisdask.methods.registry import method_class
from seisdask.qc.auto_search import Blend, Trial, best_blend, search, try_member
from seisdask.qc.cubes import Cube, cube_shape, read_cubes, spans_a_map
from seisdask.qc.diagnose import Diagnosis, diagnose, footprint_remover
from seisdask.qc.judge import Judge

# The baselines are left out: each is one of these with a term switched off.
_METHODS = ("tlsm", "stisr", "tsc-sac", "rcpd", "drr", "srna")
_TRIAL_SAMPLES = 800_000
_MOST_TRACES = 16_384  # However short they are.
_CUBES_READ = 6
_WORTH_DOING_DB = 0.2
_WORTH_A_CHAIN_DB = 0.1


@dataclass(frozen=True)
class Choice:
    """What to run on the survey, and why."""

    method: Method
    options: Options
    reasons: tuple[str, ...]


class Auto(Method):
    """Diagnoses test cubes, tries the methods that fit, and takes the best one, chain or blend."""

    name: ClassVar[str] = "auto"
    fills: ClassVar[bool] = True
    library: ClassVar[str] = "any"

    footprint: bool = True
    """Whether stripes along inlines or crosslines are noise. If false, they are kept as signal."""

    def choose(self, survey: xr.DataArray, options: Options) -> Choice:
        """The same survey always gives the same choice, from a search whose size does not depend on it."""
        plan = Plan(survey, Combination(), options)
        limits = [1 if size == 1 else length for size, length in zip(plan.window, survey.shape, strict=True)]
        if limits[-1] == 1:
            return Choice(Combination(), options, ("Left unchanged: the windows are one sample long.",))
        budget = min(_TRIAL_SAMPLES, _MOST_TRACES * limits[-1])
        shape = cube_shape(limits, budget if survey.size <= budget else budget // 2)
        with one_thread():
            cubes = read_cubes(plan, shape, _CUBES_READ)
            if not cubes:
                return Choice(Combination(), options, ("Left unchanged: there are no live samples to work on.",))
            found = diagnose(cubes, self.footprint and spans_a_map(survey, shape))
            gaps = plan.fillable is not None and bool(np.any(plan.fillable & ~plan.live))
            return _decide(_for_trials(cubes, budget, gaps), found, options)


def _for_trials(cubes: Sequence[Cube], budget: int, gaps: bool) -> list[Cube]:
    """As many as the budget allows: the strongest, and others down to those of typical strength."""
    count = max(round(budget / cubes[0].patch.data.size), 1)
    chosen = cubes[:: max(len(cubes) // count, 1)][:count]
    return [replace(cube, patch=replace(cube.patch, fill=gaps)) for cube in chosen]


def _decide(cubes: list[Cube], found: Diagnosis, options: Options) -> Choice:
    filling = cubes[0].patch.fill
    if found.clean and not filling:
        return Choice(Combination(), options, (found.clean_verdict(), "Left unchanged."))
    judge, noises = Judge.of(cubes, found, gaps_only=found.clean)
    reasons = [found.clean_verdict() if found.clean else found.verdict(cubes, noises)]
    names, left_out = fitting_methods(cubes[0].patch.data.ndim - 1, filling)
    given = _given(options, cubes[0])
    # Footprint, where it counts as noise, has a stage of its own.
    members = [Member(method=name, settings={"stripes": "none"} if name == "tlsm" else {}, **given) for name in names]
    reasons += left_out
    if not members:
        return Choice(Combination(), options, (*reasons, "Left unchanged: no method fits data of this shape."))

    first = () if found.stripes == "none" else (footprint_remover(found.stripes).model_copy(update=given),)
    later = (
        judge.after(lambda patch: first[0].run(replace(patch, fill=False), {"stripes": found.stripes}))
        if first
        else judge
    )
    later, screened, finals = search(later, members, vary_window=options.window is None)
    judge = replace(later, cubes=judge.cubes)
    blend = best_blend(later, finals)
    untouched = judge.score([patch.data for patch in judge.inputs])
    reasons.append(f"Scores (estimated SNR in dB) on a small cube: {_listed(screened)}.")
    if first and not filling:
        alone = try_member(judge, first[0].model_copy(update={"settings": {"stripes": found.stripes}}))
        reasons.append(f"Those follow the removal of footprint. In one step, tlsm scores {alone.score:.1f}.")
        if alone.score > blend.score - _WORTH_A_CHAIN_DB:
            first, blend = (), Blend((alone.member,), 0.0, alone.score)
    shape = " x ".join(map(str, cubes[0].patch.data.shape))
    reasons.append(
        f"On {len(cubes)} test cube{'s' * (len(cubes) > 1)} of {shape}: {_listed(finals)}; untouched {untouched:.1f}."
    )

    if blend.score < untouched + _WORTH_DOING_DB and not filling:
        return Choice(Combination(), options, (*reasons, "Left unchanged: no method would improve the data."))
    if found.clean:
        options = options.model_copy(update={"keep_recorded": True})
    reasons.append(
        f"Chose {_described(first, blend)}, which scores {blend.score:.1f}." + found.clean * " It only fills the gaps."
    )
    member = blend.members[0]
    if first or blend.refit or member.weight < 1:
        return Choice(
            Combination(stages=(*([first] if first else []), blend.members), refit=blend.refit), options, tuple(reasons)
        )
    if member.window and options.window is None:
        options = options.model_copy(update={"window": _on_all_axes(member.window, cubes[0])})
    return Choice(member.built(), options, tuple(reasons))


def fitting_methods(space_axes: int, filling: bool) -> tuple[list[str], list[str]]:
    """The methods that suit such data, and a sentence on each of those that cannot run here."""
    names, notes = [], []
    for name in _METHODS:
        kind = method_class(name)
        if kind.space_axes[0] <= space_axes <= kind.space_axes[1] and (kind.fills or not filling):
            try:
                require_library(kind(), "cpu")
                names.append(name)
            except SeisdaskError as error:
                notes.append(f"Not tried: {name}. {error}")
    return names, notes


def _given(options: Options, cube: Cube) -> dict[str, tuple[float, ...] | float]:
    """The user's window and overlap, on the axes that the cube has."""
    given = options.model_dump(include={"window", "overlap"}, exclude_none=True)
    return {key: value if isinstance(value, float) else _on_own_axes(value, cube) for key, value in given.items()}


def _on_own_axes(values: Sequence[float], cube: Cube) -> tuple[float, ...]:
    if len(values) == cube.patch.data.ndim:
        return tuple(values)
    return tuple(value for value, span in zip(values, cube.region, strict=True) if span.stop - span.start > 1)


def _on_all_axes(window: Sequence[int], cube: Cube) -> tuple[int, ...]:
    sizes = iter(window)
    return tuple(next(sizes) if span.stop - span.start > 1 else 1 for span in cube.region)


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

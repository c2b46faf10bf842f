"""The search behind `auto`: screen every method on a small cube, try the best on the test cubes, and blend."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisdask.auto.candidates import price_db
from seisdask.auto.cubes import cube_shape
from seisdask.auto.score import Results, Scorer
from seisdask.core.method import Window
from seisdask.engine.combination import Member, blended
from seisdask.noise.refit import refitted

_SCREENING_SAMPLES = 160_000
_FINALISTS = 3
_NEARLY_FREE = "fk"  # It takes no other method's place among the finalists.
_HOPELESS_DB = 4.0  # A method this far behind after screening is dropped.
_CRAMPED_DB = 1.0  # The allowance for a method whose window is far larger than a cube.
# These fit one low-rank model to a whole window, so they keep gaining as it grows.
_ONE_MODEL_A_WINDOW = ("tlsm", "stisr")
_WORTH_A_CHANGE_DB = 0.3  # To leave a method's defaults.
_CRAMPED_HELP_DB = 0.1  # What each further part of a blend must gain, if the leader was short of room.
_INPUT_DB = 0.05  # What a share of the input must gain. The score asks for one wherever it underrates the noise.
_FOR_GAPS_IN_LINES, _CLEAR_LEAD_DB = "fk-fill", 2.0
_PROOF = 0.5  # Standard errors that are taken off a gain, since the weights were fitted to the same noise.
_LEAST_REFIT = 0.2  # On small cubes, a smaller share only makes up for the methods' want of room.
_STEPS = 20  # Weights are multiples of 1/20: the score cannot tell finer ones apart.

# Other settings to try on the leader: stronger damping for heavy noise, and shorter patches for thin beds.
_OTHER_WINDOWS = ("drr", "rcpd")  # Their small windows trade curvature against noise.
_OTHER_SETTINGS: dict[str, dict[str, Any]] = {"drr": {"damping": 2.0}, "tsc-sac": {"patch_samples": 16}}


@dataclass(frozen=True, eq=False)
class Trial:
    member: Member
    results: Results
    score: float


@dataclass(frozen=True)
class Blend:
    members: tuple[Member, ...]
    refit: float
    score: float


def try_member(scorer: Scorer, member: Member) -> Trial:
    estimates = member.estimate_from([cube.plain for cube in scorer.cubes], scorer.model)
    results = [member.run(patch, estimates) for patch in scorer.inputs]
    return Trial(member, results, scorer.score(results))


def search(
    scorer: Scorer, members: Sequence[Member], survey_shape: Sequence[int], survey_samples: int
) -> tuple[Scorer, list[Trial], list[Trial]]:
    """The scorer as calibrated, the trials on the screening cube, and the finalists' on all cubes, best first."""
    shape, dt_ms = scorer.cubes[0].plain.data.shape, scorer.cubes[0].plain.dt_ms
    only_round = len(scorer.cubes) == 1 and math.prod(shape) <= 1.7 * _SCREENING_SAMPLES
    small = shape if only_round else cube_shape(shape, _SCREENING_SAMPLES)
    screen = scorer.part(tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(shape, small, strict=True)))

    def promise(trial: Trial) -> float:
        cramped = math.prod(trial.member.window_in(survey_shape, dt_ms)) > 2 * math.prod(small)
        return trial.score + _CRAMPED_DB * cramped - price_db([trial.member.method], survey_samples)

    screen, screened = _ranked(screen, [try_member(screen, member) for member in members])
    leader, *rest = screened
    free = [trial for trial in screened if trial.member.method == _NEARLY_FREE]
    dear = sorted((trial for trial in rest if trial.member.method != _NEARLY_FREE), key=promise, reverse=True)
    rest = dear[:_FINALISTS] if leader.member.method == _NEARLY_FREE else [*dear[: _FINALISTS - 1], *free]
    # The runner-up always goes on: the screening cube is too small to settle the lead.
    finalists = [leader, *rest[:1], *(trial for trial in rest[1:] if promise(trial) > promise(leader) - _HOPELESS_DB)]
    finalists += [trial for trial in screened if trial.member.method == _FOR_GAPS_IN_LINES and trial not in finalists]
    others = [try_member(screen, member) for member in _variants(leader.member, small, dt_ms)]
    finalists += [trial for trial in _best_first(others)[:1] if trial.score > leader.score + _WORTH_A_CHANGE_DB]
    if only_round:
        return screen, _best_first([*screened, *others]), _best_first(finalists)
    scorer, finalists = _ranked(scorer, [try_member(scorer, trial.member) for trial in finalists])
    return scorer, _best_first([*screened, *others]), finalists


def _ranked(scorer: Scorer, trials: Sequence[Trial]) -> tuple[Scorer, list[Trial]]:
    scorer = scorer.calibrated(_best_first(trials)[0].results)
    return scorer, _best_first([replace(trial, score=scorer.score(trial.results)) for trial in trials])


def best_blend(scorer: Scorer, trials: Sequence[Trial], survey_shape: Sequence[int], survey_samples: int) -> Blend:
    """The mix of these trials, their input and a refit that scores best, allowing for what each part costs."""
    patches = scorer.inputs
    if patches[0].fill and len(survey_shape) == 2:
        # A line has too few withheld traces to show a small lead.
        usual = [trial for trial in trials if trial.member.method == _FOR_GAPS_IN_LINES]
        if usual and usual[0].score > trials[0].score - _CLEAR_LEAD_DB:
            return Blend((usual[0].member,), 0.0, usual[0].score)
    # A leader whose windows are larger than the cubes will do better on the survey, and need less help.
    caution = _CRAMPED_HELP_DB * min(max(_room(scorer, trials[0].member, survey_shape) - 1, 0), 1)
    # In the gaps there is no input to add back.
    extra = [] if patches[0].fill else [[patch.data for patch in patches]]
    errors = scorer.errors([*(trial.results for trial in trials), *extra])
    credits = [*(allowance_db(scorer, trial.member, survey_shape) for trial in trials), *[0.0] * len(extra)]
    errors *= 10 ** (-np.add.outer(credits, credits) / 20)
    mixes = []
    for count in range(1, min(len(trials), _FINALISTS) + 1):
        for chosen in itertools.combinations(range(len(trials)), count):
            for parts in dict.fromkeys([chosen, (*chosen, *range(len(trials), len(errors)))]):
                weights, error = _best_weights(errors[np.ix_(parts, parts)])
                mix = [trials[k] for k in chosen], weights[:count]
                error += _PROOF * scorer.scatter(_blended(patches[: len(scorer.cubes)], *mix), trials[0].results)
                price = price_db([trial.member.method for trial in mix[0]], survey_samples)
                mixes.append(
                    (scorer.decibels(error) - price - caution * len(parts) - _INPUT_DB * (parts != chosen), mix)
                )
    _, (best, weights) = max(mixes, key=lambda each: each[0])
    members = tuple(t.member.model_copy(update={"weight": w}) for t, w in zip(best, weights, strict=True))

    pilots, names = _blended(patches, best, weights), [member.method for member in members]
    refits = [refitted(patch, pilot, scorer.model) for patch, pilot in zip(patches, pilots, strict=True)]
    errors = scorer.errors([pilots, refits])
    (_, refit), error = _best_weights(errors)
    price = price_db([*names, "refit"], survey_samples) - price_db(names, survey_samples) + caution
    without = scorer.decibels(errors[0, 0])
    if (
        refit >= _LEAST_REFIT
        and scorer.decibels(error + _PROOF * refit * scorer.scatter(refits, pilots)) > without + price
    ):
        return Blend(members, refit, scorer.decibels(error))
    return Blend(members, 0.0, without)


def allowance_db(scorer: Scorer, member: Member, survey_shape: Sequence[int]) -> float:
    """How much better than on the test cubes a method may be expected to do in its own, far larger windows."""
    if member.method not in _ONE_MODEL_A_WINDOW:
        return 0.0
    return _CRAMPED_DB * min(max(math.log2(_room(scorer, member, survey_shape) / 2.5), 0), 1)


def _room(scorer: Scorer, member: Member, survey_shape: Sequence[int]) -> float:
    """A member's window on the survey, in test cubes."""
    cube = scorer.cubes[0].plain
    return math.prod(member.window_in(survey_shape, cube.dt_ms)) / cube.data.size


def _blended(patches: Sequence[Window], trials: Sequence[Trial], weights: Sequence[float]) -> Results:
    return [blended(patch, weights, [trial.results[k] for trial in trials]) for k, patch in enumerate(patches)]


def _best_weights(errors: np.ndarray) -> tuple[list[float], float]:
    """The positive weights, summing to 1, that give the least error."""
    cuts = [(0, *inner, _STEPS) for inner in itertools.combinations(range(1, _STEPS), len(errors) - 1)]
    weights = np.diff(cuts) / _STEPS
    totals = np.sum((weights @ errors) * weights, axis=1)
    return weights[np.argmin(totals)].tolist(), float(totals.min())


def _variants(member: Member, shape: tuple[int, ...], dt_ms: float) -> list[Member]:
    """A method with other settings, and with narrower and wider windows where the cube has room to show them."""
    changes: list[dict[str, Any]] = []
    if member.method in _OTHER_SETTINGS:
        changes.append({"settings": {**member.settings, **_OTHER_SETTINGS[member.method]}})
    *sides, samples = member.window_in(shape, dt_ms)
    if (
        member.method in _OTHER_WINDOWS
        and not member.window
        and all(1 < side < length for side, length in zip(sides, shape, strict=False))
        and sides
    ):
        if samples == shape[-1]:
            samples = member.built().default_window((*shape[:-1], 100 * samples), dt_ms)[-1]
        changes += [{"window": (*(round(factor * side) for side in sides), samples)} for factor in (0.65, 1.6)]
    return [member.model_copy(update=change) for change in changes]


def _best_first(trials: Sequence[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: -trial.score)

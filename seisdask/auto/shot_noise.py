"""The noises of shot records, which `auto` takes out before it looks at anything else."""

from dataclasses import dataclass

import xarray as xr

from seisdask.engine.apply import estimates_of, result_of
from seisdask.engine.combination import Member
from seisdask.engine.options import Options
from seisdask.engine.plan import Plan

_METHODS = {"bursts": "found", "ground-roll": "certain"}  # With the estimate that says whether to run each.


@dataclass(frozen=True)
class ShotNoise:
    members: tuple[Member, ...]  # What removes it, in order, each with the estimates that found it.
    findings: tuple[str, ...]
    without: xr.DataArray  # The survey after them. It is lazy, so only the test cubes are computed.


def find_shot_noise(plan: Plan) -> ShotNoise:
    """Each method's own estimate says whether it has anything to do."""
    survey, members, findings = plan.source, [], []
    # These methods work along the last space axis, where a stack or a binned survey has no spread of receivers.
    if survey.ndim < 2 or plan.limits[-2] == 1 or survey.dims[-2] in ("crossline", "offset_x", "offset_y"):
        return ShotNoise((), (), survey)
    for name, verdict in _METHODS.items():
        member = Member(method=name)
        found = estimates_of(Plan(survey, member.built(), Options()))
        if found.get(verdict):
            lazy = survey if survey.chunks else survey.chunk()
            survey = result_of(Plan(lazy, member.built(), Options(estimates=found)))
            members.append(member.model_copy(update={"estimates": found}))
            findings.append(found["summary"])
    return ShotNoise(tuple(members), tuple(findings), survey)

"""Trials and choices in plain words."""

import math
from collections.abc import Sequence

from seisdask.auto.search import Blend, Trial
from seisdask.engine.combination import Member

_PURPOSES = {"tlsm": "tlsm for the footprint"}


def listed(trials: Sequence[Trial]) -> str:
    return ", ".join(f"{_named(trial.member)} {trial.score:.1f}" for trial in trials)


def described(first: Sequence[Member], blend: Blend | None) -> str:
    steps = [_PURPOSES.get(member.method, member.method) for member in first]
    if blend is not None:
        parts = [f"{member.weight:.0%} {_named(member)}" for member in blend.members]
        rest = 1 - math.fsum(member.weight for member in blend.members)
        parts += [f"{rest:.0%} input"] * (rest > 0.01)
        steps.append(f"a blend of {', '.join(parts)}" if len(parts) > 1 else _named(blend.members[0]))
        steps += [f"a {blend.refit:.0%} Wiener refit"] * bool(blend.refit)
    return ", then ".join(steps)


def _named(member: Member) -> str:
    changes = [f"{key}={value}" for key, value in member.settings.items() if value != "none"]
    changes += ["window=" + ",".join(map(str, member.window))] * bool(member.window)
    return f"{member.method} ({' '.join(changes)})" if changes else member.method

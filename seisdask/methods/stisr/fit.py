"""The state of the fit in each window of a stack, and sweeping until each is finished."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seisdask.methods.stisr.parts import ByWindow
from seisdask.ops.arrays import Array, namespace, take, zeros

Subject = TypeVar("Subject", bound=ByWindow)


@dataclass(frozen=True)
class Fit(ByWindow):
    signal: Array  # X.
    factors: tuple[Array, ...]  # The leading columns of each factor, for the next sweep to start from.
    ranks: np.ndarray  # A column for each axis.
    threshold: np.ndarray  # The size of residual beyond which noise counted as erratic.
    noise: np.ndarray  # The RMS of the noise in what X was fitted to.
    error: np.ndarray  # The RMS of the noise that is expected to have entered X.


def joined(parts: Sequence[tuple[np.ndarray, Fit]]) -> Fit:
    """One fit from several, each given with the places of its windows in the stack."""
    fits = [fit for _, fit in parts]
    if len(fits) == 1:
        return fits[0]
    order = np.argsort(np.concatenate([places for places, _ in parts]))

    def join(arrays: Sequence[Array]) -> Array:
        return take(namespace(arrays[0]).concat(list(arrays)), order)

    factors = tuple(join(_equally_wide(each)) for each in zip(*(fit.factors for fit in fits), strict=True))
    others = ("signal", "ranks", "threshold", "noise", "error")
    return Fit(factors=factors, **{name: join([getattr(fit, name) for fit in fits]) for name in others})


def replaced(whole: Fit, chosen: np.ndarray, part: Fit) -> Fit:
    """`whole`, with `part` in place of its chosen windows."""
    return (
        part
        if chosen.all()
        else joined([(np.flatnonzero(chosen), part), (np.flatnonzero(~chosen), whole.only(~chosen))])
    )


def repeat(step: Callable[[Fit, Subject], tuple[Fit, np.ndarray]], fit: Fit, subject: Subject, most: int) -> Fit:
    """Takes up to `most` steps. Each says which windows are finished, and those take no more."""
    places, parts = np.arange(len(fit.ranks)), []
    for _ in range(most):
        fit, finished = step(fit, subject)
        if finished.all():
            break
        if finished.any():
            parts.append((places[finished], fit.only(finished)))
            places, fit, subject = places[~finished], fit.only(~finished), subject.only(~finished)
    return joined([*parts, (places, fit)])


def _equally_wide(factors: Sequence[Array]) -> list[Array]:
    xp, widest = namespace(factors[0]), max(each.shape[2] for each in factors)
    return [xp.concat([each, zeros((*each.shape[:2], widest - each.shape[2]), each)], axis=2) for each in factors]

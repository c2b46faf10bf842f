"""Running any kernel on traces that lie off their bins' centres."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from seisdask.core.method import Array, Method, Window
from seisdask.noise.outliers import find_outliers
from seisdask.ops.arrays import asarray_like, namespace
from seisdask.ops.centring import Centring, centring_of
from seisdask.ops.stack import Stack, stacked
from seisdask.ops.stacked_method import Cleaned


@runtime_checkable
class FitsTruePositions(Protocol):
    def fit_true_positions(self, window: Window) -> Centring | None:
        """The method's result, or None to have the traces moved to the grid for its usual kernel."""


def from_true_positions(
    method: Method,
    stack: Stack,
    kernel: Callable[[Stack], Cleaned],
    at_strength: Callable[[Stack, Array], Array],
    move: bool,
) -> Cleaned:
    """Filled traces lie at their bins' centres. So do the recorded ones if they are to `move`."""
    # A method's estimate may find that moving the traces would do more harm than good.
    if not (stack.fill or isinstance(method, FitsTruePositions)) or not stack.estimates.get("true_positions", True):
        return kernel(stack)
    results = [_one_window(method, Stack.of(window), kernel, at_strength, move) for window in stack.windows()]
    return Cleaned(stacked([each.signal[0, ...] for each in results]), np.concatenate([each.done for each in results]))


def _one_window(
    method: Method,
    stack: Stack,
    kernel: Callable[[Stack], Cleaned],
    at_strength: Callable[[Stack, Array], Array],
    move: bool,
) -> Cleaned:
    xp, calm, done = namespace(stack.data), stack, np.ones(1, bool)
    if (outliers := find_outliers(stack)) is not None:  # Least squares would smear them.
        calm = replace(stack, data=xp.where(outliers.samples, 0.0, stack.data)).with_live(
            stack.live & ~outliers.samples
        )

    if isinstance(method, FitsTruePositions) and (fit := method.fit_true_positions(calm.window(0))) is not None:
        recorded = asarray_like(fit.recorded[None], stack.data)
        result = at_strength(calm, recorded)
        if outliers is not None:  # As under the guard, what is too strong to judge comes back, unless it is a spike.
            result = outliers.put_back(stack.data, result)
        return Cleaned(result - recorded + asarray_like(fit.centres, stack.data) if move else result, done)
    if not stack.fill:
        return kernel(stack)
    fit = centring_of(calm.window(0))
    found = kernel(Stack.of(fit.moved(stack.window(0))))
    if move:
        return Cleaned(found.signal, done)
    if not found.done[0]:
        return Cleaned(stack.data, found.done)
    return Cleaned(found.signal + asarray_like(fit.recorded - fit.centres, stack.data), done)

"""Running any kernel on traces that lie off their bins' centres."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, runtime_checkable

from seisdask.core.method import Array, Method, Window
from seisdask.noise.outliers import find_outliers
from seisdask.ops.arrays import asarray_like, namespace
from seisdask.ops.centring import Centring, centring_of


@runtime_checkable
class FitsTruePositions(Protocol):
    def fit_true_positions(self, window: Window) -> Centring | None:
        """The method's result, or None to have the traces moved to the grid for its usual kernel."""


def from_true_positions(
    method: Method,
    window: Window,
    kernel: Callable[[list[Window]], list[Array | None]],
    at_strength: Callable[[Window, Array], Array],
    move: bool,
) -> Array | None:
    """Filled traces lie at their bins' centres. So do the recorded ones if they are to `move`."""
    # A method's estimate may find that moving the traces would do more harm than good.
    if not (window.fill or isinstance(method, FitsTruePositions)) or not window.estimates.get("true_positions", True):
        return kernel([window])[0]
    xp, calm = namespace(window.data), window
    if (outliers := find_outliers(window.data, window.live)) is not None:  # Least squares would smear them.
        calm = replace(window, data=xp.where(outliers.samples, 0.0, window.data), live=window.live & ~outliers.samples)

    if isinstance(method, FitsTruePositions) and (fit := method.fit_true_positions(calm)) is not None:
        recorded = asarray_like(fit.recorded, window.data)
        result = at_strength(calm, recorded)
        if outliers is not None:  # As under the guard, what is too strong to judge comes back, unless it is a spike.
            result = xp.where(outliers.samples & ~outliers.spikes, window.data, result)
        return result - recorded + asarray_like(fit.centres, window.data) if move else result
    if not window.fill:
        return kernel([window])[0]
    fit = centring_of(calm)
    moved = fit.moved(window)
    result = kernel([moved])[0]
    if result is None:
        return moved.data if move else None
    return result if move else result + asarray_like(fit.recorded - fit.centres, window.data)

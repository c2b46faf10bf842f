"""Running any kernel on traces that lie off their bins' centres."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from seisdask.core.method import Array, Method, Window
from seisdask.ops.arrays import asarray_like
from seisdask.ops.centring import Centring, centring_of


@runtime_checkable
class FitsTruePositions(Protocol):
    def fit_true_positions(self, window: Window) -> Centring | None:
        """The method's result, or None to have the traces moved to the grid for its usual kernel."""


def from_true_positions(
    method: Method, window: Window, kernel: Callable[[list[Window]], list[Array | None]], move: bool
) -> Array | None:
    """Filled traces lie at their bins' centres. So do the recorded ones if they are to `move`."""
    if isinstance(method, FitsTruePositions) and (fit := method.fit_true_positions(window)) is not None:
        return asarray_like(fit.centres if move else fit.recorded, window.data)
    if not window.fill:
        return kernel([window])[0]
    fit = centring_of(window)
    moved = fit.moved(window)
    result = kernel([moved])[0]
    if move or result is None:
        return moved.data if move and result is None else result
    return result + asarray_like(fit.recorded - fit.centres, window.data)

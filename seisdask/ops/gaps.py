"""Dead traces and mutes: values to put in the gaps. Time is the last axis."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.ops.arrays import Array, namespace
from seisdask.ops.matrices import along, distances

_DAMPING = 1e-6  # Fades the interpolation out, about ten traces into a gap.


def fill_from_neighbours(cube: Array, live: Array, preferred_axis: int | None = None) -> Array:
    """A window whose samples that are not live are means of the nearest live ones at their time.

    Stand-ins keep their strength however wide the gap, so that a filter sees no step. With a `preferred_axis`,
    neighbours along that axis count for much more than those across it.
    """
    if bool(namespace(live).all(live)):
        return cube
    return filled_windows(cube[None, ...], live[None, ...], preferred_axis)[0, ...]


def filled_windows(windows: Array, live: Array, preferred_axis: int | None = None) -> Array:
    """`fill_from_neighbours` for each window of a stack. The `preferred_axis` is one of a window's."""
    xp = namespace(windows)
    reaches = [1.0 if preferred_axis in (None, axis) else 0.1 for axis in range(windows.ndim - 2)]
    total, count = _nearby_sums(windows, xp.astype(live, windows.dtype), reaches, falloff=2)
    return xp.where(live, windows, total / (count + 1e-30))


def repeated_power(wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
    """What `fill_from_neighbours` adds to the power of independent noise for each lone gap, on this grid."""
    lags = np.arange(-3, 4)
    weights, axes = (1.0 + lags**2) ** -2, len(wavenumbers)
    # Along an axis with no wavenumbers, the neighbours' noise is another trace's.
    gains = [np.cos(2 * np.pi * np.outer(k, lags)) @ weights if k.size > 1 else np.ones(1) for k in wavenumbers]
    total = weights.sum() ** axes - 1
    own = ((weights @ weights) ** axes - 1) / total**2
    return (2 * (math.prod(np.ix_(*gains)) - 1) / total + own).astype(np.float32)


def faded_into_gaps(values: Array, weights: Array) -> Array:
    """Tops up a stack of windows, multiplied by weights from 0 to 1, with a mean over the nearest traces.

    Unlike stand-ins these are a first guess at the signal: they draw on nearer traces, and fade in a wide gap.
    """
    total, count = _nearby_sums(values, weights, [1.0] * (values.ndim - 2), falloff=3)
    return values + total * ((1 - weights) / (count + _DAMPING))


def _nearby_sums(values: Array, weights: Array, reaches: Sequence[float], falloff: int) -> tuple[Array, Array]:
    """Both summed along each space axis, over neighbours that count by `(1 + (distance / reach)^2)^-falloff`."""
    for axis, reach in enumerate(reaches, values.ndim - 1 - len(reaches)):
        closeness = ((1 + (distances(values.shape[axis]) / reach) ** 2) ** -falloff).astype(np.float32)
        values, weights = along(closeness, values, axis), along(closeness, weights, axis)
    return values, weights

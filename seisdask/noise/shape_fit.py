"""Fitting the noise model's shape to a survey's floor.

The model is fitted to the cells that behave like noise, and held under all the others. So where noise and geology
cannot be told apart, the geology is left.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from seisdask.noise.model import Edge, falloff, width_factor
from seisdask.noise.survey_floor import Floor

_WIDEST = 0.36  # Cycles a trace. Noise that reaches further is as good as independent.
_FLAT = 2.0  # A width that stands for no correlation along an axis.
_THRIFT = 0.02  # The misfit that a shape may cost, for calling e times less of the data noise.
_EXCESS = 0.3  # The natural log of power by which a floor may pass the model before it is suspected of being signal.
_LEAST_WEIGHT = 0.02  # Of a cell that is not at all like noise.


@dataclass(frozen=True)
class Shape:
    widths: tuple[float, ...]  # The half-power wavenumber along each axis that the blocks span.
    edge: Edge
    dip_limit: float


@dataclass(frozen=True)
class Fit:
    shape: Shape | None  # None for noise that no neighbours share.
    independent: np.ndarray
    shared: np.ndarray
    misfit: float


def independent_fit(floor: Floor) -> Fit:
    independent, _, misfit = _fitted(floor, np.zeros((1, *floor.power.shape), np.float32))
    return Fit(None, independent[0], np.zeros_like(independent[0]), float(misfit[0]))


def shared_fit(floor: Floor, narrowest: float) -> Fit:
    """The shape that fits best: a coarse search, then one axis at a time. Widths are in cycles a trace."""
    axes, edges = floor.wavenumbers.shape[1], get_args(Edge)

    def best_of(shapes: Sequence[Shape]) -> tuple[Shape, Fit]:
        independent, shared, misfit = _fitted(floor, np.stack([_falloff_of(floor, shape) for shape in shapes]))
        best = int(np.argmin(misfit + _THRIFT * np.log((independent + shared).sum(axis=1))))
        return shapes[best], Fit(shapes[best], independent[best], shared[best], float(misfit[best]))

    widths = np.geomspace(narrowest, _WIDEST, 5).tolist()
    starts = [(width,) * axes for width in widths]
    if axes == 2:
        starts += [pair for width in widths[1::2] for pair in ((width, _FLAT), (_FLAT, width))]
    shape, fit = best_of([Shape(*each) for each in itertools.product(starts, edges, (0.0, 0.7))])
    for step in (1.3, 1.1):
        for axis in range(axes):
            moved = [max(shape.widths[axis] * step**power, narrowest) for power in (-2, -1, 0, 1, 2)]
            tried = [(*shape.widths[:axis], width, *shape.widths[axis + 1 :]) for width in moved]
            shape, fit = best_of([Shape(each, shape.edge, shape.dip_limit) for each in tried])
        shape, fit = best_of([Shape(shape.widths, *each) for each in itertools.product(edges, (0.0, 0.4, 0.7, 1.0))])
    return fit


def _falloff_of(floor: Floor, shape: Shape) -> np.ndarray:
    radius2 = np.sum((floor.wavenumbers / shape.widths) ** 2, axis=1, keepdims=True)
    widening = width_factor(floor.relative_frequency, shape.dip_limit)
    return falloff(radius2 / widening**2, shape.edge).astype(np.float32)


def _fitted(floor: Floor, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of (shapes, cells, frequencies), the independent and shared spectra, and the misfit.

    Reweighted least squares on the ratio of floor to model. A floor below the model always counts. One above it counts
    as far as it is like noise, and less the further above it lies.
    """
    scale = floor.copies @ floor.power
    power, likeness = floor.power / scale, floor.likeness + _LEAST_WEIGHT
    usual = np.quantile(power, 0.7, axis=0)
    # Cells and frequencies far weaker than the rest hold little noise, so it matters little how they are fitted.
    matter = floor.copies[:, None] * np.minimum(power / usual, 1) ** 0.6 * (scale * usual / (scale * usual).max())
    model, weights = np.broadcast_to(power, shapes.shape), matter * likeness
    for _ in range(6):
        weights = weights / model**2
        weights = weights / weights.sum(axis=1, keepdims=True)
        s1, s2, t0, t1 = ((weights * term).sum(axis=1) for term in (shapes, shapes**2, power, power * shapes))
        shared = np.clip((t1 - s1 * t0) / (s2 - s1**2 + 1e-5 * s2 + 1e-30), 0, t1 / (s2 + 1e-30))
        independent = np.maximum(t0 - shared * s1, 1e-4 * t0)
        model = independent[:, None] + shared[:, None] * shapes
        excess = np.log(power / model)
        above = 1 + (excess / _EXCESS) ** 2
        weights = matter * np.where(excess > 0, likeness / above, 1)
    misfit = matter * np.where(excess > 0, likeness * _EXCESS**2 * np.log(above), excess**2)
    return independent * scale, shared * (floor.copies @ shapes) * scale, misfit.sum(axis=(1, 2)) / matter.sum()

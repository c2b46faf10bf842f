"""The grid of midpoint and offset bins, and how it is proposed from the traces' positions."""

from dataclasses import dataclass

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.prestack import lattice

# Midpoints with no pattern get bins of about this fold.
_USUAL_FOLD = 30
# Line numbers describe the midpoints if they miss them by less than this many bins, as an RMS.
_LINE_NUMBER_MISFIT = 0.75


@dataclass(frozen=True)
class MapGrid:
    """Where each inline and crossline lies on the map."""

    origin: np.ndarray
    """The map position of inline 0, crossline 0."""
    steps: np.ndarray
    """Row 0 is the move on the map from one inline number to the next; row 1, for crosslines."""

    @classmethod
    def through(cls, numbers: np.ndarray, positions: np.ndarray) -> "MapGrid":
        """The best fit to the positions of some (inline, crossline). A single line gets square bins."""
        middle, centre = numbers.mean(axis=0), positions.mean(axis=0)
        steps = np.linalg.lstsq(numbers - middle, positions - centre)[0]
        for axis, turn in ((0, [1, -1]), (1, [-1, 1])):
            if np.ptp(numbers[:, axis]) == 0:
                steps[axis] = steps[1 - axis, ::-1] * turn
        return cls(centre - middle @ steps, steps)

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        return self.origin + numbers @ self.steps

    def numbers(self, positions: np.ndarray) -> np.ndarray:
        """The inline and crossline at each position, unrounded."""
        return (positions - self.origin) @ np.linalg.inv(self.steps)

    @property
    def is_flat(self) -> bool:
        """Whether inlines and crosslines run so nearly the same way that they span no area."""
        return bool(abs(np.linalg.det(self.steps)) <= 0.1 * np.prod(self.sizes))

    @property
    def sizes(self) -> np.ndarray:
        return np.linalg.norm(self.steps, axis=1)

    @property
    def azimuth_deg(self) -> float:
        """The direction in which inline numbers grow, clockwise from north."""
        return float(np.degrees(np.arctan2(*self.steps[0])) % 360)

    @property
    def axes(self) -> np.ndarray:
        """Unit vectors, as rows: where inline numbers grow, and at right angles towards higher crosslines."""
        first = self.steps[0] / self.sizes[0]
        return np.array([first, first[::-1] * [-1, 1] * np.sign(np.linalg.det(self.steps))])


@dataclass(frozen=True)
class OffsetBins:
    """Bins along one component of offset. Bin `k` is centred on `centre + k * size`."""

    centre: float
    size: float

    def numbers(self, offsets: np.ndarray) -> np.ndarray:
        return nearest((offsets - self.centre) / self.size)


def nearest(numbers: np.ndarray) -> np.ndarray:
    """The nearest whole numbers. Points on a bin's edge all go up, whatever their rounding."""
    return np.floor(numbers + (0.5 + 1e-6)).astype(np.int64)


def grid_from_corners(corners: np.ndarray) -> MapGrid:
    """From rows of inline, crossline, x and y."""
    numbers, positions = corners[:, :2], corners[:, 2:]
    grid = MapGrid.through(numbers, positions)
    if np.linalg.matrix_rank(numbers - numbers[0]) < 2 or grid.is_flat:
        raise SeisdaskError("The corners lie on one line. Give three corners of the grid, or four.")
    if (misfit := np.abs(grid.numbers(positions) - numbers).max()) > 0.25:
        raise SeisdaskError(
            f"The corners miss the nearest regular grid by {misfit:.1f} bins. Check each: it is an inline, a "
            "crossline, and the x and y of that bin's centre."
        )
    return grid


def grid_from_line_numbers(numbers: np.ndarray, midpoints: np.ndarray, centres: np.ndarray) -> MapGrid | None:
    """The grid that the headers' line numbers follow, or None if they do not describe the midpoints.

    `centres` are the headers' CDP coordinates. Where they are set, they place the grid more exactly.
    """
    if not np.ptp(numbers, axis=0).any():
        return None
    for positions in (centres, midpoints):
        grid = MapGrid.through(numbers, positions)
        if not grid.is_flat:
            misfit = (grid.numbers(midpoints) - numbers) / line_increments(numbers)
            if np.sqrt(np.mean(misfit**2, axis=0)).max() < _LINE_NUMBER_MISFIT:
                return grid
    return None


def line_increments(numbers: np.ndarray) -> np.ndarray:
    """The step of the numbering in each column."""
    return np.maximum(np.gcd.reduce(numbers - numbers[0], axis=0), 1)


def propose_map_grid(
    midpoints: np.ndarray,
    rounding: float,
    bin_size: tuple[float, float] | None,
    azimuth_deg: float | None,
    origin: tuple[float, float] | None,
) -> MapGrid:
    """The grid that the midpoints cluster on, with whatever is given held fixed. Lines count from 1.

    `rounding` is the precision of the coordinates.
    """
    centre = midpoints.mean(axis=0)
    points = midpoints - centre
    azimuth = _lattice_azimuth(points, rounding) if azimuth_deg is None else azimuth_deg
    sizes = np.array(bin_size or _bin_sizes(points @ _axes(azimuth).T, rounding), np.float64)
    if azimuth_deg is None:
        # The roundest angle that moves no bin by more than a twentieth.
        slack = min(1.0, np.degrees(0.1 * sizes.min() / max(np.ptp(points, axis=0).max(), rounding)))
        options = (round(azimuth, digits) for digits in range(-1, 5))
        azimuth = next((option for option in options if abs(option - azimuth) <= slack), azimuth)
    axes = _axes(azimuth)
    points = points @ axes.T
    if origin is None:
        first = [_first_centre(points[:, axis], sizes[axis]) for axis in (0, 1)]
        origin = centre + first @ axes
    steps = sizes[:, None] * axes
    return MapGrid(np.asarray(origin) - steps.sum(axis=0), steps)


def propose_offset_bins(
    offsets: np.ndarray, gathers: np.ndarray, rounding: float, sizes: tuple[float, float] | None
) -> list[OffsetBins]:
    """Bins that take about one trace each of a gather: offset vector tiles, where the layout is regular.

    `offsets` (traces, 2) lie along the grid's axes, and `gathers` numbers each trace's midpoint bin.
    """
    spans = np.ptp(offsets, axis=0)
    if sizes is None:
        order = np.lexsort((np.hypot(*offsets.T), gathers))
        starts = np.flatnonzero(np.r_[True, np.diff(gathers[order]) != 0])
        fold = np.diff(starts, append=len(order))
        # Within one gather, offsets repeat at twice the line interval, whatever the station interval.
        apart = np.delete(offsets[order] - offsets[order[starts]].repeat(fold, axis=0), starts, axis=0)
        usual_fold = float(np.average(fold, weights=fold))
        found = [_offset_period(offsets[:, k], apart[:, k], rounding, usual_fold) for k in (0, 1)]
        sizes = _completed(found, spans, 2 * usual_fold, rounding)
    bins = []
    for values, size in zip(offsets.T, sizes, strict=True):
        centre = _first_centre(values, size)
        # Zero offset at the centre of a bin, or on an edge, is what gathers usually have.
        usual = round(2 * centre / size) * size / 2
        as_few = np.ptp(OffsetBins(usual, size).numbers(values)) <= np.ptp(OffsetBins(centre, size).numbers(values))
        keep = lattice.cluster_centre(values, size) is not None and abs(usual - centre) > 0.05 * size
        bins.append(OffsetBins(usual if as_few and not keep else round(centre, 2), size))
    return bins


def _lattice_azimuth(points: np.ndarray, rounding: float) -> float:
    """Of the four directions of the points' lattice, the one nearest to east."""
    if not np.ptp(points, axis=0).any():
        return 90.0
    return float((np.degrees(np.arctan2(*lattice.direction_of(points, rounding))) - 45) % 90 + 45)


def _axes(azimuth_deg: float) -> np.ndarray:
    sine, cosine = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    return np.array([[sine, cosine], [-cosine, sine]]).round(15)


def _offset_period(offsets: np.ndarray, apart: np.ndarray, rounding: float, fold: float) -> float | None:
    alone, within = (lattice.period_of(values, rounding) or 0 for values in (offsets, apart))
    period = within if within > 1.2 * alone else alone
    # Finer bins than these would leave nearly all of a gather empty.
    return _tidied_size(period, np.ptp(offsets)) if period > np.ptp(offsets) / (20 * fold) else None


def _bin_sizes(points: np.ndarray, rounding: float) -> tuple[float, float]:
    patch, spans = lattice.central_patch(points), np.ptp(points, axis=0)
    found: list[float | None] = []
    for axis in (0, 1):
        period = lattice.period_of(patch[:, axis], rounding)
        if period:
            period = float(1 / lattice.refined(np.eye(2)[axis] / period, points)[axis])
        found.append(period and _tidied_size(period, spans[axis]))
    return _completed(found, spans, max(len(points) / _USUAL_FOLD, len(points) ** 0.5), rounding)


def _completed(found: list[float | None], spans: np.ndarray, bins: float, rounding: float) -> tuple[float, float]:
    """Sizes for the axes that showed no pattern, so that there are about this many bins in all."""
    thin = spans <= max(4 * rounding, 0.01 * spans.max())
    sizes = list(found)
    for axis in (0, 1):
        other = found[1 - axis]
        if sizes[axis]:
            continue
        if thin[axis]:
            size = max(2 * spans[axis], other or 1.0)
        elif other:
            size = max(other, spans[axis] * (spans[1 - axis] / other + 1) / bins)
        else:
            size = spans[axis] / bins if thin[1 - axis] else (spans.prod() / bins) ** 0.5
        sizes[axis] = size if size == other else round_number(size)
    return float(sizes[0] or 1), float(sizes[1] or 1)


def _first_centre(values: np.ndarray, size: float) -> float:
    """The centre of the lowest bin: on the clusters if there are any, or else so that the fewest bins serve."""
    low, span = values.min(), np.ptp(values)
    centre = lattice.cluster_centre(values, size)
    if centre is None:
        return float(low + (span - np.floor(span / size + 1e-5) * size) / 2)
    return float(centre + nearest((low - centre) / size) * size)


def round_number(size: float) -> float:
    choices = 10 ** np.floor(np.log10(size)) * np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 10])
    return float(choices[np.abs(np.log(choices / size)).argmin()])


def _tidied_size(size: float, span: float) -> float:
    """The roundest size that moves no bin of the span by more than a tenth."""
    slack = size * min(0.03, 0.2 * size / span)
    options = (round(size / unit) * unit for unit in (50, 5, 2.5, 1.25, 0.5, 0.125, 0.1, 0.01, 0.001))
    return float(next((round(option, 3) for option in options if abs(option - size) <= slack), size))

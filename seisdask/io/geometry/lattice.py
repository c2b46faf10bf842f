"""Line numbers for a cube whose traces have only map positions: the lattice on which those lie."""

import numpy as np

_NEAREST = 400  # Points from which the first guess is made. They reach the next line if that is within 100 traces.
WIDEST_LINE_SPACING = 16.5  # In traces. Parallel lines farther apart than this are a 2D survey, and not a cube.
_MOST_FITTED = 50_000
# In cells, for all but a hundredth of the points. Whole metres on 3 m bins are off by less, and so are the centroids of
# well-filled bins.
_MOST_MISFIT = 0.3


def lattice_numbers(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The inline and crossline, from 1, of each point x + iy. The inline is what changes least through the file."""
    sample = points[:: -(-points.size // _MOST_FITTED)]
    middle = np.median(sample.real) + 1j * np.median(sample.imag)
    origin = points[np.argmin(np.abs(points - middle))]
    distances = np.abs(points - origin)
    # Gathers have many traces at each point.
    near = np.unique(points[np.argpartition(distances, min(points.size, 100 * _NEAREST) - 1)[: 100 * _NEAREST]])
    near = near[np.argsort(np.abs(near - origin))]
    steps = _first_guess(near[:_NEAREST]) if near.size >= 9 else None
    if steps is None:
        return None
    # Rounding makes the guess good only nearby, so it is fitted again to an area that doubles in width.
    fit, fitted = np.array([origin, *steps]), np.concatenate([near, sample])
    reach, farthest = 2.5 * abs(steps[1]), distances.max()
    while True:
        inside = fitted[np.abs(fitted - origin) <= reach]
        design = np.column_stack([np.ones(inside.size), *np.rint(_cells(inside, fit))])
        fit, _, rank, _ = np.linalg.lstsq(design, inside, rcond=None)
        if rank < 3 or not (fit[1].conjugate() * fit[2]).imag:
            return None
        if reach >= farthest:
            break
        reach *= 2
    fit[2] -= np.rint((fit[2] / fit[1]).real) * fit[1]  # Rounding can make a diagonal step look the shortest.
    if abs(fit[2]) > WIDEST_LINE_SPACING * abs(fit[1]):
        return None
    cells = _cells(points, fit)
    whole = np.rint(cells)
    if np.mean(np.abs(cells - whole) > _MOST_MISFIT) > 0.01 or np.abs(whole).max() >= 2**30:
        return None
    lines = sorted(whole.astype(np.int32), key=lambda numbers: np.count_nonzero(np.diff(numbers)))
    inline, crossline = (numbers * (-1 if np.sign(np.diff(numbers)).sum() < 0 else 1) for numbers in lines)
    return inline - inline.min() + 1, crossline - crossline.min() + 1


def _first_guess(points: np.ndarray) -> tuple[complex, complex] | None:
    """The shortest step between neighbours, and the shortest that leads off their line."""
    steps = (points[:, None] - points).ravel()
    steps = steps[steps != 0]
    distances = np.abs(points[:, None] - points) + np.diag(np.full(points.size, np.inf))
    # Not the very shortest, which is that of two points that happen to be off towards each other.
    nearest = points - points[distances.argmin(axis=1)]
    typical = nearest[np.argsort(np.abs(nearest))[nearest.size // 4]]
    along = complex(steps[np.abs(steps - typical) < 0.5 * abs(typical)].mean())
    across = steps[(steps / along).imag > 0.7]
    if not across.size:
        return None
    second = across[np.argmin(np.abs(across))]
    for _ in range(2):
        second = steps[np.abs(steps - second) < 0.5 * abs(along)].mean()
    return along, complex(second)


def _cells(points: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Two rows: how many of each of the two steps lead from the origin to each point."""
    origin, first, second = fit
    offsets = points - origin
    area = (first.conjugate() * second).imag
    return np.stack([(offsets.conjugate() * second).imag, (first.conjugate() * offsets).imag]) / area

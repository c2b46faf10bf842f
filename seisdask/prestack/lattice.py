"""Finding the regular pattern in scattered midpoints or offsets.

Points that cluster every `d` along some direction have a peak at wavenumber `1 / d` in the spectrum of their
density. Its height is their *coherence*: 1 on an exact lattice, and 0 for points strewn at random.
"""

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.spatial import ConvexHull

_LEAST_COHERENCE = 0.12
_PATCH_POINTS = 200_000
# Points whose spread across is below this share of their spread along lie on a line.
_THIN = 0.01


def central_patch(points: np.ndarray) -> np.ndarray:
    """The points (points, axes) around a central one: few enough for a histogram to resolve their pattern."""
    if len(points) <= _PATCH_POINTS:
        return points
    centre = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
    return points[np.argpartition(np.abs(points - centre).max(axis=1), _PATCH_POINTS)[:_PATCH_POINTS]]


def is_line(points: np.ndarray) -> bool:
    """Whether the points lie along one straight line."""
    across, along = np.linalg.eigvalsh(np.cov(points.T, bias=True))
    return bool(across <= _THIN**2 * along)


def direction_of(points: np.ndarray, rounding: float) -> np.ndarray:
    """A unit vector along one axis of the points' lattice, or failing that along their outline."""
    if is_line(points):
        return np.linalg.eigh(np.cov(points.T, bias=True))[1][:, 1]
    patch = central_patch(points)
    wavenumber = None if is_line(patch) else _fundamental(patch, 768, rounding)
    if wavenumber is not None:
        wavenumber = refined(wavenumber, points)
        return wavenumber / np.linalg.norm(wavenumber)
    # The smallest rectangle around a polygon lies along one of its sides.
    hull = points[ConvexHull(points).vertices]
    sides = hull - np.roll(hull, 1, axis=0)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    areas = np.ptp(hull @ sides.T, axis=0) * np.ptp(hull @ (sides[:, ::-1] * [-1, 1]).T, axis=0)
    return sides[areas.argmin()]


def period_of(values: np.ndarray, rounding: float) -> float | None:
    """The longest interval at which values cluster, or None. `rounding` is their precision."""
    if len(values) < 2 or np.ptp(values) <= 2 * rounding:
        return None
    points = _sample(values)[:, None]
    wavenumber = _fundamental(points, 2**13, rounding)
    return None if wavenumber is None else float(1 / abs(refined(wavenumber, points)[0]))


def cluster_centre(values: np.ndarray, period: float) -> float | None:
    """The centre of one cluster, where values do cluster at this interval."""
    mean = np.exp(2j * np.pi * _sample(values) / period).mean()
    return float(np.angle(mean) / (2 * np.pi) * period) if abs(mean) > _threshold(len(values)) else None


def refined(wavenumber: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The wavenumber of greatest coherence nearby, found over a growing area so that no cycle is skipped."""
    patch, guess = central_patch(points), wavenumber
    centre = patch.mean(axis=0)
    distance = np.abs(points - centre).max(axis=1)
    reach = np.abs(patch - centre).max()
    while True:
        near = _sample(points[distance <= reach])
        near = near - near.mean(axis=0)
        inverse = np.linalg.pinv(near.T @ near, rcond=1e-6)
        for _ in range(6):
            waves = np.exp(2j * np.pi * (near @ wavenumber))
            mean = waves.mean()
            # Newton's step, with the curvature that evenly scattered clusters have.
            misfit = (waves * np.conj(mean)).imag / max(abs(mean), _LEAST_COHERENCE) ** 2
            wavenumber = wavenumber - inverse @ (near.T @ misfit) / (2 * np.pi)
        if reach >= distance.max():
            return wavenumber if np.linalg.norm(wavenumber - guess) < 0.25 * np.linalg.norm(guess) else guess
        reach *= 3


def _sample(points: np.ndarray) -> np.ndarray:
    if len(points) <= _PATCH_POINTS:
        return points
    return points[np.random.default_rng(0).integers(len(points), size=_PATCH_POINTS)]


def _threshold(count: int) -> float:
    """A coherence that this many random points do not reach."""
    return float(np.clip(4.5 / np.sqrt(count), _LEAST_COHERENCE, 0.9))


def _fundamental(points: np.ndarray, cells: int, rounding: float) -> np.ndarray | None:
    """The lowest wavenumber among the strongest peaks of the points' spectrum."""
    points = points - points.mean(axis=0)
    # Fading the points towards their outline keeps the outline's own ripples below the threshold.
    radii = np.einsum("pi,ij,pj->p", points, np.linalg.pinv(np.atleast_2d(np.cov(points.T))), points)
    weights = np.exp(-0.5 * radii)
    # Cells of whole units of rounding hide the lattice that rounding itself makes.
    sizes = rounding * np.maximum(np.ceil(np.ptp(points, axis=0) / (cells * rounding)), 1)
    cell = tuple(((points - points.min(axis=0) + rounding / 4) / sizes).astype(int).T)
    shape = (2 * cells,) * len(cell)
    density = np.bincount(np.ravel_multi_index(cell, shape), weights, np.prod(shape)).reshape(shape)
    spectrum = np.abs(scipy.fft.fftn(density.astype(np.float32))) / weights.sum()
    tops = (spectrum > _threshold(len(points))) & (spectrum == ndimage.maximum_filter(spectrum, 3, mode="wrap"))
    at = np.fft.fftfreq(2 * cells, 1 / (2 * cells))[np.argwhere(tops)]
    # A lattice's peak stands alone. A bump on the slope from zero wavenumber is only uneven fold.
    on_the_way = np.rint(np.linspace(0.3, 0.8, 11)[:, None, None] * at).astype(int)
    valleys = spectrum[tuple(np.moveaxis(on_the_way, -1, 0))].min(axis=0)
    heights = np.where(spectrum[tops] > 3 * valleys, spectrum[tops], 0)
    if not heights.any():
        return None
    wavenumbers = at[heights >= 0.7 * heights.max()] / (2 * cells * sizes)
    return wavenumbers[np.linalg.norm(wavenumbers, axis=1).argmin()]

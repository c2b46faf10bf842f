"""Where the traces of a binned survey were recorded, as coordinates relative to their bins' centres.

Each mapping here holds coordinates that broadcast over the traces. Distances are in the survey's unit.
"""

from collections.abc import Mapping

import numpy as np

MIDPOINT_SHIFTS = ("shift_inline", "shift_crossline")  # Along the same two directions as offset_x and offset_y.
OFFSET_SHIFTS = ("shift_offset_x", "shift_offset_y")
SHIFTS = (*MIDPOINT_SHIFTS, *OFFSET_SHIFTS)
# The covariance of the offset vectors that a bin's trace is the mean of, where any bin holds several.
SCATTER = ("scatter_xx", "scatter_yy", "scatter_xy")
OFFSETS = ("offset", "offset_x", "offset_y")
GEOMETRY = (*SHIFTS, *SCATTER, *OFFSETS, "fold", "cdp_x", "cdp_y")

Coordinates = Mapping[str, np.ndarray]


def has_true_positions(coords: Coordinates) -> bool:
    """Whether any trace lies off its bin's centre."""
    return "offset_x" in coords and any(coords[name].any() for name in (*SHIFTS, *SCATTER) if name in coords)


def vectors(coords: Coordinates, names: tuple[str, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Coordinates side by side on a last axis, with zero for one that is absent or unset."""
    parts = [np.broadcast_to(np.nan_to_num(coords.get(name, 0.0)), shape) for name in names]
    return np.stack(parts, axis=-1, dtype=np.float32)


def centre_offsets(coords: Coordinates, shape: tuple[int, ...]) -> np.ndarray:
    return vectors(coords, OFFSETS[1:], shape)


def recorded_offsets(coords: Coordinates, shape: tuple[int, ...]) -> np.ndarray:
    """(..., members, 2): offset vectors with the mean and the covariance of a bin's traces. Exact for up to two."""
    mean = (centre_offsets(coords, shape) + vectors(coords, OFFSET_SHIFTS, shape))[..., None, :]
    xx, yy, xy = np.moveaxis(vectors(coords, SCATTER, shape), -1, 0)
    if not (xx.any() or yy.any()):
        return mean
    # The columns of the covariance's Cholesky factor.
    along = np.sqrt(xx)
    coupled = np.divide(xy, along, out=np.zeros_like(xy), where=along > 1e-3)
    first = np.stack([along, coupled], axis=-1)
    second = np.stack([np.zeros_like(yy), np.sqrt(np.maximum(yy - coupled**2, 0))], axis=-1)
    return mean + np.stack([first + second, first - second, second - first, -first - second], axis=-2)


def nearest_offsets(coords: Coordinates, shape: tuple[int, ...]) -> np.ndarray:
    """The length of the shortest offset in each bin, which sets its mute."""
    return np.linalg.norm(recorded_offsets(coords, shape), axis=-1).min(axis=-1)

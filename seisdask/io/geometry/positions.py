"""Map positions: which header fields hold them, and where the missing traces would lie."""

from typing import Any

import numpy as np

from seisdask.core.positions import SHIFTS
from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f

MAX_FITTED = 100_000


def position_fields(scan: Scan, taken: list[f.Field]) -> tuple[str, ...]:
    """Whose positions give a trace's: the CDP's, or else the mean of the source's and the receiver's."""

    def usable(owner: str) -> bool:
        names = (f"{owner}_x", f"{owner}_y")
        clash = any(f.share_bytes(f.POSITIONS[name], key) for name in names for key in taken)
        return not clash and any(map(scan.has_position, names))

    # Seismic Unix has other uses for bytes 181-188, which there hold floats.
    floats = (
        (scan.files[0].is_su or scan.files[0].float_start is not None)
        and not scan.varies(f.POSITIONS["cdp_x"])
        and not scan.varies(f.POSITIONS["cdp_y"])
    )
    if usable("cdp") and not floats:
        return ("cdp",)
    return tuple(owner for owner in ("source", "receiver") if usable(owner))


def mean_position(scan: Scan, owners: tuple[str, ...], part: str) -> np.ndarray:
    total = scan.position(f"{owners[0]}_{part}")
    if len(owners) == 2:
        total += scan.position(f"{owners[1]}_{part}")
        total /= 2
    return total


def points_of(scan: Scan, owners: tuple[str, ...]) -> np.ndarray:
    """Their mean position, as x + iy."""
    return mean_position(scan, owners, "x") + 1j * mean_position(scan, owners, "y")


def shifts_from_centres(
    scan: Scan, numbers: np.ndarray, coords: dict[str, Any], offset_axes: list[float]
) -> dict[str, Any]:
    """For a binned survey of ours, the coordinates `SHIFTS`; none if every trace is at its bin's centre."""
    dims, live = coords["live"]
    if not all(scan.has_position(f"{owner}_{part}") for owner in ("source", "receiver") for part in "xy"):
        return {}
    ends = ([scan.position(f"{owner}_{part}")[numbers] for part in "xy"] for owner in ("source", "receiver"))
    sources, receivers = (np.stack(parts, axis=-1) for parts in ends)
    centres = np.stack([coords["cdp_x"][1], coords["cdp_y"][1]], axis=-1)[..., None, None, :]
    tiles = np.stack(np.meshgrid(coords["offset_x"], coords["offset_y"], indexing="ij"), axis=-1)
    to_grid = np.reshape(offset_axes, (2, 2)).T
    shifts = np.concatenate(
        [((sources + receivers) / 2 - centres) @ to_grid, (receivers - sources) @ to_grid - tiles], -1
    )
    shifts[~live] = 0
    rounding = float(np.max(f.scaled(np.ones(scan.count), scan[f.MAP_SCALAR])))
    if np.abs(shifts).max() <= 1.5 * rounding:
        return {}
    return {name: (dims, shifts[..., k].astype(np.float32)) for k, name in enumerate(SHIFTS)}


def map_points(scan: Scan) -> np.ndarray | None:
    """Each trace's place as x + iy, if the traces have places that differ."""
    for owners in (position_fields(scan, []), position_fields(scan, [f.POSITIONS["cdp_x"]])):
        if owners:
            points = points_of(scan, owners)
            if (points != points[0]).any():
                return points
    return None


def follows_a_grid(points: np.ndarray, first: np.ndarray, second: np.ndarray, most_aspect: float = 200) -> bool:
    """Whether two sets of line numbers place traces on the map as a grid does: evenly, and across each other."""
    known = np.flatnonzero(points)
    known = known[:: -(-known.size // MAX_FITTED)]
    design = np.column_stack([np.ones(known.size), *(lines[known] - lines[known].mean() for lines in (first, second))])
    fit = np.linalg.lstsq(design, points[known], rcond=None)[0]
    shorter, longer = sorted(np.abs(fit[1:]))
    area = abs((fit[1] * fit[2].conjugate()).imag)
    misfit = np.sqrt(np.mean(np.abs(design @ fit - points[known]) ** 2))
    return bool(area > 0.5 * shorter * longer and longer < most_aspect * shorter and misfit < np.sqrt(area))


def filled(values: np.ndarray, axes: list[np.ndarray], by_row: bool = False) -> np.ndarray:
    """`values` with each NaN replaced from the rest: by interpolation on a line, by an affine map on a grid.

    With `by_row`, each row keeps its own mean departure from the map, as the shots of a crooked line do.
    """
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return values
    known = np.flatnonzero(~missing)
    known = known[:: -(-known.size // MAX_FITTED)]
    places = np.column_stack([a[i] for a, i in zip(axes, np.unravel_index(known, values.shape), strict=True)])
    centre, level = places.mean(axis=0), values.flat[known].mean()
    slopes = np.linalg.lstsq(places - centre, values.flat[known] - level, rcond=None)[0]
    fit = level + sum(np.ix_(*(s * (a - c) for s, a, c in zip(slopes, axes, centre, strict=True))))
    if values.ndim == 1:
        index = np.arange(values.size)
        fit = fit + np.interp(index, index[~missing], (values - fit)[~missing])
    elif by_row:
        fit = fit + np.nansum(values - fit, axis=-1, keepdims=True) / (~missing).sum(axis=-1, keepdims=True).clip(1)
    return np.where(missing, fit, values)

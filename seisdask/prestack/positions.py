"""Where a survey's traces lie: midpoints, offset vectors and line numbers, from their headers."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import live_traces
from seisdask.prestack.traces import claims_degrees, header_field, trace_values
from seisdask.prestack.velocity import METRES_A_FOOT


@dataclass(frozen=True)
class Positions:
    """One row for each live trace that can be placed."""

    indices: np.ndarray
    """Into the survey's flattened dimensions of space."""
    offsets: np.ndarray
    """Receiver less source on the map. With no `midpoints`, the header's offset and zero."""
    midpoints: np.ndarray | None
    """None for gathers that have line numbers and offsets, but no source and receiver coordinates."""
    centres: np.ndarray
    """The headers' CDP coordinates."""
    lines: np.ndarray
    """The headers' inline and crossline. Where they have only a CDP number, 1 and that number."""
    cdps: np.ndarray
    rounding: float
    """The precision of the coordinates."""


def read_positions(survey: xr.DataArray, scale: float | None) -> Positions:
    """With a `scale` for the coordinates, they are not held to the headers' offsets."""
    indices = np.flatnonzero(live_traces(survey))
    if not indices.size:
        raise SeisdaskError("There is nothing to bin: every trace of the survey is dead.")

    def pair(owner: str) -> np.ndarray:
        columns = [header_field(survey, f"{owner}_{part}").ravel()[indices] for part in "xy"]
        return np.nan_to_num(np.column_stack(columns).astype(np.float64)) * (scale or 1)

    def column(name: str) -> np.ndarray:
        return np.nan_to_num(trace_values(survey, name).ravel()[indices])

    sources, receivers = pair("source"), pair("receiver")
    stated, cdps = column("offset"), column("cdp").astype(np.int64)
    lines = np.column_stack([column("inline"), column("crossline")]).astype(np.int64)
    if not np.ptp(lines, axis=0).any() and np.ptp(cdps):
        lines = np.column_stack([np.ones_like(cdps), cdps])

    # A single shot at the origin of local coordinates has its receivers at their offsets.
    at_origin = np.allclose(np.hypot(*(receivers - sources).T), np.abs(stated), atol=1)
    if not ((sources.any() and receivers.any()) or at_origin) or (sources == receivers).all():
        if not (stated.any() and lines.any()):
            raise SeisdaskError(
                "Binning needs source and receiver coordinates (header bytes 73-88), or else line or CDP "
                "numbers with offsets (bytes 37-40). This survey has neither. Is it stacked, or without geometry?"
            )
        offsets = np.column_stack([stated, np.zeros(len(stated))])
        return Positions(indices, offsets, None, pair("cdp"), lines, cdps, _precision(offsets))
    kept = _placed(sources) & _placed(receivers)
    if not kept.all():
        warnings.warn(
            f"{np.count_nonzero(~kept):,} live traces have no source or receiver coordinates, and are left out. "
            f"The first is trace {indices[~kept][0] + 1}.",
            SeisdaskWarning,
            stacklevel=3,
        )
    sources, receivers = sources[kept], receivers[kept]
    offsets = receivers - sources
    if scale is None:
        _check_distances(np.hypot(*offsets.T), np.abs(stated[kept]), claims_degrees(survey))
    rounding = min(_precision(sources), _precision(receivers))
    midpoints = (sources + receivers) / 2
    return Positions(indices[kept], offsets, midpoints, pair("cdp")[kept], lines[kept], cdps[kept], rounding)


def _placed(points: np.ndarray) -> np.ndarray:
    """False where a position is unset: at (0, 0), when the survey is far from there."""
    placed = np.count_nonzero(points, axis=1) > 0
    others = points[placed]
    if not len(others) or np.abs(others).max(axis=1).min() <= max(np.ptp(others, axis=0).max(), 1000):
        return np.ones(len(points), bool)
    return placed


def _precision(values: np.ndarray) -> float:
    sample = values[:: len(values) // 10_000 + 1]
    return next((unit for unit in (1, 0.1, 0.01) if np.allclose(sample / unit, np.rint(sample / unit), 0, 1e-4)), 1e-3)


def _check_distances(measured: np.ndarray, stated: np.ndarray, claims_degrees: bool) -> None:
    """Hold the distances between coordinates to the headers' own offsets, where they have any."""
    far = stated > 50
    ratio = np.median(measured[far] / stated[far]) if far.any() else None
    if ratio is not None and 0.8 < ratio < 1.25:
        return
    if claims_degrees:
        raise SeisdaskError(
            "The coordinates are latitudes and longitudes (header bytes 89-90), but binning needs distances. "
            "Project them first, to UTM for example."
        )
    if ratio is not None:
        # A wrong scalar gives a power of ten, and feet for metres 3.28.
        usual = np.multiply.outer(10.0 ** np.arange(-4, 5), [1, METRES_A_FOOT, 1 / METRES_A_FOOT]).ravel()
        factor = next(iter(usual[np.abs(usual * ratio - 1) < 0.05]), 1 / max(ratio, 1e-9))
        raise SeisdaskError(
            f"The distances from source to receiver are {ratio:.3g} times the headers' offsets (bytes 37-40), so the "
            "coordinates' scalar or unit may be wrong. If the offsets are right, pass --coordinate-scale "
            f"{factor:.7g}. If the coordinates are, pass --coordinate-scale 1."
        )

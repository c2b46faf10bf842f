"""Binning by offset: tiles of the offset vector, or rings of its length cut into sectors of azimuth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisdask.core import positions
from seisdask.prestack import grid

# With no size given, rings are so wide that a gather of the usual fold leaves about half of its bins empty.
_BINS_A_TRACE = 2
# Stations off their pegs put up to this share of the traces beyond the layout's offsets, by this share of a tile.
_STRAY_SHARE, _STRAY_REACH = 0.005, 0.1


@dataclass(frozen=True)
class Tiles:
    bins: list[grid.OffsetBins]
    dims = ("offset_x", "offset_y")

    def numbers(self, offsets: np.ndarray) -> list[np.ndarray]:
        """A few traces just beyond the outer tiles join those, and do not get a nearly empty tile of their own."""
        numbers = []
        for bins, part in zip(self.bins, offsets.T, strict=True):
            own, ends = bins.numbers(part), bins.numbers(_without_strays(part, bins.size))
            numbers.append(np.clip(own, ends.min(), ends.max()))
        return numbers

    def coordinates(self, axes: list[range]) -> dict[str, Any]:
        return {dim: (dim, _centres(bins, axis)) for dim, bins, axis in zip(self.dims, self.bins, axes, strict=True)}


@dataclass(frozen=True)
class Sectors:
    bins: list[grid.OffsetBins]  # Of length, and of azimuth in degrees clockwise from north.
    count: int
    map_axes: np.ndarray  # As `MapGrid.axes`.
    dims = ("offset", "azimuth")

    def numbers(self, offsets: np.ndarray) -> list[np.ndarray]:
        return [self.bins[0].numbers(np.hypot(*offsets.T)), self.bins[1].numbers(self.azimuths(offsets)) % self.count]

    def azimuths(self, offsets: np.ndarray) -> np.ndarray:
        return np.degrees(np.arctan2(*(offsets @ self.map_axes).T)) % 360

    def coordinates(self, axes: list[range]) -> dict[str, Any]:
        lengths, azimuths = map(_centres, self.bins, axes)
        on_map = np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
        x, y = (np.round(np.outer(lengths, part), 6) for part in self.map_axes @ on_map.T)
        return {
            "offset": ("offset", lengths),
            "azimuth": ("azimuth", azimuths),
            "offset_x": (self.dims, x),
            "offset_y": (self.dims, y),
        }


def tiles_for(
    offsets: np.ndarray, gathers: np.ndarray, rounding: float, sizes: tuple[float, float] | None, reciprocity: bool
) -> tuple[Tiles, np.ndarray]:
    """The tiles, and the offsets as they are binned. With `reciprocity`, none has a negative offset_x."""
    bins = grid.propose_offset_bins(offsets, gathers, rounding, sizes)
    sizes = bins[0].size, bins[1].size
    usual = np.column_stack([_without_strays(part, size) for part, size in zip(offsets.T, sizes, strict=True)])
    bins = grid.propose_offset_bins(usual, gathers, rounding, sizes)
    if reciprocity:
        offsets = _reversed_where(offsets, (offsets[:, 0] < 0) | ((offsets[:, 0] == 0) & (offsets[:, 1] < 0)))
    return Tiles(bins), offsets


def sectors_for(
    offsets: np.ndarray, gathers: np.ndarray, map_axes: np.ndarray, count: int, width: float | None, reciprocity: bool
) -> tuple[Sectors, np.ndarray]:
    """The sectors, and the offsets as they are binned. With `reciprocity` they span 180 degrees, and not 360."""
    if width is None:
        fold = np.unique(gathers, return_counts=True)[1]
        rings = max(_BINS_A_TRACE * np.average(fold, weights=fold) / count, 1)
        width = grid.round_number(max(np.hypot(*offsets.T).max(), 1) / rings)
    angle = (180 if reciprocity else 360) / count
    sectors = Sectors([grid.OffsetBins(width / 2, width), grid.OffsetBins(angle / 2, angle)], count, map_axes)
    if reciprocity:
        offsets = _reversed_where(offsets, sectors.bins[1].numbers(sectors.azimuths(offsets)) % (2 * count) >= count)
    return sectors, offsets


def true_positions(cells: np.ndarray, fold: np.ndarray, shifts: np.ndarray) -> dict[str, np.ndarray]:
    """For each bin, the mean of its traces' `shifts`, whose columns are `positions.SHIFTS`, and their scatter."""

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(cells, values, fold.size).reshape(fold.shape) / np.maximum(fold, 1)).astype(np.float32)

    found = dict(zip(positions.SHIFTS, map(mean, shifts.T), strict=True))
    if fold.max() > 1:
        x, y = (shifts[:, 2 + k] - found[name].ravel()[cells] for k, name in enumerate(positions.OFFSET_SHIFTS))
        found |= {
            name: mean(part) * (fold > 1) for name, part in zip(positions.SCATTER, (x * x, y * y, x * y), strict=True)
        }
    return found


def _without_strays(values: np.ndarray, size: float) -> np.ndarray:
    low, high = np.quantile(values, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    reach = _STRAY_REACH * size
    return np.clip(values, min(low, values.min() + reach), max(high, values.max() - reach))


def _centres(bins: grid.OffsetBins, axis: range) -> np.ndarray:
    return np.round(bins.centre + bins.size * np.array(axis), 6)


def _reversed_where(offsets: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.where(chosen[:, None], -offsets, offsets)

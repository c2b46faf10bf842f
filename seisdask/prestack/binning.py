"""Binning: traces in any order onto a regular grid of midpoints and offset vectors."""

import math
import warnings
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr
from dask.base import tokenize
from pydantic import Field, PositiveFloat, field_validator, model_validator

from seisdask.core import history
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.core.survey import SPACE_DIMS, as_survey
from seisdask.io import blocks, workers
from seisdask.io.geometry.grids import is_nearly_empty
from seisdask.io.headers.file_header import attrs_for_new_traces
from seisdask.io.read.derived import derived_array
from seisdask.io.read.lazy import input_paths
from seisdask.io.read.segy_reader import assemble
from seisdask.io.read.traces import headers_alone
from seisdask.prestack import grid, offset_bins
from seisdask.prestack.members import Members
from seisdask.prestack.moveout import STRETCH_MUTE, Moveout, MoveoutSettings
from seisdask.prestack.positions import Positions, read_positions
from seisdask.prestack.velocity import VelocityLike

DIMS = SPACE_DIMS[4]
# Below this share of live bins, what a reconstruction fills is mostly guessed.
FEWEST_LIVE = 0.1

Sizes = tuple[PositiveFloat, PositiveFloat]


class BinSettings(MoveoutSettings):
    """The keyword arguments of `bin_traces`. Distances are in the unit of the survey's coordinates."""

    bin_size: Sizes | None = None
    """The distance between inlines, and between crosslines."""
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """The direction in which inline numbers grow, clockwise from north."""
    origin: tuple[float, float] | None = None
    """The x and y of the centre of the bin at inline 1, crossline 1."""
    corners: Annotated[tuple[tuple[float, float, float, float], ...], Field(min_length=3)] | None = None
    """Three or more bins, each as inline, crossline, x and y. They define the grid and its extent."""
    offset_bin_size: Sizes | None = None
    """The size of the bins of offset_x, and of offset_y."""
    max_offset: PositiveFloat | None = None
    """Leave out the traces whose offset is longer."""
    reciprocity: bool = False
    """Bin a trace with those whose source and receiver lie the other way round."""
    azimuth_sectors: Annotated[int, Field(ge=1, le=72)] | None = None
    """Bin by the offset's length and this many sectors of azimuth, in place of offset_x and offset_y."""
    coordinate_scale: PositiveFloat | None = None
    """Multiply the headers' coordinates by this, and believe them whatever the headers' offsets say."""

    @field_validator("bin_size", "offset_bin_size", mode="before")
    @classmethod
    def _one_for_both(cls, value: Any) -> Any:
        return (value, value) if np.isscalar(value) else value

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if self.corners and self.shapes_the_grid:
            raise ValueError("The corners define the whole grid. Leave out bin_size, azimuth_deg and origin.")
        if self.azimuth_sectors and self.offset_bin_size and len(set(self.offset_bin_size)) > 1:
            raise ValueError("With azimuth_sectors, offset_bin_size is the width of a ring. Give one number.")
        return self

    @property
    def shapes_the_grid(self) -> bool:
        return (self.bin_size, self.azimuth_deg, self.origin) != (None, None, None)

    @classmethod
    def _label(cls) -> str:
        return "bin"


def bin_traces(
    survey: xr.DataArray,
    *,
    velocity: VelocityLike | None = None,
    stretch_mute: float | None = STRETCH_MUTE,
    bin_size: float | tuple[float, float] | None = None,
    azimuth_deg: float | None = None,
    origin: tuple[float, float] | None = None,
    corners: Any = None,
    offset_bin_size: float | tuple[float, float] | None = None,
    max_offset: float | None = None,
    reciprocity: bool = False,
    azimuth_sectors: int | None = None,
    coordinate_scale: float | None = None,
) -> xr.DataArray:
    """Bin pre-stack traces, lazily, to `inline, crossline, offset_x, offset_y, time`.

    Traces that share a bin are averaged, and each bin keeps where its traces were recorded, in the coordinates
    `shift_inline`, `shift_crossline`, `shift_offset_x` and `shift_offset_y`. Whatever is not given of the grid
    is found from the headers.
    `offset_x` runs the way that inline numbers grow, and `offset_y` the way that crossline numbers do.
    Distances are in the unit of the survey's coordinates.

    Parameters
    ----------
    velocity, stretch_mute
        As for `nmo`, which is applied first, at each trace's true offset. Without a velocity the traces are
        taken to be corrected already.
    bin_size
        The distance between inlines, and between crosslines.
    azimuth_deg
        The direction in which inline numbers grow, clockwise from north. Crosslines grow to its left.
    origin
        The x and y of the centre of the bin at inline 1, crossline 1.
    corners
        In place of those three: three or more bins, each as (inline, crossline, x, y). They define the grid
        and its extent.
    offset_bin_size
        The size of the bins of `offset_x`, and of `offset_y`.
    max_offset
        Leave out the traces whose offset is longer.
    reciprocity
        Bin a trace with those whose source and receiver lie the other way round. That halves the grid.
    azimuth_sectors
        Bin to `offset, azimuth` with this many sectors, in place of `offset_x, offset_y`. `offset_bin_size` is
        then the width of the rings of offset.
    coordinate_scale
        Multiply the headers' coordinates by this, and believe them whatever the headers' offsets say. Without
        it, a survey in which the two disagree is refused.
    """
    arguments = locals()
    settings = BinSettings(**{name: arguments[name] for name in BinSettings.model_fields})
    survey = as_survey(survey)
    moveout = None if velocity is None else Moveout.of(survey, settings)
    client = workers.client_for(input_paths(survey), survey.nbytes)
    index = workers.run(client, partial(_index_of, headers_alone(survey), settings, moveout))
    vertical, shape = survey[survey.dims[-1]], index.members.shape
    coords = {**index.coords, str(vertical.name): (vertical.name, vertical.values, attrs_for_new_traces(survey))}
    chunks = blocks.slabs((*shape, vertical.size), range(len(shape)), 4 * vertical.size)
    data = derived_array(survey, tokenize("bin", survey.data, index.token), index.members.reader, chunks)
    binned = assemble(data, (*index.dims, str(vertical.name)), coords, {**survey.attrs, **index.attrs})
    return history.record(binned, "bin", **index.details)


class _Index(NamedTuple):
    """All of a binned survey but its samples."""

    members: Members
    token: str
    dims: tuple[str, ...]
    coords: dict[str, Any]
    attrs: dict[str, Any]
    details: dict[str, Any]


def _index_of(survey: xr.DataArray, settings: BinSettings, moveout: Moveout | None) -> _Index:
    positions = read_positions(survey, settings.coordinate_scale)
    map_grid, lines, found_from = _map_grid(positions, settings)
    distances = np.hypot(*positions.offsets.T)
    kept = _inside(lines, distances, settings)
    map_axes = map_grid.axes if map_grid and positions.midpoints is not None else None
    by_offset, offsets = _offset_bins(positions, lines, distances, kept, map_axes, settings)
    lines, distances, dims = lines[kept], distances[kept], (*DIMS[:2], *by_offset.dims)
    numbers = [*lines.T, *by_offset.numbers(offsets)]
    axes = _axes(numbers, grid.line_increments(lines) if found_from == "headers" else (1, 1), settings)
    shape = tuple(len(axis) for axis in axes)
    cells = np.ravel_multi_index([(n - a.start) // a.step for n, a in zip(numbers, axes, strict=True)], shape)
    fold = np.bincount(cells, minlength=math.prod(shape)).astype(np.int32).reshape(shape)

    per_trace = []
    if moveout:
        proposed = map_grid if found_from == "midpoints" and settings.origin is None else None
        per_trace = [distances, *_velocity_places(moveout, positions, kept, lines, proposed)]
    order = np.argsort(cells, kind="stable")
    members = Members(shape, cells[order], positions.indices[kept][order], [v[order] for v in per_trace], moveout)
    coords: dict[Any, Any] = {
        **{dim: np.array(axis) for dim, axis in zip(DIMS[:2], axes, strict=False)},
        **by_offset.coordinates(axes[2:]),
        "fold": (dims, fold),
        "live": (dims, fold > 0),
    }
    shifts = np.zeros((len(cells), 4))
    if map_grid and positions.midpoints is not None:
        shifts[:, :2] = (positions.midpoints[kept] - map_grid.positions(lines)) @ map_grid.axes.T
    for part, name in enumerate(DIMS[2:]):
        centres = xr.Variable(*coords[name]).set_dims(dict(zip(dims[2:], shape[2:], strict=True))).values
        shifts[:, 2 + part] = offsets[:, part] - centres.ravel()[cells % centres.size]
    # A trace that is at its bin's centre, as far as its headers can say, is taken to be there exactly.
    if np.abs(shifts).max() > 1.5 * positions.rounding:
        coords |= {name: (dims, each) for name, each in offset_bins.true_positions(cells, fold, shifts).items()}
    attrs = {}
    details: dict[str, Any] = {"grid_from": found_from}
    if map_grid is not None:
        centres = map_grid.positions(np.stack(np.meshgrid(*axes[:2], indexing="ij"), axis=-1))
        coords |= {"cdp_x": (DIMS[:2], centres[..., 0]), "cdp_y": (DIMS[:2], centres[..., 1])}
        attrs["offset_axes"] = (map_grid.axes.ravel() + 0.0).tolist()
        details |= {
            "bin_size": (map_grid.sizes * [axes[0].step, axes[1].step]).round(4).tolist(),
            "azimuth_deg": round(map_grid.azimuth_deg, 5),
            "first_centre": centres[0, 0].round(3).tolist(),
        }
    details |= {
        "offset_bin_size": [bins.size for bins in by_offset.bins],
        **settings.model_dump(include={"reciprocity", "azimuth_sectors", "coordinate_scale"}, exclude_defaults=True),
        "max_offset": settings.max_offset,
        "traces": len(cells),
        "left_out": int(np.count_nonzero(~kept)),
        **(moveout.details(settings.velocity) if moveout else {"velocity": None}),
    }
    _warn_if_sparse(fold)
    token = tokenize(shape, members.cells, members.indices, members.per_trace, moveout)
    return _Index(members, token, dims, coords, attrs, details)


def _map_grid(positions: Positions, settings: BinSettings) -> tuple[grid.MapGrid | None, np.ndarray, str]:
    """The grid, each trace's inline and crossline on it, and where it came from."""
    midpoints = positions.midpoints
    if not (settings.corners or settings.shapes_the_grid):
        known = grid.grid_from_line_numbers(
            positions.lines, positions.centres if midpoints is None else midpoints, positions.centres
        )
        if known is not None or midpoints is None:
            return known, positions.lines, "headers"
    if midpoints is None:
        raise SeisdaskError(
            "These traces have no source and receiver coordinates, so they keep their own line numbers. Leave "
            "out the bin size, azimuth, origin and corners."
        )
    if settings.corners:
        found = grid.grid_from_corners(np.array(settings.corners))
    else:
        given = settings.bin_size, settings.azimuth_deg, settings.origin
        found = grid.propose_map_grid(midpoints, positions.rounding, *given)
    return found, grid.nearest(found.numbers(midpoints)), "corners" if settings.corners else "midpoints"


def _offset_bins(
    positions: Positions,
    lines: np.ndarray,
    distances: np.ndarray,
    kept: np.ndarray,
    map_axes: np.ndarray | None,
    settings: BinSettings,
) -> tuple[offset_bins.Tiles | offset_bins.Sectors, np.ndarray]:
    """The bins, and the kept traces' offset vectors along the grid's axes.

    The traces beyond the corners have a say too, so that a part of a survey gets the bins of the whole.
    """
    near = distances <= (settings.max_offset or np.inf)
    offsets = positions.offsets[near] if map_axes is None else positions.offsets[near] @ map_axes.T
    gathers = (lines[near] - lines.min(axis=0)) @ [np.ptp(lines[:, 1]) + 1, 1]
    sizes, count = settings.offset_bin_size, settings.azimuth_sectors
    bins: offset_bins.Tiles | offset_bins.Sectors
    if count is None:
        bins, offsets = offset_bins.tiles_for(offsets, gathers, positions.rounding, sizes, settings.reciprocity)
    elif map_axes is None:
        raise SeisdaskError(
            "These traces have no source and receiver coordinates, so they have no azimuth. Leave out the sectors."
        )
    else:
        width = sizes[0] if sizes else None
        bins, offsets = offset_bins.sectors_for(offsets, gathers, map_axes, count, width, settings.reciprocity)
    return bins, offsets[kept[near]]


def _velocity_places(
    moveout: Moveout, positions: Positions, kept: np.ndarray, lines: np.ndarray, proposed: grid.MapGrid | None
) -> list[np.ndarray]:
    """Each trace's numbers in the velocity table. No table was picked on a numbering that is only proposed."""
    keys = moveout.velocity.keys
    if proposed and set(keys) - {"cdp"} and positions.midpoints is not None:
        if not grid.grid_from_line_numbers(positions.lines, positions.midpoints, positions.centres):
            x, y = proposed.positions(np.ones(2))
            raise SeisdaskError(
                "The velocities are given by line number, but no line numbers in the headers follow the midpoints. "
                "Give the grid on which they were picked with --corner, or if that is the one that `bin` proposes, "
                f"pass --origin {x:.2f},{y:.2f}."
            )
        lines = positions.lines[kept]
    numbers = {"inline": lines[:, 0], "crossline": lines[:, 1], "cdp": positions.cdps[kept]}
    places = [numbers[key] for key in keys]
    moveout.check_places(places)
    return places


def _inside(lines: np.ndarray, distances: np.ndarray, settings: BinSettings) -> np.ndarray:
    kept = distances <= (settings.max_offset or np.inf)
    if not kept.any():
        raise SeisdaskError(
            f"max_offset is {settings.max_offset:g}, but the shortest offset is {distances.min():g}. Raise it."
        )
    if settings.corners:
        corners = np.array(settings.corners)[:, :2]
        kept &= ((lines >= corners.min(axis=0)) & (lines <= corners.max(axis=0))).all(axis=1)
        if not kept.any():
            raise SeisdaskError(
                f"No midpoint lies between the corners: on that grid they lie at inlines {lines[:, 0].min()} to "
                f"{lines[:, 0].max()}, crosslines {lines[:, 1].min()} to {lines[:, 1].max()}. Check the corners."
            )
    return kept


def _axes(numbers: list[np.ndarray], line_steps: Any, settings: BinSettings) -> list[range]:
    """The bin numbers along each axis."""
    extents = [*np.array(settings.corners)[:, :2].T, *numbers[2:]] if settings.corners else numbers
    steps = (*line_steps, 1, 1)
    axes = [range(math.ceil(n.min()), int(n.max()) + 1, int(s)) for n, s in zip(extents, steps, strict=True)]
    if is_nearly_empty(map(len, axes), len(numbers[0])):
        raise SeisdaskError(
            f"The grid would have {' x '.join(f'{len(axis):,}' for axis in axes)} midpoint and offset bins for "
            f"{len(numbers[0]):,} traces. Give a larger --bin-size or --offset-bin-size. If a few coordinates "
            "are wrong, leave those traces out with --max-offset or --corner."
        )
    return axes


def _warn_if_sparse(fold: np.ndarray) -> None:
    share = np.count_nonzero(fold) / (np.count_nonzero(fold.any(axis=(2, 3))) * math.prod(fold.shape[2:]))
    if share < FEWEST_LIVE:
        warnings.warn(
            f"Only {share:.1%} of the gathers' bins hold a trace. Below {FEWEST_LIVE:.0%}, a reconstruction is "
            "not to be trusted. Give a larger --offset-bin-size or --bin-size, or a --max-offset.",
            SeisdaskWarning,
            stacklevel=2,
        )

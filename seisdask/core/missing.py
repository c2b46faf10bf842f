"""Which samples were recorded, and which missing traces lie inside a survey."""

import math

import numpy as np
from scipy import ndimage

# Inside a trace, fewer zeros in a row than this are data: integer formats have many.
SHORTEST_INNER_MUTE = 8
# An empty area that reaches the edge and holds a square of this many traces is a bay, not a gap.
NARROWEST_BAY = 16
_OFFSET_CLASSES = 64  # The points of a curve of mute against offset.


def muted_samples(data: np.ndarray) -> np.ndarray:
    """The zeros that start or end a trace, and long runs of them inside it."""
    samples = data.shape[-1]
    muted = np.ascontiguousarray(data == 0).reshape(-1)
    if muted.any():
        # Runs of zeros that follow a value in their trace. Those that soon meet another value are data.
        starts = np.flatnonzero(muted[1:] > muted[:-1]) + 1
        starts = starts[starts % samples > 0]
        lasts, lengths = starts - starts % samples + samples - 1, np.ones(starts.size, np.int8)
        for step in range(1, SHORTEST_INNER_MUTE):
            lengths += (lengths == step) & muted[np.minimum(starts + step, lasts)]
        for step in range(SHORTEST_INNER_MUTE - 1):
            muted[starts[(step < lengths) & (lengths < SHORTEST_INNER_MUTE)] + step] = False
    return muted.reshape(data.shape)


def recorded_samples(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The samples of live traces that are finite and not muted."""
    return live[..., None] & np.isfinite(data) & ~muted_samples(data)


def nearest_trace(recorded: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each trace, the index of the nearest recorded one."""
    return tuple(ndimage.distance_transform_edt(~recorded, return_distances=False, return_indices=True))


def mute_edges(muted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's first sample below its top mute, and the first of its bottom mute."""
    return np.argmin(muted, axis=-1), muted.shape[-1] - np.argmin(muted[..., ::-1], axis=-1)


def mute_edge(
    edges: np.ndarray, live: np.ndarray, recorded: np.ndarray, wanted: np.ndarray, midpoint_axes: int
) -> np.ndarray:
    """The sample at which a mute ends, or starts, at the `wanted` offsets. All arrays have one value a trace.

    It is the median of the `live` traces' `edges` at that offset, plus what the nearest gather adds to it, as a
    dipping sea floor does.
    """
    offsets = recorded[live]
    classes = np.rint((offsets - offsets.min()) * (_OFFSET_CLASSES / (np.ptp(offsets) or 1))).astype(int)
    classes, used = classes + 1, np.unique(classes) + 1
    curve = ndimage.median(offsets, classes, used), ndimage.median(edges[live].astype(float), classes, used)
    result = np.interp(wanted, *curve)
    if midpoint_axes:
        gathers = np.asarray(live.any(axis=tuple(range(midpoint_axes, live.ndim))))
        numbers = np.ravel_multi_index(np.nonzero(live)[:midpoint_axes], gathers.shape) + 1
        added = np.zeros(gathers.shape)
        added[gathers] = ndimage.median(edges[live] - np.interp(offsets, *curve), numbers, np.unique(numbers))
        result += added[nearest_trace(gathers)].reshape(gathers.shape + (1,) * (live.ndim - midpoint_axes))
    return np.rint(result)


def outline(live: np.ndarray) -> np.ndarray:
    """The cells of a map, of one or two axes, that lie inside the survey.

    A cell is inside if it has live cells on both sides along some axis, unless it is in a wide bay. Of the
    rest, a patch is inside too if the survey's own share of gaps would leave one as large by chance.
    """
    if live.all() or not live.any():
        return live.copy()
    wide_gaps = _opened(~live, (NARROWEST_BAY,) * live.ndim)
    inside, cells, gaps = live.copy(), 0, 0
    for axis in range(live.ndim):
        so_far = np.cumsum(live, axis, np.int32)
        # Without each line's first and last live cells, which would make the survey look fuller than it is.
        between = (so_far > live) & (so_far < so_far.take([-1], axis))
        inside |= between
        cells += int(np.count_nonzero(between & ~wide_gaps))
        gaps += int(np.count_nonzero(between & ~wide_gaps & ~live))
    if gaps:
        surprise = math.log(cells / gaps)  # Of one cell being empty.
        patches, _ = ndimage.label(~inside)
        sizes = np.bincount(patches.ravel())
        # Odds of about one in a thousand; the root allows for the many shapes that a corner patch can have.
        inside |= (sizes * surprise < 7 + 1.3 * np.sqrt(sizes))[patches]
        if surprise * NARROWEST_BAY**live.ndim < 7 + math.log(live.size):
            return inside
    if live.ndim == 2:
        bays, _ = ndimage.label(wide_gaps)
        on_edge = np.concatenate([bays[0], bays[-1], bays[:, 0], bays[:, -1]])
        inside &= ~np.isin(bays, on_edge[on_edge > 0])
    return inside


def _opened(mask: np.ndarray, box: tuple[int, ...]) -> np.ndarray:
    """The part of a mask that boxes of this shape can cover while staying within it."""
    return ndimage.grey_opening(mask.view(np.uint8), size=box, mode="constant", cval=0).view(bool)

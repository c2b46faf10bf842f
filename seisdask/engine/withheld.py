"""Recorded traces to withhold, in the pattern of a survey's real gaps, so that a prediction can be tested."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

WITHHELD = "withheld"  # The name of the test's result among the estimates.

_SHARE = 0.1  # Of the live traces. More gives a steadier figure, and widens the gaps that are being tested.
_MOST_SHARE = 0.4
_MOST_GAPS = 400
_PLACES_TRIED = 8
_REGULAR_SHARE = 0.8  # Of the intervals between live lines that must be alike.


def withheld_like_gaps(live: np.ndarray, gaps: np.ndarray, seed: int = 0) -> tuple[tuple[slice, ...], np.ndarray]:
    """The part of the grid to test on, and which of its live traces to withhold. All have one bool a trace.

    The part is the whole grid, and copies of real `gaps` are cut into it. But where only every second or third line
    is live, the part is those lines alone, and they are thinned in the same way again. That test is harder than
    the real gaps: it is aliased at a half or a third of the frequency.
    """
    lines = regular_lines(live)
    if all(part.step == 1 for part in lines):
        return lines, _copies_of_gaps(live, gaps, np.random.default_rng(seed))
    withheld = np.zeros_like(live[lines])
    for part, index in zip(lines, np.ix_(*map(range, withheld.shape)), strict=True):
        # Never the lines beyond the last one that stays, which would be extrapolated.
        withheld |= (index % part.step != 0) & (index < index.max() - index.max() % part.step)
    return lines, withheld & live[lines]


def regular_lines(live: np.ndarray) -> tuple[slice, ...]:
    """Along each axis, the live lines if they lie a regular step apart, or else all lines."""
    lines = []
    for axis in range(live.ndim):
        used = np.flatnonzero(live.any(axis=tuple(other for other in range(live.ndim) if other != axis)))
        step = int(np.median(np.diff(used))) if len(used) > 1 else 1
        regular = step > 1 and len(used) > 2 * step and np.mean(np.diff(used) == step) >= _REGULAR_SHARE
        lines.append(slice(int(np.bincount(used % step).argmax()), None, step) if regular else slice(0, None, 1))
    return tuple(lines)


def distance_to_live(live: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """For each trace, the fewest steps to a live one, along the axes on which a window has more than one trace."""
    steps = ndimage.generate_binary_structure(live.ndim, 1)
    for axis in np.flatnonzero(np.array(window[: live.ndim]) == 1):
        np.moveaxis(steps, axis, 0)[::2] = False
    return np.clip(ndimage.distance_transform_cdt(~live, metric=steps), 0, 255).astype(np.uint8)


def unpredictable(distance: np.ndarray | None, estimates: Mapping[str, Any] | None) -> np.ndarray | None:
    """The gaps that the test leaves dead, from their `distance_to_live`. None where it set no limit."""
    if distance is None or (reach := (estimates or {}).get(WITHHELD, {}).get("reach")) is None:
        return None
    return distance > reach


def _copies_of_gaps(live: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Boxes the size of those that fit round randomly chosen gaps, each put where it covers most live traces."""
    left, places = live.copy(), np.argwhere(gaps)
    count, room = int(live.sum()), int(_MOST_SHARE * live.sum())
    taken = 0
    for place in rng.choice(places, _MOST_GAPS) if len(places) else ():
        size = _box_round(place, gaps, rng)
        # Away from the grid's edges, where there is room: a gap there is predicted from one side only.
        margin = np.minimum((live.shape - size) // 2, 1)
        corners = rng.integers(margin, live.shape - size - margin + 1, (_PLACES_TRIED, live.ndim))
        boxes = [tuple(map(slice, corner, corner + size)) for corner in corners]
        box = max(boxes, key=lambda box: np.count_nonzero(left[box]))
        if taken + (covered := int(np.count_nonzero(left[box]))) <= room:
            left[box], taken = False, taken + covered
        if taken >= _SHARE * count:
            break
    return live & ~left


def _box_round(place: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The size of a box of gaps round one of them, grown a side at a time until no side can move."""
    ends = np.array([place, place + 1])
    sides = [(end, axis) for axis in rng.permutation(gaps.ndim) for end in (0, 1)]
    while sides:
        for end, axis in list(sides):
            grown = ends.copy()
            grown[end, axis] += 2 * end - 1
            if 0 <= grown[end, axis] <= gaps.shape[axis] and gaps[tuple(map(slice, *grown))].all():
                ends = grown
            else:
                sides.remove((end, axis))
    return ends[1] - ends[0]

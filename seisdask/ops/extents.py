"""The extents of windows: how large to make one, where its middle is, and how many traces it holds."""

import math
from collections.abc import Sequence

from seisdask.ops.arrays import Array, namespace


def whole_or_usual(shape: Sequence[int], usual: Sequence[int], slack: float) -> tuple[int, ...]:
    """A window of the `usual` sizes, except that an axis up to `slack` times as long is taken whole.

    An axis a little longer than its window would cost two or three windows.
    """
    return tuple(length if length <= slack * size else size for length, size in zip(shape, usual, strict=True))


def long_space_axes(shape: Sequence[int]) -> int:
    """How many space axes a kernel will see, once those of length 1 are squeezed out."""
    return sum(length > 1 for length in shape[:-1])


def middle_traces(space: tuple[int, ...], most: int) -> tuple[slice, ...]:
    """The largest block of at most this many traces, as nearly square as may be, in the middle of a window."""
    side = max(space, default=1)
    while math.prod(min(n, side) for n in space) > most:
        side -= 1
    return tuple(slice(max(n - side, 0) // 2, max(n - side, 0) // 2 + min(n, side)) for n in space)


def count_live_traces(live: Array) -> int:
    """How many traces have any live sample."""
    xp = namespace(live)
    return int(xp.count_nonzero(xp.any(live, axis=-1)))

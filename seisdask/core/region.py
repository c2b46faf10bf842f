"""Boxes of a survey's samples, by index, and partitions of a survey into them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

Region = tuple[slice, ...]
Index = tuple[int, ...]


def overlapping(lows: np.ndarray, highs: np.ndarray, span: slice) -> range:
    return range(highs.searchsorted(span.start, "right"), lows.searchsorted(span.stop, "left"))


class Blocks:
    """A partition of a survey, given in Dask's notation for chunks."""

    def __init__(self, chunks: Sequence[Sequence[int]]) -> None:
        self._edges = [np.cumsum([0, *sizes]) for sizes in chunks]

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*(range(len(edges) - 1) for edges in self._edges))

    def __len__(self) -> int:
        return math.prod(len(edges) - 1 for edges in self._edges)

    def region(self, block: Index) -> Region:
        return tuple(slice(int(e[i]), int(e[i + 1])) for e, i in zip(self._edges, block, strict=True))

    def touching(self, region: Region) -> list[Index]:
        ranges = (overlapping(e[:-1], e[1:], span) for e, span in zip(self._edges, region, strict=True))
        return list(itertools.product(*ranges))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, length) for length in shape)


def shifted(region: Region, corner: Sequence[int]) -> Region:
    """A region that was counted from `corner`, as counted from the origin."""
    return tuple(slice(at + span.start, at + span.stop) for span, at in zip(region, corner, strict=True))


def intersection(region: Region, other: Region) -> Region:
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, other, strict=True))


def common_part(region: Region, other: Region) -> Region:
    """Where `other` meets `region`, counted from the corner of `region`."""
    return tuple(
        slice(max(a.start, b.start) - a.start, min(a.stop, b.stop) - a.start)
        for a, b in zip(region, other, strict=True)
    )


def broadcast_part(values: np.ndarray, region: Region) -> np.ndarray:
    """A region of an array that has length 1 along the axes where it does not vary."""
    spans = tuple(span if n > 1 else slice(None) for span, n in zip(region, values.shape, strict=True))
    return np.asarray(values[spans])

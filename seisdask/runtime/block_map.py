"""Which tiles add to which blocks of the output."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from seisdask.core.region import Index, Region, intersection
from seisdask.engine.tiles import Tiling


class BlockMap:
    """The last tile that touches a block is its *owner*. A tile's *margins* are its parts in others' blocks.

    It holds a few numbers for each tile along each axis, so it is small enough to travel with every task.
    """

    def __init__(self, tiling: Tiling, chunks: Sequence[Sequence[int]]) -> None:
        self._tile_ends = [np.array(ends) for ends in tiling.bounds]
        edges = [np.cumsum([0, *sizes]) for sizes in chunks]
        self._block_ends = [np.array([each[:-1], each[1:]]) for each in edges]
        self._tabulate()

    def _tabulate(self) -> None:
        self._extents, self._regions = (
            [[slice(*pair) for pair in ends.T.tolist()] for ends in axes]
            for axes in (self._tile_ends, self._block_ends)
        )
        self._tiles, self._blocks = (
            list(map(_overlapping, *pair))
            for pair in ((self._tile_ends, self._block_ends), (self._block_ends, self._tile_ends))
        )

    def __getstate__(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return self._tile_ends, self._block_ends

    def __setstate__(self, state: tuple[list[np.ndarray], list[np.ndarray]]) -> None:
        self._tile_ends, self._block_ends = state
        self._tabulate()

    def blocks(self) -> Iterator[Index]:
        return itertools.product(*(range(len(spans)) for spans in self._regions))

    def region(self, block: Index) -> Region:
        return tuple(spans[i] for spans, i in zip(self._regions, block, strict=True))

    def extent(self, tile: Index) -> Region:
        return tuple(spans[i] for spans, i in zip(self._extents, tile, strict=True))

    def part(self, tile: Index, block: Index) -> Region:
        return intersection(self.extent(tile), self.region(block))

    def tiles_on(self, block: Index) -> list[Index]:
        """The owner comes last."""
        return list(itertools.product(*(ranges[i] for ranges, i in zip(self._tiles, block, strict=True))))

    def blocks_under(self, tile: Index) -> list[Index]:
        return list(itertools.product(*(ranges[i] for ranges, i in zip(self._blocks, tile, strict=True))))

    def owner(self, block: Index) -> Index:
        return tuple(ranges[i][-1] for ranges, i in zip(self._tiles, block, strict=True))

    def blocks_of(self, tile: Index, owned: bool) -> list[Index]:
        """The blocks that a tile owns, or else those in which its margins lie."""
        return [block for block in self.blocks_under(tile) if (self.owner(block) == tile) == owned]


def _overlapping(ends: np.ndarray, others: np.ndarray) -> list[range]:
    """For each of the other spans, which of these overlap it. Both have a row of starts and a row of stops."""
    return list(map(range, ends[1].searchsorted(others[0], "right").tolist(), ends[0].searchsorted(others[1]).tolist()))


def turn_of(tile: Index) -> tuple[int, Index]:
    """Tiles run in diagonals across the map: those that run at the same time then seldom need each other's margins."""
    return sum(tile[:2]), tile

"""Going through a pair of surveys a block at a time, so that memory does not grow with the survey."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seisdask.core.region import Region
from seisdask.io.storage import in_threads
from seisdask.qc.metrics.patches import Lattice
from seisdask.qc.pair import Block, Pair
from seisdask.runtime.progress import progress_of

BLOCK_SAMPLES = 2_000_000
_MOST_THREADS, _SAMPLES_IN_HAND = 4, 12_000_000

Result = TypeVar("Result")


@dataclass(frozen=True)
class Piece:
    """Whole traces. The cores of all pieces tile the survey; `extent` adds what their patches reach."""

    core: Region
    extent: Region
    patches: Region  # Its part of the survey's lattice.
    lattice: Lattice  # The same patches, counted from the corner of `extent`.

    @property
    def inner(self) -> Region:
        """Where the core lies in the extent."""
        return tuple(slice(c.start - e.start, c.stop - e.start) for c, e in zip(self.core, self.extent, strict=True))


def plane_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of a survey's maps: its first two, so that a line's map is its section."""
    return tuple(axis for axis, n in enumerate(shape) if n > 1)[:2]


def pieces(shape: tuple[int, ...], lattice: Lattice) -> list[Piece]:
    spans = []
    plane = plane_of(shape)
    for axis, length in enumerate(_core(shape, lattice)):
        n, size, starts, along = shape[axis], lattice.size[axis], lattice.starts[axis], []
        for start in range(0, n, length):
            stop = min(start + length, n)
            own = slice(*map(int, np.searchsorted(starts.clip(0), [start, stop])))
            margin = int(axis in plane)  # For differences between neighbouring traces.
            reach = int(max(starts[own], default=0)) + size
            extent = slice(max(start - margin, 0), min(max(stop + margin, reach), n))
            along.append((slice(start, stop), extent, own, starts[own] - extent.start))
        spans.append(along)
    columns = (tuple(zip(*each, strict=True)) for each in itertools.product(*spans))
    return [Piece(core, extent, own, Lattice(lattice.size, starts)) for core, extent, own, starts in columns]


def each_piece(
    pair: Pair, lattice: Lattice, work: Callable[[Piece, Block], Result], progress: bool = False
) -> Iterator[tuple[Piece, Result]]:
    """`work` on every piece that has a live trace, in order, with a few in hand at a time."""
    todo = [piece for piece in pieces(pair.shape, lattice) if any(live[piece.extent[:-1]].any() for live in pair.live)]
    largest = max((math.prod(span.stop - span.start for span in piece.extent) for piece in todo), default=1)
    threads = max(min(_MOST_THREADS, _SAMPLES_IN_HAND // largest), 1)
    results = in_threads(lambda piece: work(piece, pair.read(piece.extent)), todo, threads)
    with progress_of("Measuring", "blocks", 0, len(todo), progress) as advance:
        for piece, result in zip(todo, results, strict=True):
            yield piece, result
            if progress:
                advance()


def _core(shape: tuple[int, ...], lattice: Lattice) -> list[int]:
    """As near square as it can be along the patches' axes, to read little twice; then along the others."""
    core = [*lattice.size[:-1], shape[-1]]
    others = [axis for axis in reversed(range(len(shape) - 1)) if axis not in lattice.axes]
    for group in (lattice.axes, *([axis] for axis in others)):
        while growing := [axis for axis in group if core[axis] < shape[axis]]:
            axis = min(growing, key=core.__getitem__)
            longer = min(core[axis] + max(lattice.size[axis] // 2, 1), shape[axis])
            if math.prod(core) // core[axis] * longer > BLOCK_SAMPLES:
                break
            core[axis] = longer
    return core

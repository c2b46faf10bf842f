"""Going through a pair of surveys a block at a time, so that memory does not grow with the survey."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from seisdask.core.region import Region
from seisdask.io import workers
from seisdask.io.storage import in_threads
from seisdask.qc.metrics.patches import PatchGrid
from seisdask.qc.pair import Block, Pair
from seisdask.runtime.progress import progress_of

BLOCK_SAMPLES = 2_000_000
MARGIN = 4  # Traces read beyond a block, to compare each trace with its neighbours.
_MOST_THREADS, _MOST_SAMPLES_IN_MEMORY = 4, 12_000_000

Result = TypeVar("Result")


@dataclass(frozen=True)
class BlockPlace:
    """Where one block of whole traces lies in the survey."""

    core: Region  # What this block adds to the sums. The cores of all blocks cover the survey once.
    extent: Region  # What is read: the core, and the traces beyond it that its patches cover.
    patches: Region  # Which of the survey's patches begin in the core.
    patch_grid: PatchGrid  # The same patches, placed from the corner of `extent`.

    @property
    def inner(self) -> Region:
        """Where the core lies in the extent."""
        return tuple(slice(c.start - e.start, c.stop - e.start) for c, e in zip(self.core, self.extent, strict=True))


def map_axes_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of a survey's maps: the first two that are longer than 1. For a 2D line they are its section's."""
    return tuple(axis for axis, n in enumerate(shape) if n > 1)[:2]


def block_places(shape: tuple[int, ...], patch_grid: PatchGrid) -> list[BlockPlace]:
    spans = []
    map_axes = map_axes_of(shape)
    for axis, length in enumerate(_core_shape(shape, patch_grid)):
        n, size, starts, along = shape[axis], patch_grid.size[axis], patch_grid.starts[axis], []
        for start in range(0, n, length):
            stop = min(start + length, n)
            own = slice(*map(int, np.searchsorted(starts.clip(0), [start, stop])))
            margin = MARGIN * (axis in map_axes or axis in patch_grid.axes[:2])
            reach = int(max(starts[own], default=0)) + size
            extent = slice(max(start - margin, 0), min(max(stop + margin, reach), n))
            along.append((slice(start, stop), extent, own, starts[own] - extent.start))
        spans.append(along)
    columns = (tuple(zip(*each, strict=True)) for each in itertools.product(*spans))
    return [BlockPlace(core, extent, own, PatchGrid(patch_grid.size, starts)) for core, extent, own, starts in columns]


def measure_blocks(
    pair: Pair,
    patch_grid: PatchGrid,
    measure_at: Callable[[BlockPlace], Callable[[Block], Result]],
    progress: bool = False,
) -> Iterator[tuple[BlockPlace, Result]]:
    """The measures of every block that has a live trace, in order. Only a few are in memory at once.

    What `measure_at` gives may be sent to a worker, so it must hold nothing that grows with the survey.
    """
    todo = [
        place
        for place in block_places(pair.shape, patch_grid)
        if any(live[place.extent[:-1]].any() for live in pair.live)
    ]
    largest = max((math.prod(span.stop - span.start for span in place.extent) for place in todo), default=1)
    threads = max(min(_MOST_THREADS, _MOST_SAMPLES_IN_MEMORY // largest), 1)
    jobs = (partial(_measured, measure_at(place), pair.reader(place.extent)) for place in todo)
    results = (
        workers.each(pair.client, operator.call, jobs) if pair.client else in_threads(operator.call, jobs, threads)
    )
    with progress_of("Measuring", "blocks", 0, len(todo), progress) as advance:
        for place, result in zip(todo, results, strict=True):
            yield place, result
            if progress:
                advance()


def _measured(measure: Callable[[Block], Result], read: Callable[[], Block]) -> Result:
    return measure(read())


def _core_shape(shape: tuple[int, ...], patch_grid: PatchGrid) -> list[int]:
    """A block grows first along the patches' axes, and stays square there, so that few traces are read twice."""
    core = [*patch_grid.size[:-1], shape[-1]]
    others = [axis for axis in reversed(range(len(shape) - 1)) if axis not in patch_grid.axes]
    for group in (patch_grid.axes, *([axis] for axis in others)):
        while growing := [axis for axis in group if core[axis] < shape[axis]]:
            axis = min(growing, key=core.__getitem__)
            longer = min(core[axis] + max(patch_grid.size[axis] // 2, 1), shape[axis])
            if math.prod(core) // core[axis] * longer > BLOCK_SAMPLES:
                break
            core[axis] = longer
    return core

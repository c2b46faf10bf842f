"""A lazy array's chunks in scratch, between the step that computes them and the steps that read them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from seisdask.core.region import Blocks, Index, Region, common_part, intersection, shape_of
from seisdask.io.folder import Folder
from seisdask.io.read.lazy import Reader
from seisdask.runtime.scratch import name_of


class ChunkStore:
    """A `Writer` that can be read. A chunk is one file of bare samples, so that its rows can be read on their own."""

    def __init__(self, folder: Folder, array: da.Array) -> None:
        self.chunks: tuple[tuple[int, ...], ...] = array.chunks
        self.has_fixed_chunks = True
        self._folder, self._blocks, self._dtype = folder, Blocks(array.chunks), array.dtype.newbyteorder("<")

    def begin(self, staging: str, resume: bool) -> bool:
        return resume

    def commit(self, run_all: Any = None) -> None:
        """It is never seen from outside the job."""

    def block_writer(self, region: Region) -> Callable[[np.ndarray], None]:
        (block,) = self._touching(region)
        return partial(_write, self._folder, name_of(block), self._dtype)

    def reader(self, region: Region) -> Reader:
        files = [(name_of(block), self._blocks.region(block)) for block in self._touching(region)]
        return partial(_read, self._folder, self._dtype, region, files)

    def _touching(self, region: Region) -> list[Index]:
        return [block for block in self._blocks.touching(region) if 0 not in shape_of(self._blocks.region(block))]


def _write(folder: Folder, name: str, dtype: np.dtype, samples: np.ndarray) -> None:
    folder.write(name, np.ascontiguousarray(samples, dtype).data.cast("B"))


def _read(folder: Folder, dtype: np.dtype, region: Region, files: Sequence[tuple[str, Region]]) -> np.ndarray:
    samples = np.empty(shape_of(region), dtype)
    for name, place in files:
        part, row = common_part(place, region), shape_of(place)[1:]
        rows, row_bytes = part[0] if part else slice(0, 1), dtype.itemsize * math.prod(row)
        stored = np.frombuffer(folder.read_range(name, rows.start * row_bytes, rows.stop * row_bytes), dtype)
        within = stored.reshape(-1, *row)[:, *part[1:]]
        samples[common_part(region, place)] = within.reshape(shape_of(intersection(region, place)))
    return samples

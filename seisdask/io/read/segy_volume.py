"""Reading any region of a survey in SEG-Y or SU files."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seisdask.core.region import Region
from seisdask.io.geometry.scan import Scan
from seisdask.io.headers.source import Source, trace_numbers
from seisdask.io.read.lazy import Reader
from seisdask.io.segy.alignment import Alignment
from seisdask.io.segy.records import TraceSet


@dataclass(frozen=True, eq=False)
class SegyVolume:
    source: Source
    pointers: np.ndarray
    averaged: np.ndarray  # Two rows: a cell's own trace, and another to average with it.
    scan: Scan | None = None  # Of the headers, so that asking for their values reads nothing. It is not pickled.

    def __reduce__(self) -> tuple[Any, ...]:
        # A Dask graph takes the index to the scheduler. The steps of a sorted file pack to almost nothing.
        return _unpacked_volume, (self.source, self._packed_steps, self.pointers.shape, self.averaged)

    @cached_property
    def _packed_steps(self) -> bytes:
        return zlib.compress(np.diff(self.pointers.ravel(), prepend=0).data, 1)

    def reader(self, region: Region) -> Reader:
        return self.traces_reader(self.pointers[region[:-1]], region[-1])

    def traces_reader(self, pointers: np.ndarray, window: slice) -> Reader:
        files, starts, numbers = self.source.files, self.source.starts, trace_numbers(pointers)
        traces = TraceSet.of(files, starts, numbers)
        if not self.averaged.size:
            return _SampleRead(traces, pointers.shape, window, self.source.alignment)
        owners, others = self.averaged[:, np.isin(self.averaged[0], numbers)]
        return _SampleRead(
            traces, pointers.shape, window, self.source.alignment, (owners, TraceSet.of(files, starts, others))
        )


def _unpacked_volume(source: Source, steps: bytes, shape: tuple[int, ...], averaged: np.ndarray) -> SegyVolume:
    return SegyVolume(source, np.cumsum(np.frombuffer(zlib.decompress(steps), np.int64)).reshape(shape), averaged)


@dataclass(frozen=True, eq=False)
class _SampleRead:
    traces: TraceSet
    shape: tuple[int, ...]
    window: slice
    alignment: Alignment | None
    averaged: tuple[np.ndarray, TraceSet] | None = None

    def __call__(self) -> np.ndarray:
        out = self.traces.samples(self.window.start, self.window.stop, self.alignment)
        if self.averaged is not None and self.averaged[0].size:
            owners, group = np.unique(self.averaged[0], return_inverse=True)
            sums = np.zeros((owners.size, out.shape[1]))
            np.add.at(sums, group, self.averaged[1].samples(self.window.start, self.window.stop, self.alignment))
            rows = np.flatnonzero(np.isin(self.traces.numbers, owners))
            which = np.searchsorted(owners, self.traces.numbers[rows])
            out[rows] = (out[rows] + sums[which]) / (1 + np.bincount(group)[which, None])
        return out.reshape(*self.shape, -1)

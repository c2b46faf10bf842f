"""Which traces belong to each bin, and their average over any region of the grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from seisdask.core.missing import muted_samples
from seisdask.core.region import Region
from seisdask.io import trace_reader
from seisdask.io.read.lazy import Reader
from seisdask.prestack.moveout import Moveout

# Traces are read this many bytes at a time, so that a task's memory does not grow with the fold.
_BATCH_BYTES = 2**24

Batch = tuple[Reader, np.ndarray, list[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Members:
    """The index of a binned survey. Its arrays have one value a trace, and are sorted by bin."""

    shape: tuple[int, ...]
    cells: np.ndarray
    """Each trace's bin, in the flattened grid."""
    indices: np.ndarray
    """Each trace's place in the survey."""
    per_trace: list[np.ndarray]
    """What the moveout needs."""
    moveout: Moveout | None

    def reader(self, survey: xr.DataArray, region: Region) -> Reader:
        """A small, picklable function that computes this region, and carries only its own traces' index."""
        *space, times = region
        sizes = tuple(part.stop - part.start for part in space)
        # Along the last axis a region's bins are consecutive, so each such run is one stretch of the index.
        runs = np.ravel_multi_index(
            np.ix_(*(range(p.start, p.stop) for p in space[:-1]), [space[-1].start]), self.shape
        ).ravel()
        first, stop = np.searchsorted(self.cells, [runs, runs + sizes[-1]])
        counts = stop - first
        run = np.repeat(np.arange(len(runs)), counts)
        members = np.arange(counts.sum()) + (first - (np.cumsum(counts) - counts))[run]
        targets = run * sizes[-1] + self.cells[members] - runs[run]

        in_file_order = np.argsort(self.indices[members], kind="stable")
        samples = survey.shape[-1]
        step = max(1, _BATCH_BYTES // (4 * samples))
        batches = []
        for start in range(0, len(members), step):
            rows = in_file_order[start : start + step]
            read = trace_reader(survey, self.indices[members[rows]])
            batches.append((read, targets[rows], [values[members[rows]] for values in self.per_trace]))
        return partial(_average, batches, self.moveout, (*sizes, samples), times)


def _average(batches: list[Batch], moveout: Moveout | None, shape: tuple[int, ...], times: slice) -> np.ndarray:
    """Each sample is the mean of the traces that are not muted there."""
    total = np.zeros(shape, np.float32).reshape(-1, shape[-1])
    count = np.zeros_like(total)
    for read, targets, per_trace in batches:
        traces = moveout(read(), *per_trace) if moveout else read()
        recorded = np.isfinite(traces) & ~muted_samples(traces)
        bins, row = np.unique(targets, return_inverse=True)
        summing = csr_array((np.ones(len(row), np.float32), (row, np.arange(len(row)))))
        total[bins] += summing @ np.where(recorded, traces, np.float32(0))
        count[bins] += summing @ recorded.astype(np.float32)
    total /= np.maximum(count, 1, out=count)
    return total.reshape(shape)[..., times]

"""The pictures of any view, from a stored survey or a lazy result."""

import math

import numpy as np
import xarray as xr

from seisdask.core.region import Region, shape_of
from seisdask.io import region_reader
from seisdask.qc.interactive.preview import Preview
from seisdask.qc.pair import Pair
from seisdask.qc.pictures import Pictures, three_pictures
from seisdask.qc.views import View

_SLAB_SAMPLES, _MOST_SLICES = 25_000_000, 64


class _Stored:
    """Files hold whole traces, so one time slice costs as much as many. Its neighbours are kept for the next step."""

    def __init__(self, survey: xr.DataArray) -> None:
        self._survey = survey
        self._slab: tuple[Region, np.ndarray] | None = None

    def read(self, region: Region) -> np.ndarray:
        *traces, samples = shape_of(region)
        if samples > 1:
            return np.asarray(region_reader(self._survey, region)())
        count = min(max(_SLAB_SAMPLES // math.prod(traces), 1), _MOST_SLICES)
        first, within = region[-1].start // count * count, region[-1].start % count
        wanted = (*region[:-1], slice(first, min(first + count, self._survey.shape[-1])))
        if self._slab is None or self._slab[0] != wanted:
            self._slab = wanted, np.asarray(region_reader(self._survey, wanted)())
        return self._slab[1][..., within : within + 1]


class PictureReader:
    def __init__(self, pair: Pair) -> None:
        self._pair, self._before, self._after = pair, _Stored(pair.before), _Stored(pair.after)

    def read(self, view: View, preview: Preview | None) -> Pictures:
        """With a `preview`, the result is computed by it."""
        before = after = self._before.read(view.covered)
        if self._pair.after is not self._pair.before:
            after = (preview or self._after).read(view.covered)
        return three_pictures(self._pair, view, before, after)

"""Lazy surveys whose regions are each computed from another survey, such as after NMO or binning."""

from collections.abc import Callable
from dataclasses import dataclass

import dask.array as da
import xarray as xr

from seisdask.core.region import Region
from seisdask.io.blocks import Chunks
from seisdask.io.headers.source import Source
from seisdask.io.read.lazy import Reader, input_paths, lazy_array

Derivation = Callable[[xr.DataArray, Region], Reader]


@dataclass(frozen=True, eq=False)
class Derived:
    """A volume that names its input, so that a save can compute that first and put it in the input's place."""

    source: Source
    input: xr.DataArray
    derive: Derivation

    def reader(self, region: Region) -> Reader:
        return self.derive(self.input, region)


def derived_array(survey: xr.DataArray, token: str, derive: Derivation, chunks: Chunks) -> da.Array:
    """A Dask array of which `derive` computes any region from `survey`, at the cost of that region alone."""
    source = Source(made_from=input_paths(survey), untouched=False, options={"derived": token})
    return lazy_array(Derived(source, survey, derive), chunks)

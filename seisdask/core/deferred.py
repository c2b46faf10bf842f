"""Coordinates whose values cost a read or a computation, and are found only when they are asked for.

They are indexed lazily, as the variables of `xarray.open_dataset` are. Unlike Dask arrays they keep what they have
found, and serve wherever a NumPy array does.
"""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Places = tuple[np.ndarray, ...]  # Indices along each dimension. They stand for all their combinations.


def deferred(
    sizes: Mapping[str, int], dtype: type, find: Callable[[Places], np.ndarray], attrs: Mapping[str, Any] | None = None
) -> xr.Variable:
    """A variable that calls `find` for just the places that have been selected."""
    lazy = indexing.LazilyIndexedArray(_Found(tuple(sizes.values()), np.dtype(dtype), find))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)), attrs)


def with_coordinates_found(survey: xr.DataArray) -> xr.DataArray:
    """The same survey, once its deferred coordinates hold their values."""
    for variable in survey.coords.variables.values():
        if variable.chunks is None:
            variable.load()
    return survey


class _Found(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, find: Callable[[Places], np.ndarray]) -> None:
        self.shape, self.dtype, self._find = shape, dtype, find

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._at)

    def _at(self, key: tuple[Any, ...]) -> np.ndarray:
        places = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [place.size for place in places if place.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self._find(tuple(map(np.atleast_1d, places))).reshape(shape)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

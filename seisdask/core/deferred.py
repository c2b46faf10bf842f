"""Coordinates whose values cost a read or a computation, and are found only when they are asked for.

They are indexed lazily, as the variables of `xarray.open_dataset` are. Unlike Dask arrays they keep what they have
found, and serve wherever a NumPy array does.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Places = tuple[np.ndarray, ...]  # Indices along each dimension. They stand for all their combinations.
_WANTS_PLANNED = -1  # A key of a deep copy's memo. No object has it as its id.


def deferred(
    sizes: Mapping[str, int],
    dtype: type,
    find: Callable[[Places], np.ndarray],
    attrs: Mapping[str, Any] | None = None,
    planned: np.ndarray | None = None,
) -> xr.Variable:
    """A variable that calls `find` for just the places that have been selected. `planned` is for `as_planned`."""
    lazy: Any = indexing.LazilyIndexedArray(_Found(tuple(sizes.values()), np.dtype(dtype), find, planned))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(_Editable(lazy)), attrs)


def as_planned(variable: xr.Variable) -> xr.Variable:
    """A copy that takes the `planned` values if it has any, and has not found the true ones yet.

    A save finds those itself. Only a deep copy reaches through the selections made since.
    """
    return copy.deepcopy(variable, {_WANTS_PLANNED: True})


def with_coordinates_found(survey: xr.DataArray) -> xr.DataArray:
    """The same survey, once its deferred coordinates hold their values."""
    for variable in survey.coords.variables.values():
        if variable.chunks is None:
            variable.load()
    return survey


class _Editable(indexing.CopyOnWriteArray):
    __slots__ = ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """xarray's stops here, and `as_planned` must reach the array."""
        return type(self)(copy.deepcopy(self.array, memo))


@dataclass(eq=False)
class _Found(BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype
    find: Callable[[Places], np.ndarray]
    planned: np.ndarray | None

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._at)

    def _at(self, key: tuple[Any, ...]) -> np.ndarray:
        places = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [place.size for place in places if place.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self.find(tuple(map(np.atleast_1d, places))).reshape(shape)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        if (planned := self.planned) is None or _WANTS_PLANNED not in memo:
            return self
        return replace(self, find=lambda places: planned[np.ix_(*places)])

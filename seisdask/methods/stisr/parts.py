"""Picking from each window of a stack, and picking windows from a record that has an entry for each."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Self

import array_api_compat
import numpy as np

from seisdask.ops.arrays import Array, constant_like, namespace
from seisdask.ops.stack import only


class ByWindow:
    """A dataclass in which the first axis of every array counts the windows."""

    def only(self, chosen: np.ndarray) -> Self:
        """Some of the windows, by one bool each."""
        if chosen.all():
            return self
        record: Any = self
        return replace(record, **{each.name: _only(getattr(self, each.name), chosen) for each in fields(record)})


def _only(value: Any, chosen: np.ndarray) -> Any:
    if isinstance(value, tuple):
        return tuple(_only(each, chosen) for each in value)
    if isinstance(value, ByWindow | Places):
        return value.only(chosen)
    return None if value is None else only(value, chosen)


class Places:
    """A row of indices for each window, on the device, among its `count` traces or samples."""

    def __init__(self, indices: Array, count: int) -> None:
        self._indices, self._count = indices, count

    def only(self, chosen: np.ndarray) -> "Places":
        return Places(only(self._indices, chosen), self._count)

    def of(self, values: Array) -> Array:
        """The values there, as (windows, places), with a further axis if each place holds a trace."""
        xp, windows = namespace(values), values.shape[0]
        rows = xp.reshape(values, (windows * self._count, -1))
        # The array API's wrapper for torch launches three more kernels, for negative indices.
        torch = array_api_compat.is_torch_array(rows)
        taken = rows.index_select(0, self._in_stack) if torch else xp.take(rows, self._in_stack, axis=0)
        return xp.reshape(taken, (windows, -1) if rows.shape[1] == 1 else (windows, -1, rows.shape[1]))

    @cached_property
    def _in_stack(self) -> Array:
        firsts = constant_like(self._count * np.arange(self._indices.shape[0])[:, None], self._indices)
        return namespace(firsts).reshape(self._indices + firsts, (-1,))

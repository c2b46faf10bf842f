"""The live traces of a grid as a sparse matrix at each frequency: its products, and its low-rank models.

The first half of the space axes runs down the matrix, and the second half across it. Values are (window, traces,
frequency), and a factor is (window, rank, rows or columns, frequency).
"""

import math
from functools import cached_property

import numpy as np

from seisdask.methods.rcpd import live_traces_loops as loops
from seisdask.methods.rcpd.products import contract, with_model
from seisdask.ops.arrays import Array, as_complex, as_parts, asarray_like, is_numpy, namespace


def live_traces(live: np.ndarray, like: Array) -> "LiveTraces":
    """From one bool for each trace of each window, in the form that is quicker for the library of `like`."""
    return (_ListedTraces if is_numpy(like) and len(live) == 1 else LiveTraces)(live, like)


class LiveTraces:
    """Values hold every trace of the grid, with zeros for those that are not live."""

    def __init__(self, live: np.ndarray, like: Array) -> None:
        self.flags, self._like = live, like
        self.space, half = live.shape[1:], (live.ndim - 1) // 2
        self.size = math.prod(self.space)
        self.halves = range(half), range(half, len(self.space))
        """The axes down the matrix, and those across it."""
        self._shape = math.prod(self.space[:half]), math.prod(self.space[half:])
        self.is_complete = bool(live.all())

    @cached_property
    def _mask(self) -> Array:
        xp = namespace(self._like)
        return xp.astype(asarray_like(self.flags.reshape(-1, *self._shape), self._like), xp.float32)

    def of(self, traces: Array) -> Array:
        """The values, from (window, all traces, ...)."""
        return traces if self.is_complete else traces * namespace(traces).reshape(self._mask, (-1, self.size, 1))

    def on_grid(self, values: Array) -> Array:
        """The reverse of `of`."""
        return values

    def stacked(self, values: Array, half: int, other: Array) -> Array:
        """A factor for this half: the values summed over the other half, times the conjugate of its factor."""
        return contract(values[:, None, :, :], other, 1 - half)

    def summed(self, half: int, other: Array) -> Array:
        """A factor for this half: the other half's factor, summed over the live traces."""
        mask = namespace(other).matrix_transpose(self._mask) if half else self._mask
        return as_complex(mask[:, None, :, :] @ as_parts(other))  # Half the work of a complex product.

    def model(self, down: Array, across: Array) -> Array:
        """The sum of the two factors' outer products, at the live traces."""
        return self._with_model(down, across, None)[0]

    def residual(self, values: Array, down: Array, across: Array) -> tuple[Array, Array]:
        """The values less `model`, and the energy of that at each frequency."""
        return self._with_model(-down, across, values)

    def _with_model(self, down: Array, across: Array, values: Array | None) -> tuple[Array, Array]:
        return with_model(self._mask, down, across, values)


class _ListedTraces(LiveTraces):
    """One window in NumPy. Values hold the live traces alone."""

    def __init__(self, live: np.ndarray, like: Array) -> None:
        super().__init__(live, like)
        self._places = np.flatnonzero(live)
        self._indices = np.divmod(self._places.astype(np.uint32), np.uint32(self._shape[1]))

    def of(self, traces: Array) -> Array:
        return traces if self.is_complete else traces.take(self._places, axis=1)

    def on_grid(self, values: Array) -> Array:
        if self.is_complete:
            return values
        grid = np.zeros((1, self.size, values.shape[2]), values.dtype)
        grid[:, self._places] = values
        return grid

    def stacked(self, values: Array, half: int, other: Array) -> Array:
        sums = np.empty((other.shape[1], self._shape[half], other.shape[3]), np.complex64)
        loops.stack(values[0], self._indices[half], self._indices[1 - half], np.ascontiguousarray(other[0]), sums)
        return sums[None]

    def _with_model(self, down: Array, across: Array, values: Array | None) -> tuple[Array, Array]:
        frequencies, factors = down.shape[3], (np.ascontiguousarray(each[0]) for each in (down, across))
        total, energy = np.empty((len(self._places), frequencies), np.complex64), np.empty(frequencies, np.float32)
        loops.add_model(total[:0] if values is None else values[0], *self._indices, *factors, total, energy)
        return total[None], energy[None]

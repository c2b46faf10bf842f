"""The live traces of a grid as a sparse matrix at each frequency: its products, and its low-rank models.

The first half of the space axes runs down the matrix, and the second half across it. Values are (live traces,
frequency), and a factor is (rank, rows or columns, frequency). NumPy's loops visit the live traces alone.
"""

import math

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.arrays import Array, asarray_like, contiguous, is_numpy, namespace, power, take
from seisdask.ops.band_transform import spread
from seisdask.ops.simd import lanes
from seisdask.ops.simd.lanes import WIDTH, Lanes


class LiveTraces:
    """Where the live traces lie, from one NumPy bool for each trace of the grid."""

    def __init__(self, live: np.ndarray, like: Array) -> None:
        self.space, self.size, half = live.shape, live.size, live.ndim // 2
        self.halves = range(half), range(half, live.ndim)
        """The axes down the matrix, and those across it."""
        self.places = np.flatnonzero(live)
        self.count = len(self.places)
        self._shape = math.prod(live.shape[:half]), math.prod(live.shape[half:])
        self._indices = [index.astype(np.uint32) for index in np.divmod(self.places, self._shape[1])]
        self._mask = asarray_like(live.reshape(self._shape).astype(np.float32), like)

    def of(self, traces: Array) -> Array:
        """The live ones of (all traces, ...)."""
        return traces if self.count == self.size else take(traces, self.places)

    def on_grid(self, values: Array) -> Array:
        """The values as (frequency, all traces), with zeros for the traces that are not live."""
        return contiguous(values.T) if self.count == self.size else spread(values.T, self.places, self.size)

    def stacked(self, values: Array, half: int, other: Array) -> Array:
        """A factor for this half: the values summed over the other half, times the conjugate of its factor."""
        xp, (rank, _, frequencies) = namespace(values), other.shape
        if is_numpy(values):
            sums = np.empty((rank, self._shape[half], frequencies), np.complex64)
            _stack(values, self._indices[half], self._indices[1 - half], np.ascontiguousarray(other), sums)
            return sums
        matrices = xp.reshape(self.on_grid(values), (-1, *self._shape))
        matrices = xp.matrix_transpose(matrices) if half else matrices
        return xp.permute_dims(matrices @ xp.permute_dims(xp.conj(other), (2, 1, 0)), (2, 1, 0))

    def summed(self, half: int, other: Array) -> Array:
        """A factor for this half: the other half's factor, summed over the live traces."""
        xp, mask = namespace(other), self._mask.T if half else self._mask
        if self.count == self.size:
            return xp.tile(xp.sum(other, axis=1, keepdims=True), (1, self._shape[half], 1))
        if is_numpy(other):  # Half the work of a complex product.
            return (mask @ np.ascontiguousarray(other).view(np.float32)).view(np.complex64)
        return xp.astype(mask, other.dtype) @ other

    def model(self, down: Array, across: Array) -> Array:
        """The sum of the two factors' outer products, at the live traces."""
        xp = namespace(down)
        if is_numpy(down):
            return self._compiled_sum(np.empty((0, 0), np.complex64), down, across)[0]
        matrices = xp.permute_dims(down, (2, 1, 0)) @ xp.permute_dims(across, (2, 0, 1))
        return self.of(xp.reshape(matrices, (-1, self.size)).T)

    def residual(self, values: Array, down: Array, across: Array) -> tuple[Array, Array]:
        """The values less `model`, and the energy of that at each frequency."""
        if is_numpy(values):
            return self._compiled_sum(values, -down, across)
        residual = values - self.model(down, across)
        return residual, namespace(values).sum(power(residual), axis=0)

    def _compiled_sum(self, values: np.ndarray, down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, energy = np.empty((self.count, down.shape[2]), np.complex64), np.empty(down.shape[2], np.float32)
        _add_model(values, *self._indices, np.ascontiguousarray(down), np.ascontiguousarray(across), total, energy)
        return total, energy


@lanes.inner
def _in_lanes(factor: np.ndarray) -> Lanes:
    """A factor as (trace, batch of frequencies, rank)."""
    lanes.keep_compact()
    rank, traces, frequencies = factor.shape
    table = lanes.complexes((traces, (frequencies + WIDTH - 1) // WIDTH, rank))
    for i in range(traces):
        for batch in range(table.shape[1]):
            for r in range(rank):
                table[i, batch, r] = lanes.load(factor, (r, i, batch * WIDTH))
    return table


@compiled
def _stack(values: np.ndarray, own: np.ndarray, others: np.ndarray, other: np.ndarray, sums: np.ndarray) -> None:
    lanes.keep_compact()
    sums.fill(0)
    table, totals = _in_lanes(other), _in_lanes(sums)
    for trace in range(len(values)):
        i, j = own[trace], others[trace]
        for batch in range(table.shape[1]):
            value = lanes.load(values, (trace, batch * WIDTH))
            for r in range(len(other)):
                totals[i, batch, r] += value * lanes.conj(table[j, batch, r])
    for i in range(len(totals)):
        for batch in range(table.shape[1]):
            for r in range(len(other)):
                lanes.store(sums, (r, i, batch * WIDTH), totals[i, batch, r])


@compiled
def _add_model(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    total: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Empty `values` stand for zeros."""
    lanes.keep_compact()
    left, right = _in_lanes(down), _in_lanes(across)
    energies = lanes.reals((left.shape[1],))
    for batch in range(len(energies)):
        energies[batch] = lanes.real(0)
    for trace in range(len(total)):
        i, j = rows[trace], columns[trace]
        for batch in range(len(energies)):
            value = lanes.load(values, (trace, batch * WIDTH)) if len(values) else lanes.pair(0, 0)
            for r in range(len(down)):
                value += left[i, batch, r] * right[j, batch, r]
            energies[batch] += lanes.power(value)
            lanes.store(total, (trace, batch * WIDTH), value)
    for batch in range(len(energies)):
        lanes.store(energy, (batch * WIDTH,), energies[batch])

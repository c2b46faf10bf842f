"""The products of one window's `LiveTraces` for NumPy, which visit the live traces alone."""

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.simd import lanes
from seisdask.ops.simd.lanes import WIDTH, Lanes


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
def stack(values: np.ndarray, own: np.ndarray, others: np.ndarray, other: np.ndarray, sums: np.ndarray) -> None:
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
def add_model(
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

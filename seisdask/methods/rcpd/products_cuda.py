"""The steps of `products` as GPU kernels. Neighbouring threads take neighbouring frequencies, and so read together."""

from numba import cuda
from numpy import complex64, float32

from seisdask.methods.rcpd.products import pairs
from seisdask.ops.arrays import Array, constant_like, namespace
from seisdask.ops.flat_cuda import for_each, split, squared, unset


def contract(values: Array, factor: Array, axis: int, conjugate: bool = True) -> Array:
    windows, rank, traces, frequencies = factor.shape
    lines = values.shape[2] // traces
    sums = unset((windows, rank, lines, frequencies), values)
    steps = (traces, 1) if axis else (1, lines)
    for_each(_contract, sums, values, factor, rank // values.shape[1], lines, traces, frequencies, *steps, conjugate)
    return sums


def _contract(
    sums: Array,
    values: Array,
    factor: Array,
    sharing: int,
    lines: int,
    traces: int,
    frequencies: int,
    line_step: int,
    trace_step: int,
    conjugate: bool,
) -> None:
    index = cuda.grid(1)
    if index < sums.size:
        rest, f = split(index, frequencies)
        component, line = split(rest, lines)
        source, _ = split(component, sharing)
        first, total = (source * lines * traces + line * line_step) * frequencies + f, complex64(0)
        for j in range(traces):
            weight = factor[(component * traces + j) * frequencies + f]
            total += values[first + j * trace_step * frequencies] * (weight.conjugate() if conjugate else weight)
        sums[index] = total


def pair_products(factor: Array, summed: bool = False) -> Array:
    windows, rank, traces, frequencies = factor.shape
    later, earlier = (constant_like(each, factor) for each in pairs(rank))
    lines = 1 if summed else traces
    products = unset((windows, later.shape[0], lines, frequencies), factor)
    for_each(_pair_products, products, factor, later, earlier, rank, lines * frequencies, traces * frequencies)
    return products


def _pair_products(
    products: Array, factor: Array, later: Array, earlier: Array, rank: int, kept: int, length: int
) -> None:
    index = cuda.grid(1)
    if index < products.size:
        rest, place = split(index, kept)
        window, pair = split(rest, later.size)
        first, second = (window * rank + later[pair]) * length, (window * rank + earlier[pair]) * length
        total = complex64(0)
        while place < length:
            total += factor[first + place].conjugate() * factor[second + place]
            place += kept
        products[index] = total


def with_model(mask: Array, down: Array, across: Array, values: Array | None) -> tuple[Array, Array]:
    (windows, rank, rows, frequencies), columns = down.shape, across.shape[2]
    total, energy = unset((windows, rows * columns, frequencies), down), unset((windows, rows, frequencies), mask)
    unread = unset((1,), down)  # In place of an array that is missing or empty, and so has no address.
    given = unread if values is None else values
    factors = (down, across) if rank else (unread, unread)
    for_each(_with_model, energy, total, given, mask, *factors, values is not None, rank, rows, columns, frequencies)
    return total, namespace(energy).sum(energy, axis=1)


def _with_model(
    energy: Array,
    total: Array,
    values: Array,
    mask: Array,
    down: Array,
    across: Array,
    has_values: bool,
    rank: int,
    rows: int,
    columns: int,
    frequencies: int,
) -> None:
    index = cuda.grid(1)
    if index < energy.size:
        line, f = split(index, frequencies)
        window, row = split(line, rows)
        row_energy = float32(0)
        for column in range(columns):
            trace, value = line * columns + column, complex64(0)
            if mask[trace]:
                if has_values:
                    value = values[trace * frequencies + f]
                for r in range(window * rank, (window + 1) * rank):
                    value += down[(r * rows + row) * frequencies + f] * across[(r * columns + column) * frequencies + f]
            total[trace * frequencies + f] = value
            row_energy += squared(value)
        energy[index] = row_energy

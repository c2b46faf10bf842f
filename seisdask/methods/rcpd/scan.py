"""Finding the strongest plane wave in each window's slices."""

import math
from collections.abc import Sequence

import numpy as np

from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.methods.rcpd.products import contract, khatri_rao
from seisdask.methods.rcpd.radon import RadonBasis
from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace
from seisdask.ops.fused import fused_in
from seisdask.ops.hermitian import autocorrelation

_QUICK_STEP = 5  # A quick scan takes one in this many frequencies, which is enough for all but faint events.
# Stacks held at once: what stays in a CPU's cache, and what keeps a GPU busy.
_CPU_BATCH, _DEVICE_BATCH = 2**16, 2**25


def strongest_plane(
    slices: Array, live: LiveTraces, bases: Sequence[RadonBasis], weights: Array, quick: np.ndarray
) -> tuple[list[Array], list[Array], Array]:
    """The slope's number and the wave along each axis whose stack holds most power, and that stack.

    `weights` are (window, frequency), and `quick` has a bool for each window. A scan over all axes at once would cost
    too much. So the first two are scanned together, the others are added one by one, and then each is refined with the
    rest held.
    """
    xp = namespace(slices)
    slopes = dict(enumerate(_strongest_pair(slices, live, bases[0], bases[1], weights, quick)))
    waves = {axis: bases[axis].wave(slope) for axis, slope in slopes.items()}
    # A line's second axis has one trace, and so one slope.
    for half in (1, 0, 1) if len(bases) > 2 else (0, 1) if bases[1].traces > 1 else (0,):
        near, far = live.halves[half], live.halves[1 - half]
        block = live.stacked(slices, half, khatri_rao([waves[axis] for axis in far]))
        for axis in [axis for axis in near if axis not in waves] or near:
            other = near[0] + near[-1] - axis
            lines = contract(block, waves[other], other - near[0]) if other != axis and other in waves else block
            lines = xp.reshape(lines, (lines.shape[0], bases[axis].traces, -1, lines.shape[3]))
            slopes[axis] = xp.argmax(bases[axis].stack_power(summed_lags(lines, weights))[:, :-1], axis=1)
            waves[axis] = bases[axis].wave(slopes[axis])
    stack = contract(lines[:, None, :, 0, :], waves[axis], 0)[:, 0, 0, :]
    return list(slopes.values()), list(waves.values()), stack


def _strongest_pair(
    slices: Array, live: LiveTraces, first: RadonBasis, second: RadonBasis, weights: Array, quick: np.ndarray
) -> list[Array]:
    xp, windows, (count, slopes, _) = namespace(slices), slices.shape[0], first.coarse_stack.shape
    few = slice(min(_QUICK_STEP, count) // 2, count, _QUICK_STEP)
    chosen = few if quick.all() else slice(0, count)
    bins = first.scanned[chosen]
    scanned, weights = (each[..., bins[0] : bins[-1] + 1 : bins.step] for each in (slices, weights))
    if quick.any() and not quick.all():
        counted = np.repeat(~quick[:, None], count, axis=1).astype(np.float32)
        counted[:, few] = 1
        weights = weights * asarray_like(counted, weights)
    # As (frequency, first axis, window, other axes, second axis), so that two plain products scan both.
    scanned = xp.reshape(live.on_grid(scanned), (windows, first.traces, second.traces, -1, weights.shape[1]))
    scanned = xp.permute_dims(scanned, (4, 1, 0, 3, 2))
    along_first, along_second = first.coarse_stack[chosen, ...], second.coarse_stack[chosen, ...]
    shape = along_second.shape[1] * slopes, windows, scanned.shape[3]
    total, batch = 0, max(1, (_CPU_BATCH if is_numpy(slices) else _DEVICE_BATCH) // math.prod(shape))
    for start in range(0, weights.shape[1], batch):
        size = min(batch, weights.shape[1] - start)
        part = slice(start, start + size)
        stacks = along_first[part, ...] @ xp.reshape(scanned[part, ...], (size, first.traces, -1))
        stacks = along_second[part, ...] @ xp.matrix_transpose(xp.reshape(stacks, (size, -1, second.traces)))
        total = total + weighted_power(xp.reshape(stacks, (size, *shape)), weights[:, part])
    best = xp.argmax(total, axis=1)
    return [best % slopes * first.stride, best // slopes * second.stride]


@fused_in("seisdask.methods.rcpd.scan_cuda")
def weighted_power(stacks: Array, weights: Array) -> Array:
    """The (window, plane) power of stacks of (frequency, plane, window, line), with weights on the frequencies."""
    xp = namespace(stacks)
    powers = xp.real(xp.vecdot(stacks, stacks)) if stacks.shape[3] > 1 else xp.abs(stacks[..., 0]) ** 2
    return (weights[:, None, :] @ xp.permute_dims(powers, (2, 0, 1)))[:, 0, :]


@fused_in("seisdask.methods.rcpd.scan_cuda")
def summed_lags(lines: Array, weights: Array) -> Array:
    """The autocorrelations of (window, traces, line, frequency), summed and weighted."""
    xp = namespace(lines)
    lags = xp.sum(autocorrelation(xp.permute_dims(lines, (1, 0, 2, 3))), axis=2) * weights
    return xp.permute_dims(lags, (1, 0, 2))

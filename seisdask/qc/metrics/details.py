"""Damage that is too narrow for a patch to show: smeared faults, and dimmed channels along the grid.

Both are found as a likeness between the removed part and what the result still has of the feature. Noise has none.
`odds` is the log of how many times larger the survey is than those on which the limits were set.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from seisdask.ops.arrays import power
from seisdask.qc.metrics.blocks import MARGIN, BlockPlace
from seisdask.qc.metrics.sites import Sites, ratio
from seisdask.qc.pair import Block

# A fault is smeared if this share of the step across it was removed.
_MOST_LOST_BY_A_STEP = 0.45
_MOST_OF_A_STEP = 1.5  # A removed step that is larger still was no part of the fault.
# The removed step must have this share of the energy of the traces beside it. Footprint of 20% has a third of that.
_LEAST_STEP = 0.25
_STEP_LIKENESS, _STEP_STANDARD_ERRORS = 0.65, 5.0
# A step is measured over these traces along the fault and these samples down it: on a line, and on a map.
_FAULT_PLANE = {1: (1, 96), 2: (9, 40)}

_MOST_LOST_BY_A_CHANNEL = 0.25
# A channel is followed over this many traces and samples, and compared with the lines this far to each side.
_CHANNEL_RUN, _CHANNEL_SAMPLES, _CHANNEL_BANKS = 31, 8, 3
# Its loss must have this many times the energy of that on the same line at other times, and on other lines at the
# same time. Footprint runs down the trace, and repeats across the map.
_CHANNEL_CONTRAST = 10.0
_CHANNEL_LIKENESS, _LEAST_CHANNEL = 0.8, 0.02

_CELL = 4  # Samples that are summed before anything is smoothed, for speed.


def smeared_faults(place: BlockPlace, block: Block, odds: float) -> Sites:
    """The removed step between two traces, against the result's difference between the fault's two sides."""
    found, axes = Sites(), place.patch_grid.axes
    if len(axes) not in _FAULT_PLANE or (arrays := _scaled(block)) is None:
        return found
    after, removed = arrays
    traces, samples = _FAULT_PLANE[len(axes)]
    for across in axes:
        box = [traces if axis in axes and axis != across else 1 for axis in range(after.ndim - 1)]
        near, far = _shifted(block.recorded, across, 1 - MARGIN), _shifted(block.recorded, across, MARGIN)
        known = block.recorded & _shifted(block.recorded, across, 1) & near & far
        step = (_shifted(removed, across, 1) - removed) * known
        left, right = (_shifted(after, across, lag) * known for lag in (1 - MARGIN, MARGIN))
        sides = right - left
        shared, steps, contrast, energy, counted = (
            _box_means(each, box, samples)
            for each in (step * sides, step**2, sides**2, (left**2 + right**2) / 2, known)
        )
        lost, likeness = ratio(shared, contrast), np.clip(ratio(shared, np.sqrt(steps * contrast)), -0.999, 0.999)
        independent = counted * math.sqrt(math.prod(box)) * samples / _correlation_samples(step, sides)
        fisher, audible = np.arctanh(likeness), _audible(energy)
        # Only chance makes a likeness negative, so those show its spread, even where footprint makes traces alike.
        chance = np.sqrt(np.mean(unlike**2)) if (unlike := fisher[audible & (fisher < 0)]).size > 50 else 0
        error = np.maximum(chance, 1 / np.sqrt(np.maximum(independent - 3, 1e-3)))
        tests = [
            lost / _MOST_LOST_BY_A_STEP,
            ratio(np.full(lost.shape, _MOST_OF_A_STEP), lost),
            ratio(lost * shared, energy) / _LEAST_STEP,
            likeness / _STEP_LIKENESS,
            fisher / error / math.sqrt(_STEP_STANDARD_ERRORS**2 + 2 * odds),
        ]
        found.add(_sites(place, np.where(audible, np.min(tests, axis=0), np.nan), lost))
    return found


def dimmed_channels(place: BlockPlace, block: Block, odds: float) -> Sites:
    """A line's difference from its banks, averaged along it, in the removed part and in the result."""
    found, axes = Sites(), place.patch_grid.axes
    if len(axes) != 2 or (arrays := _scaled(block)) is None:
        return found
    box = [1] * (block.before.ndim - 1)
    for along, across in (axes, axes[::-1]):
        banks = (-_CHANNEL_BANKS, _CHANNEL_BANKS)
        known = block.recorded & _shifted(block.recorded, across, banks[0]) & _shifted(block.recorded, across, banks[1])
        reliefs = ((each - sum(_shifted(each, across, lag) for lag in banks) / 2) * known for each in arrays)
        kept, taken = (uniform_filter1d(each, _CHANNEL_RUN, along, mode="constant") for each in reliefs)
        shared, kepts, takens = (_box_means(each, box, _CHANNEL_SAMPLES) for each in (kept * taken, kept**2, taken**2))
        energy = uniform_filter1d(_box_means(arrays[0] ** 2, box, _CHANNEL_SAMPLES), _CHANNEL_RUN, along)
        counted = uniform_filter1d(_box_means(known, box, _CHANNEL_SAMPLES), _CHANNEL_RUN, along, mode="constant")
        usual = np.maximum(*(_of_the_others(takens, counted, *reach) for reach in ((-1, 12), (across, 20))))
        lost = ratio(shared, shared + kepts)
        tests = [
            lost / _MOST_LOST_BY_A_CHANNEL,
            ratio(shared, np.sqrt(kepts * takens)) / _CHANNEL_LIKENESS,
            takens / (usual + 1e-12) / (_CHANNEL_CONTRAST + odds),
            ratio(takens, energy) / _LEAST_CHANNEL,
            ratio(kepts, energy) / (3 * _LEAST_CHANNEL),
        ]
        found.add(_sites(place, np.where(_audible(energy), np.min(tests, axis=0), np.nan), lost))
    return found


def _scaled(block: Block) -> tuple[np.ndarray, np.ndarray] | None:
    after = block.after * block.recorded
    scale = max(np.abs(block.before).max(), np.abs(after).max())
    return (after / scale, block.removed / scale) if block.removed.any() else None


def _shifted(values: np.ndarray, axis: int, lag: int) -> np.ndarray:
    """The values `lag` traces further on, and zero beyond the ends."""
    moved = np.roll(values, -lag, axis)
    moved[(*[slice(None)] * axis, slice(-lag, None) if lag > 0 else slice(-lag))] = 0
    return moved


def _box_means(values: np.ndarray, traces: list[int], samples: int) -> np.ndarray:
    whole = values.shape[-1] // _CELL * _CELL
    cells = sum(values[..., k:whole:_CELL].astype(np.float32) for k in range(_CELL)) / np.float32(_CELL)
    means = uniform_filter(cells, (*traces, samples // _CELL), mode="constant")
    return means * (np.abs(means) > 1e-12)  # Running sums leave rounding residue where there is nothing.


def _audible(energy: np.ndarray) -> np.ndarray:
    """Not where the result is all but silent, as between a synthetic's events."""
    return energy > 1e-3 * energy.max(axis=-1, keepdims=True)


def _of_the_others(energy: np.ndarray, counted: np.ndarray, axis: int, reach: int) -> np.ndarray:
    """The mean within `reach` along an axis, without the nearest five."""

    def ring(values: np.ndarray) -> np.ndarray:
        wide, near = (uniform_filter1d(values, n, axis, mode="constant") * n for n in (2 * reach + 1, 5))
        return np.maximum(wide - near, 0)

    count = ring(counted)
    return np.where(count > 0.5, ring(energy) / np.maximum(count, 0.5), np.inf)


def _correlation_samples(first: np.ndarray, second: np.ndarray) -> float:
    """How many samples of the two arrays' product count as one, given their bands."""
    traces = (each.reshape(-1, each.shape[-1]) for each in (first, second))
    one, other = (power(np.fft.rfft(each[:: max(len(each) // 200, 1) | 1])).sum(axis=0, dtype=float) for each in traces)
    return max(float(len(one) * (one @ other) / (one.sum() * other.sum() or 1)), 1.0)


def _sites(place: BlockPlace, score: np.ndarray, lost: np.ndarray) -> Sites:
    inner = place.inner[:-1]
    times = _CELL * np.arange(score.shape[-1])  # A box of an even number of cells is centred on an edge.
    return Sites.among(score[inner], lost[inner], [*(np.arange(s.start, s.stop) for s in place.core[:-1]), times])

"""Testing a reconstruction on a few parts of the survey before it runs, and how far it may then fill.

Gaps are classed by their distance from a live trace. A class stays dead, with all beyond it, if withheld traces at
that distance are predicted no better than by zeros, or if its fills come out far fainter than the traces beside them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seisdask.core.missing import nearest_trace, recorded_samples
from seisdask.core.region import Region, broadcast_part
from seisdask.engine.estimates import spread
from seisdask.engine.tile_work import TileWork
from seisdask.engine.tiles import Tiling
from seisdask.engine.windows import AxisWindows
from seisdask.engine.withheld import WITHHELD, distance_to_live, withheld_like_gaps

_MOST_PARTS = 4  # Those after the first two are tried only before any trace is left dead.
_FEWEST_TRACES = 128  # In a part, so that about a dozen can be withheld.
_MOST_TRACES = 4096
_MOST_SAMPLES = 320
_ENOUGH_WITHHELD = 50  # Traces. Then one part is enough.
_FEWEST_TO_JUDGE = 4  # Traces in a class.
_FAINTEST = 0.35  # Of the result's RMS on the nearest live trace. Such a fill explains an eighth of a trace.
_MOST_SAY = 4.0  # No trace counts for more than this many times the median energy, so that a burst cannot decide.
_CLASS_LIMITS = np.array([1, 2, 4, 8, 16, 32, 255])  # The farthest distance in each, in traces.


@dataclass
class _Sums:
    """By class of distance."""

    withheld: np.ndarray = field(default_factory=lambda: np.zeros((3, len(_CLASS_LIMITS))))  # Count, energy, error.
    filled: np.ndarray = field(default_factory=lambda: np.zeros((3, len(_CLASS_LIMITS))))  # Count, energy, expected.
    regular: bool = False

    def reach(self) -> int | None:
        """The farthest distance that may be filled, or None for any."""
        count, energy, error = self.withheld
        wrong = (count >= _FEWEST_TO_JUDGE) & (error >= energy) & (not self.regular)
        count, energy, expected = self.filled
        failed = np.flatnonzero(wrong | ((count > 0) & (energy <= _FAINTEST**2 * expected)))
        return [0, *_CLASS_LIMITS.tolist()][failed[0]] if failed.size else None


def parts_to_test(live: np.ndarray, distance: np.ndarray, window: Sequence[int]) -> list[Region]:
    """Boxes of traces round gaps that are to be filled, where `distance` is positive. The first is round the widest."""
    gaps = np.flatnonzero(distance)
    if not gaps.size:
        return []
    size = np.array(window[:-1])
    while math.prod(size) < _FEWEST_TRACES and (room := (size > 1) & (size < live.shape)).any():
        size = np.minimum(size * (1 + room), live.shape)
    while math.prod(size) > _MOST_TRACES:
        size[size.argmax()] -= 1
    boxes: list[Region] = []
    for gap in (distance.argmax(), *gaps[(spread(4 * _MOST_PARTS) * gaps.size).astype(int)]):
        place = np.array(np.unravel_index(gap, live.shape))
        if not any(all(part.start <= i < part.stop for part, i in zip(box, place, strict=True)) for box in boxes):
            corner = np.clip(place - size // 2, 0, live.shape - size)
            boxes.append(tuple(map(slice, corner.tolist(), (corner + size).tolist())))
    # A box with few live traces would test the method on worse than it mostly gets.
    counts = [np.count_nonzero(live[box]) for box in boxes]
    return [box for box, count in zip(boxes, counts, strict=True) if count > max(counts) / 2][:_MOST_PARTS]


@dataclass(frozen=True)
class Part:
    """Some traces of the survey, over the times at which they are strongest."""

    work: TileWork
    gaps: np.ndarray  # `TileWork.distance`.
    times: slice
    data: np.ndarray

    @classmethod
    def cut(cls, work: TileWork, gaps: np.ndarray, data: np.ndarray) -> "Part":
        data = np.where(recorded_samples(data, work.live), data, np.float32(0))
        strength = np.abs(data).sum(axis=tuple(range(data.ndim - 1)), dtype=np.float64)
        length = min(_MOST_SAMPLES, len(strength))
        start = int(np.convolve(strength, np.ones(length), "valid").argmax())
        return cls(work, gaps, slice(start, start + length), data[..., start : start + length].copy())

    def filled(
        self, traces: Region, live: np.ndarray, windows: Sequence[AxisWindows], estimates: Mapping[str, Any]
    ) -> np.ndarray:
        """The result over these traces, from the `live` ones among them. It has no gate, and moves no trace."""
        work, data, region = self.work, self.data[traces], (*traces, self.times)
        axes = tuple(AxisWindows.fit(n, w.size, w.shared / w.size) for n, w in zip(data.shape, windows, strict=True))
        options = work.controls.options.model_copy(update={"gate_top": None, "gate_base": None})
        work = replace(
            work,
            axes=Tiling(axes, tuple(map(len, axes))).tile_axes((0,) * data.ndim),
            controls=replace(work.controls, options=options, times=work.controls.times[self.times]),
            live=live,
            fillable=np.ones_like(live),
            numbers={dim: numbers[span] for (dim, numbers), span in zip(work.numbers.items(), region, strict=True)},
            coords={name: broadcast_part(values, traces) for name, values in work.coords.items()},
            moves=False,
        )
        return work.run(data, estimates)[0].astype(np.float64)


def find_and_test(
    find: Callable[..., dict[str, Any]], windows: Sequence[AxisWindows], limits: bool, *samples: Any
) -> dict[str, Any]:
    """The estimates that `find` makes of the samples that are no `Part`, with the test's result.

    Unless the test `limits` the filling, it only reports.
    """
    estimates = find(*(each for each in samples if not isinstance(each, Part)))
    sums = _Sums()
    for done, part in enumerate((each for each in samples if isinstance(each, Part)), start=1):
        _test(part, windows, estimates, sums)
        if (done >= 2 or sums.withheld[0].sum() >= _ENOUGH_WITHHELD) and (not limits or sums.reach() is None):
            break
    (count, energy, error), reach = sums.withheld.sum(axis=1), sums.reach() if limits else None
    snr_db = round(10 * math.log10(energy / max(error, 1e-12 * energy)), 1) if energy > 0 else None
    found = {"traces": int(count), "snr_db": snr_db, "reach": reach}
    return {**estimates, WITHHELD: {**found, "summary": _summary(int(count), snr_db, reach, sums.regular)}}


def _test(part: Part, windows: Sequence[AxisWindows], estimates: Mapping[str, Any], sums: _Sums) -> None:
    live, gaps = np.asarray(part.data.any(axis=-1)), part.gaps > 0
    lines, withheld = withheld_like_gaps(live, gaps)
    if not (given := live[lines] & ~withheld).any():
        return
    result, recorded = part.filled(lines, given, windows, estimates), part.data[lines].astype(np.float64)
    error, distance = np.where(recorded != 0, recorded - result, 0), distance_to_live(given, [w.size for w in windows])
    energy = np.sum(recorded**2, axis=-1)
    say = 1 / np.maximum(energy / (_MOST_SAY * np.median(energy[live[lines]])), 1)
    sums.withheld += _by_class(distance, withheld, say * energy, say * np.sum(error**2, axis=-1))
    if given.shape != live.shape:
        sums.regular, given = True, live
        result = part.filled((slice(None),) * live.ndim, live, windows, estimates)
    unmuted = (result != 0) | ~result.any(axis=-1, keepdims=True)  # A mute is no faintness.
    expected = np.sum(result[nearest_trace(given)] ** 2, axis=-1, where=unmuted)
    sums.filled += _by_class(part.gaps, gaps, np.sum(result**2, -1), expected)


def _by_class(distance: np.ndarray, chosen: np.ndarray, *values: np.ndarray) -> np.ndarray:
    classes = np.searchsorted(_CLASS_LIMITS[:-1], distance[chosen])
    return np.array([np.bincount(classes, each, len(_CLASS_LIMITS)) for each in (None, *(v[chosen] for v in values))])


def _summary(count: int, snr_db: float | None, reach: int | None, regular: bool) -> str:
    text = "Too few traces are live to withhold any."
    if snr_db is not None:
        pattern = "at twice the spacing of the real gaps, which is harder" if regular else "in the pattern of the gaps"
        text = f"{count:,} traces withheld {pattern}: predicted at {snr_db:.1f} dB, with their noise counted as error."
    if reach is None:
        return text
    which = f"Gaps more than {reach} trace{'s' * (reach > 1)} from a live one" if reach else "The gaps"
    return f"{text} {which} cannot be predicted, and stay dead."

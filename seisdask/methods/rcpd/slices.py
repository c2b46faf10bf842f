"""Windows as frequency slices over one band, with their mutes and their ends treated as unknown samples."""

import copy
from typing import Self

import numpy as np

from seisdask.methods.rcpd.live_traces import live_traces
from seisdask.ops.arrays import Array, as_floats, is_numpy, namespace, take, to_numpy, zeros
from seisdask.ops.band_transform import BandTransform
from seisdask.ops.stack import Stack, only

# A trace with fewer live samples than this share of the fullest trace's counts as missing.
_LEAST_LIVE_SHARE = 0.25


def padded_length(samples: int) -> int:
    """Room after each trace for dipping events to run into, in place of wrapping round to its start."""
    return samples + min(samples // 5, 32)


def fitted_samples(stack: Stack) -> np.ndarray:
    """The live samples of each (window, trace), or zero for a trace that counts as missing."""
    xp, samples = namespace(stack.live), stack.shape[-1]
    live = xp.reshape(stack.live, (len(stack), -1, samples))
    if stack.is_complete:
        return np.full(live.shape[:2], samples, np.int32)
    if is_numpy(live):  # Most have all or none, which is quicker to tell than to count.
        counts = live.all(axis=2) * np.int32(samples)
        partial = live.any(axis=2) & (counts == 0)
        counts[partial] = live[partial].sum(axis=1)
    else:
        counts = to_numpy(xp.sum(xp.astype(live, xp.uint8), axis=2, dtype=xp.int32))
    return counts * (counts >= np.ceil(_LEAST_LIVE_SHARE * counts.max(axis=1, keepdims=True)).astype(np.int32))


class Slices:
    """`values` are (window, traces, frequency), in units in which white noise keeps its variance."""

    def __init__(self, stack: Stack, bins: slice) -> None:
        xp, (*space, samples) = namespace(stack.data), stack.shape
        length, numbers = padded_length(samples), np.arange(bins.start, bins.stop)
        self.cycles = numbers / length
        """Each slice's frequency, in cycles a sample."""
        counts = fitted_samples(stack)
        # A line is a cube one trace wide.
        self.live = live_traces((counts > 0).reshape(-1, *space, *[1] * (2 - len(space))), stack.data)
        """The traces that are fitted."""
        self.traces, known = np.count_nonzero(counts, axis=1), counts.sum(axis=1)
        self.known_share = known / (self.traces * length)
        """The share of those traces' padded samples that were recorded."""

        data, live = (xp.reshape(each, (len(stack), -1, samples)) for each in (stack.data, stack.live))
        unknown_times, self._unknown = np.arange(samples, length), None
        if np.any(known < self.traces * samples):
            muted = self.live.of(as_floats(~live))
            times = np.flatnonzero(to_numpy(xp.max(xp.max(muted, axis=1), axis=0)))
            padding = zeros((*muted.shape[:2], length - samples), muted) + 1
            self._unknown = xp.concat([take(muted, times, 2), padding], axis=2)
            unknown_times = np.concatenate([times, unknown_times])
        self._of_unknown = BandTransform(length, unknown_times, numbers, data) if len(unknown_times) else None
        self._of_window = BandTransform(length, np.arange(samples), numbers, data)
        self.values = self._recorded = self._of_window.to_slices(self.live.of(data))

    def only(self, chosen: np.ndarray) -> Self:
        """Some of the windows, by one bool each."""
        part = copy.copy(self)
        part.live = live_traces(self.live.flags[chosen], self.values)
        for name in ("traces", "known_share", "values", "_recorded", "_unknown"):
            if (values := getattr(self, name)) is not None:
                setattr(part, name, only(values, chosen))
        return part

    def fill_unknown(self, model: Array) -> None:
        """Put a model's prediction into the mutes and the padding, so that their zeros do not dim it."""
        if self._of_unknown is not None:
            predicted = self._of_unknown.to_traces(model)
            if self._unknown is not None:
                predicted *= self._unknown
            self.values = self._of_unknown.to_slices(predicted)
            self.values += self._recorded

    def to_traces(self, model: Array) -> Array:
        """The samples that slices stand for."""
        return self._of_window.to_traces(model)

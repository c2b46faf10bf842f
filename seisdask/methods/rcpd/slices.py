"""A window as frequency slices over one band, with its mutes and its ends treated as unknown samples."""

import numpy as np

from seisdask.methods.rcpd.live_traces import LiveTraces
from seisdask.ops.arrays import Array, asarray_like, namespace, take, to_numpy
from seisdask.ops.band_transform import BandTransform

# A trace with fewer live samples than this share of the fullest trace's counts as missing.
_LEAST_LIVE_SHARE = 0.25


def padded_length(samples: int) -> int:
    """Room after each trace for dipping events to run into, in place of wrapping round to its start."""
    return samples + min(samples // 5, 32)


class Slices:
    """`values` are (live traces, frequency), in units in which white noise keeps its variance."""

    def __init__(self, data: Array, live: Array, bins: slice) -> None:
        xp, (*space, samples) = namespace(data), data.shape
        length, numbers = padded_length(samples), np.arange(bins.start, bins.stop)
        self.cycles = numbers / length
        """Each slice's frequency, in cycles a sample."""
        live = xp.reshape(live, (-1, samples))
        counts = _live_samples(live)
        self.live = LiveTraces(((counts > 0) & (counts >= _LEAST_LIVE_SHARE * counts.max())).reshape(space), data)
        """The traces that are fitted."""
        counts = counts[self.live.places]
        self.known_share = int(counts.sum()) / max(self.live.count * length, 1)
        """The share of those traces' padded samples that were recorded."""

        unknown_times, self._unknown = np.arange(samples, length), None
        if np.any(counts < samples):
            muted = ~to_numpy(self.live.of(live))
            muted = np.pad(muted, [(0, 0), (0, length - samples)], constant_values=True)
            unknown_times = np.flatnonzero(muted.any(axis=0))
            self._unknown = asarray_like(muted.take(unknown_times, axis=1).astype(np.float32), data)
        self._of_unknown = BandTransform(length, unknown_times, numbers, data) if len(unknown_times) else None
        self._of_window = BandTransform(length, np.arange(samples), numbers, data)
        self.values = self._recorded = self._of_window.to_slices(self.live.of(xp.reshape(data, (-1, samples))))

    def fill_unknown(self, model: Array) -> None:
        """Put a model's prediction into the mutes and the padding, so that their zeros do not dim it."""
        if self._of_unknown is not None:
            predicted = self._of_unknown.to_traces(model)
            if self._unknown is not None:
                predicted *= self._unknown
            self.values = self._of_unknown.to_slices(predicted)
            self.values += self._recorded

    def to_window(self, model: Array) -> Array:
        """The window that slices of (all traces, frequency) stand for."""
        return namespace(model).reshape(self._of_window.to_traces(model), (*self.live.space, -1))


def _live_samples(live: Array) -> np.ndarray:
    """How many each trace has. Most have all or none, which is quicker to tell than to count."""
    xp = namespace(live)
    whole = to_numpy(xp.all(live, axis=1))
    counts = whole * live.shape[1]
    if not whole.all():
        partial = np.flatnonzero(to_numpy(xp.any(live, axis=1)) & ~whole)
        counts[partial] = to_numpy(take(live, partial)).sum(axis=1)
    return counts

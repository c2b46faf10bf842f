"""A window as frequency slices over one band, with its mutes and its ends treated as unknown samples."""

import math
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, is_numpy, namespace, zeros
from seisdask.ops.fourier import bin_copies

# A trace with fewer live samples than this share of the fullest trace's counts as missing.
_LEAST_LIVE_SHARE = 0.25


def padded_length(samples: int) -> int:
    """Room after each trace for dipping events to run into, in place of wrapping round to its start."""
    return samples + min(samples // 5, 32)


class Slices:
    """`values` are (frequency, *space), in units in which white noise keeps its variance.

    The transform is a matrix product, which is quicker than an FFT when only a band is wanted, and lets a
    few samples be transformed alone.
    """

    def __init__(self, data: Array, live: Array, bins: slice) -> None:
        xp = self._xp = namespace(data)
        *space, self._samples = data.shape
        length = padded_length(self._samples)
        self._space = tuple(space)
        self.cycles = np.arange(bins.start, bins.stop) / length
        """Each slice's frequency, in cycles a sample."""
        forward, inverse = _transforms(length, bins.start, bins.stop)
        self._forward, self._inverse = asarray_like(forward, data), asarray_like(inverse, data)

        live = xp.reshape(live, (-1, self._samples))
        counts = xp.astype(xp.sum(xp.astype(live, xp.int8), axis=1, dtype=xp.int32), xp.float32)
        used = (counts > 0) & (counts >= _LEAST_LIVE_SHARE * xp.max(counts))
        self._used = xp.nonzero(used)[0]
        self.live = xp.reshape(xp.astype(used, xp.float32), self._space)
        """1 for each trace that is fitted, and 0 for the rest."""
        self.traces = int(self._used.shape[0])
        self.known_share = float(xp.sum(xp.take(counts, self._used))) / max(self.traces * length, 1)
        """The share of those traces' padded samples that were recorded."""

        # Work is done on the fitted traces alone; one more column, of zeros, stands for all the others.
        order = xp.cumulative_sum(xp.astype(used, xp.int64)) - 1
        self._places = xp.where(used, order, xp.full_like(order, self.traces))
        times = asarray_like(np.arange(self._samples, length), data)
        self._muted = None
        if bool(xp.any(used & (counts < self._samples))):
            muted = ~self._of_used(live, axis=0)
            muted_times = xp.nonzero(xp.any(muted, axis=0))[0]
            self._muted, times = xp.take(muted, muted_times, axis=1).T, xp.concat([muted_times, times])
        self._unknown_forward = xp.take(self._forward, times, axis=1)
        self._unknown_inverse = xp.take(self._inverse, times, axis=0)
        traces = self._of_used(xp.reshape(data, (-1, self._samples)), axis=0)
        self._recorded = self._forward[:, : self._samples] @ traces.T
        self.values = self._spread(self._recorded)

    def fill_unknown(self, model: Array) -> None:
        """Put a model's prediction into the mutes and the padding, so that their zeros do not dim it."""
        if self._unknown_inverse.shape[0]:
            xp = self._xp
            model = self._of_used(xp.reshape(model, (model.shape[0], -1)), axis=1)
            predicted = self._unknown_inverse @ xp.concat([xp.real(model), xp.imag(model)])
            if self._muted is not None:
                predicted[: self._muted.shape[0], :] *= xp.astype(self._muted, xp.float32)
            parts = self._unknown_forward @ predicted
            parts += self._recorded
            self.values = self._spread(parts)

    def to_window(self, model: Array) -> Array:
        """The traces that these slices stand for."""
        xp = self._xp
        model = xp.reshape(model, (model.shape[0], -1))
        traces = xp.concat([xp.real(model), xp.imag(model)]).T @ self._inverse[: self._samples, :].T
        return xp.reshape(traces, (*self._space, self._samples))

    def _of_used(self, array: Array, axis: int) -> Array:
        return array if self.traces == array.shape[axis] else self._xp.take(array, self._used, axis=axis)

    def _spread(self, parts: Array) -> Array:
        xp, values = self._xp, from_parts(parts)
        if self.traces < math.prod(self._space):
            values = xp.take(xp.concat([values, zeros((values.shape[0], 1), values)], axis=1), self._places, axis=1)
        return xp.reshape(values, (-1, *self._space))


def from_parts(parts: Array) -> Array:
    """Complex values from their real parts, followed along the first axis by their imaginary parts."""
    half = parts.shape[0] // 2
    if is_numpy(parts):
        values = np.empty((half, *parts.shape[1:]), np.complex64)
        values.real, values.imag = parts[:half], parts[half:]
        return values
    xp = namespace(parts)
    return parts[:half, ...] + 1j * xp.astype(parts[half:, ...], xp.complex64)


@lru_cache(maxsize=4)
def _transforms(length: int, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices from samples to the real and then the imaginary parts of these bins, and back."""
    bins = np.arange(first, stop)
    phase = 2 * np.pi / length * np.outer(bins, np.arange(length))
    forward = np.concatenate([np.cos(phase), -np.sin(phase)]) / math.sqrt(length)
    copies = np.tile(bin_copies(length)[bins], 2)
    return forward.astype(np.float32), np.ascontiguousarray(forward.T * copies, np.float32)

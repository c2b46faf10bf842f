"""A stack's recorded samples as frequency slices, and putting them back into an estimate."""

import math

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, contiguous, is_numpy, namespace, power, take, to_numpy
from seisdask.ops.band_transform import BandTransform
from seisdask.ops.fourier import rfft
from seisdask.ops.stack import Stack


class Recorded:
    """The slices that the passes still need, as (*space, window, frequency), from the padded traces' spectra.

    `held` says which they are. Like every figure of a slice on the host, it has an entry for each window of the stack
    and each frequency of the padded `rfft`.
    """

    def __init__(self, stack: Stack, padded: int, bins: np.ndarray) -> None:
        self._stack, self._padded, self._bins = stack, padded, bins
        self.windows = np.arange(len(stack))
        self.held = np.zeros((len(stack), padded // 2 + 1), bool)
        self.held[:, bins] = True
        self.slices = self.slices_of(stack.data)
        self._gap_transform: BandTransform | None = None
        if not stack.is_complete:
            xp = namespace(stack.data)
            self._gap_times = np.flatnonzero(~to_numpy(_always(xp.reshape(stack.live, (-1, stack.shape[-1])))))
            self._gaps = xp.astype(_windows_last(~take(stack.live, self._gap_times, -1)), xp.float32)

    def slices_of(self, windows: Array) -> Array:
        """The slices of other windows like the stack's, before any have been dropped."""
        return contiguous(rfft(_windows_last(windows), self._padded)[..., int(self._bins[0]) : int(self._bins[-1]) + 1])

    def keep(self, needed: np.ndarray, *others: Array) -> list[Array]:
        """Drop the windows and the frequencies that have no `needed` slice, here and in other such slices."""
        windows, bins = np.any(needed, axis=1), np.any(needed, axis=0)
        arrays = [self.slices, *others]
        if not (kept := windows[self.windows]).all():
            self._gaps, *arrays = (_only(each, kept, -2) for each in (self._gaps, *arrays))
        if not (kept := bins[self._bins]).all():
            arrays, self._gap_transform = [_only(each, kept, -1) for each in arrays], None
        self.windows, self._bins, self.held = np.flatnonzero(windows), np.flatnonzero(bins), windows[:, None] & bins
        self.slices = arrays[0]
        return arrays[1:]

    def filled_from(self, estimate: Array) -> Array:
        """The slices of the recorded samples, with those of an estimate's slices in the gaps."""
        if self._gap_transform is None:
            self._gap_transform = BandTransform(self._padded, self._gap_times, self._bins, estimate)
        samples = self._gap_transform.to_traces(estimate)
        samples *= self._gaps
        slices = self._gap_transform.to_slices(samples)
        slices += self.slices
        return slices

    def to_windows(self, estimate: Array, chosen: np.ndarray) -> Array:
        """The chosen windows of the stack, as an estimate's slices have them."""
        transform = BandTransform(self._padded, np.arange(self._stack.shape[-1]), self._bins, estimate)
        traces = transform.to_traces(_only(estimate, chosen[self.windows], -2))
        return contiguous(namespace(traces).moveaxis(traces, -2, 0))

    def energies(self, slices: Array, counted: np.ndarray) -> np.ndarray:
        """Each window's energy in its `counted` slices."""
        energies = np.zeros(self.held.shape, np.float32)
        energies[self.held] = to_numpy(slice_energies(slices)).ravel()
        return np.sum(energies, axis=1, where=counted)


def slice_energies(slices: Array) -> Array:
    """The sums of the squared magnitudes over all but the last two axes."""
    rows = namespace(slices).reshape(slices, (-1, math.prod(slices.shape[-2:])))
    if not is_numpy(rows):
        return namespace(rows).sum(power(rows), axis=0)
    parts = np.ascontiguousarray(rows).view(np.float32)
    squares = np.einsum("ij,ij->j", parts, parts)
    return squares[::2] + squares[1::2]


def _windows_last(windows: Array) -> Array:
    return contiguous(namespace(windows).moveaxis(windows, 0, -2))


def _only(values: Array, chosen: np.ndarray, axis: int) -> Array:
    if chosen.all():
        return values
    return namespace(values).take(values, asarray_like(np.flatnonzero(chosen), values), axis=values.ndim + axis)


def _always(flags: Array) -> Array:
    """Which columns are true in every row. A GPU sums few long columns slowly, but multiplies quickly."""
    if is_numpy(flags):
        return flags.all(axis=0)
    xp = namespace(flags)
    false = xp.astype(~flags, xp.float32)
    return xp.ones_like(false[:, 0]) @ false == 0

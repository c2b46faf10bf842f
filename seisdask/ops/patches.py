"""Overlapping patches of a window, with their tubes in the Fourier domain.

Each trace is cut into tapered frames and transformed once. A patch is then a few neighbouring traces of
one frame, and stacks of patches are (frequencies, patches, traces).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, contiguous, namespace, take, to_numpy, zeros
from seisdask.ops.fourier import irfft, rfft
from seisdask.ops.tapers import sine_taper

_BLOCK = 1024  # Patches at a time: small enough to stay in cache.


class Patches:
    """A window's patches of `sides` traces and `length` samples, which overlap by half along time."""

    def __init__(self, data: Array, live: Array, sides: tuple[int, ...], length: int) -> None:
        xp = namespace(data)
        self._shape, self._sides, self._length = data.shape, sides, length
        self._taper = asarray_like(sine_taper(length), data)
        # The far tails of synthetic wavelets would lead to subnormal numbers, which are many times slower.
        data = data * xp.astype(xp.abs(data) > 1e-6, data.dtype)
        frames = _to_frames(xp.reshape(data, (-1, data.shape[-1])), length)
        self._spectra = contiguous(xp.permute_dims(rfft(frames * self._taper), (2, 1, 0)))
        # A trace that is mostly muted in a frame is missing from it. The window's own ends are no mute.
        recorded = _to_frames(xp.reshape(xp.astype(live, data.dtype), (-1, data.shape[-1])), length) @ self._taper**2
        inside = _to_frames(asarray_like(np.ones((1, data.shape[-1]), np.float32), data), length)
        self._live = xp.matrix_transpose(recorded > 0.1 * (inside @ self._taper**2))
        self.draws = int(to_numpy(self._live).sum())  # Live frames of single traces.

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, np.ndarray]:
        """Up to `count` patches that are not empty, in random order, their live traces and their frames."""
        xp = namespace(self._spectra)
        members, _ = _tables(self._shape[:-1], self._sides, 1)
        live = to_numpy(self._live)
        total = live.shape[0] * len(members)
        tries = min(total, math.ceil(count * live.size / max(self.draws, 1)), 20 * count)
        frames, corners = np.divmod(rng.choice(total, tries, replace=False), len(members))
        places = frames[:, None] * live.shape[1] + members[corners]
        useful = live.ravel()[places].sum(axis=1) >= 3
        places = places[useful]
        flat = xp.reshape(self._spectra, (self._spectra.shape[0], -1))
        taken = take(flat, places.ravel(), axis=1)
        alive = asarray_like(live.ravel()[places], flat)
        return xp.reshape(taken, (flat.shape[0], *places.shape)), alive, frames[useful]

    def blend(
        self,
        clean: Callable[[Array, Array], tuple[Array, Array]],
        bins: np.ndarray,
        gains: np.ndarray,
        step: int,
    ) -> Array:
        """The window rebuilt from patches `step` traces apart, each tapered and weighted.

        `clean` takes patches, cut to `bins` and times `gains`, and their live traces. It returns new patches
        in that form, and a weight for each.
        """
        xp = namespace(self._spectra)
        members, places = (asarray_like(t, self._live) for t in _tables(self._shape[:-1], self._sides, step))
        taper = asarray_like(np.ravel(math.prod(np.ix_(*map(sine_taper, self._sides)))) ** 0.7, self._live)
        spectra = in_band(self._spectra, bins, gains)
        sums, totals = [], []
        at_once = max(1, _BLOCK // members.shape[0])
        for start in range(0, spectra.shape[1], at_once):
            frames = slice(start, min(start + at_once, spectra.shape[1]))
            patches, weights = clean(_gather(spectra[:, frames, :], members), _gather(self._live[frames, :], members))
            weights = weights[:, None] * taper
            sums.append(_add(patches * weights, members, places))
            totals.append(_add(weights, members, places))

        restore = np.zeros((bins.size, self._spectra.shape[0]), np.complex64)
        restore[np.arange(bins.size), bins] = 1 / gains
        total = xp.permute_dims(xp.concat(sums, axis=1), (2, 1, 0))
        total = xp.reshape(xp.reshape(total, (-1, bins.size)) @ asarray_like(restore, total), (*total.shape[:2], -1))
        weight = xp.matrix_transpose(xp.concat(totals))[..., None] * self._taper**2
        blended = _add_frames(irfft(total, self._length) * self._taper) / _add_frames(weight)
        return xp.reshape(blended[:, : self._shape[-1]], self._shape)


def in_band(spectra: Array, bins: np.ndarray, gains: np.ndarray) -> Array:
    """These frequencies of a stack of patches, each times its gain."""
    return take(spectra, bins) * asarray_like(gains, spectra)[:, None, None]


def _to_frames(traces: Array, length: int) -> Array:
    """(traces, samples) as (traces, frames, length). Every sample is in two frames, so the ends get zeros."""
    xp = namespace(traces)
    count, samples = traces.shape
    hop = length // 2
    padded = zeros((count, (-(-samples // hop) + 2) * hop), traces)
    padded[:, hop : hop + samples] = traces
    halves = xp.reshape(padded, (count, -1, hop))
    return xp.concat([halves[:, :-1, :], halves[:, 1:, :]], axis=-1)


def _add_frames(frames: Array) -> Array:
    """The sum of frames where they overlap, from the trace's first sample on."""
    hop = frames.shape[-1] // 2
    return namespace(frames).reshape(frames[:, :-1, hop:] + frames[:, 1:, :hop], (frames.shape[0], -1))


def _gather(values: Array, members: Array) -> Array:
    """(..., frames, traces) as (..., frames x patches, traces of a patch)."""
    xp = namespace(values)
    taken = xp.take(values, xp.reshape(members, (-1,)), axis=values.ndim - 1)
    return xp.reshape(taken, (*values.shape[:-2], -1, members.shape[1]))


def _add(patches: Array, members: Array, places: Array) -> Array:
    """The sum of patches where they overlap: the adjoint of `_gather`. The array API has no scatter."""
    xp = namespace(patches)
    flat = xp.reshape(patches, (*patches.shape[:-2], -1, math.prod(members.shape)))
    flat = xp.concat([flat, zeros((*flat.shape[:-1], 1), flat)], axis=-1)
    taken = xp.take(flat, xp.reshape(places, (-1,)), axis=flat.ndim - 1)
    return xp.sum(xp.reshape(taken, (*flat.shape[:-1], *places.shape)), axis=-2)


@lru_cache(maxsize=8)
def _tables(shape: tuple[int, ...], sides: tuple[int, ...], step: int) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's traces, and each trace's places among them. Spare places point past the end."""
    starts = [np.unique([*range(0, n - s, min(step, s)), n - s]) for n, s in zip(shape, sides, strict=True)]
    corners = np.ravel_multi_index(np.ix_(*starts), shape).reshape(-1, 1)
    members = corners + np.ravel_multi_index(np.ix_(*map(np.arange, sides)), shape).ravel()
    order = np.argsort(members.ravel(), kind="stable")
    traces = members.ravel()[order]
    rank = np.arange(traces.size) - np.searchsorted(traces, traces)
    places = np.full((rank.max() + 1, math.prod(shape)), members.size)
    places[rank, traces] = order
    return members, places

"""Overlapping patches of a window, with their tubes in the Fourier domain.

Each trace is cut into tapered frames and transformed once. A patch is then a few neighbouring traces of
one frame.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from seisdask.ops.arrays import Array, adjoint, asarray_like, contiguous, is_numpy, namespace, take, to_numpy, zeros
from seisdask.ops.fourier import bin_copies
from seisdask.ops.tapers import sine_taper

_BLOCK = 1024  # Frames are taken together up to this many patches, which stay in cache.


@dataclass(frozen=True)
class FrameSpectra:
    """The tubes that patches are made of, as (frequencies, tubes)."""

    values: Array

    @cached_property
    def by_tube(self) -> np.ndarray:
        """The transpose, for compiled loops."""
        return np.ascontiguousarray(self.values.T)


@dataclass(frozen=True)
class Places:
    """Which of `count` tubes are in each patch."""

    traces: np.ndarray
    """(patches, traces of a patch)."""
    count: int

    def overlap_add(self, patches: Array) -> Array:
        """(..., patches, traces) summed into (..., tubes). The array API has no scatter."""
        xp = namespace(patches)
        flat = xp.reshape(patches, (*patches.shape[:-2], -1))
        flat = xp.concat([flat, zeros((*flat.shape[:-1], 1), flat)], axis=-1)
        taken = take(flat, self._inverse.ravel(), axis=flat.ndim - 1)
        return xp.sum(xp.reshape(taken, (*flat.shape[:-1], *self._inverse.shape)), axis=-2)

    @cached_property
    def _inverse(self) -> np.ndarray:
        """Each tube's places among the patches. Spare places point past the end."""
        order = np.argsort(self.traces.ravel(), kind="stable")
        tubes = self.traces.ravel()[order]
        rank = np.arange(tubes.size) - np.searchsorted(tubes, tubes)
        inverse = np.full((rank.max() + 1, self.count), self.traces.size)
        inverse[rank, tubes] = order
        return inverse


@dataclass(frozen=True)
class PatchStack:
    """Patches as places in their spectra, which they share where they overlap."""

    spectra: FrameSpectra
    places: Places
    live: np.ndarray
    """One bool a trace of each patch."""
    inside: np.ndarray
    """The share of each patch's taper that lies within the window."""

    def __len__(self) -> int:
        return len(self.live)

    def values(self) -> Array:
        """The patches, as (frequencies, patches, traces)."""
        taken = take(self.spectra.values, self.places.traces.ravel(), axis=1)
        return namespace(taken).reshape(taken, (taken.shape[0], *self.live.shape))

    def energies(self) -> np.ndarray:
        """The energy of each patch."""
        xp = namespace(self.spectra.values)
        tubes = xp.zeros_like(xp.real(self.spectra.values[0, :]))
        for row in xp.unstack(self.spectra.values):
            tubes += xp.abs(row) ** 2
        return to_numpy(tubes)[self.places.traces].sum(axis=1)

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """The products between traces, summed over the patches by their weights: (frequencies, traces, traces)."""
        roots = np.sqrt(weights, dtype=np.float32)[:, None]
        if not is_numpy(self.spectra.values):
            patches = self.values() * asarray_like(roots, self.spectra.values)
            return to_numpy(adjoint(patches) @ patches)
        # One frequency stays in cache, and as real values its product is symmetric, which halves the work.
        parts = (row.take(self.places.traces).view(np.float32) * roots for row in self.spectra.values)
        real = np.array([part.T @ part for part in parts])
        return real[:, ::2, ::2] + real[:, 1::2, 1::2] + 1j * (real[:, ::2, 1::2] - real[:, 1::2, ::2])

    def first(self, count: int) -> "PatchStack":
        """Up to this many patches."""
        places = Places(self.places.traces[:count], self.places.count)
        return PatchStack(self.spectra, places, self.live[:count], self.inside[:count])

    def in_band(self, bins: np.ndarray, gains: np.ndarray) -> "PatchStack":
        """These frequencies alone, each times its gain."""
        return replace(self, spectra=_in_band(self.spectra.values, bins, gains))


class Patches:
    """A window's patches of `sides` traces and `length` samples, which overlap by half along time."""

    def __init__(self, data: Array, live: Array, sides: tuple[int, ...], length: int) -> None:
        xp = namespace(data)
        self._shape, self._sides, self._length = data.shape, sides, length
        # The far tails of synthetic wavelets would lead to subnormal numbers, which are many times slower.
        data = data * xp.astype(xp.abs(data) > 1e-6, data.dtype)
        self._spectra = _frame_spectra(_half_frames(xp.reshape(data, (-1, data.shape[-1])), length // 2))
        live = to_numpy(live).reshape(-1, data.shape[-1])
        self._inside = _taper_shares(np.ones_like(live[:1]), length)[:, 0]
        self._live = np.ones((len(self._inside), len(live)), bool)
        if not live.all():
            # A trace that is mostly muted in a frame is missing from it. The window's own ends are no mute.
            self._live = _taper_shares(live, length) > 0.1 * self._inside[:, None]
        self.draws = int(self._live.sum())  # Live frames of single traces.

    def sample(self, count: int, rng: np.random.Generator) -> tuple[PatchStack, np.ndarray]:
        """Up to `count` patches that are not empty, in random order, and their frames."""
        members, live = _places(self._shape[:-1], self._sides, 1).traces, self._live
        total = live.shape[0] * len(members)
        tries = min(total, math.ceil(count * live.size / max(self.draws, 1)), 20 * count)
        frames, corners = np.divmod(rng.choice(total, tries, replace=False), len(members))
        places = frames[:, None] * live.shape[1] + members[corners]
        alive = live.ravel()[places]
        useful = alive.sum(axis=1) >= 3
        places, frames = Places(places[useful], live.size), frames[useful]
        return PatchStack(FrameSpectra(self._spectra), places, alive[useful], self._inside[frames]), frames

    def blend(
        self,
        clean: Callable[[PatchStack, np.ndarray], tuple[Array, np.ndarray]],
        bins: np.ndarray,
        gains: np.ndarray,
        step: int,
    ) -> Array:
        """The window rebuilt from patches `step` traces apart, each tapered and weighted.

        `clean` takes patches, cut to `bins` and times `gains`, and a taper across their traces. It returns the
        weighted sum of new patches where they overlap, and the weight of each trace of each patch.
        """
        xp, space, length = namespace(self._spectra), self._shape[:-1], self._length
        (frames, traces), hop = self._live.shape, length // 2
        taper = np.ravel(math.prod(np.ix_(*map(sine_taper, self._sides)))) ** 0.7
        back = (_tapered_fourier(length).conj() * bin_copies(length)[:, None])[bins] / gains[:, None]
        back = asarray_like(np.concatenate([back.real, -back.imag]).T.astype(np.float32), self._spectra)
        energy = asarray_like(sine_taper(length)[:, None] ** 2, back)
        total, weight = (zeros(((frames + 1) * hop, traces), back) for _ in range(2))

        at_once = max(1, _BLOCK // len(_places((1, *space), (1, *self._sides), step).traces))
        for start in range(0, frames, at_once):
            live = self._live[start : start + at_once]
            places = _places((len(live), *space), (1, *self._sides), step)
            spectra = _in_band(self._spectra[:, start * traces : start * traces + live.size], bins, gains)
            inside = self._inside[start + places.traces[:, 0] // traces]
            summed, weights = clean(PatchStack(spectra, places, live.ravel()[places.traces], inside), taper)
            in_time = back @ xp.concat([xp.real(summed), xp.imag(summed)])
            weights = asarray_like(np.bincount(places.traces.ravel(), weights.ravel()).astype(np.float32), back)
            for k in range(len(live)):
                times, tubes = slice((start + k) * hop, (start + k + 2) * hop), slice(k * traces, (k + 1) * traces)
                total[times, :] += in_time[:, tubes]
                weight[times, :] += energy * weights[tubes]
        times = slice(hop, hop + self._shape[-1])
        return xp.reshape(contiguous((total[times, :] / weight[times, :]).T), self._shape)


def _in_band(spectra: Array, bins: np.ndarray, gains: np.ndarray) -> FrameSpectra:
    return FrameSpectra(take(spectra, bins) * asarray_like(gains[:, None], spectra))


def _half_frames(traces: Array, hop: int) -> Array:
    """(traces, samples) as (half frames, hop, traces). Every sample is in two frames, so the ends get zeros."""
    count, samples = traces.shape
    padded = zeros(((-(-samples // hop) + 2) * hop, count), traces)
    padded[hop : hop + samples, :] = traces.T
    return namespace(traces).reshape(padded, (-1, hop, count))


def _frame_spectra(halves: Array) -> Array:
    """The spectra of the tapered frames, as (frequencies, frames x traces)."""
    xp, (count, hop, traces) = namespace(halves), halves.shape
    fourier = _tapered_fourier(2 * hop)
    parts = asarray_like(np.concatenate([fourier.real, fourier.imag]).astype(np.float32), halves)
    spectra = zeros((hop + 1, count - 1, traces), halves, xp.complex64)
    for frame in range(count - 1):
        product = parts @ xp.reshape(halves[frame : frame + 2, ...], (2 * hop, traces))
        if is_numpy(product):
            spectra.real[:, frame], spectra.imag[:, frame] = product[: hop + 1], product[hop + 1 :]
        else:
            spectra[:, frame, :] = product[: hop + 1, :] + 1j * xp.astype(product[hop + 1 :, :], xp.complex64)
    return xp.reshape(spectra, (hop + 1, -1))


def _taper_shares(live: np.ndarray, length: int) -> np.ndarray:
    """The share of the taper's energy that falls on live samples, as (frames, traces)."""
    hop = length // 2
    halves, energy = _half_frames(live.astype(np.float32), hop), sine_taper(length) ** 2 / hop
    return energy[:hop] @ halves[:-1] + energy[hop:] @ halves[1:]


def _tapered_fourier(length: int) -> np.ndarray:
    """A sine taper and then `rfft`, as a matrix. On frames this short that is faster."""
    return np.fft.rfft(np.diag(sine_taper(length)), axis=0, norm="ortho")


@lru_cache(maxsize=16)
def _places(shape: tuple[int, ...], sides: tuple[int, ...], step: int) -> Places:
    starts = [np.unique([*range(0, n - s, min(step, s)), n - s]) for n, s in zip(shape, sides, strict=True)]
    corners = np.ravel_multi_index(np.ix_(*starts), shape).reshape(-1, 1)
    return Places(corners + np.ravel_multi_index(np.ix_(*map(np.arange, sides)), shape).ravel(), math.prod(shape))

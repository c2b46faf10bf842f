"""Overlapping patches of a stack's windows, with their tubes in the Fourier domain.

Each trace is cut into tapered frames, and each frame is transformed once, into a tube. The spectra are (windows, tubes,
frequencies). A patch is a few neighbouring traces of one frame, and is read from the spectra in place.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seisdask.ops.arrays import Array, as_complex, as_parts, asarray_like, constant_like, contiguous, namespace, zeros
from seisdask.ops.fourier import bin_copies
from seisdask.ops.per_window import counts
from seisdask.ops.short_time import times_matrix
from seisdask.ops.tapers import sine_taper

FEWEST_TRACES = 3  # Live ones, in a patch that is to be learned from.
_MOST_TRIES = 20  # For each patch wanted from a window with gaps.
_STRIDE = 7919  # A prime, by which seeds that are close give places that are not.


class Patches(NamedTuple):
    """The same number of patches in each window. Those that only make up the number have no live trace."""

    places: Array
    """Their tubes, as (windows, patches, traces of a patch). The first axis is 1 if the windows share them."""
    live: Array
    """One bool a trace of each patch."""
    inside: Array
    """The share of each patch's taper that lies within the window."""

    def first(self, sizes: np.ndarray) -> "Patches":
        """This many of each window's patches."""
        places, live, inside = (contiguous(each[:, : int(sizes.max()), ...]) for each in self)
        if sizes.min() < sizes.max():
            live = live & among_first(sizes, live)[..., None]
        return Patches(places, live, inside)


class Frames:
    """Windows cut into frames of `length` samples, which overlap by half, for patches of `sides` traces."""

    def __init__(self, data: Array, live: Array | None, sides: tuple[int, ...], length: int) -> None:
        """Leave `live` out where no window has a gap."""
        xp, (windows, *space, samples) = namespace(data), data.shape
        self._shape, self._length, self.count = data.shape, length, frame_count(samples, length)
        self._grid = (self.count, *space), (1, *sides)
        self.traces = math.prod(space)
        self._members = constant_like(_members(*self._grid), data)
        # The far tails of synthetic wavelets would lead to subnormal numbers, which are many times slower.
        self._frames = self._cut(data * xp.astype(xp.abs(data) > 1e-6, data.dtype))
        self.tubes = self._frames.shape[1]
        shares = sine_taper(length)[:, None] ** 2 / (length // 2)
        inside = (self._cut(np.ones((1, samples), np.float32)) @ shares)[0, :, 0]
        self._inside = constant_like(inside, data)
        if live is None:
            self._live = xp.ones_like(self._frames[..., 0], dtype=xp.bool)
        else:
            # A trace that is mostly muted in a frame is missing from it. The window's own ends are no mute.
            seen = times_matrix(self._cut(xp.astype(live, data.dtype)), shares)
            self._live = xp.reshape(
                xp.reshape(seen, (windows, self.count, -1)) > 0.1 * self._inside[:, None], (windows, -1)
            )
        self.draws = np.full(windows, self.tubes) if live is None else counts(self._live)
        """Each window's live tubes."""

    def spectra(self, bins: np.ndarray | None = None, gains: np.ndarray | None = None) -> Array:
        """Those of all frequencies, or of each window's own `bins`, each times its gain."""
        waves = _tapered_fourier(self._length)
        if bins is None or gains is None:
            return as_complex(times_matrix(self._frames, waves.T))
        chosen = self._waves_at(waves, bins, gains)
        return as_complex(self._frames @ contiguous(namespace(chosen).matrix_transpose(chosen)))

    def sample(self, wanted: np.ndarray, seeds: np.ndarray) -> tuple[Patches, np.ndarray]:
        """About this many of each window's patches that are not empty, in random order, and how many there are."""
        xp, total = namespace(self._live), patch_count(*self._grid)
        tries = np.ceil(wanted * self.tubes / np.maximum(self.draws, 1)).astype(int)
        tries = np.minimum(tries, np.minimum(total, _MOST_TRIES * wanted))
        # One shuffle serves all windows, each from a start of its own.
        order = constant_like(_shuffled(total)[: tries.max()], self._live)
        starts = asarray_like((seeds % total).astype(np.int64)[:, None] * _STRIDE, order)
        tried = _corners_at((order + starts) % total, *self._grid)
        if self.draws.min() == self.tubes:
            return self._patches(tried).first(tries), tries
        alive = xp.astype(self._patches(tried).live, xp.float32) @ xp.ones_like(self._members, dtype=xp.float32)
        useful = (alive >= FEWEST_TRACES) & among_first(tries, alive)
        sizes = counts(useful)
        found = self._patches(picked(tried, first_true(useful, max(int(sizes.max()), 1))))
        return found._replace(live=found.live & among_first(np.maximum(sizes, 1), alive)[..., None]), sizes

    def covering(self, step: int, at_once: int) -> list[Array]:
        """The corners of patches `step` traces apart, for `at`, in blocks of this many."""
        corners = constant_like(_corners(*self._grid, step), self._live)
        return [
            corners[start : min(start + at_once, corners.shape[0])] for start in range(0, corners.shape[0], at_once)
        ]

    def at(self, corners: Array) -> Patches:
        """The patches that have these corners in every window."""
        xp, places = namespace(corners), corners[:, None] + self._members
        live = xp.reshape(xp.take(self._live, xp.reshape(places, (-1,)), axis=1), (-1, *places.shape))
        return Patches(places[None, ...], live, xp.take(self._inside, corners // self.traces)[None, :])

    def windows(self, sums: Array, weights: Array, bins: np.ndarray, gains: np.ndarray) -> Array:
        """The inverse of `spectra`, from sums of tubes and the sums of their weights."""
        xp, hop, samples = namespace(sums), self._length // 2, self._shape[-1]
        spare = [(0, 0), (0, sums.shape[-1] - bins.shape[1])]
        back = np.divide(bin_copies(self._length)[bins], gains, out=np.zeros_like(gains), where=gains > 0)
        frames = as_parts(sums) @ self._waves_at(
            _tapered_fourier(self._length), np.pad(bins, spare), np.pad(back, spare)
        )
        frames, weights = (
            xp.reshape(frames, (-1, self.count, self.traces, 2 * hop)),
            xp.reshape(weights, (-1, self.count, self.traces)),
        )
        energy = (sine_taper(2 * hop) ** 2).reshape(2, hop)
        halves = frames[:, :-1, :, hop:] + frames[:, 1:, :, :hop]
        halves /= times_matrix(xp.stack([weights[:, 1:, :], weights[:, :-1, :]], axis=-1), energy)
        traces = xp.reshape(xp.permute_dims(halves, (0, 2, 1, 3)), (-1, (self.count - 1) * hop))
        return xp.reshape(contiguous(traces[:, :samples]), self._shape)

    def _cut(self, data: Array) -> Array:
        """As (windows, tubes, samples). A frame's tubes lie together, so that a patch is a few runs of memory."""
        xp, (windows, *_, samples), hop = namespace(data), data.shape, self._length // 2
        if samples % hop:
            data = xp.concat([data, zeros((*data.shape[:-1], -samples % hop), data)], axis=-1)
        halves = xp.permute_dims(xp.reshape(data, (windows, -1, self.count - 1, hop)), (0, 2, 1, 3))
        frames = zeros((windows, self.count, halves.shape[2], 2 * hop), data)
        frames[:, 1:, :, :hop] = halves
        frames[:, :-1, :, hop:] = halves
        return xp.reshape(frames, (windows, -1, 2 * hop))

    def _patches(self, corners: Array) -> Patches:
        xp, places = namespace(corners), corners[..., None] + self._members
        inside = xp.reshape(xp.take(self._inside, xp.reshape(corners // self.traces, (-1,))), corners.shape)
        return Patches(places, picked(self._live, places), inside)

    def _waves_at(self, waves: np.ndarray, bins: np.ndarray, gains: np.ndarray) -> Array:
        """For each window, the two rows of `waves` for each of its bins, times that bin's gain."""
        pairs = constant_like(waves.reshape(len(waves) // 2, -1), self._frames)
        xp = namespace(pairs)
        rows = xp.take(pairs, asarray_like(bins.ravel(), pairs), axis=0) * asarray_like(gains.reshape(-1, 1), pairs)
        return xp.reshape(rows, (len(bins), -1, self._length))


def frame_count(samples: int, length: int) -> int:
    """Every sample is in two frames, so the first and the last reach past the window."""
    return -(-samples // (length // 2)) + 1


def patch_count(shape: tuple[int, ...], sides: tuple[int, ...]) -> int:
    return math.prod(n - side + 1 for n, side in zip(shape, sides, strict=True))


def picked(values: Array, indices: Array) -> Array:
    """Each window's values at its own indices, along the second axis."""
    xp, (windows, length, *rest) = namespace(values), values.shape
    if windows > 1:
        indices = indices + constant_like(np.arange(windows).reshape(-1, *[1] * (indices.ndim - 1)) * length, values)
    taken = xp.take(xp.reshape(values, (-1, *rest)), xp.reshape(indices, (-1,)), axis=0)
    return xp.reshape(taken, (*indices.shape, *rest))


def among_first(sizes: np.ndarray, like: Array) -> Array:
    """For each window, true at this many places, and false up to the largest size."""
    return constant_like(np.arange(sizes.max()), like) < asarray_like(sizes[:, None], like)


def first_true(flags: Array, count: int) -> Array:
    """The places of each window's first true flags. Where it has too few, its last place makes up the count."""
    xp, (windows, length) = namespace(flags), flags.shape
    ones = xp.astype(flags, xp.int64)
    running = xp.cumulative_sum(xp.reshape(ones, (-1,)))
    ranks = xp.reshape(running, flags.shape)[:, :1] - ones[:, :1] + constant_like(np.arange(1, count + 1), flags)
    places = xp.reshape(xp.searchsorted(running, xp.reshape(ranks, (-1,))), ranks.shape)
    return xp.minimum(
        places - constant_like(np.arange(windows)[:, None] * length, flags),
        constant_like(np.array([length - 1]), flags),
    )


@lru_cache(maxsize=8)
def _tapered_fourier(length: int) -> np.ndarray:
    """A sine taper and then `rfft`, as a real and an imaginary row a bin. On frames this short that is faster."""
    waves = np.fft.rfft(np.diag(sine_taper(length)), axis=0, norm="ortho")
    return np.stack([waves.real, waves.imag], axis=1).reshape(-1, length).astype(np.float32)


def _members(shape: tuple[int, ...], sides: tuple[int, ...]) -> np.ndarray:
    """A patch's tubes, counted from its corner."""
    return np.ravel_multi_index(np.ix_(*map(np.arange, sides)), shape).ravel()


@lru_cache(maxsize=16)
def _corners(shape: tuple[int, ...], sides: tuple[int, ...], step: int) -> np.ndarray:
    starts = [np.unique([*range(0, n - s, min(step, s)), n - s]) for n, s in zip(shape, sides, strict=True)]
    return np.ravel_multi_index(np.ix_(*starts), shape).ravel()


def _corners_at(numbers: Array, shape: tuple[int, ...], sides: tuple[int, ...]) -> Array:
    """`_corners(shape, sides, 1)[numbers]`, with no table to send to the device."""
    corners, stride = 0, 1
    for n, side in zip(shape[::-1], sides[::-1], strict=True):
        corners, numbers, stride = corners + numbers % (n - side + 1) * stride, numbers // (n - side + 1), stride * n
    return corners


@lru_cache(maxsize=8)
def _shuffled(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)

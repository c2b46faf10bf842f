"""A Wiener filter for a line that learns the signal's covariance from groups of similar patches. NumPy only.

A first estimate, the pilot, shows which patches are alike. The mean m and covariance S of a group in the pilot then
stand for the signal's, and with the noise's covariance C each of its patches y becomes m + S (S + C)^-1 (y - m).

References
----------
Lebrun, Buades and Morel, "A Nonlocal Bayesian Image Denoising Algorithm", SIAM Journal on Imaging Sciences 6 (2013).
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisdask.noise.level import LocalNoise
from seisdask.ops.tapers import sine_taper

# All in traces and samples, and chosen on five field sections.
PATCH = (10, 8)
_STEP = (7, 5)  # From one group's first patch to the next.
_SEARCH = (32, 8)
_GROUP = 40  # Patches.
_TILE = 4  # Steps. Groups that start this close together look among the same patches.
_CAUTION = 1.4  # Above Wiener's 1, since a group is chosen for its likeness and so shares some of its noise.


def fits(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and all(length >= 2 * side for length, side in zip(shape, PATCH, strict=True))


def refit_in_groups(data: np.ndarray, pilot: np.ndarray, noise: LocalNoise) -> np.ndarray:
    """The signal in `data`, whose noise has a variance of 1."""
    size = PATCH[0] * PATCH[1]
    whiten, colour = _noise_roots(noise)
    recorded, guide = (sliding_window_view(each, PATCH) for each in (data, pilot))
    offsets = (np.arange(PATCH[0])[:, None] * data.shape[1] + np.arange(PATCH[1])).ravel()
    taper = np.outer(*map(sine_taper, PATCH)).ravel()
    total, weight = np.zeros(data.size), np.zeros(data.size)
    for firsts in itertools.product(*map(_tiles, guide.shape, _STEP)):
        near = tuple(
            slice(max(at[0] - reach, 0), at[-1] + reach + 1) for at, reach in zip(firsts, _SEARCH, strict=True)
        )
        shape, candidates = guide[near].shape[:2], guide[near].reshape(-1, size)
        own = np.ravel_multi_index(
            np.ix_(*(at - span.start for at, span in zip(firsts, near, strict=True))), shape
        ).ravel()
        distances = np.vecdot(candidates, candidates) - 2 * candidates[own] @ candidates.T
        distances[np.arange(own.size), own] = -np.inf
        groups = np.argpartition(distances, _GROUP, axis=1)[:, :_GROUP]
        traces, samples = (at + span.start for at, span in zip(np.unravel_index(groups, shape), near, strict=True))

        members = candidates[groups]
        mean = members.mean(axis=1, keepdims=True)
        basis, rest = (members - mean) @ whiten, (recorded[traces, samples].reshape(members.shape) - mean) @ whiten
        # S has the rank of the group, so the smaller system is the one among its members.
        gram = basis @ basis.mT + _CAUTION * _GROUP * np.eye(_GROUP, dtype=np.float32)
        fitted = mean + (rest @ basis.mT) @ np.linalg.inv(gram) @ (basis @ colour)
        places = (traces * data.shape[1] + samples)[..., None] + offsets
        first = int(places.min())
        for sums, values in ((total, fitted * taper), (weight, np.broadcast_to(taper, fitted.shape))):
            added = np.bincount((places - first).ravel(), values.ravel())
            sums[first : first + added.size] += added
    return (total / weight).astype(np.float32).reshape(data.shape)


def _tiles(patches: int, step: int) -> list[np.ndarray]:
    firsts = np.unique(np.minimum(np.arange(0, patches + step, step), patches - 1))
    return np.array_split(firsts, -(-firsts.size // _TILE))


def _noise_roots(noise: LocalNoise) -> tuple[np.ndarray, np.ndarray]:
    """C^-1/2 and C^1/2, over the samples of a patch."""
    side = 64
    power = np.broadcast_to(noise.power([np.fft.fftfreq(side)], np.fft.rfftfreq(side))[0], (side, side // 2 + 1))
    trace, sample = np.divmod(np.arange(PATCH[0] * PATCH[1]), PATCH[1])
    values, vectors = np.linalg.eigh(np.fft.irfft2(power)[trace[:, None] - trace, sample[:, None] - sample])
    root = np.sqrt(np.maximum(values, 1e-3))
    return (vectors / root).astype(np.float32), (vectors * root).T.astype(np.float32)

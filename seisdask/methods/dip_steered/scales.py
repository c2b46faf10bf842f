"""Splitting a window into scales along its dips, and keeping of each what stands above the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisdask.methods.dip_steered.dips import refined
from seisdask.methods.dip_steered.links import Link, across_traces, upsampled
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, take, to_numpy
from seisdask.ops.matrices import blur_matrix
from seisdask.ops.short_time import ShortTime

_TINY = 1e-12
_FIRST_REFINED = 2  # The finer scales are too noisy to improve on the scanned dips.
# These three were chosen on Teapot Dome, F3 and a Penobscot line. Each trades noise left against weak detail lost.
_POWER_TRACES = 4.0  # The standard deviation over which a line's finest scale has its power averaged.
_POWER_WIDENING = 1.25  # A factor on that for each coarser scale, which has fewer independent values.
_DOUBT = 0.4  # How much higher the threshold is where the next coarser scale held only noise.


@dataclass(frozen=True)
class Scale:
    """What one more smoothing along the dips took out. The scales sum to the window."""

    detail: Array
    noise_share: np.ndarray  # For each trace, the share of the noise's variance that falls in this scale.


def split(data: Array, live: Array | None, links: list[tuple[Link, Link]], levels: int) -> Iterator[Scale]:
    """The scales, from the finest. Level j smooths by (1, 2, 1) over the traces 2^j apart, along each axis in turn."""
    # For each axis and each place along it, the weights that the smoothing so far gives to the traces round it.
    own_trace = np.arange(-(2**levels), 2**levels + 1) == 0
    spreads = [np.tile(own_trace.astype(np.float32), (length, 1)) for length in data.shape[:-1]]
    for level in range(levels):
        smooth, wider = data, list(spreads)
        for axis, pair in enumerate(links):
            if 2**level >= data.shape[axis]:
                continue
            fine = upsampled(smooth)
            if level:
                pair = (pair[0].doubled(), pair[1].doubled())
            if level >= _FIRST_REFINED:
                pair = refined(pair, smooth, fine)
            links[axis] = pair
            shares = _shares(pair, live)
            changes = (
                link.nodes.at_samples(share) * (link.read(fine) - smooth)
                for link, share in zip(pair, shares, strict=True)
            )
            smooth = sum(changes, start=smooth)
            wider[axis] = _spread_further(spreads[axis], pair, shares)
        share = _overlap(spreads, spreads) - 2 * _overlap(spreads, wider) + _overlap(wider, wider)
        yield Scale(data - smooth, np.maximum(share, 0))
        data, spreads = smooth, wider
    yield Scale(data, _overlap(spreads, spreads))


def _shares(pair: tuple[Link, Link], live: Array | None) -> list[Array]:
    """How much of each neighbour goes into the mean. `live` is the live share of each trace round each node."""
    weights = [link.weight_inside() for link in pair]
    if live is not None:
        weights = [each * take(live, link.neighbours(), link.axis) for link, each in zip(pair, weights, strict=True)]
    total = (2 if live is None else 2 * live + 0.01) + weights[0] + weights[1]
    return [weight / total for weight in weights]


def _spread_further(spread: np.ndarray, pair: tuple[Link, Link], shares: list[Array]) -> np.ndarray:
    wider = spread
    for link, share in zip(pair, shares, strict=True):
        others = tuple(axis for axis in range(share.ndim) if axis != link.axis)
        mean_share = to_numpy(namespace(share).mean(share, axis=others))[:, None]
        wider = wider + mean_share * (np.roll(spread[link.neighbours()], link.step, axis=1) - spread)
    return wider


def _overlap(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
    """For each trace, the covariance of two smoothings of unit white noise."""
    return math.prod(np.ix_(*(np.einsum("ij,ij->i", a, b) for a, b in zip(first, second, strict=True))))


def without_noise(scales: list[Scale], live: Array, noise_variance: np.ndarray, transform: ShortTime) -> Array:
    """The sum of the scales, each with a gain of 1 - (N / P)^2 in every short frame and at every frequency.

    P is the scale's power there, averaged over nearby traces, and N is what the noise alone would give.
    """
    xp, axes = namespace(live), live.ndim - 1
    noise = transform.expected_power(noise_variance)
    in_units_of_noise = (blur_matrix(transform.bins, 1.0) / (noise + 1e-8 * noise.max() + _TINY)).T
    live_share = transform.live_share(live)
    total, coarser_gain = 0.0, 1.0
    for level, scale in reversed(list(enumerate(scales))):
        width = _POWER_TRACES * _POWER_WIDENING**level / axes
        coefficients = transform.forward(scale.detail)
        found = across_traces(transform.power(coefficients, in_units_of_noise), width, axes)
        expected = across_traces(live_share * asarray_like(scale.noise_share[..., None, None], live), width, axes)
        ratio = expected * (1 + _DOUBT - _DOUBT * coarser_gain) / (found + 1e-6)
        coarser_gain = at_least(1 - ratio * ratio, 0.0)
        total = total + transform.scaled(coefficients, coarser_gain)
    return xp.asarray(transform.inverse(total, live.shape[-1]))

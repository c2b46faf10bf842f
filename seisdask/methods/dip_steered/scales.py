"""Splitting a window into scales along its dips, and keeping of each what stands above the noise."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from seisdask.methods.dip_steered.dips import refined
from seisdask.methods.dip_steered.links import Link, across_traces, upsampled
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, to_numpy
from seisdask.ops.matrices import blur_matrix
from seisdask.ops.short_time import ShortTime

_TINY = 1e-12
_FIRST_REFINED = 2  # The finer scales are too noisy to improve on the scanned dips.
# These four were chosen on Teapot Dome, F3 and a Penobscot line. Each trades noise left against weak detail lost.
_POWER_TRACES = 4.0  # The standard deviation over which the finest scale has its power averaged.
_POWER_WIDENING = 1.25  # A factor on that for each coarser scale, which has fewer independent values.
_MARGIN = 1.28  # A factor on the noise, since its power varies by chance from one place to the next.
_DOUBT = 0.5  # How much higher the threshold is where the next coarser scale held only noise.


@dataclass(frozen=True)
class Part:
    """A part of a window, made by smoothing along some axes and taking what smoothing leaves along the others."""

    values: Array
    weights: tuple[np.ndarray, ...]  # For each axis and each place along it, the weights of the traces round it.
    support: Array | None  # For each value, the live share of the samples that it is a mean of. None with no gaps.

    def noise_share(self) -> np.ndarray:
        """For each trace, the share of the noise's variance that falls in this part, if there were no gaps."""
        return reduce(np.multiply.outer, [np.einsum("ij,ij->i", each, each) for each in self.weights])

    def halves(self, pair: tuple[Link, Link], fine: Array) -> tuple["Part", "Part"]:
        """The part smoothed along one axis, and the rest of it. `fine` is `upsampled(self.values)`."""
        xp, axis, nodes = namespace(self.values), pair[0].axis, pair[0].nodes
        own, others = self.weights[axis], tuple(other for other in range(self.values.ndim) if other != axis)
        inside = [link.weight_inside() for link in pair]
        node_shares = [weight / (2 + inside[0] + inside[1]) for weight in inside]
        shares, support = self._among_live([nodes.at_samples(share) for share in node_shares], pair)
        rough, rough_weights = 0.0, np.zeros_like(own)
        for link, share, node_share in zip(pair, shares, node_shares, strict=True):
            rough = rough + share * (self.values - link.read(fine))
            theirs = np.roll(own[link.neighbours()], link.step, axis=1)
            rough_weights += to_numpy(xp.mean(node_share, axis=others))[:, None] * (own - theirs)
        before, after = self.weights[:axis], self.weights[axis + 1 :]
        smooth = Part(self.values - rough, (*before, own - rough_weights, *after), support)
        return smooth, Part(rough, (*before, rough_weights, *after), self.support)

    def _among_live(self, shares: list[Array], pair: tuple[Link, Link]) -> tuple[list[Array], Array | None]:
        """The neighbours' shares in a mean over live samples alone, and the support of that mean."""
        if self.support is None:
            return shares, None
        theirs = [share * link.read_nearest(self.support) for share, link in zip(shares, pair, strict=True)]
        support = (1 - shares[0] - shares[1]) * self.support + theirs[0] + theirs[1]
        return [each / (support + _TINY) for each in theirs], support


def split(data: Array, live: Array | None, links: list[tuple[Link, Link]], levels: int) -> list[list[Part]]:
    """The parts of each scale, from the finest. They sum to `data`. `live` is 1 or 0 for each sample.

    Level j smooths by (1, 2, 1) over traces 2^j apart. In a cube that leaves three parts: rough along one axis,
    along the other, and along both. So a narrow feature is still smoothed along its length.
    """
    own_trace = (np.arange(-(2**levels), 2**levels + 1) == 0).astype(np.float32)
    smooth = Part(data, tuple(np.tile(own_trace, (length, 1)) for length in data.shape[:-1]), live)
    links, scales = list(links), []
    for level in range(levels):
        details: list[Part] = []
        for axis, pair in enumerate(links):
            if 2**level >= data.shape[axis]:
                continue
            fine = upsampled(smooth.values)
            if level:
                pair = (pair[0].doubled(), pair[1].doubled())
            if level >= _FIRST_REFINED:
                pair = refined(pair, smooth.values, fine)
            links[axis] = pair
            if len(links) == 2:  # With more axes there would be 7 or 15 parts, which costs too much.
                details = [half for part in details for half in part.halves(pair, upsampled(part.values))]
            smooth, rough = smooth.halves(pair, fine)
            details.append(rough)
        scales.append(details)
    return [*filter(None, scales), [smooth]]


def without_noise(scales: list[list[Part]], live: Array, noise_variance: np.ndarray, transform: ShortTime) -> Array:
    """The sum of the scales, each with a gain of 1 - (N / P)^2 in every short frame and at every frequency.

    P is the scale's power there, averaged over nearby traces, and N is what the noise alone would give.
    """
    xp, axes = namespace(live), live.ndim - 1
    noise = transform.expected_power(noise_variance)
    in_units_of_noise = (blur_matrix(transform.bins, 1.0) / (noise + 1e-8 * noise.max() + _TINY)).T
    recorded, live_share = xp.astype(live, xp.float32), transform.live_share(live)
    total, coarser_gain = 0.0, 1.0
    for level, parts in reversed(list(enumerate(scales))):
        width = _POWER_TRACES * _POWER_WIDENING**level
        threshold, gains = _MARGIN * (1 + _DOUBT - _DOUBT * coarser_gain), []
        for part in parts:
            coefficients = transform.forward(part.values if part.support is None else part.values * recorded)
            # A mean over fewer traces holds more noise.
            share = live_share if part.support is None else transform.live_share(recorded / (part.support + _TINY))
            found = across_traces(transform.power(coefficients, in_units_of_noise), width, axes)
            expected = across_traces(share * asarray_like(part.noise_share()[..., None, None], live), width, axes)
            ratio = expected * threshold / (found + 1e-6)
            gains.append(at_least(1 - ratio * ratio, 0.0))
            total = total + transform.scaled(coefficients, gains[-1])
        coarser_gain = reduce(xp.maximum, gains)
    return transform.inverse(total, live.shape[-1])

"""Local dips, and the faults at which they break off. Time is the last axis."""

from dataclasses import replace

import numpy as np

from seisdask.methods.dip_steered.links import Link, Nodes, across_traces, upsampled
from seisdask.ops.arrays import Array, asarray_like, at_least, clipped, namespace, power, span, take, to_numpy, zeros
from seisdask.ops.fourier import irfft, rfft
from seisdask.ops.matrices import blur_matrix, blurred

_TINY = 1e-12
_DIP_TRACES = 4.0  # The standard deviation of a line's dip scan. From 2.5 to 7 gave the same on field sections.
_FLAT_PREFERENCE = 0.02  # The correlation that a dip must gain for each sample a trace, so that aliases lose.
_STAND_IN_WEIGHT = 0.03  # What fills a gap is flat, so it sets the dip only where no two neighbours are live.
_FAULT_TRACES = 4.0  # A pair of traces is compared with the pairs within about this distance.
_FAULT_MISMATCH = 2.5  # The ratio that halves a link. Lower keeps smaller faults, and more noise.
_REFINING_DAMPING = 0.1  # A share of the window's mean gradient energy. Where there is less, the dip stays as it was.


def emphasised(data: Array, noise_variance: np.ndarray) -> Array:
    """The traces, filtered to favour the frequencies at which the signal stands above the noise."""
    xp, spectra = namespace(data), rfft(data)
    total = to_numpy(xp.mean(xp.reshape(power(spectra), (-1, spectra.shape[-1])), axis=0))
    total = blur_matrix(len(total), 2.0) @ total + _TINY
    gain = np.sqrt(np.maximum(1 - noise_variance / total, 0) / (noise_variance + 0.1 * noise_variance.max() + _TINY))
    return irfft(spectra * asarray_like((gain / (gain.max() + _TINY)).astype(np.float32), data), data.shape[-1])


def scanned_links(
    guide: Array, live: Array | None, nodes: Nodes, most_shift: int, stop_at_faults: bool
) -> list[tuple[Link, Link]]:
    """For each space axis, the links to the next trace and to the one before. `live` is 1 or 0 for each sample."""
    xp = namespace(guide)
    recorded = guide if live is None else guide * (live + _STAND_IN_WEIGHT)
    dips = [_scanned_dips(recorded, nodes, axis, most_shift) for axis in range(guide.ndim - 1)]
    forward = [_link(nodes, axis, 1, dip, xp.ones_like(dip)) for axis, dip in enumerate(dips)]
    weights = _continuity(guide, live, forward) if stop_at_faults else [link.weight for link in forward]
    pairs = []
    for axis, (link, dip, weight) in enumerate(zip(forward, dips, weights, strict=True)):
        before = np.maximum(np.arange(guide.shape[axis]) - 1, 0)
        backward = _link(nodes, axis, -1, -take(dip, before, axis), take(weight, before, axis))
        pairs.append((replace(link, weight=link.weight * weight), backward))
    return pairs


def refined(links: tuple[Link, Link], traces: Array, fine: Array) -> tuple[Link, Link]:
    """The links after one Gauss-Newton step on their shifts, whose small errors add up over many traces.

    `fine` is `upsampled(traces)`.
    """
    xp, nodes, axes = namespace(traces), links[0].nodes, traces.ndim - 1
    slope = xp.zeros_like(traces)
    slope[..., 1:-1] = 0.5 * (traces[..., 2:] - traces[..., :-2])
    energy = nodes.means(slope * slope, 1.5)

    def stepped(link: Link) -> Link:
        misfit = nodes.means((traces - link.read(fine)) * slope, 1.5)
        pull, stiffness = (across_traces(each * link.weight, abs(link.step), axes) for each in (misfit, energy))
        change = pull / (stiffness + _REFINING_DAMPING * xp.mean(stiffness) + _TINY)
        return replace(link, shift=link.shift + clipped(change, -1, 1))

    return stepped(links[0]), stepped(links[1])


def _link(nodes: Nodes, axis: int, step: int, dip: Array, weight: Array) -> Link:
    """A link from dips that were measured midway between the two traces."""
    xp, times = namespace(dip), nodes.times
    bend = dip @ asarray_like(np.gradient(np.eye(len(times), dtype=np.float32), axis=1) / times[1], dip)
    weight = xp.asarray(weight, copy=True)
    weight[span(axis, -1, None) if step > 0 else span(axis, 0, 1)] = 0
    return Link(nodes, axis, step, dip * (1 + clipped(bend / 2, -0.2, 0.2)), weight)


def _scanned_dips(guide: Array, nodes: Nodes, axis: int, most_shift: int) -> Array:
    """The shift to the next trace, in samples, at which the two correlate best round each node."""
    xp, (*space, samples) = namespace(guide), guide.shape
    reach = most_shift + 1
    padded = zeros((*space, samples + 2 * reach), guide)
    padded[..., reach:-reach] = guide

    def moved(side: tuple, lag: int) -> Array:
        return padded[side][..., reach + lag : reach + lag + samples]

    first, second, lags = span(axis, 0, -1), span(axis, 1, None), range(-reach, reach + 1)
    products = (moved(first, -(lag // 2)) * moved(second, lag - lag // 2) for lag in lags)
    correlation = xp.stack([nodes.means(product, 1.0) for product in products], axis=-2)
    correlation = across_traces(correlation, _DIP_TRACES / len(space) ** 0.5, len(space))

    # The peak of a parabola through each lag and its two neighbours.
    early, middle, late = (correlation[..., start : start + len(lags) - 2, :] for start in range(3))
    fraction = clipped((late - early) / (2 * at_least(2 * middle - early - late, _TINY)), -0.5, 0.5)
    whole = asarray_like(np.array(lags[1:-1], np.float32)[:, None], guide)
    score = (middle + fraction * (late - early) / 4) * (1 - _FLAT_PREFERENCE) ** xp.abs(whole)
    score = xp.where(xp.abs(fraction) < 0.5, score, score / 2)  # The flank of a peak is no rival to its top.
    best = xp.astype(score == xp.max(score, axis=-2, keepdims=True), guide.dtype)
    dips = xp.sum(best * (whole + fraction), axis=-2) / xp.sum(best, axis=-2)
    return take(dips, np.minimum(np.arange(space[axis]), space[axis] - 2), axis)


def _continuity(guide: Array, live: Array | None, links: list[Link]) -> list[Array]:
    """Weights that fall to zero where a trace differs from the next far more than nearby traces do.

    The standard is the axis along which they differ least, so an axis with no continuity is not smoothed along.
    """
    xp, fine = namespace(guide), upsampled(guide)
    mismatches, usual = [], []
    for link in links:
        squares = (link.read(fine) - guide) ** 2
        if live is None:
            mismatch, nearby = _pair_means(squares, link)
        else:
            both = live * link.read_nearest(live)
            (mismatch, nearby), (count, nearby_count) = _pair_means(squares * both, link), _pair_means(both, link)
            # Where few pairs are live, the mismatch tends to zero and the standard to infinity: no fault is seen.
            mismatch, nearby = mismatch / (count + 0.1), (nearby + 1e-3) / (nearby_count + _TINY)
        mismatches.append(mismatch)
        usual.append(nearby)
    limit = _FAULT_MISMATCH * xp.min(xp.stack(usual), axis=0) + _TINY
    return [1 / (1 + clipped(mismatch / limit, 0, 100) ** 4) for mismatch in mismatches]


def _pair_means(values: Array, link: Link) -> tuple[Array, Array]:
    """Means round each node: over one pair of traces and those abreast of it, and also over the pairs in line."""
    length = values.shape[link.axis]
    means = take(link.nodes.means(values, 1.0), np.minimum(np.arange(length), length - 2), link.axis)
    for other in set(range(values.ndim - 1)) - {link.axis}:
        means = blurred(means, 1.0, other)
    return means, blurred(means, _FAULT_TRACES, link.axis)

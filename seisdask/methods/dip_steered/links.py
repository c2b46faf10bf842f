"""Following events from each trace to a neighbour. Time is the last axis.

Dips change slowly with time, so they are kept only at *nodes*, several samples apart.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, clipped, namespace, take
from seisdask.ops.matrices import blurred
from seisdask.ops.short_time import framed, times_matrix

_UPSAMPLING = 8  # A shifted trace is read to the nearest eighth of a sample: an error of -33 dB at a tenth of 1 / dt.
_SINC_REACH = 4  # Samples to each side.


@dataclass(frozen=True)
class Nodes:
    """Evenly spaced times, from the first sample of a trace to its last."""

    samples: int
    spacing: float  # In samples, at most.

    @cached_property
    def times(self) -> np.ndarray:
        count = max(2, 1 + math.ceil((self.samples - 1) / self.spacing))
        return np.linspace(0, self.samples - 1, count, dtype=np.float32)

    def means(self, values: Array, width: float) -> Array:
        """Gaussian means round each node, with a standard deviation of `width` node spacings."""
        return times_matrix(values, _node_means(self, width))

    def at_samples(self, values: Array) -> Array:
        """Values at the nodes, interpolated to every sample."""
        return times_matrix(values, _node_hats(self))


@lru_cache(maxsize=32)
def _node_means(nodes: Nodes, width: float) -> np.ndarray:
    distance = np.abs(np.arange(nodes.samples)[:, None] - nodes.times) / (width * nodes.spacing)
    weights = np.where(distance < 4, np.exp(-0.5 * np.minimum(distance, 4) ** 2), 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


@lru_cache(maxsize=32)
def _node_hats(nodes: Nodes) -> np.ndarray:
    times = nodes.times
    return np.maximum(1 - np.abs(times[:, None] - np.arange(nodes.samples)) / times[1], 0).astype(np.float32)


def upsampled(traces: Array) -> Array:
    """Traces interpolated by a tapered sinc, for `Link.read`."""
    block = 2 * _SINC_REACH
    blocks = framed(traces, block, 2, _SINC_REACH, -(-traces.shape[-1] // block))
    return namespace(traces).reshape(times_matrix(blocks, _sinc()), (*traces.shape[:-1], -1))


@lru_cache(maxsize=1)
def _sinc() -> np.ndarray:
    wanted = _SINC_REACH + np.arange(2 * _SINC_REACH * _UPSAMPLING) / _UPSAMPLING
    distance = np.arange(4 * _SINC_REACH)[:, None] - wanted
    weights = np.sinc(distance) * np.cos(np.pi / 2 * np.clip(distance / (_SINC_REACH + 1), -1, 1)) ** 2
    return (weights / weights.sum(axis=0)).astype(np.float32)


def across_traces(values: Array, width: float, space_axes: int) -> Array:
    """Gaussian smoothing along the first `space_axes` axes."""
    for axis in range(space_axes):
        values = blurred(values, width, axis)
    return values


@dataclass(frozen=True)
class Link:
    """Where each trace's events lie on the trace `step` places along `axis`."""

    nodes: Nodes
    axis: int
    step: int
    shift: Array  # In samples, at the nodes of each trace. Positive where the event is later on the neighbour.
    weight: Array  # At the nodes: 1 where the event carries on, and 0 across a fault or the window's side.

    def neighbours(self) -> np.ndarray:
        """The place along `axis` of each neighbour. A trace that has none gets the last that there is."""
        length = self.shift.shape[self.axis]
        return np.clip(np.arange(length) + self.step, 0, length - 1)

    def read(self, fine: Array) -> Array:
        """The neighbours of `upsampled` traces, each shifted to line up with the trace that it is a neighbour of."""
        return self._picked(fine, self._fine_places)

    def read_nearest(self, values: Array) -> Array:
        """`read` to the nearest whole sample, for values that are not upsampled."""
        return self._picked(values, (self._fine_places + _UPSAMPLING // 2) // _UPSAMPLING)

    @cached_property
    def _fine_places(self) -> Array:
        xp = namespace(self.shift)
        return xp.astype(self.nodes.at_samples(self._arrivals() * _UPSAMPLING + 0.5), xp.int64)

    def weight_inside(self) -> Array:
        """`weight`, faded out where the event has left the window by its top or bottom."""
        xp = namespace(self.shift)
        outside = xp.abs(self.shift + asarray_like(self.nodes.times, self.shift) - self._arrivals())
        return self.weight * clipped(1 - outside, 0, 1)

    def doubled(self) -> "Link":
        """The link to the neighbour's neighbour."""
        xp, times = namespace(self.shift), self.nodes.times
        place = clipped(self._arrivals() / float(times[1]), 0, len(times) - 1.001)
        whole = xp.floor(place)
        node, fraction = xp.astype(whole, xp.int64), place - whole
        before, after = self._picked(self.shift, node), self._picked(self.shift, node + 1)
        weight = xp.minimum(self.weight, take(self.weight, self.neighbours(), self.axis))
        return replace(self, step=2 * self.step, shift=self.shift + before + fraction * (after - before), weight=weight)

    def _arrivals(self) -> Array:
        return clipped(self.shift + asarray_like(self.nodes.times, self.shift), 0, self.nodes.samples - 1)

    def _picked(self, values: Array, places: Array) -> Array:
        """The neighbours' values at these places along their last axis."""
        xp, (*space, length) = namespace(values), values.shape
        starts = np.take(length * np.arange(math.prod(space)).reshape(*space, 1), self.neighbours(), self.axis)
        flat = xp.reshape(places + asarray_like(starts, values), (-1,))
        return xp.reshape(xp.take(xp.reshape(values, (-1,)), flat, axis=0), places.shape)

"""Giving back the faults and edges that a filter has smoothed away."""

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace

_REACH = 32  # Samples between the times at which a trace is judged.
_MARGIN = 1.5  # For noise, the least difference falls with the square of the axes. This is room for chance too.


def restore_edges(data: Array, result: Array) -> Array:
    """The result, with what was removed given back where it is too strong to have been random noise.

    A trace's noise is all in its second difference with the two traces to any side. Beside a fault, that
    difference is still small on one side, though the side may change with time.
    """
    xp = namespace(data)
    samples = data.shape[-1]
    nodes = np.linspace(0, samples - 1, 1 + max(1, round(samples / _REACH)))
    hats = np.maximum(1 - np.abs(np.arange(samples)[:, None] - nodes) / max(nodes[1], 1), 0)
    hats = asarray_like(hats.astype(np.float32), data)
    least = xp.full_like(data, 1e10)
    for axis, size in enumerate(data.shape[:-1]):
        if size >= 3:
            first, middle, last = ((*[slice(None)] * axis, slice(k, size - 2 + k), ...) for k in range(3))
            difference = (data[first] - 2 * data[middle] + data[last]) ** 2
            for side in (first, last):
                least[side] = xp.minimum(least[side], difference)
    removed = data - result
    bound, energy = _MARGIN * (data.ndim - 1) ** 2 * (least @ hats), removed**2 @ hats
    return result + removed * ((1 - xp.minimum(bound, energy) / (energy + 1e-20)) @ xp.matrix_transpose(hats))

"""Values for dead traces and mutes that add little to a window's rank, and carry its stripes on."""

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, namespace, take, to_numpy
from seisdask.ops.gaps import fill_from_neighbours

# A mirror image reverses dips, so under the geology it serves for about half a wavelet. Stripes have no dip.
FOR_GEOLOGY, FOR_STRIPES = 3.0, 30.0  # Samples.


def filled(data: Array, live: Array, fade_samples: float, preferred_axis: int | None = None) -> Array:
    """`fill_from_neighbours`, except that each trace goes on into its top mute as its own mirror image, which fades.

    Neighbours have other stripes than the trace's own, so their values would leave a step at the mute's edge.
    """
    xp, result = namespace(data), fill_from_neighbours(data, live, preferred_axis)
    if result is data or not (first := to_numpy(live).argmax(axis=-1, keepdims=True)).any():
        return result
    samples, muted = data.shape[-1], int(first.max())
    height = first - 1 - np.arange(muted)  # Samples above the edge.
    starts = np.arange(first.size).reshape(first.shape) * samples
    sources = starts + np.clip(first + height, 0, samples - 1)
    mirrored = xp.reshape(take(xp.reshape(result, (-1,)), sources.ravel()), height.shape)
    shares = np.exp(-np.square(height / fade_samples, dtype=np.float32)) * (height >= 0)
    result[..., :muted] += asarray_like(shares, data) * (mirrored - result[..., :muted])
    return result

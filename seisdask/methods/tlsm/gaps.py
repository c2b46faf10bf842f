"""Values for dead traces and mutes that add little to a window's rank, and carry its stripes on."""

import numpy as np

from seisdask.ops.arrays import Array, constant_like, namespace
from seisdask.ops.gaps import filled_windows
from seisdask.ops.stack import Stack, merged

# A mirror image reverses dips, so under the geology it serves for about half a wavelet. Stripes have no dip.
FOR_GEOLOGY, FOR_STRIPES = 3.0, 30.0  # Samples.


def filled(stack: Stack, fade_samples: float, preferred_axis: int | None = None) -> Array:
    """`filled_windows`, except that each trace goes on into its top mute as its own mirror image, which fades.

    Neighbours have other stripes than the trace's own, so their values would leave a step at the mute's edge.
    """
    if stack.is_complete:
        return stack.data
    xp, samples, with_gaps = namespace(stack.data), stack.shape[-1], stack.only(stack.missing > 0)
    result = filled_windows(with_gaps.data, with_gaps.live, preferred_axis)
    first = xp.argmax(xp.astype(with_gaps.live, xp.int8), axis=-1, keepdims=True)
    if muted := int(xp.max(first)):
        # By the place of the edge, the sample that each one above it mirrors, and the share that is taken of that.
        edges = np.arange(muted + 1)[:, None]
        height = edges - 1 - np.arange(muted)
        sources = np.clip(edges + height, 0, samples - 1)
        shares = np.exp(-np.square(height / fade_samples, dtype=np.float32)) * (height >= 0)
        sources, shares = (
            xp.reshape(
                xp.take(constant_like(table, first), xp.reshape(first, (-1,)), axis=0), (*first.shape[:-1], muted)
            )
            for table in (sources, shares)
        )
        result[..., :muted] += shares * (
            xp.take_along_axis(result, sources, axis=result.ndim - 1) - result[..., :muted]
        )
    return merged(stack.data, stack.missing > 0, result)

"""Narrow geology that runs along the stripes, such as a straight channel.

It has the wavenumbers of footprint, so the model takes much of it. But footprint is about as strong on one line as on
the lines nearby, or lasts for all times, whereas a channel stands out on a few lines at one time. A matched filter
finds it.
"""

import numpy as np
from scipy import ndimage

from seisdask.ops.arrays import Array, asarray_like, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import along, blurred

_COLUMNS = 4  # Wavenumbers along the stripes. A channel that keeps to its lines has only the lowest.
_NEARBY_LINES = 20.0
_USUAL_SHARE = 0.97  # Of a strip's places, those that are sure to hold no channel.
# The prominence at which a feature starts to count as geology, and that at which all of it does. Footprint, recorded
# or made up, reaches about 3.5. In Penobscot a channel of two bins, as strong as the data's RMS, gives 6 to 13.
_STANDS_OUT = (3.8, 5.0)
_REACH_LINES, _REACH_SAMPLES = 1.3, 2.5  # The model's error spreads this far round a channel, as do a wavelet's flanks.
_SATURATION = 12.0  # Brings the share to 1 all over that reach.
_CLEAR_OF_MUTES = 4  # Samples.
_TINY = 1e-20


def channels_in(footprint: Array, recorded: Array, live: Array) -> Array | None:
    """The part of a strip's `footprint` that is narrow geology, as its first few columns. None if there is none.

    `live` is shaped (lines, samples), and says where a line has any live trace.
    """
    samples, lines, width = footprint.shape
    footprint, recorded = (strip[:, :, : min(_COLUMNS, width)] for strip in (footprint, recorded))
    strips = to_numpy(footprint), to_numpy(recorded)
    # The template has the data's own wavelet. The filter divides it by the power of all that could hide it.
    powers = blurred(np.mean(strips[1] ** 2, axis=2, keepdims=True), 2.0, 0) + 1e-10
    weights = np.sqrt(powers.mean(axis=1, keepdims=True)) / blurred(powers, lines / 25, 1)
    # A fault stands out in the recorded strip alone, and the model's errors in its footprint alone.
    prominence = np.minimum(*(_prominence(weights * strip) for strip in strips))
    low, high = _STANDS_OUT
    core = np.clip((prominence - low) / (high - low), 0, 1)
    # The edge of a mute stands out too.
    clear = ndimage.minimum_filter(to_numpy(live).T, (2 * _CLEAR_OF_MUTES + 1, 1))
    core *= clear[:, 1:] & clear[:, :-1]
    if not core.any():
        return None
    on_lines = np.pad(core, ((0, 0), (0, 1))) + np.pad(core, ((0, 0), (1, 0)))
    share = np.minimum(_SATURATION * blurred(blurred(on_lines, _REACH_LINES, 1), _REACH_SAMPLES, 0), 1)
    channels = _by_time_and_line(footprint) * asarray_like(share[..., None].astype(np.float32), footprint)
    return along(dct_matrix(samples), along(dct_matrix(lines), channels, 1), 0)


def _prominence(filtered: np.ndarray) -> np.ndarray:
    """At each time, the power of each pair of neighbouring lines over the most that is usual there."""
    by_line = _by_time_and_line(filtered)
    local = blurred((by_line[:, 1:] + by_line[:, :-1]) ** 2, 1.0, 0) + _TINY
    # The usual power is a geometric mean, which the channel itself raises little.
    logs = np.log(local.mean(axis=2))
    nearby = blurred(blurred(logs, _NEARBY_LINES, 1), 1.5, 0)
    lasting = np.maximum(np.median(logs - nearby, axis=0), 0)
    relative = local[..., 0] / np.exp(nearby + lasting)
    return relative / np.quantile(relative, _USUAL_SHARE)


def _by_time_and_line(strip: Array) -> Array:
    return along(dct_matrix(strip.shape[0]).T, along(dct_matrix(strip.shape[1]).T, strip, 1), 0)

"""Narrow geology that runs along the stripes, such as a straight channel.

It has the wavenumbers of footprint, so the model takes much of it. But footprint is about as strong on one line as on
the lines nearby, or lasts for all times, whereas a channel stands out on a few lines at one time. A matched filter
finds it.
"""

import numpy as np

from seisdask.ops.along_axis import mean_along, quantile_along
from seisdask.ops.arrays import Array, at_least, at_most, clipped, contiguous, namespace, power, zeros
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import along, blurred, distances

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


def channels_in(footprint: Array, recorded: Array, live: Array | None) -> Array | None:
    """The part of each strip's `footprint` that is narrow geology, as its first few columns. None if there is none.

    `live` is shaped (window, line, sample), and says where a line has any live trace. Leave it out if all are live.
    """
    xp, (windows, samples, lines, width) = namespace(footprint), footprint.shape
    footprint, recorded = (contiguous(strip[..., : min(_COLUMNS, width)]) for strip in (footprint, recorded))
    # The template has the data's own wavelet. The filter divides it by the power of all that could hide it.
    powers = blurred(mean_along(power(recorded), 3)[..., 0], 2.0, 1) + 1e-10
    weights = (xp.sqrt(mean_along(powers, 2)) / blurred(powers, lines / 25, 2))[..., None]
    # A fault stands out in the recorded strip alone, and the model's errors in its footprint alone.
    prominence = xp.minimum(_prominence(weights * footprint), _prominence(weights * recorded))
    low, high = _STANDS_OUT
    core = clipped((prominence - low) / (high - low), 0, 1)
    if live is not None:  # The edge of a mute stands out too.
        reach = (distances(samples) <= _CLEAR_OF_MUTES).astype(np.float32)
        muted = along(reach, xp.astype(xp.matrix_transpose(~live), xp.float32), 1)
        core *= xp.astype(muted[..., 1:] + muted[..., :-1] == 0, xp.float32)
    if not float(xp.max(core)):
        return None
    on_lines = zeros((windows, samples, lines), core)
    on_lines[..., 1:] += core
    on_lines[..., :-1] += core
    share = at_most(_SATURATION * blurred(blurred(on_lines, _REACH_LINES, 2), _REACH_SAMPLES, 1), 1)
    return along(dct_matrix(samples), along(dct_matrix(lines), _by_time_and_line(footprint) * share[..., None], 2), 1)


def _prominence(filtered: Array) -> Array:
    """At each time, the power of each pair of neighbouring lines over the most that is usual there."""
    xp, by_line = namespace(filtered), _by_time_and_line(filtered)
    local = blurred(power(by_line[:, :, 1:, :] + by_line[:, :, :-1, :]), 1.0, 1) + _TINY
    # The usual power is a geometric mean, which the channel itself raises little.
    logs = xp.log(mean_along(local, 3)[..., 0])
    nearby = blurred(blurred(logs, _NEARBY_LINES, 2), 1.5, 1)
    lasting = at_least(quantile_along(logs - nearby, 0.5, 1), 0)
    relative = local[..., 0] / xp.exp(nearby + lasting)
    return relative / quantile_along(xp.reshape(relative, (relative.shape[0], -1)), _USUAL_SHARE, 1)[..., None]


def _by_time_and_line(strips: Array) -> Array:
    return along(dct_matrix(strips.shape[1]).T, along(dct_matrix(strips.shape[2]).T, strips, 2), 1)

"""A structure-oriented filter: it averages traces along the local dips, as far as the noise calls for.

1. Scan the dip between each trace and the next, by local cross-correlation.
2. Cut the link between two traces where they differ far more than their neighbours do: that is a fault.
3. Smooth along the links over 1, 2, 4 and 8 traces. What each step takes out is one scale of detail.
4. In each scale, keep the times and frequencies at which the detail is stronger than the noise would be.

Steps 1 to 3 are a wavelet transform that follows the structure, and step 4 is a Wiener filter on it. With no noise
every gain is 1, and the scales sum to the input whatever the dips were.

References
----------
Fehmers and Höcker (2003), Fast structural interpretation with structure-oriented filtering, Geophysics 68(4).
Fomel and Liu (2010), Seislet transform and seislet frame, Geophysics 75(3).
The filter is related to both, and implements neither.
"""

import math

from pydantic import Field

from seisdask.core.method import Window
from seisdask.methods.dip_steered.dips import emphasised, scanned_links
from seisdask.methods.dip_steered.links import Nodes
from seisdask.methods.dip_steered.scales import split, without_noise
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.floor import noise_spectrum
from seisdask.ops.arrays import Array, namespace, to_numpy
from seisdask.ops.extents import count_live_traces, whole_or_usual
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.short_time import ShortTime

_SIDES = {1: 256, 2: 64, 3: 20, 4: 12}  # Traces along a window's side, by the number of space axes.
_LEVELS = {1: 4, 2: 3, 3: 2, 4: 2}  # More axes bring as many traces within a shorter reach.
_FEWEST_TRACES = 8
_FEWEST_SAMPLES = 8
_USUAL_SHIFT = 5  # Samples a trace.
_FINE_DT_MS = 3.0  # Below this interval, every span of time is twice as many samples.


class DipSteered(Denoiser):
    """A structure-oriented filter for random noise, which smooths along local dips and stops at faults.

    It smooths only as far as the noise calls for, so quiet data comes back nearly unchanged.

    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> clean, noisy = synthetic((24, 24, 96), noise=0.5, footprint=0)
    >>> result = sd.denoise(noisy, "dip-steered")
    >>> bool((result - clean).std() < 0.4 * (noisy - clean).std())
    True
    """

    name = "dip-steered"
    space_axes = (1, 4)
    library = "any"
    default_overlap = 0.125
    working_copies = 52.0

    radius: int | None = Field(None, ge=1, le=63)
    """The most traces to each side that are averaged, rounded down to 1, 3, 7, 15, 31 or 63. By default 15 on a
    line, 7 in a cube and 3 with more axes."""
    max_dip_ms: float | None = Field(None, gt=0, le=200)
    """The steepest dip that is followed, in ms a trace. By default 5 samples."""
    stop_at_faults: bool = True
    """Whether the smoothing stops where an event breaks off."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        axes = len(shape) - 1
        traces = whole_or_usual(shape[:-1], [_SIDES[axes]] * axes, 1.5)
        return (*traces, *whole_or_usual(shape[-1:], [192 if axes == 1 else 128], 1.5))

    def apply(self, window: Window) -> Array | None:
        data, live = window.data, window.live
        xp, samples = namespace(data), data.shape[-1]
        if samples < _FEWEST_SAMPLES or count_live_traces(live) < _FEWEST_TRACES or min(data.shape) < 2:
            return None
        noise = to_numpy(noise_spectrum(data, live)) if window.noise is None else window.noise
        stretch = 2 if window.dt_ms < _FINE_DT_MS else 1
        nodes = Nodes(samples, 8 * stretch)
        most_shift = _USUAL_SHIFT if self.max_dip_ms is None else math.ceil(self.max_dip_ms / window.dt_ms)
        levels = _LEVELS[data.ndim - 1] if self.radius is None else int(math.log2(self.radius + 1))
        recorded = None if bool(xp.all(live)) else xp.astype(live, xp.float32)

        filled = fill_from_neighbours(data, live)
        guide = emphasised(filled, noise**2)
        links = scanned_links(guide, recorded, nodes, min(most_shift, samples), self.stop_at_faults)
        return without_noise(split(filled, recorded, links, levels), live, noise**2, ShortTime(32 * stretch))

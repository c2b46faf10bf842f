"""The classical Wiener filter in frequency and wavenumber, on windows that may have gaps."""

import math

from pydantic import Field

from seisdask.core.method import Window
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.fk_wiener import fk_wiener
from seisdask.ops.arrays import Array, namespace
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.gaps import fill_from_neighbours

_SIDES = {1: 256, 2: 128, 3: 32, 4: 16}  # Traces along a window's side, by the number of space axes.
_FEWEST_TRACES = 16
_FEWEST_SAMPLES = 8
_FEW_GAPS = 0.02  # A smaller share of a window needs no more than stand-ins.
_HARSHNESS = 15


class Fk(Denoiser):
    """A quick Wiener filter for random noise, white or band-limited, that finds its own spectra.

    It keeps every dip that stands out from the noise in a window, and footprint too.
    """

    name = "fk"
    space_axes = (1, 4)
    library = "any"
    default_overlap = 0.125
    working_copies = 8.0

    strength: float = Field(1.0, gt=0, le=100)
    """A factor on the noise's measured variance. Raise it to remove more, at the cost of weak events."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        axes = len(shape) - 1
        slack = 2 if axes <= 2 else 1.25
        return (*whole_or_usual(shape[:-1], [_SIDES[axes]] * axes, slack), *whole_or_usual(shape[-1:], [64], 1.5))

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        # A window's first and last samples cut through wavelets, so they need a longer blend than its sides.
        return (*[self.default_overlap] * (ndim - 1), 2 * self.default_overlap)

    def apply(self, window: Window) -> Array | None:
        xp, shape = namespace(window.data), window.data.shape
        live_samples = int(xp.count_nonzero(window.live))
        if shape[-1] < _FEWEST_SAMPLES or live_samples < _FEWEST_TRACES * shape[-1]:
            return None
        values, gaps = fill_from_neighbours(window.data, window.live), 1 - live_samples / math.prod(shape)
        if gaps > _FEW_GAPS:
            # Stand-ins copy their neighbours' noise, which would pass for signal. A harsh filter takes it out of them.
            values = xp.where(window.live, window.data, fk_wiener(values, window.live, 1 + _HARSHNESS * gaps))
        return fk_wiener(values, window.live, self.strength)

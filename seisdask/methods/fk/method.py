"""A Wiener filter in frequency and wavenumber, as a method: the fast baseline.

Where the data's power is P and the noise's N, the gain is (P - N) / P. On a line, the spectra are those of small
overlapping blocks, in which reflections are nearly straight. With more space axes, one spectrum of the whole window
already holds the signal in few of its coefficients, and costs a tenth as much.

References
----------
Wiener, "Extrapolation, Interpolation, and Smoothing of Stationary Time Series", MIT Press (1949).
"""

import math

import numpy as np
from pydantic import Field

from seisdask.core.method import Window
from seisdask.methods.fk.whole_window import fk_wiener
from seisdask.noise.blocks import space_axes_of
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.model import NoiseModel
from seisdask.noise.wiener import wiener_filtered
from seisdask.ops.arrays import Array, namespace
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.stack import Stack

_SIDES = {1: 256, 2: 128, 3: 32, 4: 16}  # Traces along a window's side, by the number of space axes.
_BLOCK = (32, 32)  # Traces and samples.
_FEWEST_TRACES = 16
_FEWEST_SAMPLES = 8
_FEW_GAPS = 0.02  # A smaller share of a window can simply take the mean of its neighbours.
_HARSHNESS = 15  # The extra strength of the filter that cleans those means, times the share that is missing.


class Fk(Denoiser):
    """A Wiener filter in frequency and wavenumber. It is the fastest method, and a good first try on field data.

    For lines, cubes and pre-stack data of up to four space axes. It does not fill missing traces.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic import synthetic
    >>> clean, noisy = synthetic((32, 32, 64), noise=0.5, footprint=0)
    >>> sd.qc.snr(clean, sd.denoise(noisy, "fk")) > sd.qc.snr(clean, noisy) + 6
    True
    """

    name = "fk"
    space_axes = (1, 4)
    library = "any"
    default_overlap = 0.125
    working_copies = 16.0
    is_wiener_filter = True
    tolerated_range_db = 1.0

    strength: float = Field(1.0, gt=0, le=100)
    """A factor on the noise's measured variance. Raise it to remove more, at the cost of weak events."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        axes = len(shape) - 1
        traces = whole_or_usual(shape[:-1], [_SIDES[axes]] * axes, 2 if axes <= 2 else 1.25)
        return *traces, *whole_or_usual(shape[-1:], [256 if axes == 1 else 64], 1.5)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        # A window's first and last samples cut through wavelets, so they need a longer blend than its sides.
        return (*[self.default_overlap] * (ndim - 1), 2 * self.default_overlap)

    def protects_signal(self) -> bool:
        return self.protect_signal and self.strength <= 1

    def takes_shared_noise(self, stack: Stack) -> bool:
        return len(stack.shape) == 2

    def apply(self, window: Window) -> Array | None:
        xp, shape = namespace(window.data), window.data.shape
        live_samples = int(xp.count_nonzero(window.live))
        if live_samples < _FEWEST_TRACES * shape[-1] or shape[-1] < _FEWEST_SAMPLES:
            return None
        values, gaps = fill_from_neighbours(window.data, window.live), 1 - live_samples / math.prod(shape)
        if gaps > _FEW_GAPS:
            # The means copy their neighbours' noise, which would pass for signal. A harsh filter takes it out of them.
            values = xp.where(window.live, window.data, fk_wiener(values, window.live, 1 + _HARSHNESS * gaps))
        if window.noise is None or len(shape) > 2:
            return fk_wiener(values, window.live, self.strength)
        blocks = LocalSpectra(shape, _BLOCK, overlap=0.5)
        hertz = blocks.frequencies * 1000 / window.dt_ms
        power = NoiseModel.among(window.estimates).power(space_axes_of(window), blocks.wavenumbers, hertz)
        spectrum = np.interp(blocks.frequencies, np.fft.rfftfreq(shape[-1]), window.noise**2).astype(np.float32)
        noise = self.strength * spectrum * power / power.mean(axis=0) + 1e-14
        return wiener_filtered(values, blocks.over_bins(noise), blocks)

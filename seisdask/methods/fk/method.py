"""A Wiener filter in frequency and wavenumber, as a method: the fast baseline.

Where the data's power is P and the noise's N, the gain is (P - N) / P. On a line, the spectra are those of small
overlapping blocks, in which reflections are nearly straight. With more space axes, one spectrum of the whole window
already holds the signal in few of its coefficients, and costs a tenth as much.

References
----------
Wiener, "Extrapolation, Interpolation, and Smoothing of Stationary Time Series", MIT Press (1949).
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from seisdask.methods.fk.whole_window import fk_wiener
from seisdask.noise.blocks import space_axes_of
from seisdask.noise.denoiser import Denoiser
from seisdask.noise.model import NoiseModel
from seisdask.noise.wiener import wiener_filtered
from seisdask.ops.arrays import Array, namespace
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.gaps import filled_windows
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.stack import Stack, merged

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

    def takes(self, stack: Stack) -> np.ndarray:
        return (stack.live_samples >= _FEWEST_TRACES * stack.shape[-1]) & (stack.shape[-1] >= _FEWEST_SAMPLES)

    def clean(self, stack: Stack) -> Array:
        stack = _filled(stack)
        if stack.noise is None or len(stack.shape) > 2:
            return fk_wiener(stack, np.full(len(stack), self.strength))
        blocks, frequencies = LocalSpectra(stack.shape, _BLOCK, overlap=0.5), np.fft.rfftfreq(stack.shape[-1])
        hertz = blocks.frequencies * 1000 / stack.dt_ms
        power = NoiseModel.among(stack.estimates).power(space_axes_of(stack), blocks.wavenumbers, hertz)
        spectra = np.array([np.interp(blocks.frequencies, frequencies, each) for each in stack.noise**2], np.float32)
        noise = self.strength * spectra[:, None] * (power / power.mean(axis=0)) + 1e-14
        return wiener_filtered(stack.data, blocks.over_bins(noise), blocks)


def _filled(stack: Stack) -> Stack:
    """With values in the gaps."""
    if stack.is_complete:
        return stack
    gappy = stack.only(stack.missing > 0)
    values = filled_windows(gappy.data, gappy.live)
    if (many := gappy.missing > _FEW_GAPS).any():
        # The means copy their neighbours' noise, which would pass for signal. A harsh filter takes it out of them.
        given = replace(gappy, data=values).only(many)
        filtered = fk_wiener(given, 1 + _HARSHNESS * given.missing)
        values = merged(values, many, namespace(values).where(given.live, given.data, filtered))
    return replace(stack, data=merged(stack.data, stack.missing > 0, values))

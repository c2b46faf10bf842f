"""Making shared noise independent from trace to trace, by a filter across traces that can be undone.

Plane waves stay plane under such a filter, so a kernel's model of the signal still holds. The gain is limited, since
shared noise has next to no power at high wavenumbers. A kernel would misjudge its noise from those, so they are topped
up with fresh noise. Afterwards the recorded data take the kernel's place there.
"""

from dataclasses import replace

import numpy as np

from seisdask.core.method import Window
from seisdask.noise.level import LocalNoise
from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.matrices import along

_LEAST_POWER = 0.15  # As a share of the peak at that frequency. It limits the gain.


class Whitening:
    """`window` is the whitened one. `variance` is that of the noise in the one that is given."""

    def __init__(self, window: Window, noise: LocalNoise, variance: float) -> None:
        xp, shape = namespace(window.data), window.data.shape
        *wavenumbers, frequencies = (np.arange(n) / (2 * n) for n in shape)
        power = variance * noise.power(wavenumbers, frequencies)
        self._axes = [axis for axis, n in enumerate(power.shape) if n > 1]
        peak = power.max(axis=tuple(range(len(shape) - 1)))
        lifted = np.maximum(power / peak, _LEAST_POWER)
        self._colour, self._fresh_share = np.sqrt(lifted), np.maximum(1 - power / peak / lifted, 0)
        self._live = xp.astype(window.live, xp.float32)
        self._recorded = self._forward(fill_from_neighbours(window.data, window.live))
        # Not the kernel's own seed: it must not draw this noise again.
        fresh = np.random.default_rng([window.seed, 1]).standard_normal(shape, np.float32)
        white = self._recorded / self._beside(self._colour) + self._beside(fresh * np.sqrt(self._fresh_share * peak))
        spectrum = np.sqrt(np.interp(np.fft.rfftfreq(shape[-1]), frequencies, peak)).astype(np.float32)
        self.window = replace(window, data=self._inverse(white) * self._live, noise=spectrum)

    def undone(self, signal: Array, coherent: Array | None) -> tuple[Array, Array | None]:
        """The kernel's signal and coherent noise, as they would be in the recorded window."""
        colour, recorded = self._beside(self._colour), self._recorded
        if coherent is not None:
            coherent = self._forward(coherent) * colour
            recorded, coherent = recorded - coherent, self._inverse(coherent)
        signal = self._forward(signal) * colour
        unseen = self._inverse((recorded - signal) * self._beside(self._fresh_share**2))
        return self._inverse(signal) + unseen * self._live, coherent

    def _beside(self, values: np.ndarray) -> Array:
        return asarray_like(values.astype(np.float32, copy=False), self._live)

    def _forward(self, values: Array) -> Array:
        for axis in self._axes:
            values = along(dct_matrix(values.shape[axis]), values, axis)
        return values

    def _inverse(self, values: Array) -> Array:
        for axis in self._axes:
            values = along(dct_matrix(values.shape[axis]).T, values, axis)
        return values

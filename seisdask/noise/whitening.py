"""Making shared noise independent from trace to trace, by a filter across traces that can be undone.

Plane waves stay plane under such a filter, so a kernel's model of the signal still holds. The gain is limited, since
shared noise has next to no power at high wavenumbers. A kernel would misjudge its noise from those, so they are topped
up with fresh noise. Afterwards the recorded data take the kernel's place there.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seisdask.noise.cells import interpolation
from seisdask.noise.level import LocalNoise
from seisdask.noise.model import NoiseModel
from seisdask.ops.arrays import Array, as_floats, asarray_like, constant_like, namespace
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.gaps import filled_windows
from seisdask.ops.matrices import along
from seisdask.ops.stack import Stack

_LEAST_POWER = 0.15  # As a share of the peak at that frequency. It limits the gain.
_SPARE_TRACES = 1021  # So many different runs of one draw of noise serve as fresh noise. A prime.


@dataclass(frozen=True)
class _Filter:
    """At each cosine coefficient of a window. It is the same for all the windows of a survey."""

    peak: np.ndarray  # The model's highest power at each frequency.
    colour: np.ndarray
    fresh_share: np.ndarray


@lru_cache(maxsize=4)
def _filter(model_json: str, axes: tuple[str, ...], shape: tuple[int, ...], dt_ms: float) -> _Filter:
    *wavenumbers, frequencies = (np.arange(n) / (2 * n) for n in shape)
    power = NoiseModel.model_validate_json(model_json).power(axes, wavenumbers, frequencies * 1000 / dt_ms)
    peak = power.max(axis=tuple(range(len(axes))))
    lifted = np.maximum(power / peak, _LEAST_POWER)
    return _Filter(peak, np.sqrt(lifted), np.maximum(1 - power / peak / lifted, 0))


class Whitening:
    """`stack` is the whitened one. `variances` are those of the noise in the windows that are given."""

    def __init__(self, stack: Stack, noise: LocalNoise, variances: np.ndarray) -> None:
        xp, data, samples = namespace(stack.data), stack.data, stack.shape[-1]
        found = _filter(noise.model.model_dump_json(), noise.axes, stack.shape, stack.dt_ms)
        self._axes = [axis for axis, n in enumerate(found.colour.shape, start=1) if n > 1]
        self._colour, self._fresh_share = constant_like(found.colour, data), constant_like(found.fresh_share, data)
        self._live = None if stack.is_complete else as_floats(stack.live)
        self._recorded = self._forward(data if self._live is None else filled_windows(data, stack.live))

        frequencies = np.arange(samples) / (2 * samples)
        peaks = (variances[:, None] * found.peak * noise.factors(frequencies)).astype(np.float32)
        white = _fresh_noise(stack) * xp.sqrt(self._fresh_share)
        white *= asarray_like(np.sqrt(peaks).reshape(-1, *[1] * len(noise.axes), samples), data)
        white += self._recorded / self._colour
        spectra = np.sqrt(peaks @ interpolation(frequencies, np.fft.rfftfreq(samples)).T)
        self.stack = replace(stack, data=self._in_live(self._inverse(white)), noise=spectra)

    def undone(self, signal: Array, coherent: Array | None) -> tuple[Array, Array | None]:
        """The kernel's signal and coherent noise, as they would be in the recorded windows."""
        recorded = self._recorded
        if coherent is not None:
            coherent = self._forward(coherent) * self._colour
            recorded, coherent = recorded - coherent, self._inverse(coherent)
        signal = self._forward(signal) * self._colour
        unseen = (recorded - signal) * self._fresh_share**2
        if self._live is None:
            return self._inverse(signal + unseen), coherent
        return self._inverse(signal) + self._in_live(self._inverse(unseen)), coherent

    def _in_live(self, values: Array) -> Array:
        return values if self._live is None else values * self._live

    def _forward(self, values: Array) -> Array:
        for axis in self._axes:
            values = along(dct_matrix(values.shape[axis]), values, axis)
        return values

    def _inverse(self, values: Array) -> Array:
        for axis in self._axes:
            values = along(dct_matrix(values.shape[axis]).T, values, axis)
        return values


def _fresh_noise(stack: Stack) -> Array:
    """White noise for each window, from a place in one fixed draw that its seed picks. No kernel draws the same."""
    xp, traces = namespace(stack.data), math.prod(stack.shape[:-1])
    firsts = asarray_like(stack.seeds[:, None] % _SPARE_TRACES, stack.data)
    rows = xp.reshape(firsts + constant_like(np.arange(traces), stack.data), (-1,))
    draw = constant_like(_draw(traces + _SPARE_TRACES, stack.shape[-1]), stack.data)
    return xp.reshape(xp.take(draw, rows, axis=0), stack.data.shape)


@lru_cache(maxsize=4)
def _draw(traces: int, samples: int) -> np.ndarray:
    return np.random.default_rng([0, 1]).standard_normal((traces, samples), np.float32)

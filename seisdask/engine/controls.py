"""A processor's controls: gates, add-back and removable gain, applied round any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisdask.core.missing import recorded_samples
from seisdask.core.region import Region, broadcast_part
from seisdask.engine.options import FillOptions, Options


@dataclass(frozen=True)
class Controls:
    """The controls over some traces. `top` and `base` are the gate's times, one a trace."""

    options: Options
    times: np.ndarray
    dt_ms: float
    top: np.ndarray
    base: np.ndarray
    gate_only: bool = False  # Whether the method is kept from seeing what lies outside the gate.

    def part(self, region: Region) -> "Controls":
        top, base = (_compact(np.asarray(edge[region[:-1]])) for edge in (self.top, self.base))
        return replace(self, options=self._light_options, times=self.times[region[-1]], top=top, base=base)

    @cached_property
    def _light_options(self) -> Options:
        return self.options.without_arrays()

    @property
    def gated(self) -> bool:
        return self.options.gate_top is not None or self.options.gate_base is not None

    @property
    def limit_the_result(self) -> bool:
        """Whether the blended windows need the input again to become the result."""
        return self.gated or bool(self.options.add_back or self.options.band_hz) or self._keeps_recorded

    @property
    def _keeps_recorded(self) -> bool:
        return isinstance(self.options, FillOptions) and self.options.keep_recorded

    def reach(self, window: Region) -> bool:
        """Whether any of a window lies inside the gate."""
        if not self.gated:
            return True
        times = self.times[window[-1]]
        top, base = (broadcast_part(edge, window[:-1]) for edge in (self.top, self.base))
        return bool(np.any((top <= times.max()) & (base >= times.min()) & (top < base)))

    def in_gate(self) -> np.ndarray:
        return (self.times >= self.top[..., None]) & (self.times <= self.base[..., None])

    def used_band(self, window_samples: int) -> tuple[float, float]:
        """The band, widened by how far a window of this length and its taper smear a frequency."""
        low_hz, high_hz = self.options.band_hz or (0.0, np.inf)
        smear_hz = 4000 / (window_samples * self.dt_ms)
        return max(low_hz - smear_hz, 0.0), high_hz + smear_hz

    def gain(self, data: np.ndarray, recorded: np.ndarray) -> np.ndarray | None:
        """The factor on each sample before the method, or None. `data` is zero where not recorded."""
        options = self.options
        if not options.gain_power and not options.agc_ms:
            return None
        # A floor, since a gain of zero could not be taken off again.
        seconds = np.maximum(np.abs(self.times), 10 * self.dt_ms) / 1000
        gain = np.broadcast_to(seconds**options.gain_power, data.shape)
        if options.agc_ms:
            # At twice the trace's length, it already covers the whole trace from either end.
            length = max(3, min(round(options.agc_ms / self.dt_ms), 2 * data.shape[-1]) | 1)
            energy = uniform_filter1d((data * gain) ** 2, length, mode="constant")
            count = uniform_filter1d(recorded.astype(np.float64), length, mode="constant")
            # A running sum leaves rounding residue where there is nothing.
            floor = 1e-12 * energy.max(axis=-1, keepdims=True)
            floor[floor == 0] = 1
            gain = gain / np.sqrt(np.maximum(energy, floor) / np.maximum(count, 1 / length))
        return gain

    def limit(self, data: np.ndarray, live: np.ndarray, blended: np.ndarray) -> np.ndarray:
        """The result: the input, less the share of the removed part that the controls let go."""
        recorded = recorded_samples(data, live)
        source = np.where(recorded, data, np.float32(0))
        gate = self._gate()
        strength = gate * np.where(recorded, 1 - self._added_back(), np.float32(1))
        removed = source - blended
        if self.options.band_hz:
            # Windows outside the gate were not computed; keep their gaps out of the filter.
            change = strength * self._in_band(np.where(gate > 0, removed, np.float32(0)), *self.options.band_hz)
            result = np.where(recorded | (blended != 0), source - change, np.float32(0))
        else:
            result = blended + (1 - strength) * removed
        return np.where(strength > 0, result, data).astype(np.float32, copy=False)

    def _gate(self) -> np.ndarray:
        depth = np.minimum(self.times - self.top[..., None], self.base[..., None] - self.times)
        return _fade(depth, self.options.gate_taper_ms)

    def _added_back(self) -> np.ndarray:
        return by_time(1.0 if self._keeps_recorded else self.options.add_back, self.times)

    def _in_band(self, traces: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
        """A zero-phase band-pass, padded so that a trace's end does not wrap round to its start."""
        samples = traces.shape[-1]
        padded = scipy.fft.next_fast_len(2 * samples, real=True)
        hertz = scipy.fft.rfftfreq(padded, self.dt_ms / 1000)
        above = hertz - low_hz if low_hz > 0 else np.inf
        below = high_hz - hertz if high_hz < hertz[-1] else np.full_like(hertz, np.inf)
        taper_hz = min(self.options.band_taper_hz, (high_hz - low_hz) / 2)
        response = _fade(np.minimum(above, below), taper_hz)
        return scipy.fft.irfft(scipy.fft.rfft(traces, padded) * response, padded)[..., :samples]


def by_time(value: float | Sequence[tuple[float, float]], times: np.ndarray) -> np.ndarray:
    """A control at these times, from one number or from (time, value) pairs."""
    pairs = [(0.0, value)] if isinstance(value, float | int) else value
    return np.interp(times, *np.transpose(pairs)).astype(np.float32)


def _fade(depth: np.ndarray, taper: float) -> np.ndarray:
    """0 outside an edge, rising to 1 at `taper` inside it."""
    if taper == 0:
        return (depth >= 0).astype(np.float32)
    return (np.sin(0.5 * np.pi * np.clip(depth / taper, 0, 1)) ** 2).astype(np.float32)


def _compact(values: np.ndarray) -> np.ndarray:
    """A copy of a broadcast array without its repeats, so that a constant gate costs a task nothing."""
    return np.array(values[tuple(slice(None) if stride else slice(1) for stride in values.strides)])

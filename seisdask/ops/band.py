"""Finding the band of frequencies that holds signal, and checking one that is given.

Signal is what is coherent from trace to trace: it gathers at a few wavenumbers of a frequency slice, while
noise of any colour spreads over all of them. So noise inside the band, or missing traces, do not mislead it.
Among few traces, though, curved or crossing events stand out no more than noise can by chance. There, every
frequency that is much stronger than the quietest ones counts as well.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from seisdask.core.errors import SeisdaskError
from seisdask.ops.arrays import power
from seisdask.ops.band_transform import LONGEST_MATRIX, BandTransform, fourier_matrix
from seisdask.ops.extents import middle_traces
from seisdask.ops.fourier import fftn
from seisdask.ops.matrices import along

# The share of the coherent energy that may lie beyond each end of the band.
_TAIL = 2e-5
# Signal goes on a little past the last frequency at which it can be told from noise.
_MARGIN = 1.15
# A slice of pure noise passes for signal once in this many.
_FALSE_ALARM_ODDS = 3e4
_MOST_FREQUENCIES = 48
_MOST_TRACES = 12_000
# With fewer live traces, an event must hold over a tenth of a slice's energy to stand out.
_FEW_TRACES = 160
# Then a frequency counts by its energy beyond this multiple of the lower quartile of all frequencies.
_ABOVE_QUIET = 3.0
_CHANCE_EXCESS = 0.15  # The share of its energy that white noise on three traces can have beyond that.


@dataclass(frozen=True)
class Band:
    """Where the signal lies, and the mean frequency of its energy."""

    min_hz: float
    max_hz: float
    dominant_hz: float


def signal_band(windows: Iterable[np.ndarray], dt_ms: float) -> Band:
    """The band of NumPy windows of one shape, zero where dead. All frequencies, if none is coherent."""
    windows = list(windows)
    nyquist_hz = 500 / dt_ms
    everything = Band(0.0, nyquist_hz, nyquist_hz / 4)
    if not windows or windows[0].ndim < 2 or windows[0].shape[-1] < 8:
        return everything
    samples = windows[0].shape[-1]
    stride = math.ceil(samples / 2 / _MOST_FREQUENCIES)
    hz = np.fft.rfftfreq(samples, dt_ms / 1000)[::stride]
    energy, total = np.array([_energies(_sample(window), stride) for window in windows], np.float64).sum(axis=0)
    if np.mean([np.count_nonzero(window.any(axis=-1)) for window in windows]) < _FEW_TRACES:
        excess = np.maximum(total - _ABOVE_QUIET * np.quantile(total, 0.25), 0)
        if excess.sum() > _CHANCE_EXCESS * total.sum():
            energy = np.maximum(energy, excess)
    if not energy[1:].any():
        return everything
    share = np.cumsum(energy) / energy.sum()
    low, high = hz[np.searchsorted(share, [_TAIL, 1 - _TAIL])]
    return Band(
        min_hz=float(max(low / _MARGIN**4 - hz[1], 0)),
        max_hz=float(min(high * _MARGIN + hz[1], nyquist_hz)),
        dominant_hz=float(max(np.average(hz, weights=energy), hz[1])),
    )


def check_band(min_hz: float | None, max_hz: float | None) -> None:
    """For a validator of the settings `min_hz` and `max_hz`, either of which may be unset."""
    if min_hz is not None and max_hz is not None and min_hz >= max_hz:
        raise ValueError(f"min_hz ({min_hz:g}) must be below max_hz ({max_hz:g}).")


def check_below_nyquist(min_hz: float, dt_ms: float) -> None:
    """Refuse a band that begins where the samples hold nothing."""
    if min_hz >= 500 / dt_ms:
        raise SeisdaskError(
            f"min_hz is {min_hz:g}, but samples {dt_ms:g} ms apart hold nothing above {500 / dt_ms:g} Hz. "
            "Give a lower min_hz."
        )


def band_bins(samples: int, dt_ms: float, min_hz: float, max_hz: float) -> slice:
    """The bins of `rfft` from `min_hz` to `max_hz`. Empty if none lies between them."""
    bins_per_hz = samples * dt_ms / 1000
    stop = min(math.floor(max_hz * bins_per_hz + 1e-6), samples // 2) + 1
    return slice(min(math.ceil(min_hz * bins_per_hz - 1e-6), stop), stop)


def _sample(window: np.ndarray) -> np.ndarray:
    """The middle of a large window, unless that is much quieter than the rest."""
    middle = np.ascontiguousarray(window[middle_traces(window.shape[:-1], _MOST_TRACES)])
    quiet = np.vdot(middle, middle) / middle.size < 0.5 * np.vdot(window, window) / window.size
    return window if quiet else middle


def _energies(window: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """For every `stride`-th frequency, the energy at wavenumbers that stand out of their slice, and at all."""
    samples = window.shape[-1]
    # An event cut off by the window's end would otherwise be coherent at every frequency.
    from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    taper = (np.sin(0.5 * np.pi * np.minimum(from_end / min(samples / 4, 24), 1)) ** 2).astype(np.float32)
    # A constant bias would pass for the strongest signal of all.
    recorded = window != 0
    traces = recorded * np.float32(-window.sum() / max(np.count_nonzero(recorded), 1))
    traces += window
    traces *= taper
    bins = np.arange(0, samples // 2 + 1, stride)
    slices = BandTransform(samples, np.arange(samples), bins, traces).to_slices(traces)
    spectrum = power(_to_wavenumbers(slices)).reshape(-1, len(bins))
    threshold = spectrum.mean(axis=0) * math.log(len(spectrum) * _FALSE_ALARM_ODDS)
    return np.sum(spectrum, axis=0, where=spectrum > threshold), spectrum.sum(axis=0)


def _to_wavenumbers(slices: np.ndarray) -> np.ndarray:
    for axis, n in enumerate(slices.shape[:-1]):
        slices = along(fourier_matrix(n, n, -1), slices, axis) if n <= LONGEST_MATRIX else fftn(slices, (axis,))
    return slices

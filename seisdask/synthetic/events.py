"""What made-up surveys are built from: a wavelet, events, and noise at a given level."""

from collections.abc import Iterable, Sequence

import numpy as np

# A Ricker wavelet is below 1e-24 from here on. Farther out it would be denormal in float32, which is slow.
_LAST_EXPONENT = 60.0


def ricker(time: np.ndarray, peak_frequency: float) -> np.ndarray:
    """The zero-phase Ricker wavelet, with a peak of 1: (1 - 2 a) exp(-a), where a = (pi f t)^2."""
    exponent = np.minimum(np.square(np.pi * peak_frequency * time), _LAST_EXPONENT)
    return (np.exp(-exponent) * (1 - 2 * exponent)).astype(np.float32)


def indices(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Each axis's index, shaped to broadcast against the others."""
    return np.indices(shape, sparse=True)


def plane_arrivals(shape: Sequence[int], middle_sample: float, slopes: Iterable[float]) -> np.ndarray:
    """The sample at which a plane event reaches each trace. `slopes` are samples a trace, about the grid's middle."""
    arrivals = np.full((*shape[:-1], 1), middle_sample, np.float64)
    for index, slope in zip(indices(shape)[:-1], slopes, strict=True):
        arrivals += slope * (index - index.mean())
    return arrivals


def record(shape: Sequence[int], events: Iterable[tuple[float, np.ndarray]], dt_s: float, peak_hz: float) -> np.ndarray:
    """Traces with a Ricker wavelet for each event, which is an amplitude and the sample at which it arrives."""
    traces, samples = np.zeros(shape, np.float32), np.arange(shape[-1])
    for amplitude, arrivals in events:
        traces += np.float32(amplitude) * ricker(dt_s * (samples - arrivals).astype(np.float32), peak_hz)
    return traces


def gaussian_noise(
    signal: np.ndarray, snr_db: float, rng: np.random.Generator, level: np.ndarray | float = 1.0
) -> np.ndarray:
    """White noise whose energy is exactly `snr_db` below the signal's. `level` is its relative strength by sample."""
    noise = np.float32(level) * rng.standard_normal(signal.shape, np.float32)
    signal_energy, noise_energy = (np.sum(np.square(each, dtype=np.float64)) for each in (signal, noise))
    return noise * np.float32(np.sqrt(signal_energy / noise_energy / 10 ** (snr_db / 10)))

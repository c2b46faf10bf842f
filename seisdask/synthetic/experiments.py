"""The synthetic experiments of the five papers, and harder variants of them, each with its clean answer.

The papers do not publish their data. Sizes, wavelets and noise levels are theirs where they give them. The places
and dips of the events are ours. Arrays are float32, with time last.

>>> from seisdask.synthetic.measures import snr
>>> case = crossing()
>>> case.noisy.shape, round(snr(case.clean, case.noisy), 2)
((19, 19, 300), 0.14)
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from seisdask.synthetic.events import gaussian_noise, indices, plane_arrivals, record, ricker

Shape = tuple[int, ...]

_DT_S = 0.002  # That of every paper but SRNA-SPL-MN.


@dataclass(frozen=True)
class Case:
    """An input for a method, and the answer that it should give."""

    clean: np.ndarray
    noisy: np.ndarray
    dt: float
    """The sample interval in seconds."""
    live: np.ndarray | None = None
    """False at the traces that were taken out, in an experiment that has any."""


def footprint(amplitude: float = 0.2, sigma: float = 0.01, shape: Shape = (100, 200, 400), seed: int = 0) -> Case:
    """TLSM's cube: three crossing 10 Hz events with a peak of 1, under footprint and Gaussian noise.

    `amplitude` is the paper's F, the footprint's peak, and `sigma` the noise's standard deviation. The stripes run
    along axis 1, and fade to a tenth by the last sample.
    """
    samples = shape[-1]
    dip = 0.27 * samples / np.array(shape[:-1])  # The dipping events stay inside a cube of any shape.
    layout = {0.0: 0.5, 1.0: 0.44, -1.0: 0.5}  # By the sign of the dip, the time in the middle as a share of the trace.
    events = [(1.0, plane_arrivals(shape, share * samples, sign * dip)) for sign, share in layout.items()]
    clean = _with_unit_peak(record(shape, events, _DT_S, peak_hz=10))

    line, _, _ = indices(shape)
    stripes = amplitude * np.sin(10 * line) * np.geomspace(1, 0.1, samples)
    noise = sigma * np.random.default_rng(seed).standard_normal(shape, np.float32)
    return Case(clean, (clean + stripes + noise).astype(np.float32), _DT_S)


def traces(count: int = 64, snr_db: float = 5.0, seed: int = 0) -> Case:
    """SRNA-SPL-MN's trace, `count` times over: 601 samples at 1 ms, with a 35 Hz wavelet, each at `snr_db`.

    The paper takes one reflectivity from the Marmousi model. Here each trace has a sparse random one of its own.
    """
    rng, shape, dt_s = np.random.default_rng(seed), (count, 601), 0.001
    reflectivity = rng.laplace(size=shape)
    reflectivity[rng.random(shape) >= 0.05] = 0
    wavelet = ricker(dt_s * np.arange(-60, 61), 35)
    convolved = ndimage.convolve1d(reflectivity, wavelet, mode="constant").astype(np.float32)
    clean = np.stack([_with_unit_peak(trace) for trace in convolved])
    return Case(clean, clean + np.stack([gaussian_noise(trace, snr_db, rng) for trace in clean]), dt_s)


def planes5d(
    snr_db: float = -1.0, missing: float = 0.8, avo: bool = False, shape: Shape = (15, 15, 15, 15, 301), seed: int = 0
) -> Case:
    """RCPD's volume: three plane 30 Hz events over any number of space axes, with a share of the traces `missing`.

    With `avo`, it is the paper's third experiment: amplitudes of 15 : 10 : 1 that fall along the first axis.
    """
    rng = np.random.default_rng(seed)
    amplitudes = np.array([15, 10, 1]) / 15 if avo else np.array([1, -0.8, 0.9])
    # Up to 2.4e-4 s/m on a 10 m grid, inside the paper's range of slownesses.
    slopes = rng.uniform(-1.2, 1.2, (len(amplitudes), len(shape) - 1))
    arrivals = [plane_arrivals(shape, at * shape[-1], own) for at, own in zip((0.27, 0.5, 0.73), slopes, strict=True)]
    clean = record(shape, zip(amplitudes, arrivals, strict=True), _DT_S, peak_hz=30)
    if avo:
        clean *= np.interp(indices(shape)[0], (0, shape[0] - 1), (1, 0.3)).astype(np.float32)
    return _with_gaps_and_noise(clean, snr_db, missing, rng)


def crossing(varying: bool = False, snr_db: float = 0.14, shape: Shape = (19, 19, 300), seed: int = 0) -> Case:
    """TSC-SAC's cube: three crossing 30 Hz events. With `varying`, the noise is four times as strong in the middle."""
    stretch = max(shape[:-1]) / 19  # A wider cube has gentler dips, so that its events span the same times.
    slopes_by_sample = {150: (0, -2), 140: (-6, 0), 125: (6, 3)}
    events = [(1.0, plane_arrivals(shape, at, np.divide(slopes, stretch))) for at, slopes in slopes_by_sample.items()]
    clean = record(shape, events, _DT_S, peak_hz=30)

    level = np.ones(shape)
    if varying:
        for index in indices(shape):
            level *= np.exp(-np.square(4 * (index - index.mean()) / index.size))
        level = 1 + 3 * level
    return Case(clean, clean + gaussian_noise(clean, snr_db, np.random.default_rng(seed), level), _DT_S)


def faulted(snr_db: float = -7.79, erratic: float = 0.1, size: int = 128, seed: int = 0) -> Case:
    """STISR's cube, which has a `size` of 300 in the paper: twelve folded layers, cut by two faults.

    Half of the noise's energy is Gaussian, and half lies in spikes at a share `erratic` of the samples.
    """
    rng = np.random.default_rng(seed)
    clean = _faulted_layers(size, rng)
    if not erratic:
        return Case(clean, clean + gaussian_noise(clean, snr_db, rng), _DT_S)
    half_db = snr_db + 3.01
    spikes = gaussian_noise(clean, half_db, rng, level=rng.random(clean.shape) < erratic)
    return Case(clean, clean + spikes + gaussian_noise(clean, half_db, rng), _DT_S)


def drifting(size: int = 128, seed: int = 0) -> Case:
    """`faulted` at 10 dB, under stripes that are irregular from line to line and change slowly along axis 1."""
    case = faulted(snr_db=10, erratic=0, size=size, seed=seed)
    white = np.random.default_rng(seed + 1).standard_normal(case.clean.shape, np.float32)
    streaks = ndimage.gaussian_filter(white, (12, 2), axes=(1, 2))
    stripes = streaks - ndimage.gaussian_filter1d(streaks, 2, axis=0)
    return replace(case, noisy=case.noisy + _with_deviation(stripes, 0.7 * case.clean.std()))


def curved(snr_db: float = 0.0, missing: float = 0.0, shape: Shape = (48, 48, 256), seed: int = 0) -> Case:
    """Four hyperbolic 30 Hz events over any number of space axes, under a sloping mute.

    Each event has half the amplitude of the one above, and the other polarity.
    """
    rng = np.random.default_rng(seed)
    *space, sample = indices(shape)
    events = []
    for number, share in enumerate((0.2, 0.4, 0.6, 0.8)):
        squared_time = np.square(share * shape[-1])
        for index in space:
            squared_time = squared_time + 2 * np.square(index - rng.uniform(0.2, 0.8) * index.size)
        events.append(((-0.5) ** number, np.sqrt(squared_time)))
    case = _with_gaps_and_noise(record(shape, events, _DT_S, peak_hz=30), snr_db, missing, rng)
    below_mute = sample > 0.1 * shape[-1] * space[0] / shape[0]
    return replace(case, noisy=case.noisy * below_mute)


def band_limited(case: Case) -> Case:
    """The same noise energy, filtered to the signal's own spectrum, as processing leaves it."""
    noise, samples = case.noisy - case.clean, case.clean.shape[-1]
    signal_spectrum = np.abs(fft.rfft(case.clean.reshape(-1, samples))).mean(axis=0)
    filtered = fft.irfft(signal_spectrum * fft.rfft(noise), samples)
    return replace(case, noisy=case.clean + _with_deviation(filtered, noise.std()))


def spiked(case: Case, strength: float, share: float = 0.02, seed: int = 0) -> Case:
    """With spikes of either sign, `strength` times the signal's RMS, in a `share` of the samples."""
    draw = np.random.default_rng(seed).random(case.clean.shape)
    signs = (draw >= 1 - share / 2).astype(np.float32) - (draw < share / 2)
    return replace(case, noisy=case.noisy + np.float32(strength * case.clean.std()) * signs)


def _faulted_layers(size: int, rng: np.random.Generator) -> np.ndarray:
    """Lengths and times are shares of the cube's side."""
    inline, crossline, time = (index / size for index in indices((size, size, size)))
    phases = rng.random(2)
    folds = 0.03 * np.sin(2 * np.pi * (inline + phases[0])) + 0.02 * np.cos(2 * np.pi * (crossline + phases[1]))
    throws = np.where(inline > 0.3 + 0.15 * time, 0.03, 0) - np.where(crossline > 0.7 - 0.1 * time, 0.025, 0)

    layers = 12
    reflectivity = rng.uniform(0.4, 1, layers) * rng.choice([-1, 1], layers)
    layer_times = np.linspace(0, 1, layers) + rng.uniform(-0.03, 0.03, layers)
    flat_times = np.linspace(-0.2, 1.2, 4000)  # One finely sampled trace of the layers before they were moved.
    flat_trace = ricker(flat_times[:, None] - layer_times, 9) @ reflectivity
    return _with_unit_peak(np.interp(time + folds + throws, flat_times, flat_trace).astype(np.float32))


def _with_gaps_and_noise(clean: np.ndarray, snr_db: float, missing: float, rng: np.random.Generator) -> Case:
    live = rng.random(clean.shape[:-1]) >= missing
    noisy = clean + gaussian_noise(clean, snr_db, rng)
    noisy[~live] = 0
    return Case(clean, noisy, _DT_S, live)


def _with_unit_peak(samples: np.ndarray) -> np.ndarray:
    return samples / np.abs(samples).max()


def _with_deviation(samples: np.ndarray, deviation: float) -> np.ndarray:
    return (deviation / samples.std() * samples).astype(np.float32)

"""What interpreters measure: coherence, amplitude along a horizon, SNR, and footprint in a time slice's spectrum."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.signal.windows import hann, tukey

from seisdask.qc.metrics.sites import ratio

# Coherence and RMS amplitude are measured over this many samples, and coherence up to this dip in samples a trace.
WINDOW_SAMPLES, _STEEPEST = 11, 2
# Footprint is a peak of this many times the median power at that wavelength, at a period of at most 13 lines.
_PEAK_OVER_BACKGROUND, _LEAST_WAVENUMBER = 4.0, 1 / 13
_SNR_TRACES, _SNR_SAMPLES = 16, 32


def coherence(values: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """The best correlation of each trace with the next, over small dips, as a geometric mean along `axes`.

    It is NaN where a trace or its neighbour is empty.
    """
    values = values.astype(np.float64) / (np.abs(values).max() or 1)
    values = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (_STEEPEST, _STEEPEST)])  # So that only zeros wrap round.

    def in_window(products: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(products, WINDOW_SAMPLES, mode="constant")

    energy = in_window(values**2)
    energy *= energy > 1e-14  # Running sums leave rounding residue where there is nothing.
    total = np.ones(values.shape)
    for axis in axes:
        following = np.minimum(np.arange(values.shape[axis]) + 1, values.shape[axis] - 1)
        following[-1] -= 1  # The last trace has only the one before it.
        best = np.full(values.shape, np.nan)
        for lag in range(-_STEEPEST, _STEEPEST + 1):
            other, its_energy = (np.roll(each.take(following, axis), lag, -1) for each in (values, energy))
            best = np.fmax(best, ratio(in_window(values * other), np.sqrt(energy * its_energy)))
        total *= np.clip(best, 0, 1)
    return total[..., _STEEPEST:-_STEEPEST] ** (1 / len(axes))


def along_horizon(values: np.ndarray, samples: np.ndarray, axes: Sequence[int]) -> dict[str, np.ndarray]:
    """For each trace: its amplitude at a fractional sample, and its energy and coherence round it. NaN if empty."""
    reach, last = WINDOW_SAMPLES // 2 + _STEEPEST, values.shape[-1] - 1
    below = np.floor(samples).astype(int)[..., None] + np.arange(-reach, reach + 1)
    slab = np.take_along_axis(values, below.clip(0, last), -1).astype(np.float64) * ((below >= 0) & (below <= last))
    energy = np.mean(slab[..., _STEEPEST:-_STEEPEST] ** 2, axis=-1)
    found = {
        "amplitude": slab[..., reach] + (slab[..., reach + 1] - slab[..., reach]) * (samples % 1),
        "energy": energy,
    }
    if axes:
        found["coherence"] = coherence(slab, axes)[..., reach]
    return {
        name: np.where((energy > 0) & (samples >= 0) & (samples <= last), each, np.nan) for name, each in found.items()
    }


def snr_db(sections: Sequence[np.ndarray]) -> float:
    """From sections of (samples, traces). Signal is what a trace shares with the next, at one dip for each frequency.

    So noise that neighbours share counts as signal, and geology that changes from trace to trace as noise.
    """
    shared = total = 0.0
    for section in sections:
        size = min(_SNR_SAMPLES, len(section))
        frames = sliding_window_view(np.nan_to_num(section).astype(np.float64), size, 0)[:: max(size // 2, 1)]
        spectra = scipy.fft.rfft(frames * hann(size + 2)[1:-1])
        first, second = spectra[:, :-1], spectra[:, 1:]
        if not first.size:
            continue
        starts = np.arange(0, max(first.shape[1] - _SNR_TRACES // 2, 1), _SNR_TRACES)
        shared += np.abs(np.add.reduceat(first * second.conj(), starts, 1)).sum()
        total += np.sum((np.abs(first) ** 2 + np.abs(second) ** 2) * (first * second != 0)) / 2
    return 10 * np.log10(shared / max(total - shared, 1e-6 * total)) if shared else np.nan


def slice_spectrum(cube: np.ndarray) -> np.ndarray:
    """The kx-ky power of (x, y, time) samples over positive frequencies, which puts a dip on one side of zero."""
    taper = np.outer(*(tukey(n + 2, 0.5)[1:-1] for n in cube.shape[:2]))[..., None]
    return np.mean(np.abs(scipy.fft.rfftn(cube * taper)) ** 2, axis=-1)


def mirrored(spectrum: np.ndarray) -> np.ndarray:
    """The power at -k."""
    return np.roll(np.flip(spectrum), 1, (0, 1))


def footprint_shares(before: np.ndarray, after: np.ndarray, removed: np.ndarray) -> tuple[float, float]:
    """From `slice_spectrum`s: the RMS amplitude of the footprint before and after, as shares of the input's.

    Footprint stands above the other azimuths, unlike noise. It is told from dips by being as strong at -k as at k, or
    else by having been removed.
    """
    radius = np.hypot(*np.ix_(*map(scipy.fft.fftfreq, before.shape)))
    _, rings = np.unique(np.rint(radius * min(before.shape)), return_inverse=True)

    def background(spectrum: np.ndarray) -> np.ndarray:
        return np.array(ndimage.median(spectrum, rings, range(rings.max() + 1)))[rings]

    even = np.minimum(before, mirrored(before)) > _PEAK_OVER_BACKGROUND * background(before)
    gone = (removed > _PEAK_OVER_BACKGROUND * background(removed)) & (removed > after)
    peaks = (even | gone) & (radius >= _LEAST_WAVENUMBER)
    first, second = (max(np.sum((each - background(each))[peaks]), 0) / (before.sum() or 1) for each in (before, after))
    return float(np.sqrt(first)), float(np.sqrt(second))

"""Steps in amplitude that the result has and the input has not, along whole lines or at one time."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import convolve1d, median_filter

from seisdask.qc.metrics.sites import Sites, ratio
from seisdask.qc.pair import Block

_MOST_STEP = 0.15
_LAGS = (1, 2, 4)  # A seam's flank may be spread over this many lines.
# A step must be this many times the result's usual one from line to line, and this many standard errors.
_OVER_USUAL, _STANDARD_ERRORS = 4.0, 3.0
# The samples of a line, and the traces of a time slice, that count as one in a band-limited and shared noise.
_CORRELATED_SAMPLES, _CORRELATED_TRACES = 3, 6
_FEWEST_LINES, _STEADY_SAMPLES = 10, 41

Scores = tuple[np.ndarray, np.ndarray, np.ndarray]  # With the size of each step, and its index.


def line_sums(core: Block) -> list[np.ndarray]:
    """Along each axis: the sums of after², removed x after and removed², and the number of samples."""
    after, removed = (core.after * core.recorded).astype(np.float64), core.removed.astype(np.float64)
    traces, times = [], []
    for first, second in ((after, after), (removed, after), (removed, removed), (core.recorded, core.recorded)):
        product = first * second
        traces.append(product.sum(axis=-1))
        times.append(product.sum(axis=tuple(range(after.ndim - 1))))
    space = range(1, after.ndim)
    return [*(np.sum(traces, axis=tuple(other for other in space if other != axis)) for axis in space), np.array(times)]


def seams(sums: list[np.ndarray], axes: list[int]) -> Sites:
    """Between the lines along each of `axes`, and in time."""
    found, time = Sites(), len(sums) - 1
    for axis in (*axes, time) if axes else ():
        for score, size, at in _in_time(sums[axis]) if axis == time else _between_lines(sums[axis]):
            found.add(Sites.among(score, size, [at if each == axis else None for each in range(len(sums))]))
    return found


def _gain_and_noise(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The input is taken to be the result over a gain, plus noise. The noise's energy is a ratio to the signal's."""
    after, shared, removed, _ = sums
    gain = ratio(after, after + shared)
    return gain, np.maximum(ratio(removed - shared * ratio(shared, after), after) * gain**2, 0)


def _between_lines(sums: np.ndarray) -> Iterator[Scores]:
    """Removing footprint also changes the gain from line to line, but leaves no step in the result."""
    gain, noise = _gain_and_noise(sums)
    variance = ratio(noise * _CORRELATED_SAMPLES, sums[3]) * gain**2
    level, gain = np.log(np.where(gain > 0, [np.sqrt(ratio(sums[0], sums[3])), gain], np.nan))
    for lag in _LAGS:
        step, made = level[lag:] - level[:-lag], gain[lag:] - gain[:-lag]
        if np.isfinite(step).sum() < _FEWEST_LINES:
            continue
        usual = 1.48 * max(np.nanmedian(np.abs(each)) for each in (step, made))  # As a standard deviation.
        error = np.sqrt(variance[lag:] + variance[:-lag])
        least = np.maximum(np.maximum(_STANDARD_ERRORS * error, np.abs(step) / 2), max(_MOST_STEP, _OVER_USUAL * usual))
        new = np.minimum(np.abs(step), made * np.sign(step))
        yield new / least, 1 - np.exp(-np.abs(made)), np.arange(len(step)) + (lag + 1) // 2


def _in_time(sums: np.ndarray) -> Iterator[Scores]:
    """Geology changes the amplitude from one time to the next, so here the loss itself is tested."""
    sums = convolve1d(sums, np.ones(3), mode="constant")
    gain, noise = _gain_and_noise(sums)
    # Noise that was partly removed resembles the result, and does so steadily. A seam does so only briefly.
    steady = np.maximum(median_filter(np.nan_to_num(ratio(sums[1], sums[3])), _STEADY_SAMPLES, mode="mirror"), 0)
    gain = ratio(sums[0], sums[0] + sums[1] - steady * sums[3])
    clear = (noise < 1) & (sums[0] > 0.01 * sums[0].mean()) & (sums[3] > 10 * _CORRELATED_TRACES)
    if not clear.any():
        return
    # A filter dims a time by up to the noise's share of it. How near this one comes to that shows at the other times.
    share = noise / (1 + noise)
    allowed = share * np.clip(2 * np.median(((1 - gain) / (share + 1e-6))[clear]), 0, 1)
    error = np.sqrt(ratio(noise * _CORRELATED_TRACES * 2, sums[3])) * gain
    score = (1 - gain - allowed - _STANDARD_ERRORS * error) / _MOST_STEP
    # Noise that all traces share, such as a bias, raises some times as it lowers others.
    score = np.minimum(
        score,
        np.abs(np.log(gain))
        / (2 * np.log(np.max(gain, where=(gain > 1) & (sums[0] > 0.1 * sums[0].mean()), initial=1.01))),
    )
    yield np.where(clear, score, np.nan), 1 - gain, np.arange(len(gain))

"""The power of each slope and of the noise, learned from the recorded traces, and the prediction that follows.

Slopes are in samples a trace. Powers are (frequency, frame, slope), and the noise is (frequency, frame).
"""

import math
from functools import lru_cache

import numpy as np

from seisdask.methods.fk_fill.frames import Frames
from seisdask.ops.hermitian import autocorrelation, solve_toeplitz

# Neighbouring slopes differ by this many dominant periods from end to end of a line.
_SLOPE_STEP_PERIODS = 0.2
# At first, power falls to half at this slope, in dominant periods a trace: where nothing decides, gentle dips win.
_FIRST_WIDTH_PERIODS = 0.15
_FIRST_NOISE = 0.1
# A frequency or frame counts in the slopes by its energy to this power. At 0, leakage into quiet ones would mislead.
_SAY = 0.25
# Noise over signal, in variance. With less, float32 could not solve the system.
_LEAST_NOISE = 2e-5
_MISSING = 1e6  # The noise that stands for a missing trace.
# Standard deviations of the averaging that steadies an update: over frames, and over frequency bins for the slopes
# and for the levels. Wider is steadier, and follows curved or dispersive events less well.
_FRAMES, _SLOPE_BINS, _LEVEL_BINS = 1.2, 6.0, 1.3


class SlopeSpectrum:
    def __init__(self, frames: Frames, period: float, max_slope: float) -> None:
        """`period` is the dominant one, in samples."""
        self._frames = frames
        step = _SLOPE_STEP_PERIODS * period / len(frames.values)
        reach = math.ceil(max_slope / step)
        self._waves = _plane_waves(len(frames.values), tuple(frames.cycles), step, reach)
        first = 1 / (1 + (step * np.arange(-reach, reach + 1) / (_FIRST_WIDTH_PERIODS * period)) ** 2)
        self._power = np.tile(((1 - _FIRST_NOISE) * first / first.sum()).astype(np.float32), (*frames.energy.shape, 1))
        self._noise = np.full(frames.energy.shape, _FIRST_NOISE, np.float32)
        self._unrecorded = _as_noise(frames.recorded_share)
        self._say = ((frames.energy / frames.energy.max()) ** _SAY)[..., None]

    def update(self, across_all_frequencies: bool) -> None:
        """Multiply each power by the power seen along its slope, over what the model expects there.

        This is MacKay's fixed point for the likeliest variances, with both sides averaged over their neighbours.
        """
        _, weights, inverse, inverse_sums = self._solve()
        seen, expected = (self._power * self._stack_power(lags) for lags in (autocorrelation(weights), inverse_sums))
        level = self._power.sum(axis=-1) * _step(seen.sum(axis=-1), expected.sum(axis=-1), _LEVEL_BINS, 0)
        seen, expected = self._say * seen, self._say * expected
        if across_all_frequencies:
            seen, expected = seen.sum(axis=0, keepdims=True), expected.sum(axis=0, keepdims=True)
        self._power *= _step(seen, expected, _SLOPE_BINS, _FRAMES)
        self._power *= (level / self._power.sum(axis=-1))[..., None]
        self._power += 1e-9
        seen, expected = (self._noise * each.sum(axis=(0, 1)) for each in (np.abs(weights) ** 2, inverse))
        self._noise = self._noise * _step(seen, expected, _LEVEL_BINS, _FRAMES) + 1e-6

    def weigh_mutes(self) -> None:
        """From now on a mute counts for what it cuts from the events found so far, which may be nothing."""
        if self._frames.has_mutes:
            self._unrecorded = _as_noise(self._frames.share_of(self.predict()[0]))

    def predict(self) -> tuple[np.ndarray, float]:
        """The signal in every trace, and the mean squared error of predicting a recorded trace from the others."""
        noise, weights, inverse, _ = self._solve()
        counts = self._frames.recorded_share
        errors = counts * self._frames.energy * np.abs(weights / inverse) ** 2
        return self._frames.values - noise * weights, float(errors.sum() / counts.sum()) + 1e-12

    def _solve(self) -> tuple[np.ndarray, ...]:
        """With C for the covariance of a line: its noise, `C^-1 d`, and `C^-1`'s diagonal and sums by lag."""
        values = self._frames.values
        lags = (self._power @ self._waves).view(np.complex64).transpose(2, 0, 1)[:, None]
        noise = self._noise + _LEAST_NOISE * lags[0, 0].real + self._unrecorded
        flat = (np.broadcast_to(each, values.shape).reshape(len(values), -1) for each in (lags, noise, values))
        return noise, *(each.reshape(values.shape) for each in solve_toeplitz(*flat))

    def _stack_power(self, lags: np.ndarray) -> np.ndarray:
        """The power of a stack along each slope, from the (lag, line, frequency, frame) autocorrelations."""
        one_sided = np.ascontiguousarray(lags.sum(axis=1).transpose(1, 2, 0))
        one_sided[..., 1:] *= 2
        return np.maximum(one_sided.view(np.float32) @ self._waves.mT, 0)


def _as_noise(recorded_share: np.ndarray) -> np.ndarray:
    """What a mute has cut from a frame counts as noise."""
    return (1 - recorded_share) / (recorded_share**2 + 1 / _MISSING)


def _step(seen: np.ndarray, expected: np.ndarray, bins: float, frames: float) -> np.ndarray:
    """The ratio of two arrays of (frequency, frame, ...), each averaged over about so many bins and frames."""

    def averaged(values: np.ndarray) -> np.ndarray:
        over_frames = _gaussian(values.shape[1], frames) @ values.reshape(*values.shape[:2], -1)
        return (_gaussian(len(values), bins) @ over_frames.reshape(len(values), -1)).reshape(values.shape)

    return np.clip(averaged(seen) / (averaged(expected) + 1e-12), 0.1, 10)


@lru_cache(maxsize=64)
def _gaussian(size: int, width: float) -> np.ndarray:
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / max(width, 1e-3)
    return np.where(distance < 4, np.exp(-0.5 * np.minimum(distance, 4) ** 2), 0).astype(np.float32)


@lru_cache(maxsize=8)
def _plane_waves(traces: int, cycles: tuple[float, ...], step: float, reach: int) -> np.ndarray:
    """(frequency, slope, lag), with each lag's real and imaginary parts side by side."""
    turns = np.multiply.outer(np.outer(cycles, step * np.arange(-reach, reach + 1)), np.arange(traces))
    return np.exp(2j * np.pi * turns).astype(np.complex64).view(np.float32)

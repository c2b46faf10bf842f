"""One shot record in time and frequency, and the power that its reflections alone would have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisdask.ops.arrays import power
from seisdask.ops.matrices import blur_matrix
from seisdask.ops.short_time import ShortTime
from seisdask.ops.shot_records import since_first_arrival, smoothed

FEWEST_TRACES = 8
_FRAME_MS = 192.0  # Longer parts the roll's band from the signal's better, and blurs the edge of the cone.
ABOVE_ROLL_HZ = 30.0  # Ground roll has little of its power above this.
_SIGNAL_BAND = 0.01  # The frequencies with at least this share of the strongest one's power.
_CLEAN_BINS = 0.3  # At least this share of the signal's band is taken to be free of ground roll.
_LOUDEST = 4.0  # Roll leaks into every frequency, so a frame with roll is allowed at most this times the usual level.
_FLOOR = 1e-12


def levels_of(cells: np.ndarray) -> np.ndarray:
    """The power round each cell, on its own trace."""
    return smoothed(power(cells), 0, 0.8, 0.5) + np.float32(_FLOOR)


@dataclass(frozen=True)
class Record:
    """The live traces of one shot, in order along the spread."""

    traces: np.ndarray
    live: np.ndarray
    dt_ms: float
    start_ms: float

    @cached_property
    def transform(self) -> ShortTime:
        return ShortTime.lasting(_FRAME_MS, self.dt_ms)

    @cached_property
    def cells(self) -> np.ndarray:
        return self.transform.spectra(self.traces)

    @cached_property
    def levels(self) -> np.ndarray:
        return levels_of(self.cells)

    @property
    def hertz(self) -> np.ndarray:
        return self.transform.hertz(self.dt_ms)

    @property
    def seconds(self) -> np.ndarray:
        """The time of each frame since the shot."""
        return (self.start_ms + self.dt_ms * self.transform.centres(self.traces.shape[-1])) / 1000

    @property
    def frame_s(self) -> float:
        return self.transform.length * self.dt_ms / 1000

    @cached_property
    def arrived(self) -> np.ndarray:
        """Which frames of each trace are live, and no earlier than its first arrival."""
        total = self.levels[..., self.hertz >= min(ABOVE_ROLL_HZ, self.hertz[-1])].sum(axis=-1)
        return since_first_arrival(total) & self.unmuted

    @cached_property
    def unmuted(self) -> np.ndarray:
        """Which frames of each trace are mostly live."""
        return self.transform.unmuted(self.live)[..., 0]


def reflection_power(levels: np.ndarray, clean: np.ndarray, quantile: float) -> np.ndarray:
    """The power that each cell would have without ground roll, judged from the frames marked `clean`.

    Its spectrum is this quantile of theirs at the same time. Its level is the cell's own frame's, at the
    frequencies where that is lowest, so it follows the decay with offset and the first arrivals.
    """
    clean = clean if clean.any() else np.ones_like(clean)
    logs, counts = np.log(levels), clean.sum(axis=0)
    ranked = np.sort(np.where(clean[..., None], logs, np.inf), axis=0)
    spectra = np.where(counts[:, None] > 0, ranked[(quantile * counts).astype(int), np.arange(len(counts))], 0)
    # A time with few clean traces borrows its spectrum from others.
    weights = (blur_matrix(len(counts), 1.5) + 1e-4) * counts**2
    spectra = (weights @ spectra / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    usual = counts @ spectra / counts.sum()
    band = usual > usual.max() + np.log(_SIGNAL_BAND)
    level = np.sort((logs - spectra)[..., band], axis=-1)[..., int(_CLEAN_BINS * band.sum()), None]
    loudest = np.median(level[clean]) + np.float32(np.log(_LOUDEST))
    level = np.where(clean[..., None], level, np.minimum(level, loudest))
    expected = spectra + level
    return np.exp(expected + np.median((logs - expected)[clean], axis=0))

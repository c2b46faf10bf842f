"""Taking the ground roll out of a record, once its cone is known."""

from dataclasses import dataclass

import numpy as np

from seisdask.methods.ground_roll.modes import predicted_mode
from seisdask.methods.ground_roll.record import FEWEST_TRACES, Record, levels_of, reflection_power
from seisdask.ops.arrays import power
from seisdask.ops.shot_records import TINY, mended, smoothed

# These were chosen on modelled roll over field sections and modelled shots. Each trades roll left against signal lost.
_MARGIN = 2.0  # A cell is left alone up to this many times the reflections' power.
_MARGIN_AFTER_MODE = 0.6  # A cell that did hold roll is trusted less.
_MODE_ERROR = 0.03  # The share of the roll's power that subtracting a mode is taken to leave, at the least.
_MODES = 2
_REFLECTION_SPEED = 2.5  # Reflections cross the spread at least this many times as fast as the cone's edge.

_VELOCITY_RANGE = 10.0  # With no slow edge, phase velocities are scanned down to the fast edge's over this.
_PHASE_LEAD = 1.5  # Phase velocities are higher than the group velocities that draw the cone.
_FEWEST_OUTSIDE = 0.1  # With a smaller share of the record outside the cone, its quietest traces stand in.


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Where a record may be changed. Velocities are in distance a second."""

    min_velocity: float | None
    max_velocity: float
    min_hz: float
    max_hz: float


def ground_roll(record: Record, distance: np.ndarray, limits: Limits) -> np.ndarray:
    """The ground roll in one record, as traces."""
    transform, samples = record.transform, record.traces.shape[-1]
    cone = record.seconds > distance[:, None] / limits.max_velocity - record.frame_s / 2
    if limits.min_velocity:
        cone &= record.seconds < distance[:, None] / limits.min_velocity + 1.5 * record.frame_s
    outside = record.arrived & ~cone
    if outside.sum() > _FEWEST_OUTSIDE * record.arrived.sum():
        signal = reflection_power(record.levels, outside, 0.5)
    else:
        signal = reflection_power(record.levels, record.arrived, 0.25)
    band = (limits.min_hz <= record.hertz) & (record.hertz <= limits.max_hz)
    roll_power = (cone[..., None] & band) * np.maximum(record.levels - _MARGIN * signal, 0)

    steps = np.abs(np.diff(distance))
    moveout_s = np.maximum(steps, np.median(steps)) / (_REFLECTION_SPEED * limits.max_velocity)
    most_phase = 2 * np.pi * record.hertz * moveout_s[:, None, None]

    def reflections(cells: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return mended(cells, np.where(noise > 0, signal, smoothed(levels_of(cells), 1.0, 0, 0)), noise, most_phase)

    cells, noise, hit = record.cells.copy(), roll_power, roll_power.any(axis=(1, 2))
    velocities = (limits.min_velocity or limits.max_velocity / _VELOCITY_RANGE, _PHASE_LEAD * limits.max_velocity)
    for _ in range(_MODES if hit.sum() >= FEWEST_TRACES else 0):
        roll = (cells - reflections(cells, noise))[hit]
        traces = transform.traces(roll, samples)
        mode = predicted_mode(traces, distance[hit], record.dt_ms, velocities, 1.5 * limits.max_hz)
        cells[hit] -= (roll_power / record.levels)[hit] * _matched(transform.spectra(mode), roll)
        left = np.maximum(levels_of(cells) - _MARGIN_AFTER_MODE * signal, 0) + _MODE_ERROR * roll_power
        noise = np.minimum(roll_power, left)
    return transform.traces(record.cells - reflections(cells, noise), samples) * record.live


def _matched(model: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The model, scaled locally to fit the cells. Where the roll is not coherent, that takes it to zero."""
    total = smoothed(power(cells), 0, 1.5, 0.7) + np.float32(TINY)
    cross, own = (
        smoothed(smoothed(each, 0, 1.5, 0.7) / total, 2.0, 0, 0) for each in ((cells * model.conj()).real, power(model))
    )
    return model * np.clip(cross / (own + np.float32(0.02)), 0, 1.5)

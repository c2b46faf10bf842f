"""Finding the cone of ground roll: low frequencies that stand out along a line from the source, and not ahead of it.

Distances are in the survey's units of offset. A record without offsets has them counted in traces from its source.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from seisdask.methods.ground_roll.record import ABOVE_ROLL_HZ, Record, reflection_power

_LOW_HZ = 22.0  # Ground roll is looked for below this. Once found, it is followed to higher frequencies.
_EXCESS = (2.0, 8.0)  # Low frequencies from this many times the reflections' power are roll: perhaps, and surely.
_NEGLIGIBLE = 0.003  # Frequencies under this share of the reflections' peak power are too weak to count as roll.
_DOMINANT_SHARE = (0.7, 0.85)  # Beside the source, this much of the power lies below `ABOVE_ROLL_HZ`,
_DOMINANT_EXCESS = (6.0, 20.0)  # and it is this many times the usual.
_DELAY_S = 0.05  # The middle of a wavelet of ground roll comes about this long after its onset.
_AHEAD = 0.4  # At this share of the roll's travel time, a trace must be free of it.
_HIGH_HZ = 45.0
_BODY_WAVES = 0.2  # Above that frequency, a trace must have had this share of its power at the roll well before it.
_MISS = 0.25  # What a trace without roll takes off a line's score. One with it adds the rest of 1.
_LEAST_SCORE = 1.5  # Stacked sections scored up to 1.1, and raw land shots with a clear cone from 1.5 to 5.
_LEAST_TRAVEL = 2.0  # The roll must be followed to this many times the distance at which it is first seen.
_EDGE = 0.4  # The cone's fast edge is where the score has fallen to this share of the best.
_FAST_MARGIN = 1.5  # A dispersed wave's weak, low frequencies outrun that edge.
_BAND_EDGE = (
    4.0  # The band ends where nine in ten of the roll's cells are under this many times the reflections' power.
)
_MOST_HZ = 60.0  # What stands out to a higher frequency than this is not ground roll.
_GAPS = (0, 1, 3, 8, 20)  # Traces between an end-on spread and its source.
_STEP = 2 ** (1 / 6)  # Between the velocities that are tried.


@dataclass(frozen=True)
class Cone:
    score: float
    velocity: float  # Of its clearest line, in distance a second.
    max_velocity: float
    max_hz: float
    distance: np.ndarray  # Of each trace.

    @property
    def found(self) -> bool:
        return self.score >= _LEAST_SCORE


def possible_distances(record: Record, places: np.ndarray) -> list[np.ndarray]:
    """Distances in traces from each likely source: beyond either end, or where the first low frequencies are strongest.

    `places` numbers the record's traces along the spread.
    """
    early = record.levels[:, record.seconds < record.seconds[0] + 1.5 * record.frame_s]
    loudest = gaussian_filter1d(np.log(early[..., record.hertz < 2 * _LOW_HZ].sum(axis=(1, 2)) + 1e-12), 1.0).argmax()
    sources = [places[loudest], *(places[0] - gap for gap in _GAPS), *(places[-1] + gap for gap in _GAPS)]
    return [np.abs(places - source).astype(float) for source in dict.fromkeys(sources)]


def clearest_cone(record: Record, distances: list[np.ndarray]) -> Cone:
    """The cone with the best score, for any of these guesses at the traces' distances."""
    reflections = reflection_power(record.levels, record.arrived, 0.25)
    expected = reflections + _NEGLIGIBLE * reflections.max(axis=-1, keepdims=True)
    excess = np.where(record.arrived[..., None], record.levels / expected, 1)
    low = record.hertz < max(_LOW_HZ, record.hertz[0] + 1)
    low_excess = excess[..., low].mean(axis=-1)
    rolling = _ramp(low_excess, _EXCESS)
    dominant = _dominant(record, low_excess)
    scans = [(*_line_scores(record, rolling, dominant, each), each) for each in distances]
    velocities, scores, distance = max(scans, key=lambda scan: scan[1].max())
    best = int(scores.argmax())
    edge = best + int(np.argmax(np.r_[scores[best:], 0] <= _EDGE * scores[best]))
    max_velocity = _FAST_MARGIN * velocities[max(edge - 1, best)]

    in_roll = (rolling > 0.5) & (record.seconds > distance[:, None] / max_velocity)
    strong = np.quantile(excess[in_roll], 0.9, axis=0) if in_roll.any() else np.ones(len(record.hertz))
    peak = int(strong[low].argmax())
    last = min(peak + int(np.argmax(np.r_[strong[peak:], 0] < _BAND_EDGE)), len(strong) - 1)
    max_hz = float(record.hertz[last])
    # Where noise hides the quiet parts of a record, its reflections stand out too, but over their whole band.
    score = float(scores[best]) if max_hz < _MOST_HZ else 0.0
    return Cone(score, float(velocities[best]), float(max_velocity), max_hz, distance)


def _ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """From 0 at the first end to 1 at the second, on a logarithmic scale."""
    return np.interp(np.log(values), np.log(ends), [0, 1])


def _dominant(record: Record, low_excess: np.ndarray) -> np.ndarray:
    """A weight from 0 to 3, for frames that are mostly low frequencies, far stronger than expected.

    They may stand out from the frame's own spectrum, or from the other traces. Both together is the best proof.
    """
    low_power = record.levels[..., record.hertz < max(ABOVE_ROLL_HZ, record.hertz[0] + 1)].sum(axis=-1)
    over_others = low_power / np.median(low_power, axis=0)
    either, both = (_ramp(pick(low_excess, over_others), _DOMINANT_EXCESS) for pick in (np.maximum, np.minimum))
    return (either + 2 * both) * _ramp(low_power / record.levels.sum(axis=-1), _DOMINANT_SHARE)


def _line_scores(
    record: Record, rolling: np.ndarray, dominant: np.ndarray, distance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rising velocities, and for each about how many traces in a row, from the source out, show roll at its time.

    `rolling` says from 0 to 1 how surely each frame of each trace holds roll, and `dominant` is `_dominant`.
    """
    seconds, frame_s, order = record.seconds, record.frame_s, np.argsort(distance, kind="stable")
    ranked, last_s = distance[order], max(seconds[-1] - frame_s / 2, frame_s)
    slowest, fastest = max(ranked[3], 1e-3 * ranked[-1]) / last_s, ranked[-1] / (2 * frame_s)
    velocities = slowest * _STEP ** np.arange(max(1, np.log(fastest / slowest) / np.log(_STEP)))
    arrival = _DELAY_S + ranked / velocities[:, None]
    ahead = _AHEAD * arrival - frame_s / 4

    def at(values: np.ndarray, times: np.ndarray) -> np.ndarray:
        frames = np.rint((times - seconds[0]) / (seconds[1] - seconds[0])).astype(int)
        return values[order, frames.clip(0, len(seconds) - 1)]

    # Low frequencies at the first arrival or at a mute are refractions, or stretch. Body waves come well before roll.
    high = record.levels[..., record.hertz > _HIGH_HZ].sum(axis=-1)
    outrun = at(np.maximum.accumulate(high, axis=1), ahead) >= _BODY_WAVES * at(high, arrival)
    evidence = np.maximum(at(rolling, arrival) - at(rolling, ahead), 0) * outrun * at(record.unmuted, ahead)

    # Nearer the source than this, the frame ahead of the roll overlaps it.
    judged = (arrival > frame_s) & (arrival < last_s) & (_AHEAD * arrival > seconds[0])
    nearest = ranked[judged.argmax(axis=1), None]
    totals = np.cumsum((evidence - _MISS) * judged, axis=1)
    scores = totals.max(axis=1, where=ranked >= _LEAST_TRAVEL * nearest, initial=0)

    # Roll rules the traces beside the source, unlike a first arrival or a patch of geology along a line.
    beside_source = at(dominant, np.maximum(arrival, frame_s / 2)).mean(axis=1, where=ranked <= nearest)
    # In a dense spread a small patch covers many traces, so only those count that are a tenth of a frame apart.
    span_s = arrival.max(axis=1, where=judged, initial=0) - _DELAY_S - nearest[:, 0] / velocities
    density = np.clip(span_s / (0.1 * frame_s * np.maximum(judged.sum(axis=1), 1)), 0, 1)
    return velocities, scores * beside_source * density

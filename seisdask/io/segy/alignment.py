"""Traces whose headers give them delays or weights of their own, brought to one axis and one scale, and back."""

from dataclasses import dataclass

import numpy as np

from seisdask.io.segy import fields as f

MOST_WEIGHT_BITS = 40  # A weighting factor beyond this is some other use of its bytes.
# A delay that is not a whole number of samples is interpolated, by a sinc of 24 taps under a Kaiser window. That is
# good to a thousandth up to 80% of the Nyquist frequency.
_HALF_TAPS, _KAISER_BETA = 12, 7.0
_WHOLE = 1e-3  # A shift this near a whole number of samples is one.


@dataclass(frozen=True)
class Alignment:
    """`headers` are rows of trace headers, in the byte order `order`, of a SEG-Y file or with `is_su` an SU file."""

    start: float
    interval: float
    samples: int  # Of the common axis.
    shifts: bool  # Whether delays vary.
    weights: bool  # Whether the trace weighting factor does.

    def aligned(self, stored: np.ndarray, headers: np.ndarray, order: str, is_su: bool) -> np.ndarray:
        """Traces on the common axis, with zeros where they were not recorded."""
        traces = np.ldexp(stored, -_weight_bits(headers, order)) if self.weights else stored
        if not self.shifts:
            return traces
        whole, fraction = self.shifts_of(headers, order, is_su, stored.shape[1])
        out = np.zeros((len(traces), self.samples), np.float32)
        np.put_along_axis(out, whole[:, None] + np.arange(stored.shape[1]), _delayed(traces, fraction), axis=1)
        return out

    def stored(self, aligned: np.ndarray, headers: np.ndarray, order: str, is_su: bool, length: int) -> np.ndarray:
        """The `length` samples that each trace's header stands for."""
        traces = aligned
        if self.shifts:
            whole, fraction = self.shifts_of(headers, order, is_su, length)
            traces = _delayed(np.take_along_axis(aligned, whole[:, None] + np.arange(length), axis=1), -fraction)
        return np.ldexp(traces, _weight_bits(headers, order)) if self.weights else traces

    def shifts_of(self, headers: np.ndarray, order: str, is_su: bool, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each trace begins on the axis, in whole samples and a fraction. A dead one's delay may be anything."""
        exact = (delays_of(headers, order, is_su) - self.start) / self.interval
        whole = np.rint(exact)
        fraction = np.where(np.abs(exact - whole) < _WHOLE, 0, exact - whole)
        return whole.clip(0, self.samples - length).astype(np.int64), fraction


def delays_of(headers: np.ndarray, order: str, is_su: bool) -> np.ndarray:
    return f.scaled(f.DELAY.get(headers, order), 1 if is_su else f.time_scalar(f.TIME_SCALAR.get(headers, order)))


def _weight_bits(headers: np.ndarray, order: str) -> np.ndarray:
    """N of each trace, whose true values are the stored ones times 2^-N."""
    return f.WEIGHT.get(headers, order).clip(-MOST_WEIGHT_BITS, MOST_WEIGHT_BITS).astype(np.int32)[:, None]


def _delayed(traces: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Each trace later by a fraction of a sample. Mutes stay zero, and what is not finite stays where it is."""
    rows = np.flatnonzero(fractions)
    if not rows.size:
        return traces
    part, length = traces[rows], traces.shape[1]
    finite = np.isfinite(part)
    padded = np.pad(np.where(finite, part, 0), ((0, 0), (_HALF_TAPS, _HALF_TAPS)), "reflect", reflect_type="odd")
    lags = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) + fractions[rows, None]
    taps = np.sinc(lags) * np.i0(_KAISER_BETA * np.sqrt((1 - (lags / _HALF_TAPS) ** 2).clip(0))) / np.i0(_KAISER_BETA)
    taps = taps.astype(np.float32)
    moved = sum(taps[:, k, None] * padded[:, k : k + length] for k in range(2 * _HALF_TAPS + 1))
    zero = np.pad(part == 0, ((0, 0), (1, 1)), constant_values=True)
    muted = zero[:, 1:-1] & (zero[:, :-2] | zero[:, 2:])
    out = traces.copy()
    out[rows] = np.where(finite & ~muted, moved, part)
    return out

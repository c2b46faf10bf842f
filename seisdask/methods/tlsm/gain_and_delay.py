"""Each trace's gain and time shift against its neighbours': measuring them, and undoing them.

Two neighbours with the mean m differ by about `g m + d m'`, where m' is the time derivative, g their step in log
gain and d their step in time. Summed across the window, the steps give a *map* of gain and one of delay for each
time gate, shaped (*traces, gates). The maps hold footprint and geology, such as dip; other modules tell them apart.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from seisdask.ops.arrays import Array, asarray_like, namespace, span, take, to_numpy
from seisdask.ops.cosine import wavenumbers
from seisdask.ops.matrices import along, blur_matrix

# Samples between gates, by the number of space axes. Shorter gates follow footprint that fades with time, but are
# noisier, and a 2D line has no stripe to average along.
_GATE_SPACING = {1: 64, 2: 16}
_TREND_BINS = 10.0  # Steps are measured against their mean over this distance, which takes out regional dip.
_FAULT_MISFIT = 6.0  # A step counts half where its fit is this many times worse than usual, as at a fault.
_LARGEST_LOG_GAIN = 1.0
_LARGEST_DELAY_SAMPLES = 2.0  # Past about this, the series in `corrected` no longer shifts a trace.
_TINY = 1e-12


def gain_and_delay_maps(data: Array) -> dict[str, np.ndarray]:
    """The log gain of each trace, and its delay in samples, for a window with no gaps."""
    steps = [_steps(data, axis) for axis in range(data.ndim - 1)]
    return {kind: _summed([each[i] for each in steps]) for i, kind in enumerate(("gain", "delay"))}


def without_trend(maps: np.ndarray) -> np.ndarray:
    """Maps as `gain_and_delay_maps` would measure them."""
    steps = [np.diff(maps, axis=axis) for axis in range(maps.ndim - 1)]
    return _summed([each - _smoothed(each) for each in steps])


def corrected(data: Array, maps: dict[str, np.ndarray]) -> Array:
    """The window without the gain and delay in these maps. Either may be left out."""
    xp, time = namespace(data), data.ndim - 1
    to_samples = _gates(data.shape[-1], time).T

    def at_samples(values: np.ndarray, limit: float) -> Array:
        return along(to_samples, asarray_like(np.clip(values, -limit, limit).astype(np.float32), data), time)

    if "delay" in maps:  # Taylor's series for data(t + delay).
        delay, term = at_samples(maps["delay"], _LARGEST_DELAY_SAMPLES), data
        for order in range(1, 4 if np.abs(maps["delay"]).max() < 1 else 7):
            term = along(_derivative(data.shape[-1]) / order, term, time) * delay
            data = data + term
    if "gain" in maps:
        data = data * xp.exp(-at_samples(maps["gain"], _LARGEST_LOG_GAIN))
    return data


def _steps(data: Array, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps in log gain and in delay from each trace to the next along `axis`, less their trend."""
    time, samples = data.ndim - 1, data.shape[-1]
    gates, derivative = _gates(samples, time), _derivative(samples)
    first, second = data[span(axis, None, -1)], data[span(axis, 1, None)]
    total, difference = first + second, second - first
    # The fit is against a pilot of other traces, so that the pair's own random noise does not bias it.
    pilot = _pilot(total, 1 - axis, 1) if time == 2 else _pilot(total, axis, 2)
    total_slope, pilot_slope = (along(derivative, each, time) for each in (total, pilot))

    def gated(values: Array, matrix: np.ndarray = gates) -> np.ndarray:
        return to_numpy(along(matrix, values, time)).astype(np.float64)

    # By parts, the products of a trace with a slope come from the gates' own slopes.
    power, mixed = np.split(gated(total * pilot, np.concatenate([gates, gates @ derivative / 2])) / 2, 2, axis=-1)
    slope_power = gated(total_slope * pilot_slope) / 2
    with_pilot, with_slope = gated(difference * pilot), gated(difference * pilot_slope)
    determinant = power * slope_power - mixed**2
    usable = (determinant > 0.5 * np.abs(power * slope_power) + _TINY) & (power > 0)
    determinant = np.where(usable, determinant, np.inf)
    gain = (slope_power * with_pilot - mixed * with_slope) / determinant
    delay = (mixed * with_pilot - power * with_slope) / determinant

    energy = gated(difference * difference) + 1e-3 * np.abs(power)
    misfit = np.maximum(energy - 0.9 * (gain * with_pilot - delay * with_slope) / 4, 0.1 * energy)
    misfit = misfit / np.where(usable, power, _TINY)
    traces = tuple(range(time))
    weights = usable / (1 + (misfit / (_FAULT_MISFIT * np.median(misfit, axis=traces) + _TINY)) ** 2)
    # The fits give 2 tanh(g / 2), and 2 tan(w d / 2) / w at the angular frequency w.
    frequency = np.sqrt(np.abs(slope_power).sum(axis=traces) / (np.abs(power).sum(axis=traces) + _TINY)) + 1e-3
    gain, delay = 2 * np.arctanh(np.clip(gain / 2, -0.6, 0.6)), 2 * np.arctan(frequency * delay / 2) / frequency
    weights = weights.astype(np.float32)
    usual = _smoothed(weights) + 1e-6
    gain, delay = (each.astype(np.float32) for each in (gain, delay))
    gain, delay = (
        (each - _smoothed(weights * each) / usual) * weights / np.maximum(usual, 0.5) for each in (gain, delay)
    )
    return gain, delay


def _pilot(values: Array, axis: int, distance: int) -> Array:
    """The sum of the traces at this distance to either side, or twice the one that there is."""
    place, last = np.arange(values.shape[axis]), values.shape[axis] - 1
    before = np.where(place >= distance, place - distance, place + distance)
    after = np.where(place + distance <= last, place + distance, place - distance)
    return take(values, before, axis) + take(values, after, axis)


def _smoothed(values: np.ndarray) -> np.ndarray:
    for axis in range(values.ndim - 1):
        values = along(blur_matrix(values.shape[axis], _TREND_BINS), values, axis)
    return values


def _summed(steps: list[np.ndarray]) -> np.ndarray:
    """The map whose steps along each axis are nearest to these. Cosines make that solve diagonal."""
    axes = tuple(range(len(steps)))
    divergence = sum(-np.diff(each, axis=axis, prepend=0, append=0) for axis, each in enumerate(steps))
    divergence = np.asarray(divergence, np.float32)
    laplacian = np.asarray(sum(np.ix_(*(4 * np.sin(wavenumbers(n) / 2) ** 2 for n in divergence.shape[:-1]))))
    laplacian.flat[0] = np.inf
    return scipy.fft.idctn(scipy.fft.dctn(divergence, axes=axes) / laplacian[..., None], axes=axes)


@lru_cache(maxsize=64)
def _gates(samples: int, space_axes: int) -> np.ndarray:
    """Overlapping triangles in time, one a row, that sum to one. The first and the third never overlap."""
    centres = np.linspace(0, samples - 1, max(1 + round(samples / _GATE_SPACING[space_axes]), 3))
    return np.maximum(1 - np.abs(np.arange(samples) - centres[:, None]) / centres[1], 0).astype(np.float32)


@lru_cache(maxsize=64)
def _derivative(samples: int) -> np.ndarray:
    """The time derivative by differences of the eighth order. Each end of a trace is continued by its slope."""
    padded = np.pad(np.eye(samples), ((4, 4), (0, 0)), "reflect", reflect_type="odd")
    stencil = enumerate((4 / 5, -1 / 5, 4 / 105, -1 / 280), start=1)
    differences = [weight * (padded[4 + lag :][:samples] - padded[4 - lag :][:samples]) for lag, weight in stencil]
    return np.sum(differences, axis=0).astype(np.float32)

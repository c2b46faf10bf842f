"""Each trace's gain and time shift against its neighbours': measuring them, and undoing them.

Two neighbours with the mean m differ by about `g m + d m'`, where m' is the time derivative, g their step in log
gain and d their step in time. Summed across the window, the steps give a *map* of gain and one of delay for each
time gate, shaped (window, *traces, gates). They hold footprint and geology, such as dip; other modules part the two.
"""

from functools import lru_cache

import numpy as np

from seisdask.ops.along_axis import quantile_along, sum_along
from seisdask.ops.arrays import Array, at_least, at_most, clipped, constant_like, namespace, power, span, take, to_numpy
from seisdask.ops.cosine import dct_matrix, wavenumbers
from seisdask.ops.matrices import along, blur_matrix
from seisdask.ops.per_window import maxima, spread

# Samples between gates, by the number of space axes. Shorter gates follow footprint that fades with time, but are
# noisier, and a 2D line has no stripe to average along.
_GATE_SPACING = {1: 64, 2: 16}
_TREND_BINS = 10.0  # Steps are measured against their mean over this distance, which takes out regional dip.
_FAULT_MISFIT = 6.0  # A step counts half where its fit is this many times worse than usual, as at a fault.
_LARGEST_LOG_GAIN = 1.0
_LARGEST_DELAY_SAMPLES = 2.0  # Past about this, the series in `corrected` no longer shifts a trace.
_TINY = 1e-12


def gain_and_delay_maps(data: Array) -> dict[str, Array]:
    """The log gain of each trace, and its delay in samples, for a stack of windows with no gaps."""
    slopes = along(_derivative(data.shape[-1]), data, data.ndim - 1)
    steps = [_steps(data, slopes, axis) for axis in range(1, data.ndim - 1)]
    return {kind: _summed([each[i] for each in steps]) for i, kind in enumerate(("gain", "delay"))}


def without_trend(maps: Array) -> Array:
    """Maps as `gain_and_delay_maps` would measure them."""
    steps = [maps[span(axis, 1, None)] - maps[span(axis, None, -1)] for axis in range(1, maps.ndim - 1)]
    return _summed([each - _smoothed(each) for each in steps])


def corrected(data: Array, maps: dict[str, Array]) -> Array:
    """The windows without the gain and delay in these maps. Either may be left out."""
    xp, time = namespace(data), data.ndim - 1
    to_samples = _gates(data.shape[-1], time - 1).T

    if "delay" in maps:  # Taylor's series for data(t + delay), with three more terms where a delay is long.
        long = to_numpy(maxima(xp.abs(maps["delay"]))) >= 1
        delay, term = (
            along(to_samples, clipped(maps["delay"], -_LARGEST_DELAY_SAMPLES, _LARGEST_DELAY_SAMPLES), time),
            data,
        )
        for order in range(1, 7 if long.any() else 4):
            if order == 4:
                delay *= spread(1.0 * long, delay)
            term = along(_derivative(data.shape[-1]) / order, term, time)
            term *= delay
            data = data + term
    if "gain" in maps:
        data = data * xp.exp(along(-to_samples, clipped(maps["gain"], -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN), time))
    return data


def _steps(data: Array, slopes: Array, axis: int) -> tuple[Array, Array]:
    """The steps in log gain and in delay from each trace to the next along `axis`, less their trend."""
    xp, time, samples = namespace(data), data.ndim - 1, data.shape[-1]
    gates, first, second = _gates(samples, time - 1), span(axis, None, -1), span(axis, 1, None)
    total, total_slope, difference = (
        data[first] + data[second],
        slopes[first] + slopes[second],
        data[second] - data[first],
    )
    # The fit is against a pilot of other traces, so that the pair's own random noise does not bias it.
    pilot, pilot_slope = (
        _pilot(each, 3 - axis, 1) if time == 3 else _pilot(each, axis, 2) for each in (total, total_slope)
    )

    # By parts, the products of a trace with a slope come from the gates' own slopes.
    total *= pilot
    level, mixed = along(gates / 2, total, time), along(gates @ _derivative(samples) / 4, total, time)
    slope_level = along(gates / 2, total_slope * pilot_slope, time)
    with_pilot, with_slope = along(gates, difference * pilot, time), along(gates, difference * pilot_slope, time)
    determinant = level * slope_level - power(mixed)
    usable = xp.astype((determinant > 0.5 * xp.abs(level * slope_level) + _TINY) & (level > 0), xp.float32)
    inverse = usable / at_least(determinant, _TINY)
    gain = (slope_level * with_pilot - mixed * with_slope) * inverse
    delay = (mixed * with_pilot - level * with_slope) * inverse

    energy = along(gates, power(difference), time) + 1e-3 * xp.abs(level)
    misfit = xp.maximum(energy - 0.9 * (gain * with_pilot - delay * with_slope) / 4, 0.1 * energy)
    misfit = misfit / at_least(usable * level, _TINY)
    median = quantile_along(xp.reshape(misfit, (data.shape[0], -1, len(gates))), 0.5, 1)
    limit = xp.reshape(_FAULT_MISFIT * median + _TINY, (-1, *[1] * (time - 1), len(gates)))
    weights = usable / (1 + power(at_most(misfit / limit, 1e6)))
    # The fits give 2 tanh(g / 2), and 2 tan(w d / 2) / w at the angular frequency w.
    traces = range(1, time)
    frequency = xp.sqrt(sum_along(xp.abs(slope_level), *traces) / (sum_along(xp.abs(level), *traces) + _TINY)) + 1e-3
    gain, delay = 2 * xp.atanh(clipped(gain / 2, -0.6, 0.6)), xp.atan(frequency / 2 * delay) / (frequency / 2)
    usual = _smoothed(weights) + 1e-6
    share = weights / at_least(usual, 0.5)
    gain, delay = ((each - _smoothed(weights * each) / usual) * share for each in (gain, delay))
    return gain, delay


def _pilot(values: Array, axis: int, distance: int) -> Array:
    """The sum of the traces at this distance to either side, or twice the one that there is."""
    place, last = np.arange(values.shape[axis]), values.shape[axis] - 1
    before = np.where(place >= distance, place - distance, place + distance)
    after = np.where(place + distance <= last, place + distance, place - distance)
    return take(values, before, axis) + take(values, after, axis)


def _smoothed(values: Array) -> Array:
    for axis in range(1, values.ndim - 1):
        values = along(blur_matrix(values.shape[axis], _TREND_BINS), values, axis)
    return values


def _summed(steps: list[Array]) -> Array:
    """The map whose steps along each axis are nearest to these. Cosines make that solve diagonal."""
    lengths = {axis: each.shape[axis] + 1 for axis, each in enumerate(steps, 1)}
    parts = []
    for stepped, part in enumerate(steps, 1):
        for axis, length in lengths.items():
            part = along(np.diff(dct_matrix(length)) if axis == stepped else dct_matrix(length), part, axis)
        parts.append(part)
    laplacian = np.asarray(sum(np.ix_(*(4 * np.sin(wavenumbers(n) / 2) ** 2 for n in lengths.values()))))
    laplacian.flat[0] = np.inf
    maps = sum(parts[1:], parts[0]) / constant_like(laplacian[..., None], parts[0])
    for axis, length in lengths.items():
        maps = along(dct_matrix(length).T, maps, axis)
    return maps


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

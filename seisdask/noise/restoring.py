"""Finding signal in what a kernel removed: whatever is too strong to have been the noise.

Two tests look at the ratio of the removed power to the noise's. One takes a stretch of one trace, and finds faults.
The other takes local f-k spectra, and finds weak events that cross strong ones. Each gives back 1 - 1 / ratio, which is
Wiener's share, wherever the ratio passes a threshold.

Chance also makes some ratios high, and giving those back would undo a kernel's work. So the threshold starts where
chance does not reach, and comes down only as far as the signal found there pays for.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from seisdask.noise.blocks import block_sides, spanned_axes
from seisdask.noise.cells import CELL_SAMPLES, at_samples, cell_means, smoothed
from seisdask.noise.level import DENSE, SPARSE, LocalNoise
from seisdask.noise.wiener import averaged
from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, power, take, to_numpy
from seisdask.ops.local_spectra import LocalSpectra

_STRETCH = 1.8  # Cells of one trace, as a standard deviation, over which the removed power is measured.
_DOWN_THE_TRACE = 5.0  # The same for a fault, which goes on down its trace.
_AROUND = 7.0  # Traces, as a standard deviation on a line, over which a wrong level shows.
_OWN_NOISE = 5.0  # Times the noise's level: beyond this, a trace has spikes or bursts of its own.
# Milder spikes count too where this share of a window has half that, and is this peaked. Gaussian noise gives under 3.
_SPIKY_SHARE, _SPIKY_KURTOSIS = 0.05, 4.0
_AN_EVENT = 0.002  # The least share of a map's cells that a lost event stands out in.
# What both neighbours repeat at this share of its strength, within this many samples, is an arrival and no burst.
_AN_ARRIVAL, _STEEPEST = 0.5, 8
_ALONG_A_SPREAD = ("channel", "offset")
_DENSE_ON_A_MAP = (0.07, 0.11)  # In place of `SPARSE` and `DENSE`.
_BOLD = 0.5  # The lowest threshold, in standard deviations of noise's ratios.
# Where signal is sparse, a kernel removes nearly all the noise, and giving a little back costs many dB. So each of
# these has a value for sparse signal, and one for dense.
_SAFE_DEVIATIONS = (12.0, 3.45)  # The first threshold on one trace.
# The first threshold in spectra, times the highest ratio that chance gives.
_SAFE_ON_A_LINE, _SAFE_ON_A_MAP = (2.2, 1.0), (2.2, 0.65)
_PAY_ON_TRACES, _PAY_IN_SPECTRA = (6.0, 6.0), (1.2, 12.0)  # The most to give back, times what is beyond doubt.
_LEVEL_ERROR_ON_TRACES, _LEVEL_ERROR_IN_SPECTRA = (4.0, 2.0), (4.0, 1.0)  # The most that is put down to the level.


def signal_in(removed: Array, data: Array, live: Array, noise: LocalNoise, by_spectrum: bool) -> Array | None:
    """The part of `removed` to give back, if any. It is zero where `live` is false."""
    xp, energy = namespace(removed), smoothed(cell_means(removed * removed), 0, _STRETCH)
    allowed = np.maximum(noise.variance, np.float32(1e-6) * energy) + 1e-20
    ratios = energy / allowed
    spectrum = noise.spectrum((np.arange(64) + 0.5) / 128)
    scatter = math.sqrt(float(np.mean(spectrum**2)) / (math.sqrt(math.pi) * _STRETCH * CELL_SAMPLES))
    safe = _reached(_by_density(noise, _SAFE_DEVIATIONS), 0.65 * scatter)  # The evidence scatters less than the ratios.
    # On a map the spectra cost more than most kernels, and those lose no sparse event without a trace of it.
    if removed.ndim > 2 and noise.signal_share < SPARSE:
        if not (lost := np.mean(ratios > safe)):
            return None
        by_spectrum = by_spectrum and bool(lost > _AN_EVENT)
    # Where many traces side by side lost more than the noise's level, the level may be what is wrong.
    around = np.maximum(np.exp(smoothed(np.log(np.maximum(ratios, 0.5)), _AROUND / (removed.ndim - 1) ** 1.5, 0)), 1)
    line = spanned_axes(removed.shape)
    steep = line if len(line) == 1 else [axis for axis, name in enumerate(noise.axes) if name in _ALONG_A_SPREAD]
    # On a raw record, first arrivals are as steep and as sudden as any burst.
    if noise.model.ceiling is None and (bursts := _bursts(removed, data, live, allowed, ratios, around, steep)).any():
        removed, ratios = removed * at_samples(~bursts, removed), np.where(bursts, np.float32(1), ratios)

    back = None
    if by_spectrum:
        level = np.clip(around, 1, _by_density(noise, _LEVEL_ERROR_IN_SPECTRA))
        back = _coherent_part(removed, noise, allowed * level)
    if back is not None:
        back *= xp.astype(live, xp.float32)
        removed = removed - back
    ratios /= np.clip(around, 1, _by_density(noise, _LEVEL_ERROR_ON_TRACES))
    evidence = np.minimum(ratios, 10)
    evidence = evidence**0.3 * smoothed(evidence, 0, _DOWN_THE_TRACE) ** 0.7
    bold = _reached(_BOLD, 0.65 * scatter)
    high = evidence[evidence > bold]
    threshold = _threshold(high, np.ones_like(high), safe, bold, _by_density(noise, _PAY_ON_TRACES))
    if threshold is None:
        return back
    shares = _shares(evidence, threshold) * (1 - 1 / np.maximum(ratios, 1)) / (1 - 1 / np.maximum(evidence, 1.001))
    on_traces = at_samples(np.minimum(shares, 1), removed) * removed
    return on_traces if back is None else back + on_traces


def no_louder_than(data: Array, result: Array, live: Array) -> Array:
    """The result, turned down where it is far louder than the data, as when first breaks are smeared ahead."""
    xp = namespace(data)
    recorded = result * xp.astype(live, xp.float32)
    ratios = np.maximum(cell_means(recorded * recorded) / (cell_means(data * data) + 1e-30), 1)
    # Noise may cancel signal for a moment, so up to twice the amplitude is let be.
    gains = np.clip(4 / ratios, ratios**-0.5, 1)
    return result if gains.min() == 1 else result / at_samples(1 / gains, result)


def _bursts(
    removed: Array,
    data: Array,
    live: Array,
    allowed: np.ndarray,
    ratios: np.ndarray,
    around: np.ndarray,
    steep: list[int],
) -> np.ndarray:
    """The cells in which what was removed is spikes or bursts of a trace's own.

    Along the `steep` axes, arrivals may dip too much for a trace's neighbours to predict it.
    """
    own, suspects = np.zeros_like(ratios), np.nonzero((ratios > _OWN_NOISE / 2).any(axis=-1))
    if not suspects[0].size:
        return own > 0
    own[suspects] = _own_noise(removed, data, live, suspects, allowed[suspects], ratios[suspects])
    own[own < 0.5 * ratios] = 0
    own /= np.maximum(around / 3, 1)
    spiky = np.mean(own > _OWN_NOISE / 2) > _SPIKY_SHARE and _kurtosis(removed) > _SPIKY_KURTOSIS
    bursts = own > (1.5 if spiky else _OWN_NOISE)
    if (strong := (ratios > 2 * _OWN_NOISE * around) & ~bursts).any():
        # Bursts side by side can hide each other. But a fault takes no more from a trace than the signal there has.
        bursts |= strong & (ratios * allowed > 6 * smoothed(cell_means((data - removed) ** 2), 1.0, _STRETCH))
    if not spiky and steep and (traces := np.nonzero(bursts.any(axis=-1)))[0].size:
        bursts[traces] &= _steep_coherence(removed, traces, steep) < _AN_ARRIVAL
    return bursts


def _steep_coherence(removed: Array, traces: tuple[np.ndarray, ...], axes: list[int]) -> np.ndarray:
    """For each cell of these traces, how alike it is to both its neighbours along one of these axes, at some dip."""
    values, best = to_numpy(removed), np.zeros(())

    def mean_of(products: np.ndarray) -> np.ndarray:
        return smoothed(cell_means(products), 0, _STRETCH)

    own = values[traces]
    energy = mean_of(own * own)
    for axis in axes:
        sides, size = [], values.shape[axis]
        for step in (1, -1):  # At an edge, the one neighbour stands for both.
            beside = np.abs(size - 1 - np.abs(size - 1 - traces[axis] - step))
            other = values[(*traces[:axis], np.minimum(beside, size - 1), *traces[axis + 1 :])]
            shifts = (np.roll(other, lag, axis=-1) for lag in range(-_STEEPEST, _STEEPEST + 1))
            sides.append(np.maximum.reduce([mean_of(own * each) for each in shifts]))
        best = np.maximum(best, np.minimum(*sides) / (energy + 1e-30))
    return best


def _kurtosis(values: Array) -> float:
    """Within cells, so that a level that varies does not raise it."""
    squares = values * values
    energy = cell_means(squares) + 1e-12
    return float(np.average(cell_means(squares * squares) / energy**2, weights=energy))


def _own_noise(
    removed: Array, data: Array, live: Array, traces: tuple[np.ndarray, ...], allowed: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    """How much of the removed power in these traces is their own noise, as a multiple of what is `allowed`.

    The two traces to one side predict a trace's signal, and none of its spikes. So the product of what was removed with
    the error of that prediction holds the spikes alone. The side that predicts best has no fault in it.
    """
    xp, (*space, samples) = namespace(data), data.shape
    flat = np.ravel_multi_index(traces, space)

    def rows(values: Array, indices: np.ndarray) -> Array:
        return take(xp.reshape(values, (-1, samples)), indices, 0)

    def mean_of(values: Array) -> np.ndarray:
        return smoothed(cell_means(values) / allowed, 0, _STRETCH)

    lost, recorded, complete = rows(removed, flat), rows(data, flat), bool(xp.all(live))
    least, own = np.full_like(ratios, np.inf), ratios.copy()  # With no side to judge by, all is taken for noise.
    for axis, size in enumerate(space):
        for direction in (1, -1):
            inside = (traces[axis] + 2 * direction >= 0) & (traces[axis] + 2 * direction < size)
            step = direction * math.prod(space[axis + 1 :]) * inside
            error = recorded - 2 * rows(data, flat + step) + rows(data, flat + 2 * step)
            usable = inside[:, None]
            if not complete:
                gaps = rows(live, flat) & ~(rows(live, flat + step) & rows(live, flat + 2 * step))
                usable = usable & (smoothed(cell_means(xp.astype(gaps, xp.float32)), 0, _STRETCH) < 0.1)
            misfit = mean_of(error * error)
            better = usable & (misfit < least)
            least, own = np.where(better, misfit, least), np.where(better, mean_of(error * lost), own)
    # Spikes in the predicting traces can hide a trace's own. But no wavelet is as sharp in time as they are.
    sharp = xp.zeros_like(lost)
    sharp[:, 1:-1] = lost[:, :-2] - 2 * lost[:, 1:-1] + lost[:, 2:]
    return np.maximum(own, np.minimum(mean_of(sharp * sharp) / 6, least))


def _coherent_part(removed: Array, noise: LocalNoise, variance: np.ndarray) -> Array | None:
    level, blocks = at_samples(np.sqrt(variance), removed), _blocks(tuple(removed.shape))
    spectra = blocks.forward(removed / level)
    expected = noise.power(blocks.wavenumbers, blocks.frequencies)
    # Short blocks spread a little of the noise everywhere.
    spread = np.float32(0.01) * expected.mean(axis=tuple(range(expected.ndim - 1))) + np.float32(0.003)
    expected = blocks.over_bins(expected + spread)
    ratios = averaged(power(spectra) * asarray_like(1 / expected, removed), blocks)[0]
    scatter, highest = _by_chance(tuple(min(axis.length, 3 * axis.side) for axis in blocks.axes))
    safe, bold = (
        _by_density(noise, _SAFE_ON_A_LINE if removed.ndim == 2 else _SAFE_ON_A_MAP) * highest,
        _reached(_BOLD, scatter),
    )
    if (on_host := to_numpy(ratios)).max() <= safe:
        return None
    high = on_host > bold
    powers = np.broadcast_to(expected, on_host.shape)[high]
    # On a map a kernel removes far more of the noise than on a line, so signal must be denser to pay for as much.
    pay = float(
        np.interp(noise.signal_share, (SPARSE, DENSE) if removed.ndim == 2 else _DENSE_ON_A_MAP, _PAY_IN_SPECTRA)
    )
    threshold = _threshold(on_host[high], powers, safe, bold, pay)
    return None if threshold is None else blocks.inverse(spectra * _shares(ratios, threshold)) * level


def _blocks(shape: tuple[int, ...]) -> LocalSpectra:
    return LocalSpectra(shape, block_sides(shape, 32, 16), 0.5 if len(shape) == 2 else 0.25)


@lru_cache(maxsize=32)
def _by_chance(shape: tuple[int, ...]) -> tuple[float, float]:
    """The scatter of the averaged ratios in pure noise, and the highest of them. Always the same draw."""
    blocks, rng = _blocks(shape), np.random.default_rng(0)
    draws = (rng.standard_normal(shape, np.float32) for _ in range(1 + 50_000 // math.prod(shape)))
    ratios = np.stack([averaged(power(blocks.forward(draw)), blocks)[0] for draw in draws])
    return float(ratios.std()), float(np.quantile(ratios, 1 - 2e-5))


def _by_density(noise: LocalNoise, values: tuple[float, float]) -> float:
    return float(np.interp(noise.signal_share, (SPARSE, DENSE), values))


def _reached(deviations: float, scatter: float) -> float:
    """The ratio that noise passes as often as a normal value passes so many deviations (Wilson and Hilferty)."""
    return (1 + deviations * scatter / 3) ** 3


def _threshold(ratios: np.ndarray, powers: np.ndarray, safe: float, bold: float, pay: float) -> float | None:
    """The lowest threshold, down to `bold`, that gives back at most `pay` times the energy that the safe one does.

    `powers` are the noise's, to which the ratios refer.
    """

    def given_back(threshold: float) -> float:
        over = np.minimum(ratios[passed := ratios > threshold], 4 * safe)
        return float(np.sum(powers[passed] * over * _shares(over, threshold) ** 2))

    if not (budget := pay * given_back(safe)):
        return None
    lower = np.geomspace(safe, bold, 8)[1:].tolist()
    return min([safe, *itertools.takewhile(lambda threshold: given_back(threshold) <= budget, lower)])


def _shares(ratios: Array, threshold: float) -> Array:
    """A little over Wiener's share, since the ratios are averages that blur a peak. It fades in above the threshold."""
    inverse = 1 / at_least(ratios, threshold)
    fade = (threshold * inverse) ** 2
    return at_least((1 - inverse**1.3) * (1 - fade * fade * fade), 0.0)

"""Finding signal in what a kernel removed: whatever is too strong to have been the noise.

Two tests look at the ratio of the removed power to the noise's. One takes a stretch of one trace, and finds faults.
The other takes local f-k spectra, and finds weak events that cross strong ones. Each gives back 1 - 1 / ratio, which is
Wiener's share, wherever the ratio passes a threshold.

Chance also makes some ratios high, and giving those back would undo a kernel's work. So the threshold starts where
chance does not reach, and comes down only as far as the signal found there pays for.
"""

import math
from functools import lru_cache

import numpy as np

from seisdask.noise.blocks import block_sides
from seisdask.noise.cells import CELL_SAMPLES, at_samples, cell_means, smoothed
from seisdask.noise.level import ALL_FREQUENCIES, DENSE, SPARSE, LocalNoise
from seisdask.noise.own_noise import STRETCH, find_bursts, stretch_means
from seisdask.noise.wiener import averaged
from seisdask.ops.arrays import (
    Array,
    as_floats,
    at_least,
    at_most,
    clipped,
    constant_like,
    histogram_of,
    namespace,
    power,
    to_numpy,
    zeros,
)
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.per_window import counts, maxima, spread
from seisdask.ops.stack import Stack, among, only, padded

_DOWN_THE_TRACE = 5.0  # Cells, as a standard deviation, over which a fault goes on down its trace.
_AROUND = 7.0  # Traces, as a standard deviation on a line, over which a wrong level shows.
_AN_EVENT = 0.002  # The least share of a map's cells that a lost event stands out in.
_THRESHOLDS, _BINS_BETWEEN, _BINS_ABOVE = 8, 6, 22  # Those that are tried, and the histogram that judges them.
_DENSE_ON_A_MAP = (0.07, 0.11)  # In place of `SPARSE` and `DENSE`.
_BOLD = 0.5  # The lowest threshold, in standard deviations of noise's ratios.
# Where signal is sparse, a kernel removes nearly all the noise, and giving a little back costs many dB. So each of
# these has a value for sparse signal, and one for dense.
_SAFE_DEVIATIONS = (12.0, 3.45)  # The first threshold on one trace.
# The first threshold in spectra, times the highest ratio that chance gives.
_SAFE_ON_A_LINE, _SAFE_ON_A_MAP = (2.2, 1.0), (2.2, 0.65)
_PAY_ON_TRACES, _PAY_IN_SPECTRA = (6.0, 6.0), (1.2, 12.0)  # The most to give back, times what is beyond doubt.
_LEVEL_ERROR_ON_TRACES, _LEVEL_ERROR_IN_SPECTRA = (4.0, 2.0), (4.0, 1.0)  # The most that is put down to the level.


def signal_in(removed: Array, stack: Stack, noise: LocalNoise, by_spectrum: bool) -> Array | None:
    """The part of `removed` to give back, if any. It is zero where the stack is not live."""
    xp, energy = namespace(removed), stretch_means(removed * removed)
    allowed = xp.maximum(noise.variance, 1e-6 * energy) + 1e-20
    ratios = energy / allowed
    peakedness = np.mean(noise.spectrum(ALL_FREQUENCIES) ** 2, axis=1)
    # The evidence scatters less than the ratios.
    scatter = 0.65 * np.sqrt(peakedness / (math.sqrt(math.pi) * STRETCH * CELL_SAMPLES))
    safe, bold = _reached(noise.by_density(_SAFE_DEVIATIONS), scatter), _reached(_BOLD, scatter)
    suspect, in_spectra = np.ones(len(stack), bool), np.full(len(stack), by_spectrum)
    # On a map the spectra cost more than most kernels, and those lose no sparse event without a trace of it.
    if len(stack.shape) > 2 and (sparse := noise.signal_share < SPARSE).any():
        lost = counts(ratios > spread(safe, ratios)) / math.prod(ratios.shape[1:])
        if not (suspect := ~sparse | (lost > 0)).any():
            return None
        in_spectra = (in_spectra & (~sparse | (lost > _AN_EVENT)))[suspect]
        removed, allowed, ratios, safe, bold = (only(each, suspect) for each in (removed, allowed, ratios, safe, bold))
        stack, noise = stack.only(suspect), noise.only(suspect)

    # Where many traces side by side lost more than the noise's level, the level may be what is wrong.
    around = at_least(xp.exp(smoothed(xp.log(at_least(ratios, 0.5)), _AROUND / (len(stack.shape) - 1) ** 1.5, 0)), 1)
    # On a raw record, first arrivals are as steep and as sudden as any burst.
    if noise.model.ceiling is None and (bursts := find_bursts(removed, stack, allowed, ratios, around)) is not None:
        removed, ratios = removed * at_samples(as_floats(~bursts), removed), xp.where(bursts, 1.0, ratios)

    back = None
    if in_spectra.any():
        variance = allowed * xp.minimum(around, spread(noise.by_density(_LEVEL_ERROR_IN_SPECTRA), around))
        found, back = _coherent_part(only(removed, in_spectra), noise.only(in_spectra), only(variance, in_spectra))
    if back is not None:
        back = padded(among(in_spectra, found), back)
        back = back if stack.is_complete else back * as_floats(stack.live)
        removed = removed - back
    ratios /= xp.minimum(around, spread(noise.by_density(_LEVEL_ERROR_ON_TRACES), around))
    if (shares := _shares_of_traces(ratios, safe, bold, noise.by_density(_PAY_ON_TRACES))) is not None:
        on_traces = at_samples(shares, removed) * removed
        back = on_traces if back is None else back + on_traces
    return None if back is None else padded(suspect, back)


def no_louder_than(stack: Stack, result: Array) -> Array:
    """The result, turned down where it is far louder than the data, as when first breaks are smeared ahead."""
    xp, recorded = namespace(result), result if stack.is_complete else result * as_floats(stack.live)
    ratios = at_least(cell_means(recorded * recorded) / (cell_means(stack.data * stack.data) + 1e-30), 1)
    # Noise may cancel signal for a moment, so up to twice the amplitude is let be.
    if not bool(xp.any(ratios > 4)):
        return result
    return result / at_samples(xp.minimum(at_least(ratios / 4, 1), xp.sqrt(ratios)), result)


def _shares_of_traces(ratios: Array, safe: np.ndarray, bold: np.ndarray, pay: np.ndarray) -> Array | None:
    evidence = at_most(ratios, 10)
    evidence = evidence**0.3 * smoothed(evidence, 0, _DOWN_THE_TRACE) ** 0.7
    if not (found := to_numpy(maxima(evidence)) > safe).any():
        return None
    ratios, evidence = only(ratios, found), only(evidence, found)
    thresholds = _thresholds(evidence, None, safe[found], bold[found], pay[found])
    shares = _shares(evidence, thresholds) * (1 - 1 / at_least(ratios, 1)) / (1 - 1 / at_least(evidence, 1.001))
    return padded(found, at_most(shares, 1))


def _coherent_part(removed: Array, noise: LocalNoise, variance: Array) -> tuple[np.ndarray, Array | None]:
    """The windows that have one, and theirs."""
    xp, is_line = namespace(removed), removed.ndim == 3
    level, blocks = at_samples(xp.sqrt(variance), removed), _blocks(tuple(removed.shape[1:]))
    spectra = blocks.forward(removed / level)
    expected = noise.power(blocks.wavenumbers, blocks.frequencies)
    # Short blocks spread a little of the noise everywhere.
    leaked = 0.01 * xp.mean(expected, axis=tuple(range(1, expected.ndim - 1)), keepdims=True) + 0.003
    expected = blocks.over_bins(expected + leaked)
    ratios = averaged(power(spectra) / expected, blocks)[0]
    scatter, highest = _by_chance(tuple(min(axis.length, 3 * axis.side) for axis in blocks.axes))
    safe = noise.by_density(_SAFE_ON_A_LINE if is_line else _SAFE_ON_A_MAP) * highest
    if not (found := to_numpy(maxima(ratios)) > safe).any():
        return found, None
    spectra, ratios, expected, level, safe = (only(each, found) for each in (spectra, ratios, expected, level, safe))
    # On a map a kernel removes far more of the noise than on a line, so signal must be denser to pay for as much.
    pay = noise.by_density(_PAY_IN_SPECTRA, (SPARSE, DENSE) if is_line else _DENSE_ON_A_MAP)[found]
    thresholds = _thresholds(ratios, expected, safe, np.full_like(safe, _reached(_BOLD, scatter)), pay)
    return found, blocks.inverse(spectra * _shares(ratios, thresholds)) * level


def _blocks(shape: tuple[int, ...]) -> LocalSpectra:
    return LocalSpectra(shape, block_sides(shape, 32, 16), 0.5 if len(shape) == 2 else 0.25)


@lru_cache(maxsize=32)
def _by_chance(shape: tuple[int, ...]) -> tuple[float, float]:
    """The scatter of the averaged ratios in pure noise, and the highest of them. Always the same draw."""
    blocks, rng = _blocks(shape), np.random.default_rng(0)
    draws = (rng.standard_normal(shape, np.float32) for _ in range(1 + 50_000 // math.prod(shape)))
    ratios = np.stack([averaged(power(blocks.forward(draw)), blocks)[0] for draw in draws])
    return float(ratios.std()), float(np.quantile(ratios, 1 - 2e-5))


def _reached(deviations: np.ndarray | float, scatter: np.ndarray | float) -> np.ndarray:
    """The ratio that noise passes as often as a normal value passes so many deviations (Wilson and Hilferty)."""
    return np.asarray((1 + deviations * scatter / 3) ** 3)


def _thresholds(ratios: Array, powers: Array | None, safe: np.ndarray, bold: np.ndarray, pay: np.ndarray) -> Array:
    """The lowest thresholds, down to `bold`, that give back at most `pay` times the energy that the safe ones do.

    `powers` are the noise's, to which the ratios refer. A histogram of the ratios stands in for them: its bins are
    even in the logarithm from `bold` to `safe`, and again up to four times that, where a ratio stops counting for more.
    """
    xp, below = namespace(ratios), (_THRESHOLDS - 1) * _BINS_BETWEEN
    bins, span = below + _BINS_ABOVE, np.log(np.maximum(safe / bold, 1.001))
    safe_logs, steps = (spread(each, zeros((1, 1), ratios)) for each in (np.log(safe), span / below))
    high = ratios > spread(bold, ratios)
    windows = xp.broadcast_to(spread(np.arange(len(safe)), ratios), ratios.shape)[high]
    logs = xp.log(ratios[high]) - xp.take(safe_logs[:, 0], windows)
    places = xp.where(logs < 0, logs / xp.take(steps[:, 0], windows), logs * (_BINS_ABOVE / math.log(4))) + below
    weights = xp.ones_like(logs) if powers is None else xp.broadcast_to(powers, ratios.shape)[high]
    places = windows * bins + xp.astype(clipped(places, 0, bins - 1), xp.int64)
    histogram = histogram_of(places, weights, len(safe) * bins)

    middles = np.arange(bins, dtype=np.float32) + 0.5 - below
    centres = steps * constant_like(np.minimum(middles, 0), ratios) + safe_logs
    centres = xp.exp(centres + constant_like(np.maximum(middles, 0) * np.float32(math.log(4) / _BINS_ABOVE), ratios))
    tried = xp.exp(safe_logs - steps * constant_like(_BINS_BETWEEN * np.arange(_THRESHOLDS, dtype=np.float32), ratios))
    energies = (xp.reshape(histogram, centres.shape) * centres)[:, :, None]
    given_back = (_shares(centres[:, None, :], tried[:, :, None]) ** 2 @ energies)[:, :, 0]
    affordable = given_back <= given_back[:, :1] * spread(pay, tried)
    return spread(xp.min(xp.where(affordable, tried, tried[:, :1]), axis=1), ratios)


def _shares(ratios: Array, thresholds: Array) -> Array:
    """A little over Wiener's share, since the ratios are averages that blur a peak. It fades in above the threshold."""
    inverse = 1 / namespace(ratios).maximum(ratios, thresholds)
    fade = (thresholds * inverse) ** 2
    return at_least((1 - inverse**1.3) * (1 - fade * fade * fade), 0.0)

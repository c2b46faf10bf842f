"""A Wiener filter in frequency and wavenumber, whose spectra come from the data itself.

Random noise spreads evenly over the wavenumbers of each frequency, so the floor of that spectrum is its variance N.
The power P round each cosine coefficient is that of signal and noise, and the gain is (P - N) / P.
"""

import numpy as np

from seisdask.methods.fk.cell_gains import CellPower, for_each_coefficient
from seisdask.noise.floor import typical_noise_levels
from seisdask.ops.along_axis import sum_along
from seisdask.ops.arrays import Array, contiguous, span, take, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.kept_frequencies import Bands, along_traces
from seisdask.ops.matrices import along
from seisdask.ops.per_window import energies, spread, sums
from seisdask.ops.stack import Stack
from seisdask.ops.staged_cosine import staged_cosines, staged_length

_OF_FAULTS = 0.05  # Faults alone can raise the floor to this share of a window's power.
_PROBED_LINES = 16
_CHANCE = 0.05  # How far the probed lines may be from the others in their noise.
_NEGLIGIBLE = 0.01  # Frequencies are left out while that adds less than this share to the error.


def fk_wiener(stack: Stack, strengths: np.ndarray) -> Array:
    """The signal in windows with an RMS near 1. Each has a strength, a factor on its noise's measured variance."""
    shape, axes = stack.data.shape, range(1, len(stack.shape))
    values, bands = _to_frequencies(stack.data, strengths)
    for axis in axes:
        values = _to_wavenumbers(values, axis)
    cells = CellPower.of(values, axes, bands)
    floor = cells.floor()
    noise = floor * spread(strengths * _share_without_faults(floor, stack), floor)
    values *= for_each_coefficient(cells.gains(noise), values.shape[1:-1])
    for axis in reversed(axes):
        values = staged_cosines(values.shape[axis]).inverse(values, axis)[span(axis, 0, shape[axis])]
    return along(dct_matrix(shape[-1])[: bands.widest].T, values, values.ndim - 1)


def _to_wavenumbers(values: Array, axis: int) -> Array:
    """The cosine transform along one axis, which is first mirrored out to a length that is quick."""
    length = values.shape[axis]
    if extra := staged_length(length) - length:
        values = take(values, np.pad(np.arange(length), (0, extra), "symmetric"), axis)
    return staged_cosines(length + extra).forward(values, axis)


def _share_without_faults(floor: Array, stack: Stack) -> np.ndarray:
    """A low floor may be the faults', which spread over all wavenumbers too. Unlike noise, they touch few places."""
    shares = np.ones(len(stack))
    if len(stack.shape) != 3:
        return shares
    variances = to_numpy(sums(floor)).astype(float) / stack.shape[-1]
    if (quiet := (variances > 0) & (variances < _OF_FAULTS)).any():
        given, variances = stack.only(quiet), variances[quiet]
        typical = typical_noise_levels(given.data, None if given.is_complete else given.live)
        shares[quiet] = np.clip(1.5 * typical**2 / variances, (variances / _OF_FAULTS) ** 2, 1)
    return shares


def _to_frequencies(data: Array, strengths: np.ndarray) -> tuple[Array, Bands]:
    """The cosine transform in time. A large cube loses the high frequencies at which a few lines show only noise."""
    windows, lines, *_, samples = data.shape
    whole = Bands(np.full(windows, samples), data)

    def within(bands: Bands) -> tuple[Array, Bands]:
        return along_traces(bands.matrices(_lowest_cosines, samples), data), bands

    if data.ndim != 4 or min(data.shape[1:3]) < 4 * _PROBED_LINES:
        return within(whole)
    step = lines // _PROBED_LINES
    probe = along(dct_matrix(samples), contiguous(data[:, step // 2 :: step, ...]), 3)
    counts = _frequencies_with_signal(CellPower.of(_to_wavenumbers(probe, 2), [2], whole), strengths)
    values, bands = within(Bands(counts, data))
    if counts.min() == samples:
        return values, bands
    # Between the probed lines there may be something that they lack. It would show in the energy left out.
    by_frequency = to_numpy(sum_along(probe * probe, 1, 2))[:, 0, 0] * lines / probe.shape[1]
    expected = np.sum(by_frequency, axis=1, where=np.arange(samples) >= counts[:, None])
    missed = (to_numpy(energies(data) - energies(values)) > (1 + _CHANCE) * expected) & (counts < samples)
    return within(Bands(np.where(missed, samples, counts), data)) if missed.any() else (values, bands)


def _lowest_cosines(count: int, samples: int) -> np.ndarray:
    return dct_matrix(samples)[:count]


def _frequencies_with_signal(probe: CellPower, strengths: np.ndarray) -> np.ndarray:
    gains = probe.gains(probe.floor() * spread(np.minimum(strengths, 1), probe.power))
    # Without a frequency, the error grows by the signal that it would have kept.
    kept, error = (to_numpy(sum_along(gains * each * probe.power, 2))[:, 0, 0] for each in (gains, 1 - gains))
    negligible = np.cumsum(kept[:, ::-1], axis=1) < _NEGLIGIBLE * error.sum(axis=1, keepdims=True)
    return kept.shape[1] - np.maximum(np.count_nonzero(negligible, axis=1) - 1, 0)

"""A Wiener filter in frequency and wavenumber, whose spectra come from the data itself.

Random noise spreads evenly over the wavenumbers of each frequency, so the floor of that spectrum is its variance N.
The power P round each cosine coefficient is that of signal and noise, and the gain is (P - N) / P.
"""

import numpy as np

from seisdask.methods.fk.cell_gains import CellPower, for_each_coefficient
from seisdask.noise.floor import typical_noise_level
from seisdask.ops.arrays import Array, namespace, span, take, to_numpy, total_energy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.matrices import along
from seisdask.ops.staged_cosine import staged_cosines, staged_length

_OF_FAULTS = 0.05  # Faults alone can raise the floor to this share of a window's power.
_PROBED_LINES = 16
_CHANCE = 0.05  # How far the probed lines may be from the others in their noise.
_NEGLIGIBLE = 0.01  # Frequencies are left out while that adds less than this share to the error.


def fk_wiener(data: Array, live: Array, strength: float) -> Array:
    """The signal in `data`, which has an RMS near 1. `strength` is a factor on the noise's measured variance."""
    *space, samples = data.shape
    axes = range(len(space))
    values = _to_frequencies(data, strength)
    for axis in axes:
        values = _to_wavenumbers(values, axis)
    cells = CellPower.of(values, axes)
    noise = strength * _without_faults(cells.floor(), data, live)
    values *= for_each_coefficient(cells.gains(noise), values.shape[:-1])
    for axis in reversed(axes):
        values = staged_cosines(values.shape[axis]).inverse(values, axis)[span(axis, 0, space[axis])]
    return along(dct_matrix(samples)[: values.shape[-1]].T, values, len(space))


def _to_wavenumbers(values: Array, axis: int) -> Array:
    """The cosine transform along one axis, which is first mirrored out to a length that is quick."""
    length = values.shape[axis]
    if extra := staged_length(length) - length:
        values = take(values, np.pad(np.arange(length), (0, extra), "symmetric"), axis)
    return staged_cosines(length + extra).forward(values, axis)


def _without_faults(floor: Array, data: Array, live: Array) -> Array:
    """A low floor may be the faults', which spread over all wavenumbers too. Unlike noise, they touch few places."""
    variance = float(namespace(floor).sum(floor)) / data.shape[-1]
    if data.ndim != 3 or not 0 < variance < _OF_FAULTS or (typical := typical_noise_level(data, live)) is None:
        return floor
    return floor * min(1.0, max(1.5 * typical**2 / variance, (variance / _OF_FAULTS) ** 2))


def _to_frequencies(data: Array, strength: float) -> Array:
    """The cosine transform in time. A large cube loses the high frequencies at which a few lines show only noise."""
    time, matrix = data.ndim - 1, dct_matrix(data.shape[-1])
    if data.ndim != 3 or min(data.shape[:2]) < 4 * _PROBED_LINES:
        return along(matrix, data, time)
    step = data.shape[0] // _PROBED_LINES
    probe = along(matrix, data[step // 2 :: step, ...], time)
    band = _frequencies_with_signal(CellPower.of(_to_wavenumbers(probe, 1), [1]), strength)
    values = along(matrix[:band], data, time)
    if band == len(matrix):
        return values
    # Between the probed lines there may be something that they lack. It would show in the energy left out.
    expected = total_energy(probe[..., band:]) * data.shape[0] / probe.shape[0]
    missed = total_energy(data) - total_energy(values) > (1 + _CHANCE) * expected
    return along(matrix, data, time) if missed else values


def _frequencies_with_signal(probe: CellPower, strength: float) -> int:
    power, gains = to_numpy(probe.power), to_numpy(probe.gains(min(strength, 1) * probe.floor()))
    # Without a frequency, the error grows by the signal that it would have kept.
    kept, error = (np.sum(each, axis=(0, 1)) for each in (gains**2 * power, gains * (1 - gains) * power))
    negligible = int(np.count_nonzero(np.cumsum(kept[::-1]) < _NEGLIGIBLE * error.sum()))
    return min(kept.size, kept.size - negligible + 1)

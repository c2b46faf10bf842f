"""Wiener gains for a window's cosine coefficients, from their own power in *cells* of neighbouring wavenumbers.

Coefficients are shaped (window, *space, frequency), with each space axis in the order of `staged_cosines`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from seisdask.ops.arrays import Array, at_least, constant_like, namespace, take
from seisdask.ops.kept_frequencies import Bands, along_traces
from seisdask.ops.matrices import along, blur_matrix
from seisdask.ops.staged_cosine import staged_cosines

_MOST_CELLS = 32  # Along each space axis.
_CELL_BLUR = 0.7
_FREQUENCY_BLUR = 1.4
_MARGIN = 2.0  # Standard errors by which power must pass the noise's to count as signal.
_QUANTILE = 0.2  # Signal may fill most of a frequency's cells before it raises this.
_LEAST_VARIANCE = 1e-14  # That of rounding, at an RMS of 1.


@dataclass(frozen=True)
class CellPower:
    power: Array  # The mean square round each cell, at each frequency.
    counts: tuple[np.ndarray, ...]  # Along each space axis, how many independent values each of those means rests on.
    bands: Bands

    @classmethod
    def of(cls, coefficients: Array, transformed: Sequence[int], bands: Bands) -> "CellPower":
        """Space axes that have not been `transformed` are averaged whole."""
        means = [
            _cells(n)[0] if axis in transformed else np.full((1, n), 1 / n, np.float32)
            for axis, n in enumerate(coefficients.shape[1:-1], 1)
        ]
        power = coefficients * coefficients
        for axis, matrix in enumerate(means, 1):
            power = along(matrix, power, axis)
        power = along_traces(bands.matrices(blur_matrix, _FREQUENCY_BLUR), power)
        return cls(power, tuple(1 / np.vecdot(matrix, matrix) for matrix in means), bands)

    def floor(self) -> Array:
        """The noise's variance at each frequency: a low quantile of the cells, over that of chi-squared."""
        xp, (windows, *_, frequencies) = namespace(self.power), self.power.shape
        cells = xp.sort(xp.matrix_transpose(xp.reshape(self.power, (windows, -1, frequencies))), stable=False)
        rank, count = int(_QUANTILE * cells.shape[2]), math.prod(float(counts.mean()) for counts in self.counts)
        floor = cells[..., rank] * self.bands.matrices(_mean_over_quantile, count, (rank + 1) / (cells.shape[2] + 1))
        return self._by_frequency(floor)

    def gains(self, noise: Array) -> Array:
        """The signal's share of the power in each cell, where the noise has this variance at each frequency."""
        errors = math.prod(np.ix_(*(counts**-0.5 for counts in self.counts)), start=np.float32(_MARGIN * 2**0.5))
        errors = constant_like(np.asarray(errors)[..., None], noise) * self._by_frequency(self.bands.matrices(_spreads))
        signal = at_least(self.power / (noise + _LEAST_VARIANCE) - (1 + errors), 0.0)
        return signal / (signal + 1)

    def _by_frequency(self, values: Array) -> Array:
        return namespace(values).reshape(values, (values.shape[0], *[1] * len(self.counts), -1))


def _spreads(frequencies: int) -> np.ndarray:
    """The share of a value's scatter that is left after the blur over frequencies."""
    return np.linalg.norm(blur_matrix(frequencies, _FREQUENCY_BLUR), axis=1)


@lru_cache(maxsize=256)
def _mean_over_quantile(frequencies: int, count: float, share: float) -> np.ndarray:
    """For the power of noise that has been averaged over `count` values, and then blurred over frequencies."""
    half_count = count / _spreads(frequencies) ** 2 / 2
    return (half_count / gammaincinv(half_count, share)).astype(np.float32)


def for_each_coefficient(cells: Array, space: Sequence[int]) -> Array:
    """The value of each coefficient's cell."""
    for axis, length in reversed(list(enumerate(space, 1))):
        cells = take(cells, _cells(length)[1], axis)
    return cells


@lru_cache(maxsize=64)
def _cells(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that averages round each cell, and each coefficient's cell."""
    count = min(-(-length // 2), _MOST_CELLS) if length > 16 else length
    cell = staged_cosines(length).order * count // length
    members = cell == np.arange(count)[:, None]
    return blur_matrix(count, _CELL_BLUR) @ (members / members.sum(axis=1, keepdims=True)).astype(np.float32), cell

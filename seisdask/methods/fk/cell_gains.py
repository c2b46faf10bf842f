"""Wiener gains for a window's cosine coefficients, from their own power in *cells* of neighbouring wavenumbers.

Coefficients have frequency last, and their space axes in the order of `staged_cosines`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from seisdask.ops.arrays import Array, asarray_like, at_least, namespace, take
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
    counts: tuple[np.ndarray, ...]  # Along each axis, how many independent values each of those means rests on.

    @classmethod
    def of(cls, coefficients: Array, transformed: Sequence[int]) -> "CellPower":
        """Space axes that have not been `transformed` are averaged whole."""
        *space, frequencies = coefficients.shape
        means = [
            _cells(n)[0] if axis in transformed else np.full((1, n), 1 / n, np.float32) for axis, n in enumerate(space)
        ]
        means.append(blur_matrix(frequencies, _FREQUENCY_BLUR))
        power = coefficients * coefficients
        for axis, matrix in enumerate(means):
            power = along(matrix, power, axis)
        return cls(power, tuple(1 / np.vecdot(matrix, matrix) for matrix in means))

    def floor(self) -> Array:
        """The noise's variance at each frequency: a low quantile of the cells, over that of chi-squared."""
        xp = namespace(self.power)
        cells = xp.sort(xp.reshape(self.power, (-1, self.power.shape[-1])), axis=0, stable=False)
        rank = int(_QUANTILE * cells.shape[0])
        half_count = math.prod(float(counts.mean()) for counts in self.counts[:-1]) * self.counts[-1] / 2
        of_noise = gammaincinv(half_count, (rank + 1) / (cells.shape[0] + 1)) / half_count
        return cells[rank, :] / asarray_like(of_noise.astype(np.float32), cells)

    def gains(self, noise: Array) -> Array:
        """The signal's share of the power in each cell, where the noise has this variance at each frequency."""
        errors = math.prod(np.ix_(*(counts**-0.5 for counts in self.counts)), start=np.float32(_MARGIN * 2**0.5))
        signal = at_least(self.power / (noise + _LEAST_VARIANCE) - asarray_like(np.add(1, errors), noise), 0.0)
        return signal / (signal + 1)


def for_each_coefficient(cells: Array, space: Sequence[int]) -> Array:
    """The value of each coefficient's cell."""
    for axis, length in reversed(list(enumerate(space))):
        cells = take(cells, _cells(length)[1], axis)
    return cells


@lru_cache(maxsize=64)
def _cells(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that averages round each cell, and each coefficient's cell."""
    count = min(-(-length // 2), _MOST_CELLS) if length > 16 else length
    cell = staged_cosines(length).order * count // length
    members = cell == np.arange(count)[:, None]
    return blur_matrix(count, _CELL_BLUR) @ (members / members.sum(axis=1, keepdims=True)).astype(np.float32), cell

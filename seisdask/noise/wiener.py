"""A Wiener filter on the f-k spectra of small overlapping blocks, for noise of a known spectrum.

The power P round each coefficient is that of signal and noise. With the noise's power N, the signal's is S = P - mN,
and the gain is S / (S + N). The margin m > 1 keeps out the chance peaks of the noise.
"""

from functools import lru_cache

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, at_least, power
from seisdask.ops.local_spectra import LocalSpectra
from seisdask.ops.matrices import along, blur_matrix, distances

# How far P is averaged, as standard deviations in blocks and bins. More steadies it, and blurs events together.
_BLOCKS, _WAVENUMBERS, _FREQUENCIES = 0.65, 0.3, 0.75
_MARGIN = 4.3  # Standard errors of P / N.


def averaged(ratios: Array, blocks: LocalSpectra) -> tuple[Array, float]:
    """P / N, averaged round each coefficient, and about how many independent values each mean rests on."""
    count, first = 1.0, ratios.ndim - 2 * len(blocks.axes)
    for number, axis in enumerate(blocks.axes):
        in_time = number == len(blocks.axes) - 1
        bins = blur_matrix(ratios.shape[-1], _FREQUENCIES) if in_time else _blur_round(axis.side, _WAVENUMBERS)
        for place, matrix in ((2 * number, blur_matrix(axis.count, _BLOCKS)), (2 * number + 1, bins)):
            if len(matrix) > 1:
                ratios = along(matrix, ratios, first + place)
                count /= float(np.mean(np.vecdot(matrix, matrix)))
    return ratios, count


def wiener_gains(ratios: Array, blocks: LocalSpectra) -> Array:
    """The gains from P / N, unaveraged."""
    ratios, count = averaged(ratios, blocks)
    signal = at_least(ratios - (1 + _MARGIN / count**0.5), 0.0)
    return signal / (signal + 1)


def wiener_filtered(values: Array, noise: np.ndarray, blocks: LocalSpectra) -> Array:
    """`noise` is N, and broadcasts with the blocks' spectra."""
    spectra = blocks.forward(values)
    spectra *= wiener_gains(power(spectra) * asarray_like(1 / noise, values), blocks)
    return blocks.inverse(spectra)


@lru_cache(maxsize=64)
def _blur_round(length: int, width: float) -> np.ndarray:
    """Gaussian smoothing along an axis whose ends meet, as wavenumbers do."""
    steps = np.minimum(distances(length), length - distances(length)) / width
    weights = np.where(steps < 4, np.exp(-0.5 * np.minimum(steps, 4) ** 2), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

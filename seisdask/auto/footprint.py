"""The footprint in a test cube, measured apart from any method's result or settings.

Regular stripes, gain and time shifts have few unknowns, so regression measures them. Stripes that drift are measured
from the spectrum. On a time slice, geology and random noise have about the same power in every direction, and a dip
has more at a wavenumber k than at -k, while stripes have one direction and lean neither way. So their power is what
stands above both the median of its ring of wavenumbers and the one-sided power of dips. A Wiener filter takes it out.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from seisdask.methods.tlsm.footprint import AXES, Footprint
from seisdask.methods.tlsm.patterns import without_patterns
from seisdask.ops.arrays import power
from seisdask.ops.gaps import fill_from_neighbours
from seisdask.ops.tapers import sine_taper

# These were chosen on folded, faulted and recorded cubes, with regular and drifting stripes.
_RING_MARGIN = 2.5  # Smoothed powers without footprint seldom pass this multiple of their ring's median.
_DIP_MARGIN = 2.0  # The power at k must pass this multiple of that at -k to count as a dip.
_BROADEST_BINS = 14.0  # Stripes of a longer period count as geology.
_MOST_TURN = 0.6  # The sine of the angle from the grid within which power may be that of short, broad stripes.
_POWER_BLUR = (0.7, 0.7, 2.0)  # Coefficients. More across the traces would smear the peak of regular stripes.


def footprint_in(cube: np.ndarray, live: np.ndarray, found: Footprint) -> np.ndarray:
    """The footprint of the kinds `found` in a cube shaped (inline, crossline, time). Zero where it is not live."""
    filled = fill_from_neighbours(cube, live)
    rest = without_patterns(filled, np.asarray(live.any(axis=-1)), found.regular, found.irregular)
    if axes := AXES[found.stripes]:
        rest = rest - _stripes_along(rest, axes)
    return (filled - rest) * live


def _stripes_along(cube: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    coefficients = scipy.fft.dctn(cube, norm="ortho")
    total = gaussian_filter(coefficients**2, _POWER_BLUR) + 1e-30
    wavenumbers = np.ix_(*(np.arange(length) / (2 * length) for length in cube.shape[:2]))
    cycles_a_bin = np.hypot(*wavenumbers)
    share = 1 - _RING_MARGIN * _ring_medians(total, cycles_a_bin) / total - _share_of_dips(cube)
    narrow = 1 - np.exp(-((cycles_a_bin * _BROADEST_BINS) ** 4))
    slope = reduce(np.minimum, (wavenumbers[axis] for axis in axes)) / (cycles_a_bin + 1e-9)
    aligned = np.exp(-((slope / _MOST_TURN) ** 4))
    return scipy.fft.idctn(
        (np.maximum(share, 0) * (narrow * aligned)[..., None]).astype(np.float32) * coefficients, norm="ortho"
    )


def _ring_medians(powers: np.ndarray, cycles_a_bin: np.ndarray) -> np.ndarray:
    """At each frequency, the median over all directions at the same distance from k = 0."""
    # The corners are too small to be rings of their own.
    rings = np.rint(np.minimum(cycles_a_bin, 0.5) * min(cycles_a_bin.shape))
    medians = np.empty_like(powers)
    for ring in np.unique(rings):
        medians[rings == ring] = np.median(powers[rings == ring], axis=0)
    return medians


def _share_of_dips(cube: np.ndarray) -> np.ndarray:
    """For each cosine coefficient, the share of its power that is at k but not at -k."""
    inline, crossline, time = np.ix_(*(np.sqrt(2, dtype=np.float32) * sine_taper(length) for length in cube.shape))
    powers = power(scipy.fft.rfftn(cube * inline * crossline * time, norm="ortho"))
    powers = gaussian_filter(powers, (1.2, 1.0, 1.5), mode=("wrap", "wrap", "reflect"))
    opposite = np.roll(powers[::-1, ::-1], 1, axis=(0, 1))
    one_sided = np.maximum(np.maximum(powers, opposite) - _DIP_MARGIN * np.minimum(powers, opposite), 0)
    # A cosine averages the four wavenumbers (+-k0, +-k1), and cosines are half as far apart as the FFT's waves.
    one_sided, both = (each + np.roll(each[::-1], 1, axis=0) for each in (one_sided, powers + opposite))
    return (one_sided / (both + 1e-30))[np.ix_(*(np.arange(length) // 2 for length in cube.shape))]

"""Fitting regular stripes of a known wavenumber to maps shaped (window, *traces, layers).

The layers are a window's time slices, or its gain or delay in each gate.
"""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np

from seisdask.methods.tlsm.outline import Outline
from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, to_numpy
from seisdask.ops.matrices import along, blur_matrix

FEWEST_CYCLES = 3.0  # Across a window. With fewer, the taper's main lobe reaches the flat events.
_LAYER_BLUR = 1.5  # Layers over which powers are averaged.
_DRIFT_MARGIN = 2.0  # A change of the stripes across a window is kept above this multiple of the geology's power.
_TINY = 1e-30


class Sinusoids:
    """Stripes of one wavenumber, in cycles a bin, whose amplitude and phase may change slowly across a window."""

    def __init__(self, outline: Outline, wavenumber: np.ndarray) -> None:
        xp, space = namespace(outline.live), tuple(outline.live.shape[1:])
        weights = xp.reshape(outline.weights(1 / float(np.linalg.norm(wavenumber))), (-1, 1, math.prod(space)))
        basis, self._degrees = _drifting_sinusoids(tuple(wavenumber.tolist()), space)
        self._basis = constant_like(basis, weights)
        self._resolved = np.linalg.norm(wavenumber * outline.extents, axis=1) >= FEWEST_CYCLES

        weighted, total = self._basis * weights, to_numpy(xp.sum(weights, axis=2, keepdims=True)) + _TINY
        # At a period of two bins the sine is zero. The damping keeps such rows near zero.
        gram = to_numpy(along(self._basis, weighted, 2)) + 1e-5 * total * np.eye(len(basis))
        self._orthonormal = np.linalg.inv(np.linalg.cholesky(gram)).astype(np.float32)
        self._to_unit = np.sqrt(2 / total)

        nearby = wavenumber + 3 * _probe_offsets(len(space)) / outline.extents[:, None, :]
        places = np.indices(space, np.float32).reshape(len(space), -1)
        phases = asarray_like((2 * np.pi * nearby).astype(np.float32), weights) @ constant_like(places[None], weights)
        self._analysis = xp.concat([weighted, xp.cos(phases) * weights, xp.sin(phases) * weights], axis=1)

    def fit(self, maps: Array, strength: float = 1.0) -> Array:
        """The stripes in each layer: fitted by least squares, then damped against the power at wavenumbers nearby."""
        xp, (coefficients, nearby) = namespace(maps), self._measured(maps)
        blur = blur_matrix(maps.shape[-1], _LAYER_BLUR).T
        sides = (nearby**2).reshape(len(nearby), 2, 2, -1, maps.shape[-1]).mean(axis=1) @ blur
        one_side, other_side = sides[:, 0], sides[:, 1]
        # The drifting terms reach to the nearby wavenumbers, so they are judged against the strongest of those.
        strongest = _DRIFT_MARGIN * (one_side + other_side).max(axis=1) / 2
        for degree, floor in enumerate((np.sqrt(one_side * other_side).mean(axis=1), strongest, strongest)):
            terms = self._degrees == degree
            excess = strength * np.maximum((coefficients[:, terms] ** 2).mean(axis=1) @ blur - floor, 0)
            coefficients[:, terms] *= (excess / (excess + floor + _TINY))[:, None]
        amplitudes = self._orthonormal.mT @ coefficients * self._resolved[:, None, None]
        return xp.reshape(self._basis.T[None, ...] @ asarray_like(amplitudes, maps), maps.shape)

    def steady_share(self, maps: Array) -> np.ndarray:
        """Of each window's power near this wavenumber, the share that has one amplitude and phase all over it.

        Stripes give nearly 1. A fault, or the fringes where two events cross, cover only a part of a window.
        """
        powers = np.sum(self._measured(maps)[0] ** 2, axis=2)
        return powers[:, self._degrees == 0].sum(axis=1) / (powers.sum(axis=1) + _TINY)

    def _measured(self, maps: Array) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the stripes' orthonormal terms, and of the cosines and then the sines nearby."""
        products = to_numpy(self._analysis @ namespace(maps).reshape(maps, (maps.shape[0], -1, maps.shape[-1])))
        own, nearby = np.split(products, [self._degrees.size], axis=1)
        return self._orthonormal @ own, self._to_unit * nearby


def _probe_offsets(space_axes: int) -> np.ndarray:
    """Directions from a peak. The second half are opposite to the first."""
    if space_axes == 1:
        return np.array([[-1.0], [-1.5], [-2.0], [1.0], [1.5], [2.0]])
    return np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(8) * np.pi / 4])


@lru_cache(maxsize=16)
def _drifting_sinusoids(wavenumber: tuple[float, ...], space: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A cosine and a sine times polynomials of degree 0 to 2, as rows; and the degrees."""
    exponents = sorted((each for each in itertools.product(range(3), repeat=len(space)) if sum(each) < 3), key=sum)
    waves = [np.exp(2j * np.pi * k * np.arange(n)) for k, n in zip(wavenumber, space, strict=True)]
    rows = []
    for each in exponents:
        factors = [wave * np.linspace(-1, 1, wave.size) ** p for wave, p in zip(waves, each, strict=True)]
        row = reduce(np.multiply.outer, [factor.astype(np.complex64) for factor in factors]).ravel()
        rows += [row.real, row.imag]
    return np.stack(rows), np.repeat([sum(each) for each in exponents], 2)

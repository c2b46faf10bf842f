"""Shrinking a cube's tensor singular values: those of its frequency slices."""

import math
from functools import lru_cache

import numpy as np

from seisdask.methods.tlsm.eigenvectors import leading_eigenvectors
from seisdask.methods.tlsm.shrinkage import Shrinkage
from seisdask.ops.along_axis import sum_along
from seisdask.ops.arrays import Array, adjoint, asarray_like, namespace, power, take, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.fourier import bin_copies
from seisdask.ops.kept_frequencies import Bands, along_frequencies

_MIRRORED_SHARE = 0.125
_TINY = 1e-20


class TensorShrinkage:
    """Shrinks the tensor singular values of a stack of cubes, and again after small changes to them.

    The cubes come as cosine coefficients within their `bands`. Cosine transforms across traces are orthogonal, so
    they leave singular values as they are. The threshold is `multiple` times the largest singular value of
    noise that has this `variance` in each window and at each frequency.

    The singular vectors along the space axis `axis` are found once, and the cubes are kept as their product with them.
    So a change to a few wavenumbers, or the result at a few, costs little.
    """

    def __init__(
        self, cubes: Array, bands: Bands, variance: np.ndarray, multiple: float, rule: Shrinkage, axis: int = 1
    ) -> None:
        xp, frame = namespace(cubes), bands.matrices(_fourier_frame)
        self._rule, self._turned = rule, axis == 0
        edge = (math.sqrt(cubes.shape[2]) + math.sqrt(cubes.shape[3])) ** 2
        variance = (edge * multiple**2 * variance[:, : bands.widest, None]).astype(np.float32)
        squared_thresholds = (power(frame[:, 0, ...]) + power(frame[:, 1, ...])) @ asarray_like(variance, cubes) + _TINY
        slices = self._facing(_slices(cubes, frame))
        wide = slices.shape[2] < slices.shape[3]
        vectors = leading_eigenvectors(adjoint(slices) if wide else slices, squared_thresholds)
        used = np.flatnonzero(to_numpy(xp.any(vectors[..., 0] != 0, axis=2)).any(axis=0))
        if used.size < slices.shape[1]:
            used = used if used.size else np.zeros(1, np.int64)
            slices, vectors, squared_thresholds = (
                take(each, used, 1) for each in (slices, vectors, squared_thresholds)
            )
            frame = take(frame, used, 2)
        if wide:  # Those were the left vectors.
            vectors = adjoint(slices) @ vectors
            vectors /= xp.sqrt(sum_along(power(vectors), 2) + 1e-30)
        self._frame, self._vectors, self._squared_thresholds = frame, vectors, squared_thresholds[..., None]
        self._scaled_left = slices @ vectors

    def add(self, corner: Array) -> None:
        """Add to the cubes' coefficients at their lowest wavenumbers, as many as `corner` has."""
        slices = self._facing(_slices(corner, self._frame))
        *_, rows, columns = slices.shape
        self._scaled_left[..., :rows, :] += slices @ self._vectors[..., :columns, :]

    def shrunk(self, rows: int | None = None, columns: int | None = None) -> Array:
        """The result's coefficients, or only those at the lowest wavenumbers."""
        xp, frame = namespace(self._vectors), self._frame
        rows, columns = (columns, rows) if self._turned else (rows, columns)
        gains = self._rule(sum_along(power(self._scaled_left), 2) / self._squared_thresholds)
        slices = self._facing(self._scaled_left[..., :rows, :] @ adjoint(self._vectors[..., :columns, :] * gains))
        backward = xp.matrix_transpose(xp.reshape(frame, (frame.shape[0], -1, frame.shape[3])))
        return along_frequencies(backward, xp.concat([xp.real(slices), xp.imag(slices)], axis=1))

    def _facing(self, slices: Array) -> Array:
        return namespace(slices).matrix_transpose(slices) if self._turned else slices


def _slices(coefficients: Array, frame: Array) -> Array:
    xp = namespace(coefficients)
    slices = xp.astype(along_frequencies(frame[:, 1, ...], coefficients), xp.complex64)
    slices *= 1j
    slices += along_frequencies(frame[:, 0, ...], coefficients)
    return slices


@lru_cache(maxsize=256)
def _fourier_frame(length: int) -> np.ndarray:
    """From cosine coefficients to the real and the imaginary parts of Fourier ones. Its transpose is its inverse.

    A plain FFT would join a trace's end to its start, and smear that step over all frequencies. So each end
    is mirrored outward under a taper whose squares sum to one, which keeps the transform exactly invertible.
    """
    mirrored = int(length * _MIRRORED_SHARE)
    ramp = np.sin(0.5 * np.pi * (np.arange(2 * mirrored) + 0.5) / max(2 * mirrored, 1))
    taper = np.concatenate([ramp, np.ones(length - 2 * mirrored), ramp[::-1]])
    traces = np.pad(dct_matrix(length).T, ((mirrored, mirrored), (0, 0)), "symmetric") * taper[:, None]
    frame = np.fft.rfft(traces, axis=0, norm="ortho") * np.sqrt(bin_copies(taper.size))[:, None]
    return np.stack([frame.real, frame.imag]).astype(np.float32)

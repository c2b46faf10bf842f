"""Cosine transforms as small matrices, and filters on a cube's cosine coefficients."""

from functools import lru_cache

import numpy as np
import scipy.fft

from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.matrices import along, blur_matrix, blurred


@lru_cache(maxsize=256)
def dct_matrix(length: int) -> np.ndarray:
    """The orthonormal DCT-II. Its transpose is its inverse."""
    return scipy.fft.dct(np.eye(length), norm="ortho", axis=0).astype(np.float32)


@lru_cache(maxsize=256)
def sine_matrix(length: int) -> np.ndarray:
    """`dct_matrix` with each row shifted by a quarter of a cycle."""
    phases = np.pi * np.arange(length)[:, None] * (np.arange(length) + 0.5) / length
    return (np.sqrt(2 / length) * np.sin(phases)).astype(np.float32)


def wavenumbers(length: int) -> np.ndarray:
    """The radians a trace of each row of `dct_matrix`."""
    return (np.pi * np.arange(length) / length).astype(np.float32)


def to_cosines(cube: Array) -> Array:
    """The 3D cosine coefficients of a cube with time last, with frequency first."""
    xp = namespace(cube)
    rows, columns, samples = cube.shape
    traces = xp.matrix_transpose(xp.reshape(cube, (rows * columns, samples)))
    slices = xp.reshape(asarray_like(dct_matrix(samples), cube) @ traces, (samples, rows, columns))
    return along(dct_matrix(rows), along(dct_matrix(columns), slices, 2), 1)


def from_cosines(coefficients: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `to_cosines`, for a cube of this shape. The highest coefficients of any axis may be left out."""
    xp = namespace(coefficients)
    frequencies, rows, columns = coefficients.shape
    inverses = [dct_matrix(length)[:kept].T for length, kept in zip(shape, (rows, columns, frequencies), strict=True)]
    if columns < shape[1]:  # The axis that grows most goes last.
        traces = along(inverses[2], xp.permute_dims(along(inverses[0], coefficients, 1), (1, 2, 0)), 2)
        return along(inverses[1], traces, 1)
    if rows < shape[0]:
        traces = along(inverses[2], xp.permute_dims(along(inverses[1], coefficients, 2), (1, 2, 0)), 2)
        return along(inverses[0], traces, 0)
    slices = along(inverses[0], along(inverses[1], coefficients, 2), 1)
    spectra = xp.matrix_transpose(xp.reshape(slices, (frequencies, rows * columns)))
    return xp.reshape(spectra @ asarray_like(inverses[2].T, coefficients), shape)


def at_cosine_frequencies(spectrum: np.ndarray, samples: int) -> np.ndarray:
    """Values at the frequencies of `rfft`, interpolated to those of the cosines, which are half as far apart."""
    return np.interp(np.arange(samples) / 2, np.arange(spectrum.size), spectrum)


def occupied_frequencies(coefficients: Array, variance: np.ndarray) -> int:
    """How many of the lowest frequencies hold everything that stands out from noise of this variance."""
    frequencies, rows, columns = coefficients.shape
    blocks = along(_block_means(columns), along(_block_means(rows), coefficients**2, 1), 2)
    xp = namespace(blocks)
    relative = along(blur_matrix(frequencies, 1.2) / variance, blocks, 0)
    # Each value averages about 64 squares of unit noise, whose mean passes 2.5 once in a billion.
    standing_out = xp.nonzero(xp.max(relative, axis=(1, 2)) > 2.5)[0]
    highest = int(standing_out[-1]) if standing_out.shape[0] else 0
    return min(frequencies, round(1.1 * highest) + 5)


def _block_means(length: int) -> np.ndarray:
    """The matrix that averages blocks of four; the last block takes what is left over."""
    count = max(length // 4, 1)
    members = np.minimum(np.arange(length) // 4, count - 1) == np.arange(count)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


def damp_weak(coefficients: Array, variance: np.ndarray) -> Array:
    """A Wiener filter: coefficients are damped where their local power is not well above `variance`."""
    local = coefficients**2
    for axis in range(local.ndim):
        local = blurred(local, 1.0, axis)
    return coefficients * (local / (local + asarray_like(variance[:, None, None], local)))

"""The cosine coefficients of a stack of cubes, shaped (window, frequency, rows, columns), and filters on them."""

import numpy as np

from seisdask.ops.arrays import Array, asarray_like, constant_like, namespace, power, to_numpy
from seisdask.ops.cosine import dct_matrix
from seisdask.ops.kept_frequencies import Bands
from seisdask.ops.matrices import along, blur_matrix, blurred


def to_cosines(cubes: Array) -> Array:
    """From cubes with time last."""
    return across_traces(to_frequencies(cubes))


def from_cosines(coefficients: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `to_cosines`, for cubes of this shape. The highest coefficients of any axis may be left out."""
    xp, (_, frequencies, rows, columns) = namespace(coefficients), coefficients.shape
    if (rows, columns) == shape[:2]:
        return from_frequencies(across_traces(coefficients, inverse=True), shape[2])
    inverses = [dct_matrix(length)[:kept].T for length, kept in zip(shape, (rows, columns, frequencies), strict=True)]
    first, last = (0, 1) if columns < shape[1] else (1, 0)  # The axis that grows most goes last.
    spectra = xp.permute_dims(along(inverses[first], coefficients, 2 + first), (0, 2, 3, 1))
    return along(inverses[last], along(inverses[2], spectra, 3), 1 + last)


def to_frequencies(windows: Array) -> Array:
    """The cosine transform in time, which moves from the last axis to the second."""
    xp, (count, *space, samples) = namespace(windows), windows.shape
    traces = xp.matrix_transpose(xp.reshape(windows, (count, -1, samples)))
    return xp.reshape(constant_like(dct_matrix(samples)[None], windows) @ traces, (count, samples, *space))


def from_frequencies(slices: Array, samples: int) -> Array:
    xp, (count, frequencies, *space) = namespace(slices), slices.shape
    spectra = xp.matrix_transpose(xp.reshape(slices, (count, frequencies, -1)))
    return xp.reshape(
        spectra @ constant_like(dct_matrix(samples)[None, :frequencies], slices), (count, *space, samples)
    )


def across_traces(slices: Array, inverse: bool = False) -> Array:
    for axis in (3, 2):
        matrix = dct_matrix(slices.shape[axis])
        slices = along(matrix.T if inverse else matrix, slices, axis)
    return slices


def occupied_bands(coefficients: Array, variance: np.ndarray) -> Bands:
    """Each window's lowest frequencies, which hold everything that stands out from noise of this variance."""
    xp, (windows, frequencies, rows, columns) = namespace(coefficients), coefficients.shape
    blocks = along(_block_means(columns), along(_block_means(rows), power(coefficients), 2), 3)
    relative = along(blur_matrix(frequencies, 1.2), blocks / asarray_like(variance[..., None, None], blocks), 1)
    # Each value averages about 64 squares of unit noise, whose mean passes 2.5 once in a billion.
    standing_out = to_numpy(xp.max(xp.reshape(relative, (windows, frequencies, -1)), axis=2)) > 2.5
    highest = (standing_out * np.arange(frequencies)).max(axis=1)
    return Bands(np.minimum(frequencies, np.rint(1.1 * highest).astype(int) + 5), coefficients)


def damp_weak(coefficients: Array, variance: np.ndarray, bands: Bands) -> Array:
    """A Wiener filter: coefficients are damped where their local power is not well above `variance`."""
    local = blurred(blurred(bands.blurred(power(coefficients), 1.0), 1.0, 2), 1.0, 3)
    local /= local + asarray_like(variance[:, : bands.widest, None, None], local)
    local *= coefficients
    return local


def _block_means(length: int) -> np.ndarray:
    """The matrix that averages blocks of four; the last block takes what is left over."""
    count = max(length // 4, 1)
    members = np.minimum(np.arange(length) // 4, count - 1) == np.arange(count)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)

"""Moving between NumPy and whichever array library a kernel was handed, and small steps that work in any."""

from typing import Any

import array_api_compat
import array_api_compat.numpy
import numpy as np

from seisdask.core.method import Array


def namespace(*arrays: Array) -> Any:
    """The array-API namespace of these arrays."""
    if len(arrays) == 1 and is_numpy(arrays[0]):  # Small windows ask thousands of times.
        return array_api_compat.numpy
    return array_api_compat.array_namespace(*arrays)


def is_numpy(array: Array) -> bool:
    """Whether the array can go to SciPy or Numba as it is."""
    return isinstance(array, np.ndarray)


def to_numpy(array: Array) -> np.ndarray:
    """The array in host memory, without a copy where it is already there."""
    if is_numpy(array):
        return array
    if array_api_compat.is_torch_array(array):
        return array.detach().resolve_conj().cpu().numpy()
    if array_api_compat.is_cupy_array(array):
        return array.get()
    xp = namespace(array)
    return np.from_dlpack(xp.asarray(array, device=xp.__array_namespace_info__().default_device()))


def asarray_like(values: np.ndarray, like: Array) -> Array:
    """Host values, in their own data type, moved to the library and device of `like`."""
    if is_numpy(like):
        return values
    return namespace(like).asarray(np.array(values, order="C"), device=array_api_compat.device(like))


def zeros(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    """Zeros on the device of `like`, and of its data type unless another is given."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).zeros(shape, dtype=dtype, device=array_api_compat.device(like))


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each matrix in a stack."""
    xp = namespace(matrices)
    transposed = xp.matrix_transpose(matrices)
    return xp.conj(transposed) if xp.isdtype(matrices.dtype, "complex floating") else transposed


def power(values: Array) -> Array:
    """The squared magnitude of real or complex values."""
    xp = namespace(values)
    if xp.isdtype(values.dtype, "complex floating"):
        return xp.real(values) ** 2 + xp.imag(values) ** 2
    return values * values


def total_energy(values: Array) -> float:
    """The sum of `power`, without an array of it."""
    xp = namespace(values)
    rows = xp.reshape(values, (values.shape[0], -1))
    return float(to_numpy(xp.vecdot(rows, rows)).real.sum(dtype=np.float64))


def at_least(values: Array, least: float) -> Array:
    """The values, raised to a lower limit. The array API's `clip` is a slow wrapper in some libraries."""
    if is_numpy(values):
        return np.maximum(values, float(least))
    xp = namespace(values)
    return xp.maximum(values, xp.asarray(least, dtype=values.dtype, device=array_api_compat.device(values)))


def clipped(values: Array, low: float, high: float) -> Array:
    """The values, held between two limits. NumPy's skip the wrapper."""
    return values.clip(low, high) if is_numpy(values) else namespace(values).clip(values, float(low), float(high))


def take(values: Array, indices: np.ndarray, axis: int = 0) -> Array:
    """The entries at these host indices along one axis."""
    return namespace(values).take(values, asarray_like(indices, values), axis=axis)


def span(axis: int, start: int | None, stop: int | None) -> tuple[Any, ...]:
    """The index that takes `start:stop` along one axis, and all of the others."""
    return (*[slice(None)] * axis, slice(start, stop), ...)


def contiguous(values: Array) -> Array:
    """Permuted or sliced values laid out in row order, as BLAS needs them. Flattening does that in any library."""
    xp = namespace(values)
    return xp.reshape(xp.reshape(values, (-1,)), values.shape)

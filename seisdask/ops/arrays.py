"""Moving between NumPy and whichever array library a kernel was handed, and small steps that work in any."""

import threading
from collections import OrderedDict
from typing import Any

import array_api_compat
import array_api_compat.numpy
import numpy as np

from seisdask.core.method import Array

_LARGEST_CONSTANT_BYTES = 1 << 21
_MOST_CONSTANTS = 1024
_HISTOGRAM_COPIES = 128  # One for each thread of a block.
_constants: OrderedDict[tuple[Any, ...], Array] = OrderedDict()
_constants_lock = threading.Lock()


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


def constant_like(values: np.ndarray, like: Array) -> Array:
    """`asarray_like` for values that recur, such as a taper: they stay on the device. Never write to the result."""
    if is_numpy(like) or values.nbytes > _LARGEST_CONSTANT_BYTES:
        return asarray_like(values, like)
    key = (type(like), str(array_api_compat.device(like)), values.dtype, values.shape, values.tobytes())
    with _constants_lock:
        if key not in _constants:
            _constants[key] = asarray_like(values, like)
        _constants.move_to_end(key)
        if len(_constants) > _MOST_CONSTANTS:
            _constants.popitem(last=False)
        return _constants[key]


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
    if array_api_compat.is_torch_array(values):
        return values.clamp(min=least)
    return namespace(values).maximum(values, float(least))


def at_most(values: Array, most: float) -> Array:
    if is_numpy(values):
        return np.minimum(values, float(most))
    if array_api_compat.is_torch_array(values):
        return values.clamp(max=most)
    return namespace(values).minimum(values, float(most))


def clipped(values: Array, low: float, high: float) -> Array:
    """The values, held between two limits."""
    return values.clip(float(low), float(high)) if hasattr(values, "clip") else at_most(at_least(values, low), high)


def take(values: Array, indices: np.ndarray, axis: int = 0) -> Array:
    """The entries at these host indices along one axis."""
    if array_api_compat.is_torch_array(values):  # The wrapper launches three more kernels, for negative indices.
        return values.index_select(axis, constant_like(indices % values.shape[axis], values))
    return namespace(values).take(values, constant_like(indices, values), axis=axis)


def add_at(total: Array, rows: Array, values: Array) -> None:
    """Add each of the values to a row of `total`. A row may be named many times."""
    if array_api_compat.is_torch_array(total):
        total.index_add_(0, rows, values)
    elif is_numpy(total) or array_api_compat.is_cupy_array(total):
        namespace(total).add.at(total, rows, values)
    else:  # The array API has no such step.
        on_host = to_numpy(total).copy()
        np.add.at(on_host, to_numpy(rows), to_numpy(values))
        total[...] = asarray_like(on_host, total)


def histogram_of(places: Array, weights: Array, bins: int) -> Array:
    """The sum of the weights at each place. A GPU adds to one address in turn, so there it fills many copies."""
    xp, copies = namespace(weights), 1 if is_numpy(weights) else _HISTOGRAM_COPIES
    if copies > 1:
        places = places + xp.arange(places.shape[0], device=array_api_compat.device(places)) % copies * bins
    totals = zeros((copies * bins,), weights)
    add_at(totals, places, weights)
    return xp.sum(xp.reshape(totals, (copies, bins)), axis=0)


def as_floats(flags: Array) -> Array:
    xp = namespace(flags)
    return xp.astype(flags, xp.float32)


def as_complex(parts: Array) -> Array:
    """From rows in which real and imaginary parts alternate."""
    xp = namespace(parts)
    if hasattr(parts, "view"):
        return contiguous(parts).view(xp.complex64)
    return xp.astype(parts[..., ::2], xp.complex64) + 1j * xp.astype(parts[..., 1::2], xp.complex64)


def as_parts(values: Array) -> Array:
    """The inverse of `as_complex`."""
    xp = namespace(values)
    if hasattr(values, "view"):
        return contiguous(values).view(xp.float32)
    return xp.reshape(xp.stack([xp.real(values), xp.imag(values)], axis=-1), (*values.shape[:-1], -1))


def span(axis: int, start: int | None, stop: int | None) -> tuple[Any, ...]:
    """The index that takes `start:stop` along one axis, and all of the others."""
    return (*[slice(None)] * axis, slice(start, stop), ...)


def contiguous(values: Array) -> Array:
    """Permuted or sliced values laid out in row order, as BLAS needs them. Flattening does that in any library."""
    xp = namespace(values)
    return xp.reshape(xp.reshape(values, (-1,)), values.shape)

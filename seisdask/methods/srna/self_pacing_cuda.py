"""The self-paced weights of `self_pacing.py`, as GPU kernels."""

import numpy as np
from numba import cuda, float32

from seisdask.methods.srna.launching import RUN, for_each_run
from seisdask.ops.arrays import Array, contiguous, namespace


@cuda.jit(device=True)
def _weight(misfit: float, unit: float, age: float) -> float:
    """Equation 20."""
    weight = float32(2 * 2**0.5) * age * unit / (abs(misfit) + float32(1e-12)) - float32(2)
    return min(max(weight, float32(0)), float32(1))


def weights(misfit: Array, unit: Array, age: float) -> Array:
    result = namespace(misfit).empty_like(misfit := contiguous(misfit))
    for_each_run(_weigh, misfit.shape, misfit, contiguous(unit), np.float32(age), result)
    return result


def _weigh(misfit: Array, unit: Array, age: float, result: Array) -> None:
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i < misfit.shape[1]:
        for t in range(first, min(first + RUN, len(misfit))):
            result[t, i] = _weight(misfit[t, i], unit[t, i], age)


def weighted_fit(y: Array, live: Array, fit: Array, unit: Array | None, age: float, near: Array, mu: float) -> Array:
    y, live, fit, units, near = map(contiguous, (y, live, fit, y if unit is None else unit, near))
    result, age = namespace(y).empty_like(y), 0 if unit is None else age
    for_each_run(_fit, y.shape, y, live, fit, units, np.float32(age), near, np.float32(mu), result)
    return result


def _fit(y: Array, live: Array, fit: Array, unit: Array, age: float, near: Array, mu: float, result: Array) -> None:
    """Equation 25. An age of 0 stands for no self-pacing."""
    i, first = cuda.grid(1), cuda.blockIdx.y * RUN
    if i < y.shape[1]:
        for t in range(first, min(first + RUN, len(y))):
            w = float32(live[t, i])
            if age > float32(0):
                w *= _weight(y[t, i] - fit[t, i], unit[t, i], age)
            result[t, i] = (w * y[t, i] + mu * near[t, i]) / (w + mu)

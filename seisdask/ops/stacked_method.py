"""Methods whose kernel takes a stack of windows, and running any method on a stack."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeGuard

import numpy as np

from seisdask.core.method import Array, Method, Window
from seisdask.ops.arrays import is_numpy, namespace
from seisdask.ops.stack import Stack, merged, padded, stacked


class WrongShapeError(ValueError):
    """A kernel returned something other than its window."""


@dataclass(frozen=True)
class Cleaned:
    signal: Array  # The data themselves where a window is not `done`.
    done: np.ndarray  # One bool a window.
    coherent: Array | None = None  # Noise that was not random, where a kernel tells it apart.


class StackedMethod(Method):
    """A method that is written once, for a stack. No window's result may depend on the others."""

    stacks_on_cpu: ClassVar[bool] = False
    """Whether NumPy is given stacks too. If not it gets one window at a time, which pads nothing and stays in cache."""

    def takes(self, stack: Stack) -> np.ndarray:
        """Which windows are large and full enough for the kernel. The others are passed through."""
        return np.ones(len(stack), bool)

    def clean(self, stack: Stack) -> Array:
        """The cleaned windows, all of which it `takes`."""
        raise NotImplementedError(f"{type(self).__name__} needs a `clean` or an `apply` method.")

    def apply(self, window: Window) -> Array | None:
        stack = Stack.of(window)
        return self.clean(stack)[0, ...] if self.takes(stack)[0] else None


def cleaned(
    method: Method, stack: Stack, kernel: Callable[[Stack], tuple[Array, Array | None]] | None = None
) -> Cleaned:
    """Any method's result. A `kernel` that also gives the coherent noise may stand in for `clean`."""
    if not is_stacked(method):
        return _by_windows(method, stack)
    if not (done := method.takes(stack)).any():
        return Cleaned(stack.data, done)
    xp, taken = namespace(stack.data), stack.only(done)
    parts = [taken]
    if is_numpy(stack.data) and not method.stacks_on_cpu:
        parts = [taken.only(chosen) for chosen in np.eye(len(taken), dtype=bool)]
    found = [(method.clean(part), None) if kernel is None else kernel(part) for part in parts]
    signal = merged(stack.data, done, _joined([signal for signal, _ in found]))
    if all(coherent is None for _, coherent in found):
        return Cleaned(signal, done)
    coherent = _joined([xp.zeros_like(signal) if coherent is None else coherent for signal, coherent in found])
    return Cleaned(signal, done, padded(done, coherent))


def is_stacked(method: Method) -> TypeGuard[StackedMethod]:
    """A subclass that has its own `apply` is run by that."""
    return type(method).apply is StackedMethod.apply and type(method).apply_stack is Method.apply_stack


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else namespace(parts[0]).concat(parts)


def _by_windows(method: Method, stack: Stack) -> Cleaned:
    xp, windows = namespace(stack.data), stack.windows()
    results, signals = method.apply_stack(windows), []
    for window, result in zip(windows, results, strict=True):
        shape = getattr(result, "shape", None)
        if result is not None and (shape is None or tuple(shape) != stack.shape):
            raise WrongShapeError(f"it must return an array of shape {stack.shape}, not {shape}.")
        signals.append(window.data if result is None else xp.astype(result, xp.float32, copy=False))
    return Cleaned(stacked(signals), np.array([result is not None for result in results]))

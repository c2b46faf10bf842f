"""What a method is: its settings, and a kernel that cleans one window."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from seisdask.core.settings import Settings

# A NumPy, CuPy or torch array. The array API has no static type that covers them.
Array = Any


@dataclass(frozen=True, kw_only=True)
class Window:
    """All that a kernel sees. Time is the last axis."""

    data: Array
    """float32, scaled to an RMS of 1 over the live samples, and zero elsewhere. Never write to it."""
    live: Array
    """One bool a sample: false in dead or missing traces, in mutes, and where a sample was not finite."""
    dt_ms: float
    """The sample interval."""
    seed: int = 0
    """For the kernel's random numbers. It derives from the window's place in the survey."""
    scale: float = 1.0
    """The amplitude, in the survey's units, that 1.0 in `data` stands for."""
    fill: bool = False
    """Whether the result will be used where `live` is false, as in `reconstruct`."""
    band_hz: tuple[float, float] = (0.0, math.inf)
    """The frequencies of the result that will be used. A kernel may leave the others out."""
    estimates: Mapping[str, Any] = field(default_factory=dict)
    """What `Method.estimate` found for the whole survey."""
    axes: tuple[str, ...] = ()
    """The names of the axes of `data`, such as ("inline", "crossline", "time")."""
    start_ms: float = 0.0
    """The time of the first sample."""
    coords: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The traces' numbers along each of the survey's space axes, and those of `Method.coordinate_names` that the
    survey has. Each is a NumPy array that broadcasts to `data.shape[:-1]`."""
    noise: np.ndarray | None = None
    """For the built-in methods: the RMS of the random noise in `data`, at each frequency of its orthonormal `rfft`."""

    @property
    def times_ms(self) -> np.ndarray:
        """The time of each sample."""
        return self.start_ms + self.dt_ms * np.arange(self.data.shape[-1])


class Method(Settings):
    """A method's settings and its kernel. Subclass it, add fields, and write `apply`."""

    name: ClassVar[str] = ""
    """The name on the command line and in an output's record. The class's name by default."""
    space_axes: ClassVar[tuple[int, int]] = (0, 8)
    """The fewest and the most axes, besides time, that the kernel takes. The engine squeezes axes of length 1
    out of a window, and passes a window through if that leaves too few."""
    fills: ClassVar[bool] = False
    """Whether the kernel predicts missing traces, so that `reconstruct` can use it."""
    library: ClassVar[str] = "numpy"
    """The arrays that the kernel takes: "numpy" only, "torch" only, or "any" library of the array API."""
    default_overlap: ClassVar[float] = 0.25
    """The share of a window that it has in common with the next."""
    working_copies: ClassVar[float] = 20.0
    """The kernel's peak memory in float32 windows, for planning."""

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        """The window, in traces and samples, for a survey of this shape. The engine cuts it to the survey."""
        side = {1: 128, 2: 64, 3: 16}.get(len(shape) - 1, 12)
        return (*[side] * (len(shape) - 1), 128)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        """`default_overlap` for each axis. Override it where the axes differ."""
        return (self.default_overlap,) * ndim

    def fewest_live_traces(self, sides: tuple[int, ...]) -> int:
        """With fewer, the kernel passes a window of these sides through, so its gaps are not listed as filled."""
        return 1

    def coordinate_names(self) -> tuple[str, ...]:
        """The survey's coordinates that the kernel wants in `Window.coords`, such as "offset" or "cdp_x"."""
        return ()

    def estimate(self, windows: Sequence[Window]) -> dict[str, Any]:
        """Choices for the whole survey, as JSON values, from a few windows of NumPy arrays spread over it."""
        return {}

    def apply(self, window: Window) -> Array | None:
        """The cleaned window, or None where it is too small or too empty: that one is passed through."""
        raise NotImplementedError(f"{type(self).__name__} needs an `apply` method.")

    def apply_stack(self, windows: Sequence[Window]) -> list[Array | None]:
        """`apply` for several windows of one shape. Override it where a kernel gains from batching them;
        no window's result may depend on the others."""
        return [self.apply(window) for window in windows]

    @classmethod
    def _label(cls) -> str:
        return cls.name or cls.__name__


def has_estimate(method: Method) -> bool:
    """Whether the method finds anything from the survey before it starts."""
    return type(method).estimate is not Method.estimate

"""The built-in methods for random noise, which the engine runs under the noise model and its guard."""

from typing import ClassVar

from seisdask.core.method import Array, Method
from seisdask.ops.stack import Stack
from seisdask.ops.stacked_method import StackedMethod


class Denoiser(StackedMethod):
    """A method whose kernel takes the noise to be even in strength, and independent from trace to trace.

    `noise.guard` makes a window so before the kernel sees it, and afterwards gives back what was not noise.
    """

    removes_bursts: ClassVar[bool] = False
    """Whether a trace far stronger than its neighbours is noise to this method. If not, it comes back as it was."""
    is_wiener_filter: ClassVar[bool] = False
    """Whether the kernel keeps whatever stands out of an f-k spectrum, so that the guard need not look there."""
    tolerated_range_db: ClassVar[float] = 3.0
    """How far the noise's level may lie from the window's median before it is evened out for the kernel."""

    protect_signal: bool = True
    """Whether to give back what was removed beyond the strength of the noise, such as faults and weak events."""

    def protects_signal(self) -> bool:
        """Override it where a setting, such as a band, asks for signal to be removed."""
        return self.protect_signal

    def is_guarded(self) -> bool:
        """Override it where the settings leave the kernel no use for the noise's level."""
        return True

    def takes_shared_noise(self, stack: Stack) -> bool:
        """Whether the kernel reads the noise model's correlation itself, so that it needs no whitening."""
        return False

    def coherent_noise(self, stack: Stack) -> Array | None:
        """Noise that is not random, and is best taken from the windows as they were recorded."""
        return None

    def separate(self, stack: Stack) -> tuple[Array, Array | None]:
        """The signal, and any coherent noise that was taken out with the random noise, such as footprint."""
        return self.clean(stack), None


def uses_noise_model(method: Method) -> bool:
    return isinstance(method, Denoiser) and method.is_guarded()

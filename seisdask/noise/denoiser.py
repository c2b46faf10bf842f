"""The built-in methods for random noise, which the engine runs under the noise model and its guard."""

from seisdask.core.method import Array, Method, Window


class Denoiser(Method):
    """A method whose kernel takes the noise to be even in strength, and independent from trace to trace."""

    def separate(self, window: Window) -> tuple[Array, Array | None] | None:
        """The result of `apply`, and any coherent noise that it took out, such as footprint.

        The guard holds the rest of what was removed to the strength of the random noise.
        """
        signal = self.apply(window)
        return None if signal is None else (signal, None)

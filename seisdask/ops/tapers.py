"""Tapers for use inside a kernel, in float32. None reaches zero, so every sample counts."""

import numpy as np


def sine_taper(length: int) -> np.ndarray:
    """The sine taper, whose squares sum to one where frames overlap by half."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)


def tukey_taper(length: int, flat_share: float = 0.0) -> np.ndarray:
    """A Tukey taper without its zero ends. With no flat part it is Hann's."""
    position = np.arange(1, length + 1) / (length + 1)
    ramp = np.minimum(np.minimum(position, 1 - position) / (1 - flat_share), 0.5)
    return (np.sin(np.pi * ramp) ** 2).astype(np.float32)

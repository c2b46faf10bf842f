"""Fresh noise of the kind that a window has. NumPy only."""

import numpy as np
import scipy.fft

from seisdask.noise.cells import at_samples
from seisdask.noise.level import LocalNoise


def noise_like(noise: LocalNoise, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A draw with the spectrum, the correlation across traces and the local level of the first window."""
    white = rng.standard_normal(shape, np.float32)
    power = noise.power([np.fft.fftfreq(n) for n in shape[:-1]], np.fft.rfftfreq(shape[-1]))[0]
    axes = [*(axis for axis, n in enumerate(power.shape[:-1]) if n > 1), len(shape) - 1]
    spectra = scipy.fft.rfftn(white, axes=axes) * np.sqrt(power)
    return scipy.fft.irfftn(spectra, [shape[axis] for axis in axes], axes) * at_samples(
        np.sqrt(noise.variance[0]), white
    )

"""SRNA-SPL-MN as printed: Algorithm 1 in float64, with every wavelet at every sample. Traces are rows.

The paper gives no value but p = 0.5, no starting point and no scales, and its listing leaves out the updates of the
weights and the age. docs/design/srna.md lists what we chose.

References
----------
Yang, Wang, Gao, Liu and Li (2022). Sparse inversion-based seismic random noise attenuation via self-paced learning.
Artificial Intelligence in Geosciences, doi:10.1016/j.aiig.2022.03.003. Equation numbers are this paper's.
"""

from collections import deque
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from seisdask.core.compiling import compiled
from seisdask.core.method import Method, Window
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.fourier import bin_copies

_FEWEST_SAMPLES = 16
_LONE = 4.0  # Times the median magnitude of five samples. Less finds weaker spikes, and sharp reflections with them.
_LEVEL_SAMPLES = 101  # More measure the noise better, and follow a fading trace worse.
_SCALES = 12  # They reach down to a 90th of the sampling frequency.
_MIRRORED = 16  # Samples added at each end, so that the frame does not join a trace's end to its start.


class SrnaPublished(Method):
    """The algorithm of `srna` as its paper prints it, for comparison. `srna` is far quicker, and removes more noise.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic.experiments import traces
    >>> case = traces(count=4, snr_db=5)
    >>> sd.qc.snr(case.clean, sd.denoise(case.noisy, "srna-published", dt_ms=1)) > 12
    True
    """

    name: ClassVar[str] = "srna-published"
    working_copies: ClassVar[float] = 500.0

    lambda1: float = Field(2.0, ge=0, le=5)
    """The weight of the p-norm, in units of the noise's RMS."""
    lambda2: float = Field(0.2, ge=0, le=2)
    """The weight of total variation, in units of the noise's RMS."""
    p: float = Field(0.5, gt=0, le=1)
    """The exponent of the norm."""
    mu1: float = Field(2.0, ge=0.5, le=10)
    """The penalty that ties u to x."""
    mu2: float = Field(1.0, ge=0.1, le=10)
    """The penalty that ties v to F x."""
    eta: float = Field(2.0, ge=0.5, le=1e6)
    """The first age. A sample has no weight once its misfit is sqrt(2) ages."""
    eta_end: float = Field(4.0, ge=1, le=1e6)
    """The last age."""
    gamma: float = Field(4.0, ge=1, le=1e6)
    """The higher it is, the more suddenly a weight falls from 1 to 0."""
    alpha: float = Field(8.0, ge=1, le=50)
    """With `beta`, the wavelet's shape. Higher values narrow its band."""
    beta: float = Field(40.0, ge=1, le=200)
    """See `alpha`."""
    iterations: int = Field(20, ge=1, le=200)
    """The steps in which the age grows from the first to the last."""

    def apply(self, window: Window) -> np.ndarray | None:
        if window.data.shape[-1] < _FEWEST_SAMPLES:
            return None
        return deque(self.iterates(window.data, window.live), maxlen=1)[0]

    def iterates(self, data: np.ndarray, live: np.ndarray) -> Iterator[np.ndarray]:
        """The result after each iteration."""
        samples = data.shape[-1]
        y, live = data.reshape(-1, samples).astype(float), live.reshape(-1, samples)
        sigma = _noise_rms(y)
        padding = [(0, 0), (_MIRRORED, fft.next_fast_len(samples + 2 * _MIRRORED, True) - samples - _MIRRORED)]
        for fx in self.algorithm_1(np.pad(y / sigma, padding, "reflect"), np.pad(live, padding, "reflect")):
            yield (sigma * fx[:, _MIRRORED : _MIRRORED + samples]).astype(np.float32).reshape(data.shape)

    def algorithm_1(self, y: np.ndarray, live: np.ndarray) -> Iterator[np.ndarray]:
        filters = tight_frame(y.shape[-1], self.alpha, self.beta)
        # The wavelets of equation 1 have unit length, and those of a tight frame do not.
        lengths = np.sqrt(filters**2 @ bin_copies(y.shape[-1]) / y.shape[-1])[:, None]
        fx = v = np.where(np.abs(y) > _LONE * median_filter(np.abs(y), (1, 5)), median_filter(y, (1, 5)), y)
        u = analyse(fx, filters)
        b, c = np.zeros_like(u), np.zeros_like(y)
        for eta in np.geomspace(self.eta, self.eta_end, self.iterations):
            w = live * self_paced_weights(0.5 * (y - fx) ** 2, eta, self.gamma)
            e1, e2 = u - b, v - c
            # Equation 25. As F F* = I, it needs no matrix: x is e1, changed only so far that F x is this trace.
            near = synthesise(e1, filters)
            fx = (w * y + self.mu1 * near + self.mu2 * e2) / (w + self.mu1 + self.mu2)
            x = e1 + analyse(fx - near, filters)
            u = shrink(x + b, self.lambda1 / self.mu1 * lengths, self.p)
            v = tvd(fx + c, self.lambda2 / self.mu2)
            b, c = b + x - u, c + fx - v
            yield fx

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        sides = {0: (), 1: (16,), 2: (4, 4)}.get(len(shape) - 1, (*[1] * (len(shape) - 2), 16))
        return whole_or_usual(shape, (*sides, 768), slack=4 / 3)

    def overlap_for(self, ndim: int) -> tuple[float, ...]:
        return (*[0.0] * (ndim - 1), 0.125)


def _noise_rms(y: np.ndarray) -> np.ndarray:
    """From sixth differences, which multiply white noise by sqrt(924). Its median magnitude is 0.6745 of its RMS."""
    size = np.abs(np.diff(np.pad(y, [(0, 0), (3, 3)], "reflect", reflect_type="odd"), 6)) / (0.6745 * 924**0.5)
    medians = np.stack([median_filter(row, _LEVEL_SAMPLES) for row in size])  # SciPy is quick only on one row.
    return np.maximum(uniform_filter1d(medians, _LEVEL_SAMPLES // 2), 1e-6 * size.mean(axis=1, keepdims=True) + 1e-20)


def beta_wavelet(omega: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """Equation 3, with a peak of 1."""
    angle, peak = 2 * np.arctan(omega) / np.pi, alpha / (alpha + beta)
    return (angle / peak) ** alpha * ((1 - angle) / (1 - peak)) ** beta


def tight_frame(samples: int, alpha: float, beta: float) -> np.ndarray:
    """The wavelets' spectra, from Nyquist down. Their squares sum to 1."""
    frequency = fft.rfftfreq(samples)
    centres = 0.5 * 2 ** (-np.arange(_SCALES)[:, None] / 2)
    filters = beta_wavelet(frequency / centres * np.tan(np.pi / 2 * alpha / (alpha + beta)), alpha, beta)
    filters[-1, frequency < centres[-1]] = 1
    return filters / np.linalg.norm(filters, axis=0)


def analyse(traces: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """F* of equation 4: complex coefficients at every scale and sample."""
    samples = traces.shape[-1]
    return fft.ifft(fft.rfft(traces)[:, None] * (filters * np.sqrt(bin_copies(samples))), samples)


def synthesise(x: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """F of equation 4."""
    samples = x.shape[-1]
    spectra = fft.fft(x)[..., : samples // 2 + 1] * (filters / np.sqrt(bin_copies(samples)))
    return fft.irfft(spectra.sum(axis=1), samples)


def self_paced_weights(loss: np.ndarray, eta: float, gamma: float) -> np.ndarray:
    """Equation 20. Its first two cases are where the third passes 1 and 0."""
    return np.clip(gamma * (1 / np.sqrt(loss + 1e-300) - 1 / eta), 0, 1)


def shrink(u: np.ndarray, threshold: np.ndarray | float, p: float) -> np.ndarray:
    """Equation 27."""
    return u * np.maximum(1 - (threshold / (np.abs(u) + 1e-100)) ** (2 - p), 0)


@compiled
def tvd(traces: np.ndarray, weight: float) -> np.ndarray:
    """Equation 28, exactly, as by Condat's algorithm: the taut string through a tube round each running sum."""
    result = np.empty_like(traces)
    for row in range(len(traces)):
        sums, samples = np.cumsum(traces[row]), traces.shape[1]
        start, height = -1, 0.0
        while start < samples - 1:
            low, high, low_at, high_at, end, slope = -np.inf, np.inf, start, start, start + 1, 0.0
            for k in range(start + 1, samples):
                radius = weight if k < samples - 1 else 0.0
                under, over = (sums[k] - radius - height) / (k - start), (sums[k] + radius - height) / (k - start)
                if under > high:
                    end, slope = high_at, high
                    break
                if over < low:
                    end, slope = low_at, low
                    break
                if under >= low:
                    low, low_at = under, k
                if over <= high:
                    high, high_at = over, k
                end, slope = k, under
            result[row, start + 1 : end + 1] = slope
            start, height = end, height + slope * (end - start)
    return result

"""SRNA-SPL-MN (Yang and others, 2022) as printed, in float64, with its misprints mended.

Traces are rows. The paper gives no weights: these are in units of the noise's RMS, which the caller knows.
"""

import numba
import numpy as np
from scipy import fft
from scipy.ndimage import median_filter


def beta_wavelet(omega, alpha, beta):
    """Equation 3, with a peak of 1."""
    angle, peak = 2 * np.arctan(omega) / np.pi, alpha / (alpha + beta)
    return (angle / peak) ** alpha * ((1 - angle) / (1 - peak)) ** beta


def tight_frame(samples, alpha=8.0, beta=40.0, scales=12):
    """The spectra of wavelets half an octave apart from Nyquist down, and a low-pass, scaled to be tight."""
    frequency = np.fft.rfftfreq(samples)
    centres = 0.5 * 2 ** (-np.arange(scales)[:, None] / 2)
    filters = beta_wavelet(frequency / centres * np.tan(np.pi / 2 * alpha / (alpha + beta)), alpha, beta)
    filters[-1, frequency < centres[-1]] = 1
    return filters / np.sqrt(np.sum(filters**2, axis=0))


def _root_copies(samples):
    bins = np.arange(samples // 2 + 1)
    return np.sqrt(np.where((bins == 0) | (2 * bins == samples), 1, 2))


def analyse(traces, filters):
    """F* of equation 4: complex coefficients at every scale and sample."""
    n = traces.shape[-1]
    return fft.ifft(fft.rfft(traces)[:, None] * (filters * _root_copies(n)), n)


def synthesise(x, filters):
    """F of equation 4."""
    n = x.shape[-1]
    return fft.irfft(np.sum(fft.fft(x)[..., : n // 2 + 1] * (filters / _root_copies(n)), axis=1), n)


def shrink(u, threshold, p):
    """Equation 27."""
    size = np.maximum(np.abs(u), 1e-300)
    return u / size * np.maximum(size - threshold ** (2 - p) * size ** (p - 1), 0)


def self_paced_weights(loss, age, gamma):
    """Equation 20."""
    between = gamma * (1 / np.sqrt(np.maximum(loss, 1e-300)) - 1 / age)
    return np.where(loss <= (gamma * age / (gamma + age)) ** 2, 1.0, np.where(loss >= age**2, 0.0, between))


@numba.njit(cache=True)
def tvd(traces, weights):
    """Equation 28, exactly: the taut string through a tube about each trace's running sum."""
    result = np.empty_like(traces)
    for row in range(len(traces)):
        sums, n = np.cumsum(traces[row]), traces.shape[1]
        start, height = -1, 0.0
        while start < n - 1:
            low, high, low_at, high_at = -np.inf, np.inf, start, start
            for k in range(start + 1, n):
                radius = weights[row] if k < n - 1 else 0.0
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


def srna(y, sigma, sparsity=1.6, smoothness=0.1, p=0.5, mu1=1.0, mu2=1.0, iterations=20):
    """Algorithm 1. With a tight frame, equation 25 needs no matrix."""
    samples = y.shape[-1]
    y = np.pad(np.asarray(y, np.float64), [(0, 0), (0, fft.next_fast_len(samples, True) - samples)], "reflect")
    sigma = np.broadcast_to(sigma, len(y))[:, None]
    filters = tight_frame(y.shape[-1])
    u = b = np.zeros((len(y), len(filters), y.shape[-1]), complex)
    s = v = median_filter(y, (1, 5))
    c = np.zeros_like(y)
    # The wavelets of equation 1 have unit length.
    lengths = np.sqrt(filters**2 @ _root_copies(y.shape[-1]) ** 2 / y.shape[-1])[:, None]
    for age in np.geomspace(2, 4, iterations):
        w = self_paced_weights(0.5 * ((y - s) / sigma) ** 2, age, gamma=4.0)
        e1, e2 = u - b, v - c
        near = synthesise(e1, filters)
        s = (w * y + mu1 * near + mu2 * e2) / (w + mu1 + mu2)
        x = e1 + analyse(s - near, filters)
        u = shrink(x + b, sparsity * lengths * sigma[..., None] / mu1, p)
        v = tvd(s + c, smoothness * sigma[:, 0] / mu2)
        b, c = b + x - u, c + s - v
    return s[:, :samples]

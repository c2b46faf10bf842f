"""TLSM as Algorithm 1 prints it, in float64: ADMM from a cold start, with a full t-SVD each iteration.

The two lambdas are as in equation 10. Each hidden scale starts at the size of its coefficient, which the
paper leaves open. Equation 29's threshold is divided by the squared scale, as its derivation requires.
"""

import numpy as np


def mixture(g, penalty, weight):
    """Equations 24 to 29: one update of the hidden scales and then of the Laplacian variables."""
    size = np.abs(g)
    r, p = penalty / 2, -penalty * size
    discriminant = (p**2 - 16 * r * weight) / (16 * r**2)
    theta = np.where(discriminant >= 0, -p / (4 * r) + np.sqrt(np.maximum(discriminant, 0)), 0)
    safe = np.where(theta > 0, theta, 1)
    alpha = np.maximum(size / safe - np.sqrt(2) * weight / (penalty * safe**2), 0)
    return np.sign(g) * theta * alpha


def hidden_scale(g, threshold):
    """Equation 27's larger root, for a Laplacian variable of 1 and `threshold^2 = 8 weight / penalty`."""
    return np.where(g >= threshold, (g + np.sqrt(np.maximum(g**2 - threshold**2, 0))) / 2, 0)


def shrink_tensor(cube, rule):
    """Equations 21, 22 and 30: `rule` applied to the singular values of each frequency slice."""
    slices = np.moveaxis(np.fft.rfft(cube, norm="ortho"), -1, 0)
    u, s, vh = np.linalg.svd(slices, full_matrices=False)
    return np.fft.irfft(np.moveaxis((u * rule(s)[:, None, :]) @ vh, 0, -1), cube.shape[-1], norm="ortho")


def gradient(cube, axis):
    return np.roll(cube, -1, axis) - cube


def gradient_adjoint(cube, axis):
    return np.roll(cube, 1, axis) - cube


def tlsm(noisy, along=1, a=4.0, b=0.2, c=1.0, tau=0.5, lambda1=0.05, lambda2=1.0, iterations=20):
    """The defaults are the paper's for its synthetic, whose amplitudes lie within 1. Time is last."""
    y, across = np.asarray(noisy, np.float64), 1 - along
    rows, columns, _ = y.shape
    frequencies = np.fft.fftfreq(rows)[:, None, None], np.fft.rfftfreq(columns)[None, :, None]
    laplacian = [4 * np.sin(np.pi * frequency) ** 2 for frequency in frequencies]
    diagonal = 1 + a + b * laplacian[across] + c * laplacian[along]
    y_along = gradient(y, along)
    x = z = y
    b0 = b1 = b2 = d1 = d2 = np.zeros_like(y)
    for _ in range(iterations):
        right = y + a * (z - b0) + b * gradient_adjoint(d2 - b2, across)
        right += c * gradient_adjoint(d1 + y_along - b1, along)
        x = np.fft.irfft2(np.fft.rfft2(right, axes=(0, 1)) / diagonal, (rows, columns), axes=(0, 1))  # (20)
        z = shrink_tensor(x + b0, lambda s: mixture(s, a, tau))  # (21)
        k, h = gradient(x, along) - y_along + b1, gradient(x, across) + b2
        d1, d2 = mixture(k, c, lambda2), mixture(h, b, lambda1)  # (31), (34)
        b0, b1, b2 = b0 - (z - x), k - d1, h - d2  # (16) to (18)
    return x

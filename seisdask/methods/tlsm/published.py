"""TLSM as printed: Algorithm 1 in float64, an ADMM from a cold start with a full t-SVD in each iteration.

    minimise |X - Y|^2 / 2 + tau |X|_LSM,* + lambda1 |grad_1 (X - Y)|_LSM + lambda2 |grad_2 X|_LSM     (10)

The lambdas are those of equations 14 and 15, which Algorithm 1 solves; equation 10 prints them the other way round.
docs/design/published.md lists what we chose where the paper is silent or wrong, and why its figures are higher.

References
----------
Pan, Zha, Wang, Li, Fan, Yan, Nguyen, Wen and Zhu. Triply Laplacian scale mixture modeling for seismic data noise
suppression. Equation numbers are this paper's.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from seisdask.core.method import Window
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.unit_peak import AtUnitPeak

_FEWEST_LINES = 4


class TlsmPublished(AtUnitPeak):
    """The algorithm of `tlsm` as its paper prints it, for comparison. `tlsm` is quicker, and keeps more geology.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic.experiments import footprint
    >>> from seisdask.synthetic.measures import inline_psnr
    >>> case = footprint(shape=(24, 32, 64))
    >>> result = sd.denoise(case.noisy, "tlsm-published", dt_ms=2)
    >>> inline_psnr(case.clean, result) > inline_psnr(case.clean, case.noisy) + 3
    True
    """

    name: ClassVar[str] = "tlsm-published"
    space_axes: ClassVar[tuple[int, int]] = (2, 2)
    working_copies: ClassVar[float] = 48.0

    a: float = Field(default=4.0, ge=0.01, le=100)
    """The penalty that ties Z to X."""
    b: float = Field(default=0.2, ge=0.01, le=100)
    """The penalty on the gradient across the stripes."""
    c: float = Field(default=1.0, ge=0.01, le=100)
    """The penalty on the gradient along the stripes."""
    tau: float = Field(default=0.5, ge=0, le=100)
    """The weight of the tensor's singular values."""
    lambda1: float = Field(default=0.05, ge=0, le=100)
    """The weight of the gradient, along the stripes, of what is removed. At 0 more random noise is removed."""
    lambda2: float = Field(default=1.0, ge=0, le=100)
    """The weight of the result's gradient across the stripes."""
    T: int = Field(default=20, ge=1, le=200)
    """The number of iterations."""
    along: int = Field(default=1, ge=0, le=1)
    """The axis that the stripes run along: 1 if each lies on one inline, and 0 if on one crossline."""
    lsm: Literal["both", "tnn", "utv", "neither"] = "both"
    """The terms that have the scale mixture; the rest have an L1 norm. "tnn" and "utv" are the ablations of Table V,
    and "neither" is UTV-LRTA, equation 3."""

    def apply(self, window: Window) -> np.ndarray | None:
        if min(window.data.shape[:2]) < _FEWEST_LINES:
            return None
        unit = self.unit(window)
        (x,) = deque(self.iterates(window.data / unit, window.live), maxlen=1)
        return (unit * x).astype(np.float32)

    def iterates(self, noisy: np.ndarray, live: np.ndarray | bool = True) -> Iterator[np.ndarray]:
        """Algorithm 1: X after each iteration."""
        a, b, c, along, across = self.a, self.b, self.c, self.along, 1 - self.along
        low_rank = mixture if self.lsm in ("both", "tnn") else soft_threshold
        sparse = mixture if self.lsm in ("both", "utv") else soft_threshold
        rows, columns, _ = noisy.shape
        frequencies = fft.fftfreq(rows)[:, None, None], fft.rfftfreq(columns)[None, :, None]
        laplacian = [4 * np.sin(np.pi * frequency) ** 2 for frequency in frequencies]
        diagonal = 1 + a + b * laplacian[across] + c * laplacian[along]

        z = y = np.asarray(noisy, np.float64)
        b0 = b1 = b2 = d1 = d2 = np.zeros_like(y)
        for _ in range(self.T):
            y = np.where(live, y, z)  # A dead sample follows the model.
            y_along = gradient(y, along)
            right = y + a * (z - b0) + b * gradient_adjoint(d2 - b2, across)
            right += c * gradient_adjoint(d1 + y_along - b1, along)
            x = fft.irfft2(fft.rfft2(right, axes=(0, 1)) / diagonal, (rows, columns), axes=(0, 1))  # Equation 20.
            z = shrink_tensor(x + b0, lambda s: low_rank(s, a, self.tau))  # Equation 21.
            k, h = gradient(x, along) - y_along + b1, gradient(x, across) + b2
            d1, d2 = sparse(k, c, self.lambda1), sparse(h, b, self.lambda2)  # Equations 31 and 34.
            b0, b1, b2 = b0 - (z - x), k - d1, h - d2  # Equations 16 to 18.
            yield x

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        # The noise's singular values grow with the window, and tau was chosen for 100 x 200 traces.
        return whole_or_usual(shape, (*[144] * (len(shape) - 1), 128), slack=1.4)


def hidden_scale(g: np.ndarray, threshold: float) -> np.ndarray:
    """Equations 26 and 27: the larger root, for a Laplacian variable of 1 and `threshold^2 = 8 weight / penalty`."""
    return np.where(g >= threshold, (g + np.sqrt(np.maximum(g**2 - threshold**2, 0))) / 2, 0)


def mixture(g: np.ndarray, penalty: float, weight: float) -> np.ndarray:
    """Equations 24 to 29: one update of the hidden scales, and then of the Laplacian variables."""
    result, threshold = np.zeros_like(g), np.sqrt(8 * weight / penalty)
    large = np.abs(g) > threshold
    size = np.abs(g[large])
    theta = hidden_scale(size, threshold)
    result[large] = np.sign(g[large]) * np.maximum(size - np.sqrt(2) * weight / (penalty * theta), 0)
    return result


def soft_threshold(g: np.ndarray, penalty: float, weight: float) -> np.ndarray:
    """What `mixture` replaces in equation 3."""
    return g - np.clip(g, -weight / penalty, weight / penalty)


def shrink_tensor(cube: np.ndarray, rule: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Equations 21, 22 and 30: `rule` applied to the singular values of each frequency slice."""
    u, s, vh = np.linalg.svd(np.moveaxis(fft.rfft(cube, norm="ortho"), -1, 0), full_matrices=False)
    return fft.irfft(np.moveaxis((u * rule(s)[:, None, :]) @ vh, 0, -1), cube.shape[-1], norm="ortho")


def gradient(cube: np.ndarray, axis: int) -> np.ndarray:
    """It wraps round, as the FFT of equation 20 requires."""
    return np.roll(cube, -1, axis) - cube


def gradient_adjoint(cube: np.ndarray, axis: int) -> np.ndarray:
    return np.roll(cube, 1, axis) - cube

"""TSC-SAC as printed: Algorithms 1 and 2 in float64, on whole sections, from a random dictionary.

A tensor is N1 x N2 x N3: traces, lateral slices and time. The functions take its Fourier slices, frequency first,
where the t-product is a matrix product. docs/design/published.md lists what we chose where the paper is silent or
wrong.

References
----------
He, Qian, Fan, Feng and Hu (2021). 3-D seismic noise attenuation via tensor sparse coding with spatially adaptive
coherence constraint. IEEE Access 9, doi:10.1109/ACCESS.2021.3051069. Equation numbers are this paper's.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy import fft

from seisdask.core.method import Method, Window
from seisdask.ops.extents import whole_or_usual
from seisdask.ops.fourier import bin_copies

_FEWEST_LINES = 4
_FEWEST_SAMPLES = 8


class TscSacPublished(Method):
    """The algorithm of `tsc-sac` as its paper prints it, for comparison. `tsc-sac` removes far more noise.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic.experiments import crossing
    >>> case = crossing()
    >>> sd.qc.snr(case.clean, sd.denoise(case.noisy, "tsc-sac-published", dt_ms=2)) > 2
    True
    """

    name: ClassVar[str] = "tsc-sac-published"
    space_axes: ClassVar[tuple[int, int]] = (2, 2)
    working_copies: ClassVar[float] = 60.0

    r: int = Field(default=4, ge=1, le=128)
    """The number of atoms."""
    mu_bar: float | None = Field(default=None, ge=0, le=1)
    """A slice takes atoms while its residual's coherence is above this. By default that of equation 32."""
    N_it: int = Field(default=10, ge=1, le=100)
    """The number of iterations."""

    def apply(self, window: Window) -> np.ndarray | None:
        if min(window.data.shape[:2]) < _FEWEST_LINES or window.data.shape[-1] < _FEWEST_SAMPLES:
            return None
        (result,) = deque(self.iterates(window.data, window.live, window.seed), maxlen=1)
        return result.astype(np.float32)

    def iterates(self, noisy: np.ndarray, live: np.ndarray | bool = True, seed: int = 0) -> Iterator[np.ndarray]:
        """Algorithm 1: D * X after each iteration."""
        n1, n2, n3 = noisy.shape
        mu_bar = np.sqrt(2 * np.log(n2) / (n1 * n3)) if self.mu_bar is None else self.mu_bar  # Equation 32.
        d, result = random_dictionary(n1, self.r, n3, seed), np.zeros(noisy.shape)
        for _ in range(self.N_it):
            y = to_fourier(np.where(live, noisy, result))  # A dead sample follows the model.
            x = tsc_omp(y, d, lambda tubes: scalar_products(tubes, n3), lambda best, left: best > mu_bar * left)
            d, x = k_tsvd(y, d, x)
            result = from_fourier(d @ x, n3)
            yield result

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        return whole_or_usual(shape, (*[19] * (len(shape) - 1), 300), slack=1.25)  # The paper's cube.


def to_fourier(tensor: np.ndarray) -> np.ndarray:
    """Scaled so that sums of squares are those of the tensor."""
    return np.moveaxis(fft.rfft(tensor, norm="ortho") * np.sqrt(bin_copies(tensor.shape[-1])), -1, 0)


def from_fourier(slices: np.ndarray, n3: int) -> np.ndarray:
    return fft.irfft(np.moveaxis(slices, 0, -1) / np.sqrt(bin_copies(n3)), n3, norm="ortho")


def random_dictionary(n1: int, r: int, n3: int, seed: int) -> np.ndarray:
    """Atoms of unit length at each frequency, as those of a t-SVD are."""
    d = to_fourier(np.random.default_rng(seed).standard_normal((n1, r, n3)))
    return d / np.linalg.norm(d, axis=1, keepdims=True)


def scalar_products(tubes: np.ndarray, n3: int) -> np.ndarray:
    """Equation 13, from the tubes that correlate atoms with residuals: their samples at no lag."""
    return np.abs(np.tensordot(np.sqrt(bin_copies(n3) / n3), tubes.real, 1))


def tube_norms(tubes: np.ndarray) -> np.ndarray:
    """How K-TSVD matches an atom: at every lag."""
    return np.linalg.norm(tubes, axis=0)


def tsc_omp(
    y: np.ndarray,
    d: np.ndarray,
    match: Callable[[np.ndarray], np.ndarray],
    go_on: Callable[[np.ndarray, np.ndarray], np.ndarray],
    most_atoms: int = sys.maxsize,
) -> np.ndarray:
    """Algorithm 2, for all slices at once. `go_on` is given each one's best match and the norm of its residual."""
    x = np.zeros((len(y), d.shape[2], y.shape[2]), d.dtype)
    residual, active, chosen = y, np.arange(y.shape[2]), np.zeros((y.shape[2], 0), int)
    exact = 1e-6 * np.linalg.norm(y, axis=(0, 1))
    for _ in range(min(*d.shape[1:], most_atoms)):
        matches, left = match(d.conj().mT @ residual), np.linalg.norm(residual, axis=(0, 1))
        np.put_along_axis(matches, chosen.T, -1, axis=0)
        going = go_on(matches.max(axis=0), left) & (left > exact[active])  # Equation 10.
        if not going.any():
            break
        active, chosen = active[going], np.column_stack([chosen, matches.argmax(axis=0)])[going]
        atoms, wanted = np.moveaxis(d[:, :, chosen], 1, 2), y[:, :, active].mT[..., None]
        gram = atoms.conj().mT @ atoms + 1e-10 * np.eye(chosen.shape[1])
        codes = np.linalg.solve(gram, atoms.conj().mT @ wanted)  # Equations 14 to 16.
        x[:, chosen, active[:, None]] = codes[..., 0]
        residual = (wanted - atoms @ codes)[..., 0].mT  # Equation 17.
    return x


def k_tsvd(y: np.ndarray, d: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lines 6 to 12 of Algorithm 1: each atom and its coefficients from a rank-one t-SVD.

    As in K-SVD, an atom that no slice uses starts again from the slice that is fitted worst.
    """
    d, x = d.copy(), x.copy()
    residual = y - d @ x
    for i in range(d.shape[2]):
        users = np.flatnonzero(np.any(x[:, i], axis=0))
        if not users.size:
            users = np.linalg.norm(residual, axis=(0, 1)).argmax(keepdims=True)
        z = residual[:, :, users] + d[:, :, [i]] * x[:, [i]][..., users]  # Equations 21 and 22.
        u, s, vh = np.linalg.svd(z, full_matrices=False)  # Equation 23.
        # An SVD leaves each frequency's phase open. This one lines the atom up with its first user.
        phase = np.where(vh[:, 0, :1] == 0, 1, np.sign(vh[:, 0, :1]))
        d[:, :, i], x[:, i, users] = u[:, :, 0] * phase, s[:, :1] * vh[:, 0] / phase  # Equation 24.
        residual[:, :, users] = z - d[:, :, [i]] * x[:, [i]][..., users]
    return d, x

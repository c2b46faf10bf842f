"""RCPD as printed: an ADMM in float64, one frequency at a time, from random factors.

    minimise |X - P * [[U1, ..., UN]]|^2 / 2 + lambda sum |Sn|_1,  where Un = phi_n Sn     (18)

docs/design/published.md lists what we chose where the paper is silent.

References
----------
Ouyang, Zhang, Wang and Yang (2022). High-dimensional seismic data reconstruction based on linear Radon
transform-constrained tensor CANDECOM/PARAFAC decomposition. Remote Sensing 14, 6275, doi:10.3390/rs14246275.
Equation numbers are this paper's.
"""

from collections.abc import Sequence
from functools import reduce
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from seisdask.core.method import Window
from seisdask.ops.extents import count_live_traces, long_space_axes, whole_or_usual
from seisdask.ops.unit_peak import AtUnitPeak

_FEWEST_TRACES = 8
_FEWEST_SAMPLES = 8


class RcpdPublished(AtUnitPeak):
    """The algorithm of `rcpd` as its paper prints it, for comparison. `rcpd` is far quicker, and removes more noise.

    Examples
    --------
    >>> import seisdask as sd
    >>> from seisdask.synthetic.experiments import planes5d
    >>> case = planes5d(snr_db=5, missing=0.3, shape=(8, 8, 8, 64))
    >>> result = sd.reconstruct(case.noisy, "rcpd-published", dt_ms=2, live=case.live)
    >>> sd.qc.snr(case.clean, result) > 10
    True
    """

    name: ClassVar[str] = "rcpd-published"
    space_axes: ClassVar[tuple[int, int]] = (2, 4)
    fills: ClassVar[bool] = True
    working_copies: ClassVar[float] = 12.0

    R: int = Field(default=5, ge=1, le=50)
    """The CP rank: a little more than the number of events in a window."""
    lambda_: float = Field(default=1.0, ge=0, le=1e6)
    """The weight of the Radon spectra's L1 norm."""
    rho1: float = Field(default=0.5, ge=0.001, le=100)
    """The first penalty that ties each factor to its Radon spectrum."""
    rho2: float = Field(default=0.5, ge=0.001, le=100)
    """The first penalty that ties each Radon spectrum to its sparse copy."""
    mu1: float = Field(default=1.3, ge=1, le=1.8)
    """The growth of `rho1` in each iteration."""
    mu2: float = Field(default=1.3, ge=1, le=1.8)
    """The growth of `rho2` in each iteration."""
    epsilon: float = Field(default=1e-4, ge=1e-12, le=1)
    """It stops once the factors' relative changes sum to less."""
    iterations: int = Field(default=150, ge=1, le=500)
    """The most iterations at one frequency."""
    p_min: float = Field(default=-3e-4, ge=-1, le=1)
    """The lowest ray parameter, in seconds a metre."""
    p_max: float = Field(default=3e-4, ge=-1, le=1)
    """The highest ray parameter, in seconds a metre."""
    n_p: int = Field(default=100, ge=2, le=500)
    """The number of ray parameters along each axis."""
    dx: float = Field(default=10.0, gt=0, le=1e4)
    """The distance between traces, in metres, along every axis."""
    min_hz: float = Field(default=1.0, ge=0)
    """Lower frequencies are removed."""
    max_hz: float = Field(default=100.0, gt=0)
    """Higher frequencies are removed."""

    @model_validator(mode="after")
    def _ranges_run_upwards(self) -> Self:
        for low, high in (("p_min", "p_max"), ("min_hz", "max_hz")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        return self

    def apply(self, window: Window) -> np.ndarray | None:
        *space, samples = window.data.shape
        if samples < _FEWEST_SAMPLES or count_live_traces(window.live) < _FEWEST_TRACES:
            return None
        unit, live, rng = self.unit(window), window.live.any(axis=-1), np.random.default_rng(window.seed)
        spectrum, hz = fft.rfft(window.data.astype(np.float64) / unit), fft.rfftfreq(samples, window.dt_ms / 1000)
        delays = self.dx * np.linspace(self.p_min, self.p_max, self.n_p)
        result = np.zeros_like(spectrum)
        for k in np.flatnonzero((hz >= self.min_hz) & (hz <= self.max_hz)):
            bases = [radon_basis(hz[k], -delays, n) for n in space]  # A later arrival has a negative phase.
            result[..., k] = self.fit_slice(spectrum[..., k], live, bases, rng)
        return (unit * fft.irfft(result, samples)).astype(np.float32)

    def fit_slice(
        self, tensor: np.ndarray, live: np.ndarray, bases: Sequence[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Figure 3."""
        factors = [rng.standard_normal((n, self.R)) + 1j * rng.standard_normal((n, self.R)) for n in tensor.shape]
        spectra = [np.zeros((self.n_p, self.R), complex) for _ in bases]
        u, v = [np.zeros_like(factor) for factor in factors], [np.zeros_like(s) for s in spectra]
        rho1, rho2 = self.rho1, self.rho2
        for _ in range(self.iterations):
            change = 0.0
            for n, basis in enumerate(bases):
                before = factors[n]
                factors[n] = update_factor(tensor, live, factors, n, basis @ spectra[n], u[n], rho1)
                sparse = soft_threshold(spectra[n] - v[n] / rho2, self.lambda_ / rho2)  # Equation 23.
                spectra[n] = update_spectrum(basis, factors[n], sparse, u[n], v[n], rho1, rho2)
                u[n] += rho1 * (factors[n] - basis @ spectra[n])  # Equation 27.
                v[n] += rho2 * (sparse - spectra[n])  # Equation 28.
                change += float(np.linalg.norm(factors[n] - before) / (np.linalg.norm(before) + 1e-100))
            rho1, rho2 = rho1 * self.mu1, rho2 * self.mu2
            if change <= self.epsilon:  # Equation 29.
                break
        return compose(factors)

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        side = 16 if long_space_axes(shape) > 2 else 24  # The paper's volume has 15 traces a side, and 301 samples.
        return whole_or_usual(shape, (*[side] * (len(shape) - 1), 256), slack=1.25)


def radon_basis(frequency: float, slopes: np.ndarray, traces: int) -> np.ndarray:
    """Equation 16, about the central trace. A slope is a time for each trace, in the inverse of `frequency`'s unit."""
    return np.exp(2j * np.pi * frequency * np.outer(np.arange(traces) - (traces - 1) / 2, slopes))


def khatri_rao(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Equation A3."""
    return reduce(lambda a, b: (a[:, None] * b[None]).reshape(-1, a.shape[1]), factors)


def compose(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Equation 3."""
    return khatri_rao(factors).sum(axis=1).reshape([len(factor) for factor in factors])


def update_factor(
    tensor: np.ndarray,
    live: np.ndarray,
    factors: list[np.ndarray],
    axis: int,
    target: np.ndarray,
    u: np.ndarray,
    rho1: float,
) -> np.ndarray:
    """Equation 22, where `target` is the basis times the Radon spectrum."""
    others = khatri_rao(factors[:axis] + factors[axis + 1 :])
    rows, rank = factors[axis].shape
    data, mask = (np.moveaxis(array, axis, 0) for array in (tensor, live))
    pairs = np.ascontiguousarray(others.conj()[:, :, None] * others[:, None, :]).reshape(-1, rank * rank)
    gram = (mask.reshape(rows, -1) @ pairs.view(np.float64)).view(complex).reshape(rows, rank, rank)
    right = (data * mask).reshape(rows, -1) @ others.conj() - u + rho1 * target
    return np.linalg.solve(gram + rho1 * np.eye(rank), right[..., None])[..., 0]


def soft_threshold(values: np.ndarray, threshold: float) -> np.ndarray:
    """Equation 24."""
    return values * np.maximum(1 - threshold / (np.abs(values) + 1e-100), 0)


def update_spectrum(
    basis: np.ndarray, factor: np.ndarray, sparse: np.ndarray, u: np.ndarray, v: np.ndarray, rho1: float, rho2: float
) -> np.ndarray:
    """Equation 26. By Woodbury's identity its matrix has a row for each trace, and not for each ray parameter."""
    adjoint, near = basis.conj().T, sparse + v / rho2
    matrix = basis @ adjoint + max(rho2 / rho1, 1e-9) * np.eye(len(basis))
    return near + adjoint @ np.linalg.solve(matrix, factor + u / rho1 - basis @ near)

"""RCPD as Ouyang and others print it, in float64: one frequency at a time, from random factors."""

from functools import reduce

import numpy as np


def radon_basis(cycles_per_sample, slopes, traces):
    """Equation 16, about the central trace, for slopes in samples a trace."""
    return np.exp(2j * np.pi * cycles_per_sample * np.outer(np.arange(traces) - (traces - 1) / 2, slopes))


def khatri_rao(factors):
    return reduce(lambda a, b: (a[:, None] * b[None]).reshape(-1, a.shape[1]), factors)


def compose(factors):
    """Equation 3."""
    return khatri_rao(factors).sum(axis=1).reshape([len(factor) for factor in factors])


def update_factor(tensor, live, factors, axis, target, multiplier, penalty):
    """Equation 22, where `target` is the basis times the Radon spectrum."""
    others = khatri_rao(factors[:axis] + factors[axis + 1 :])
    rows, rank = factors[axis].shape
    data, mask = (np.moveaxis(array, axis, 0).reshape(rows, -1) for array in (tensor * live, live))
    pairs = (others.conj()[:, :, None] * others[:, None, :]).reshape(-1, rank * rank)
    gram = (mask @ pairs).reshape(rows, rank, rank) + penalty * np.eye(rank)
    right = data @ others.conj() - multiplier + penalty * target
    return np.linalg.solve(gram, right[..., None])[..., 0]


def soft_threshold(values, threshold):
    """Equation 24."""
    return values * np.maximum(1 - threshold / np.maximum(np.abs(values), 1e-300), 0)


def update_spectrum(basis, factor, sparse, u, v, penalty):
    """Equation 26, with equal penalties."""
    adjoint = basis.conj().T
    matrix = penalty * (adjoint @ basis + np.eye(basis.shape[1]))
    return np.linalg.solve(matrix, adjoint @ (u + penalty * factor) + v + penalty * sparse)


def rcpd_slice(tensor, live, bases, rng, rank=5, weight=1.0, penalty=0.5, growth=1.3, iterations=150):
    """Figure 3."""
    factors = [rng.standard_normal((n, rank)) + 1j * rng.standard_normal((n, rank)) for n in tensor.shape]
    spectra = [np.zeros((basis.shape[1], rank), complex) for basis in bases]
    u, v = [np.zeros_like(factor) for factor in factors], [np.zeros_like(s) for s in spectra]
    for _ in range(iterations):
        change = 0.0
        for n, basis in enumerate(bases):
            before = factors[n]
            factors[n] = update_factor(tensor, live, factors, n, basis @ spectra[n], u[n], penalty)
            sparse = soft_threshold(spectra[n] - v[n] / penalty, weight / penalty)  # Equation 23.
            spectra[n] = update_spectrum(basis, factors[n], sparse, u[n], v[n], penalty)
            u[n] += penalty * (factors[n] - basis @ spectra[n])  # Equation 27.
            v[n] += penalty * (sparse - spectra[n])  # Equation 28.
            change += np.linalg.norm(factors[n] - before) / max(np.linalg.norm(before), 1e-300)
        penalty *= growth
        if change <= 1e-4:  # Equation 29.
            break
    return compose(factors)


def rcpd(data, live, dt_ms, min_hz=1.0, max_hz=100.0, max_slope=1.5, seed=0, **settings):
    """The paper's settings; its slowness of 3e-4 s/m is 1.5 samples a trace at 10 m and 2 ms."""
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(np.asarray(data, np.float64))
    cycles = np.fft.rfftfreq(data.shape[-1])
    hz = cycles * 1000 / dt_ms
    result = np.zeros_like(spectrum)
    for k in np.flatnonzero((hz >= min_hz) & (hz <= max_hz)):
        bases = [radon_basis(cycles[k], np.linspace(-max_slope, max_slope, 100), n) for n in live.shape]
        result[..., k] = rcpd_slice(spectrum[..., k], live, bases, rng, **settings)
    return np.fft.irfft(result, data.shape[-1])

"""The operators under RCPD, each against the published algorithm or plain linear algebra."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from seisdask.core.method import Window
from seisdask.methods.rcpd import cp, products, published, radon, scan, shrink
from seisdask.methods.rcpd.live_traces import live_traces
from seisdask.methods.rcpd.slices import Slices, padded_length
from seisdask.ops.arrays import to_numpy
from seisdask.ops.hermitian import autocorrelation, solve_packed, solve_toeplitz
from seisdask.ops.simd.lanes import WIDTH
from seisdask.ops.stack import Stack

CYCLES = np.linspace(0.02, 0.12, 11)
SHAPES = [(6, 5), (4, 5, 3), (4, 3, 5, 4)]


def random_complex(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_batched_solvers_agree_with_lapack(to_backend, size):
    rng, batch = np.random.default_rng(0), WIDTH + 3
    lags = np.exp(1j * np.arange(size)[:, None] * rng.random(batch)).astype(np.complex64)
    diagonal, right = rng.uniform(0.1, 1, (size, batch)).astype(np.float32), random_complex(rng, size, batch)
    matrices = np.array([toeplitz(c) + np.diag(d) for c, d in zip(lags.T, diagonal.T, strict=True)])
    inverse = np.linalg.inv(matrices.astype(complex))
    solution = np.einsum("bij,jb->ib", inverse, right)
    expected = solution, np.einsum("bii->ib", inverse).real, [np.trace(inverse, -lag, 1, 2) for lag in range(size)]
    for found, wanted in zip(solve_toeplitz(*map(to_backend, (lags, diagonal, right))), expected, strict=True):
        np.testing.assert_allclose(to_numpy(found), wanted, atol=2e-4)
    lower = np.array([toeplitz(c)[np.tril_indices(size)] for c in lags.T]).T
    found = solve_packed(*map(to_backend, (lower, diagonal, np.stack([right, 1j * right], axis=1))))
    np.testing.assert_allclose(to_numpy(found), np.stack([solution, 1j * solution], axis=1), atol=2e-4)


def test_autocorrelation_is_numpys(to_backend):
    lines = random_complex(np.random.default_rng(0), 7, WIDTH + 3)
    expected = np.array([np.correlate(line, line, "full")[6:] for line in lines.T]).T
    np.testing.assert_allclose(to_numpy(autocorrelation(to_backend(lines))), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_model_and_its_residual_are_the_papers_at_the_live_traces(to_backend, shape):
    rng, frequencies = np.random.default_rng(0), WIDTH + 3
    factors = [random_complex(rng, 3, n, frequencies) for n in shape]
    amplitudes, live = rng.random((3, frequencies), np.float32), rng.random(shape) < 0.6
    scaled = [factors[0] * amplitudes[:, None], *factors[1:]]
    model = np.array([published.compose([factor[..., k].T for factor in scaled])[live] for k in range(frequencies)]).T
    halves = products.in_halves([to_backend(factor[None]) for factor in factors], to_backend(amplitudes[None]))
    traces, values = live_traces(live[None], halves[0]), random_complex(rng, 1, live.size, frequencies)
    residual, energy = traces.residual(traces.of(to_backend(values)), *halves)
    found, residual = (to_numpy(traces.on_grid(each))[0] for each in (traces.model(*halves), residual))
    live, left = live.ravel(), values[0, live.ravel()] - model
    np.testing.assert_allclose(found[live], model, atol=1e-4)
    np.testing.assert_allclose(residual[live], left, atol=1e-4)
    np.testing.assert_allclose(to_numpy(energy)[0], np.sum(np.abs(left) ** 2, axis=0), rtol=1e-4)
    assert not found[~live].any()


@pytest.mark.parametrize("live_share", [0.6, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_sweep_of_factor_updates_is_the_papers(to_backend, shape, live_share):
    rng = np.random.default_rng(1)
    live = rng.random(shape) < live_share
    slices = random_complex(rng, 2, *shape) * live
    start = [random_complex(rng, 3, n, 2) for n in shape]
    factors = [to_backend(f[None]) for f in start]
    expected = [[factor[..., k].T.astype(complex) for factor in start] for k in range(2)]
    traces, ones = live_traces(live[None], factors[0]), to_backend(np.ones((1, 3, 2), np.float32))
    values = traces.of(to_backend(slices.reshape(1, 2, -1).mT.copy()))
    least_penalty, noise = to_backend(np.full(1, 0.5, np.float32)), to_backend(np.ones((1, 2), np.float32))
    for axis, equations in enumerate(cp.normal_equations(values, traces, factors)):
        target, multipliers = (random_complex(rng, *start[axis].shape) for _ in range(2))
        given = to_backend(target[None]), ones, to_backend(multipliers[None]), least_penalty, noise
        noisy, variances = (to_numpy(each)[0] for each in cp.relaxed_fit(*equations, *given))
        fitted = target + (noisy - multipliers - target) / cp.RELAXATION
        factors[axis] = to_backend(fitted[None])
        for k, columns in enumerate(expected):
            # Equation 22, with each entry's own penalty in the place of the paper's single one.
            others = published.khatri_rao(columns[:axis] + columns[axis + 1 :])
            weights = np.moveaxis(live, axis, 0).reshape(shape[axis], -1) @ np.abs(others) ** 2
            np.testing.assert_allclose(1 / variances[..., k].T, weights + 0.5, rtol=1e-3)
            pull = (weights + 0.5) * (target - multipliers - fitted)[..., k].T
            found = published.update_factor(slices[k], live, columns, axis, fitted[..., k].T, -pull, 0.5)
            columns[axis] = fitted[..., k].T.astype(complex)
            np.testing.assert_allclose(found, columns[axis], atol=1e-3)


def test_the_radon_basis_is_the_papers_but_for_its_reference_trace():
    basis = radon.RadonBasis(9, CYCLES, 0.06, 2.0, np.zeros(1))
    for cycles, waves in zip(CYCLES, basis.waves, strict=True):
        expected = published.radon_basis(cycles, basis.slopes, 9)
        np.testing.assert_allclose(waves, expected / expected[0], atol=1e-5)


def test_reweighting_reaches_the_l1_solution_of_the_papers_admm():
    rng, traces, threshold = np.random.default_rng(0), 12, 1.5
    basis = radon.RadonBasis(traces, CYCLES[-1:], 0.12, 3.0, np.zeros(1))
    waves = basis.waves[0].astype(complex)
    noisy = (3 * waves[:, [40]] - 2j * waves[:, [110]] + 0.7 * random_complex(rng, traces, 1)).astype(np.complex64)

    slope_power, ones = np.full((1, 1, waves.shape[1], 1), 0.1, np.float32), np.ones((1, 1, traces, 1), np.float32)
    for _ in range(300):
        prior = shrink.Prior(slope_power, ones[:, :, 0], ones[:, :, 0, 0])
        shrunk = shrink.shrink_l1(noisy[None, None], ones, basis, prior, threshold)
        slope_power = shrunk.slope_power

    spectrum, penalty = np.zeros((waves.shape[1], 1), complex), 2.0
    u, v = np.zeros((traces, 1), complex), spectrum.copy()
    for _ in range(500):
        factor = (noisy - u + penalty * waves @ spectrum) / (1 + penalty)
        sparse = published.soft_threshold(spectrum - v / penalty, threshold * np.sqrt(traces) / penalty)
        spectrum = published.update_spectrum(waves, factor, sparse, u, v, penalty, penalty)
        u, v = u + penalty * (factor - waves @ spectrum), v + penalty * (sparse - spectrum)
    assert np.abs(factor - noisy).max() > 0.5
    np.testing.assert_allclose(shrunk.factor[0, 0], factor, atol=0.03)


@pytest.mark.parametrize("slopes", [(1.5, -4.0), (0.0, 2.0, -1.0), (-3.0, 0.5, 1.0, 6.0)])
def test_the_strongest_plane_is_found_through_noise_and_gaps(slopes):
    rng = np.random.default_rng(0)
    shape = {2: (16, 12), 3: (8, 9, 7), 4: (6, 7, 6, 5)}[len(slopes)]
    delay = sum(p * x for p, x in zip(slopes, np.indices(shape), strict=True))
    slices = np.exp(2j * np.pi * np.multiply.outer(CYCLES, delay)) + 0.5 * random_complex(rng, len(CYCLES), *shape)
    live = rng.random(shape) < 0.5
    bases = [radon.RadonBasis(n, CYCLES, 0.06, 8.0, slices) for n in shape]
    values = slices[:, live].T.astype(np.complex64, order="C")[None]
    given = bases, np.ones((1, 11), np.float32), np.array([False])
    found, _, stack = scan.strongest_plane(values, live_traces(live[None], values), *given)
    assert [b.slopes[i[0]] for b, i in zip(bases, found, strict=True)] == pytest.approx(slopes, abs=0.15)
    assert np.abs(stack).mean() / live.sum() == pytest.approx(1, abs=0.05)


def slices_of(data, live, to_backend):
    window = Window(data=to_backend(data), live=to_backend(live), dt_ms=2.0)
    return Slices(Stack.of(window), slice(0, padded_length(data.shape[-1]) // 2 + 1))


def test_slices_are_the_fourier_transform_and_return_the_window(to_backend):
    data = np.random.default_rng(0).standard_normal((4, 3, 40), np.float32)
    data[1, 2] = 0
    length = padded_length(40)
    slices, expected = (
        slices_of(data, data != 0, to_backend),
        np.fft.rfft(data, length, norm="ortho").reshape(1, 12, -1),
    )
    np.testing.assert_allclose(to_numpy(slices.live.on_grid(slices.values)), expected, atol=1e-5)
    np.testing.assert_allclose(to_numpy(slices.to_traces(to_backend(expected))), data.reshape(1, 12, -1), atol=1e-5)


def test_a_model_fills_mutes_and_padding_but_not_recorded_samples(to_backend):
    rng, length = np.random.default_rng(0), padded_length(40)
    predicted = rng.standard_normal((4, 3, length), np.float32)
    live = np.arange(40) >= rng.integers(0, 20, (4, 3, 1))
    data = rng.standard_normal(live.shape, np.float32) * live
    slices = slices_of(data, live, to_backend)
    slices.fill_unknown(to_backend(np.fft.rfft(predicted, norm="ortho").reshape(1, 12, -1)))
    predicted[..., :40][live] = data[live]
    np.testing.assert_allclose(
        np.fft.irfft(to_numpy(slices.values).reshape(4, 3, -1), length, norm="ortho"), predicted, atol=1e-5
    )

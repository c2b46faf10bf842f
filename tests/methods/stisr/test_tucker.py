"""The operators behind STISR, held to the published algorithm, to tensorly and to their definitions."""

import numpy as np
import pytest
import scipy.optimize
import tensorly
from hypothesis import given
from hypothesis import strategies as st

from seisdask.methods.stisr import published
from seisdask.methods.stisr.cosine_factors import cosine_basis, cosine_factor
from seisdask.methods.stisr.erratic_traces import trace_weights
from seisdask.methods.stisr.local_tucker import refit_in_blocks
from seisdask.methods.stisr.missing_lines import bridges, skipped_lines, trace_densities
from seisdask.methods.stisr.residuals import clipped_sums, stepped, summed_sizes
from seisdask.methods.stisr.robust_fit import Samples
from seisdask.methods.stisr.tucker import TuckerModel, core_gains, decompose_core, singular_factor
from seisdask.methods.stisr.withheld import Withheld, huber_losses
from seisdask.ops.anisotropic_tv import tv_smooth
from seisdask.ops.arrays import to_numpy

torch = pytest.importorskip("torch")


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def samples_of(data, live):
    return Samples.of(data, live, to_numpy(live).sum(axis=-1))


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 6)), min_size=2, max_size=5))
def test_a_model_expands_as_the_paper_and_tensorly_expand_it(sizes):
    core = normal(*(rank for rank, _ in sizes))
    factors = [normal(length, rank, seed=axis) for axis, (rank, length) in enumerate(sizes)]
    expanded = TuckerModel(core[None], [factor[None] for factor in factors]).expand()[0]
    np.testing.assert_allclose(expanded, tensorly.tucker_to_tensor((core, factors)), atol=1e-4)
    plain = published.tucker_product(torch.tensor(core), [torch.tensor(factor) for factor in factors])
    np.testing.assert_allclose(expanded, plain, atol=1e-4)


def test_a_core_of_half_the_rank_survives_its_second_decomposition(to_backend):
    inner = [normal(1, 2 * rank, rank, seed=rank) for rank in (2, 3, 4)]
    core = TuckerModel(1000 * normal(1, 2, 3, 4), inner).expand()
    model = TuckerModel(to_backend(core), [to_backend(normal(1, 9, n)) for n in core.shape[1:]])
    stacked = decompose_core(model, np.array([[4, 6, 8]]), np.array([[2, 3, 4]]))
    assert stacked.core.shape == (1, 2, 3, 4)
    np.testing.assert_allclose(to_numpy(stacked.expand()), to_numpy(model.expand()), atol=1.0, rtol=1e-3)


def test_a_rank_counts_what_stands_above_the_noise_and_one_more():
    signal = TuckerModel(normal(1, 3, 5, 4), [normal(1, 30, rank, seed=rank) for rank in (3, 5, 4)]).expand()
    noisy = signal + normal(30, 30, 30, seed=9)
    assert [singular_factor(noisy, axis, np.array([900]), None, False)[1][0] for axis in range(3)] == [4, 6, 5]


def test_core_gains_drop_noise_and_keep_signal():
    core = normal(20, 20, 20)
    core[:4, :4, :4] += 30
    gains = core_gains(core[None], np.array([core.shape]))[0]
    assert gains[:4, :4, :4].min() > 0.95
    assert gains[8:, 8:, 8:].mean() < 0.05


def test_the_cosines_are_a_frozen_layer_of_the_papers_network_and_orthonormal():
    frequencies = torch.pi * torch.arange(17.0).double() / 17
    first = (frequencies[:, None] / 2, (frequencies + torch.pi) / 4)
    units = published.sine_network(torch.arange(17.0).double(), [first, (torch.eye(17).double(), 0)], omega0=2)
    np.testing.assert_allclose(cosine_basis(17), units / units.norm(dim=0), atol=1e-6)
    np.testing.assert_allclose(cosine_basis(17).T @ cosine_basis(17), np.eye(17), atol=1e-6)


def test_cosines_find_a_smooth_factor_better_than_singular_vectors_do():
    smooth = np.sin(np.linspace(0, 5, 100, dtype=np.float32))[:, None]
    smooth /= np.linalg.norm(smooth)
    lines = 3 * smooth * normal(1, 50) + normal(1, 100, 50, seed=1)
    free, ranks, _ = singular_factor(lines, 0, np.array([50]), 1, False)
    fitted, _, _ = cosine_factor(lines, 0, np.array([50]), (free, ranks), 1, False)
    missed_free, missed_fitted = (1 - (factor.mT @ smooth).item() ** 2 for factor in (free, fitted))
    assert missed_fitted < missed_free / 4


def test_a_doubled_factor_has_twice_the_columns_as_far_as_the_axis_allows():
    for rank, outputs in ((3, 6), (7, 10), (12, 10)):
        factor = cosine_factor(5 * normal(1, 10, 40), 0, np.array([40]), None, rank, True)[0][0]
        np.testing.assert_allclose(factor.T @ factor, np.eye(outputs), atol=1e-5)


def test_the_huber_loss_is_the_papers_objective_with_the_erratic_noise_solved_for():
    residual = torch.tensor(3 * normal(500)).double()
    erratic = published.soft_threshold(residual, 1.5)
    objective = ((residual - erratic) ** 2 + 2 * 1.5 * erratic.abs()).mean()
    assert huber_losses(residual.numpy(), 1.5).mean() == pytest.approx(float(objective))


def test_the_linearised_data_lack_the_papers_erratic_noise(to_backend):
    signal, residual = 0.1 * normal(1, 12, 12, 32), normal(1, 12, 12, 32, seed=1)
    residual[..., ::8] *= 10
    live = to_backend(np.ones(signal.shape, bool))
    samples = samples_of(to_backend(signal + residual), live)
    target = samples.linearise(to_backend(signal), 2.0)
    kept = residual - published.soft_threshold(torch.tensor(residual), target.threshold[0]).numpy()
    unclipped_share = np.mean(np.abs(residual) <= target.threshold[0])
    np.testing.assert_allclose(to_numpy(target.data), signal + kept / unclipped_share, atol=1e-4)
    np.testing.assert_allclose(to_numpy(target.colour(target.whiten(to_backend(signal)))), signal, atol=1e-5)


@pytest.mark.parametrize("missing", [0.0, 0.5])
def test_whitened_noise_has_unit_variance_whatever_its_band_and_gaps(missing):
    white = normal(1, 64, 64, 65)
    live = np.broadcast_to(np.random.default_rng(1).random((64, 64, 1)) >= missing, (1, 64, 64, 64))
    noise = 7 * (white[..., 1:] + 0.6 * white[..., :-1]) * live
    target = samples_of(noise, live).linearise(np.zeros_like(noise), np.inf)
    spectrum = np.abs(np.fft.rfft(target.whiten(target.data), norm="ortho")) ** 2
    np.testing.assert_allclose(np.sqrt(spectrum.mean(axis=(0, 1, 2))), 1, atol=0.15)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2), (1,)])
def test_tv_smoothing_reaches_the_minimum_of_the_papers_objective(axes, to_backend):
    values = normal(4, 3, 5)

    def objective(flat):
        volume = torch.tensor(flat.reshape(values.shape), requires_grad=True)
        loss = ((volume - torch.tensor(values)) ** 2).sum() / 2 + 0.2 * published.total_variation(volume, axes)
        loss.backward()
        return loss.item(), volume.grad.numpy().ravel()

    start = values.astype(float).ravel()
    least = scipy.optimize.minimize(objective, start, jac=True).fun
    converged, quick = (to_numpy(tv_smooth(to_backend(values), 0.2, axes, steps)) for steps in (100, 5))
    assert objective(converged.astype(float))[0] <= least + 1e-4
    assert objective(quick.astype(float))[0] - least < 0.05 * (objective(start)[0] - least)


@pytest.mark.parametrize("shape", [(70, 45), (33, 5, 60), (3, 4, 5, 40)])
def test_blocks_blend_back_to_data_far_above_the_noise(shape):
    data = 1e4 * normal(2, *shape)
    np.testing.assert_allclose(refit_in_blocks(data, data), data, atol=2.0)


def test_a_mute_does_not_change_the_level_that_is_found_for_the_noise():
    live = np.broadcast_to(np.arange(64) >= np.arange(40)[:, None, None], (1, 40, 40, 64))
    noise = 3 * normal(*live.shape) * live
    assert samples_of(noise, live).linearise(np.zeros_like(noise), np.inf).noise[0] == pytest.approx(3, rel=0.05)


def test_withheld_traces_are_whole_live_ones_and_find_the_best_mix():
    data, error = normal(1, 20, 20, 16), normal(1, 20, 20, 16, seed=1)
    live = np.broadcast_to(np.arange(20)[:, None, None] < 10, data.shape)
    withheld, rest = Withheld.chosen(data, live, live.sum(axis=-1), np.array([0]))
    assert sorted(set((live.sum(axis=-1) - rest).ravel())) == [0, 16]
    assert live.sum() - rest.sum() == 10 * 16
    assert withheld.best_share(data + error, data - 3 * error, np.array([100.0])) == pytest.approx(0.25, abs=1e-5)
    assert withheld.progress(data + error, data, np.array([1.0])) > 0


def test_only_traces_that_stand_out_from_their_neighbours_lose_weight():
    data = normal(20, 20, 200) * np.geomspace(1, 10, 20, dtype=np.float32)[:, None, None]
    data[3, 4] *= 8
    data[9, 9, 50] = 1e6
    live = np.ones(data.shape, bool)
    live[:, 12:16] = False
    sums = summed_sizes(data, 0 * data, live)
    weights = trace_weights(sums[None], sums[None], np.float32(live.sum(axis=-1))[None])[0]
    assert np.argwhere(weights < 1).tolist() == [[3, 4]]
    assert weights[3, 4] < 0.02


@pytest.mark.parametrize("times", [1, 37])
def test_compiled_passes_over_a_residual_equal_the_array_code(to_backend, times):
    arrays = normal(5, 6, 37), normal(5, 6, 37, seed=1), np.float32(normal(5, 6, times, seed=2) > -0.5)
    moved, factors = [to_backend(array) for array in arrays], normal(5, 6, seed=3)
    np.testing.assert_allclose(to_numpy(summed_sizes(*moved)), summed_sizes(*arrays), rtol=1e-5)
    levels = np.float32([0.7, 0.1, 1, 1e30, 0])
    steps = stepped(*moved, to_backend(levels), to_backend(factors))
    np.testing.assert_allclose(to_numpy(steps), stepped(*arrays, levels, factors), atol=1e-5)
    sizes = np.abs(factors), np.abs(normal(5, 2))
    np.testing.assert_allclose(to_numpy(clipped_sums(*map(to_backend, sizes))), clipped_sums(*sizes), rtol=1e-6)
    alone = [tv_smooth(window, float(weight), (0, 1)) for window, weight in zip(arrays[0], levels, strict=True)]
    for stack in (arrays[0], moved[0]):
        np.testing.assert_allclose(to_numpy(tv_smooth(stack, levels, (1, 2))), alone, atol=1e-5)


def test_narrow_gaps_between_lines_are_bridged():
    used = np.array([0, 1, 1, 0, 1, 1, 0, 0, 1, 1, 0, 0, 0, 1, 0], bool)
    skipped = skipped_lines(np.stack([used, used])[None], axis=1)
    assert np.flatnonzero(skipped).tolist() == [3, 6, 7]
    wave = np.sin(0.4 * np.arange(used.size))
    np.testing.assert_allclose(bridges(skipped, wave)[0] @ (wave * ~skipped[0]), wave, atol=0.03)


def test_skipped_lines_thin_the_traces_but_not_those_of_the_other_lines():
    traces = np.ones((2, 33, 20), bool)
    traces[0, 1::2] = False
    skipped = [skipped_lines(traces, axis) for axis in range(2)]
    densities = trace_densities(np.float32(traces), traces.sum(axis=(1, 2)), skipped)
    np.testing.assert_allclose(densities, [[0.5, 1], [1, 1]], atol=1e-5)

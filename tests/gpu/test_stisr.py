"""`stisr` and its baselines on stacks, and their fused steps."""

import numpy as np
import pytest

pytest.importorskip("torch")

from seisdask.methods.stisr import decompositions, local_tucker, residuals
from seisdask.methods.stisr.erratic_traces import trace_weights
from seisdask.methods.stisr.method import Stisr, Tucker
from seisdask.methods.stisr.tucker import gram_matrix
from seisdask.ops.anisotropic_tv import ascend
from tests.gpu.simulator import assert_fused_equals_array_form
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize(
    ("method", "shape", "gaps", "fill"),
    [
        (Stisr(), (52, 20, 40), 0.3, False),
        (Stisr(), (20, 18, 32), 0.5, True),
        (Stisr(stacked=True), (20, 18, 32), 0.0, False),
        (Stisr(), (60, 48), 0.2, True),
        (Tucker(), (20, 18, 32), 0.3, False),
    ],
)
def test_a_stack_gives_what_its_windows_give_alone(method, shape, gaps, fill):
    assert_stacked_equals_single(method, unlike_windows(method, shape, gaps=gaps, fill=fill))


def test_a_long_stack_of_lines_is_fitted_in_halves_with_the_same_result(monkeypatch):
    stack = unlike_windows(Stisr(), (30, 24), count=3)
    whole = Stisr().clean(stack)
    monkeypatch.setattr("seisdask.methods.stisr.method._MOST_LINES_AT_ONCE", 2)
    np.testing.assert_allclose(Stisr().clean(stack), whole, atol=1e-3)


def test_a_stack_of_many_windows_launches_about_what_one_would():
    method = Stisr(iterations=3)
    counts = counts_of(method, unlike_windows(method, (20, 18, 32), count=8))
    assert counts.calls < 2200
    assert counts.uploads < 220
    assert counts.waits < 160


def _symmetric(energies, seed=0):
    turn = np.linalg.qr(normal(len(energies), len(energies), seed=seed).astype(float))[0]
    return turn * energies @ turn.T


def test_fused_eigenvectors_are_orthonormal_and_rebuild_graded_degenerate_and_empty_matrices():
    spectra = [1e9, 1e4, 2.0, 1.0, -3.0], [5.0, 5.0, 5.0, 0.0, 0.0], [0.0] * 5
    grams = np.array([*map(_symmetric, spectra), np.diag([1.0, 3, 3, 2, 3])])
    scales = np.abs(grams).max(axis=(1, 2))[:, None] + 1

    def invariants(result):
        energies, vectors = result
        return energies / scales, vectors * (energies / scales)[:, None] @ vectors.mT, 1e-5 * vectors.mT @ vectors + 1

    assert_fused_equals_array_form(decompositions.principal_axes, grams, tolerance=1e-11, compare=invariants)


def test_fused_orthonormal_columns_equal_the_librarys():
    assert_fused_equals_array_form(decompositions.orthonormal, normal(2, 34, 3).astype(float), tolerance=1e-12)


@pytest.mark.parametrize("times", [1, 11])
def test_fused_passes_over_a_residual_equal_the_array_code(times):
    arrays = normal(2, 3, 11), normal(2, 3, 11, seed=1), np.float32(normal(2, 3, times, seed=2) > -0.5)
    assert_fused_equals_array_form(residuals.summed_sizes, *arrays)
    assert_fused_equals_array_form(residuals.stepped, *arrays, np.float32([0.7, 1e30]), normal(2, 3))


def test_fused_statistics_of_a_residual_equal_the_array_code():
    sizes = np.maximum(normal(2, 70), 0) ** 3
    assert_fused_equals_array_form(residuals.ranked, sizes, np.array([[3, 50], [69, 45]]), tolerance=0)
    assert_fused_equals_array_form(residuals.clipped_sums, sizes, np.float32([[0, 0.5], [1, 1e30]]))


@pytest.mark.parametrize("space", [(5, 6), (3, 2, 3, 2)])
def test_fused_trace_weights_equal_the_array_code(space):
    counts = np.float32(np.random.default_rng(0).integers(4, size=(2, *space)))
    sums = [np.exp(normal(2, *space, seed=seed)) * counts for seed in (1, 2)]
    assert_fused_equals_array_form(trace_weights, *sums, counts)


@pytest.mark.parametrize(("shape", "axis"), [((1, 3, 34, 2), 1), ((1, 515, 2), 1), ((2, 3, 5), 0)])
def test_fused_gram_matrices_equal_the_array_code(shape, axis):
    values = normal(*shape)
    weights = values.std(axis=axis + 1, keepdims=True) if axis else None
    assert_fused_equals_array_form(gram_matrix, values, axis, weights, tolerance=1e-6)


def test_fused_blocks_are_cut_and_added_as_by_the_array_code():
    values, starts = normal(2, 4, 5, 4), ((0, 0, 0), (1, 2, 1), (1, 1, 2))
    assert_fused_equals_array_form(local_tucker.cut_blocks, values, starts, (3, 3, 2))
    assert_fused_equals_array_form(local_tucker.add_blocks, values, normal(2, 3, 3, 3, 2), starts)
    assert_fused_equals_array_form(local_tucker.wiener_core, values[:1], values[1:], 0.7)


def test_fused_products_with_a_blocks_factors_equal_the_array_code():
    assert_fused_equals_array_form(local_tucker.first_to_last, normal(1, 4, 130), normal(1, 4, 3, seed=1))
    assert_fused_equals_array_form(local_tucker.last_to_first, normal(2, 5, 3), normal(2, 4, 3, seed=1))


def test_a_fused_step_of_total_variation_equals_the_array_code():
    assert_fused_equals_array_form(ascend, normal(4, 5, 3), 0.1 * normal(4, 5, 3, seed=1), np.float32([0.2, 0.5]), 0.4)

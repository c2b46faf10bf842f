import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops.arrays import to_numpy
from seisdask.ops.hankel import BlockHankel
from seisdask.ops.rank_reduction import noise_singular_values, reduce_rank
from tests.twins import drr as twin

SHAPES = [(9,), (70,), (8, 11), (3, 66), (5, 4, 6), (4, 5, 3, 4)]


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def dense(slices):
    return slices.reshape(len(slices), -1)[:, twin.hankel_index(slices.shape[1:])].astype(np.complex128)


def waves(shape, count, seed=0):
    rng = np.random.default_rng(seed)
    phases = np.tensordot(rng.uniform(-np.pi, np.pi, (count, len(shape))), np.indices(shape), 1)
    return np.exp(1j * phases).sum(axis=0).astype(np.complex64)


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4) | st.sampled_from(SHAPES))
def test_products_match_the_explicit_matrix(shape):
    slices = noise((2, *shape))
    explicit, matrices = dense(slices), BlockHankel(slices)
    left, right = noise((2, explicit.shape[1]), 1), noise((2, explicit.shape[2]), 2)
    np.testing.assert_allclose(matrices.times(right), np.einsum("sij,sj->si", explicit, right), atol=1e-4)
    expected = np.einsum("sij,si->sj", explicit.conj(), left)
    np.testing.assert_allclose(matrices.adjoint_times(left), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_rank_reduction_matches_the_twin(shape, to_backend):
    slices = np.stack([waves(shape, 2, seed) + 0.1 * noise(shape, seed) for seed in range(3)])

    def keep_two(values, _):
        return np.broadcast_to(np.arange(values.shape[1]) < 2, values.shape)

    reduced, ranks = reduce_rank(to_backend(slices), np.zeros(3), keep_two, np.zeros(3, int), 0)
    assert list(ranks) == [2, 2, 2]
    np.testing.assert_allclose(to_numpy(reduced), [twin.reduce_slice(s, 2, None) for s in slices], atol=2e-4)


def test_leading_singular_values_match_a_full_svd():
    slices = noise((3, 16, 16))
    values, _ = BlockHankel(slices).ritz_pairs(36, noise((3, 64), 1))
    np.testing.assert_allclose(values[:, :5], np.linalg.svd(dense(slices))[1][:, :5], rtol=1e-3)


def test_each_slice_is_solved_as_deep_as_its_rank_needs_and_keeps_its_place():
    counts = [14, 0, 5, 1]
    slices = np.stack([waves((24, 24), count, count) for count in counts])
    reduced, ranks = reduce_rank(slices, np.full(4, 0.5), np.greater, np.zeros(4, int), 0)
    assert list(ranks) == counts
    np.testing.assert_allclose(reduced, slices, atol=2e-3)


@pytest.mark.parametrize("space", [(40,), (16, 16), (6, 6, 6)])
def test_the_noise_singular_value_is_that_of_real_noise(space):
    data = np.random.default_rng(0).standard_normal((*space, 64), np.float32)
    slices = np.moveaxis(np.fft.rfft(data, 96, norm="ortho"), -1, 0)
    largest = np.linalg.svd(dense(slices), compute_uv=False)[:, 0]
    assert noise_singular_values(data, 96).mean() == pytest.approx(largest.mean(), rel=0.06)

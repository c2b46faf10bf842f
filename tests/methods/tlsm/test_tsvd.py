import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.methods.tlsm import published, tsvd
from seisdask.methods.tlsm.coefficients import from_cosines, occupied_bands, to_cosines
from seisdask.methods.tlsm.shrinkage import mixture_gain, soft_gain
from seisdask.ops.arrays import to_numpy
from seisdask.ops.kept_frequencies import Bands


def random_cube(shape):
    return np.random.default_rng(0).standard_normal((1, *shape), np.float32)


def shrinkage(coefficients, variance, *settings):
    return tsvd.TensorShrinkage(coefficients, Bands.whole(coefficients), variance[None], *settings)


def test_the_mixtures_rule_is_the_papers_root_outside_the_bridge():
    values = np.r_[np.linspace(0, 1.99, 50), np.linspace(2.15, 40, 200)].astype(np.float32)
    np.testing.assert_allclose(values * mixture_gain((values / 2) ** 2), published.hidden_scale(values, 2), rtol=1e-5)


def test_the_mixtures_rule_has_no_jump():
    assert np.abs(np.diff(mixture_gain(np.linspace(0, 3, 3001, dtype=np.float32)))).max() < 0.01


def test_the_soft_rule_subtracts_the_threshold():
    values = np.linspace(0, 9, 50, dtype=np.float32)
    np.testing.assert_allclose(values * soft_gain((values / 2) ** 2), np.maximum(values - 2, 0), atol=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("shape", [(12, 20, 7), (15, 15, 6)])
def test_shrinkage_equals_the_papers_where_nothing_is_mirrored(shape, axis, to_backend):
    cube, threshold = random_cube(shape), 0.5 * (shape[0] ** 0.5 + shape[1] ** 0.5)
    shrink = shrinkage(to_cosines(to_backend(cube)), np.ones(shape[2], np.float32), 0.5, soft_gain, axis)
    result = to_numpy(from_cosines(shrink.shrunk(), shape))[0]
    np.testing.assert_allclose(
        result, published.shrink_tensor(cube[0], lambda s: np.maximum(s - threshold, 0)), atol=1e-4
    )


@given(st.tuples(st.integers(2, 6), st.integers(12, 20), st.integers(1, 40)))
def test_a_negligible_threshold_gives_the_cube_back(shape):
    cube = random_cube(shape)
    shrink = shrinkage(to_cosines(cube), np.full(shape[2], 1e-12, np.float32), 1.0, mixture_gain)
    np.testing.assert_allclose(from_cosines(shrink.shrunk(), cube.shape[1:]), cube, atol=1e-3)


def test_rounding_does_not_pass_for_rank_in_a_wide_slice():
    cube = random_cube((20, 1, 16)) * random_cube((1, 50, 1))
    shrink = shrinkage(to_cosines(cube), np.full(16, 1e-14, np.float32), 1.0, mixture_gain)
    np.testing.assert_allclose(from_cosines(shrink.shrunk(), cube.shape[1:]), cube, atol=1e-3)


def test_the_band_ends_soon_after_the_signal():
    coefficients = random_cube((64, 32, 32))
    assert occupied_bands(coefficients, np.ones((1, 64), np.float32)).widest < 8
    coefficients[0, :20, 5, 9] += 15
    assert 20 <= occupied_bands(coefficients, np.ones((1, 64), np.float32)).widest < 30


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("corner", [(12, 3), (2, 12)])
def test_a_change_to_a_corner_reaches_the_result_and_a_corner_is_part_of_the_whole(axis, corner, to_backend):
    coefficients, change = random_cube((9, 12, 12)), 2 * random_cube((9, *corner))[:, ::-1].copy()
    shrink = shrinkage(to_backend(coefficients), np.full(9, 1e-12, np.float32), 1.0, mixture_gain, axis)
    shrink.add(to_backend(change))
    coefficients = coefficients.copy()
    coefficients[..., : corner[0], : corner[1]] += change
    np.testing.assert_allclose(to_numpy(shrink.shrunk()), coefficients, atol=2e-2)
    np.testing.assert_allclose(to_numpy(shrink.shrunk(*corner)), coefficients[..., : corner[0], : corner[1]], atol=2e-2)


def test_slices_under_the_threshold_give_nothing(to_backend):
    shrink = shrinkage(to_backend(random_cube((9, 12, 14))), np.ones(9, np.float32), 1.5, mixture_gain)
    assert not to_numpy(shrink.shrunk()).any()


@pytest.mark.parametrize("kept", [(7, 10, 3), (7, 2, 12), (4, 10, 12)])
def test_coefficients_that_are_left_out_count_as_zeros(kept):
    corner, whole = random_cube(kept), np.zeros((1, 7, 10, 12), np.float32)
    whole[tuple(map(slice, corner.shape))] = corner
    np.testing.assert_allclose(to_cosines(from_cosines(corner, (10, 12, 7))), whole, atol=1e-5)


def test_a_few_singular_vectors_give_what_all_of_them_do():
    rng = np.random.default_rng(0)
    cube = random_cube((40, 36, 7)) + np.einsum(
        "ir,jr,rt->ijt", *(rng.normal(size=s) for s in [(40, 2), (36, 2), (2, 7)])
    )
    shrink = shrinkage(to_cosines(cube.astype(np.float32) / 2), np.full(7, 0.25, np.float32), 1.0, soft_gain)
    expected = published.shrink_tensor(cube[0], lambda s: np.maximum(s - 40**0.5 - 6, 0))
    np.testing.assert_allclose(2 * from_cosines(shrink.shrunk(), cube.shape[1:])[0], expected, atol=1e-4)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops import tsvd
from seisdask.ops.arrays import to_numpy
from seisdask.ops.cosine import from_cosines, occupied_frequencies, to_cosines
from seisdask.ops.shrinkage import mixture_gain, soft_gain
from tests.twins import tlsm as twin


def random_cube(shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def test_the_mixtures_rule_is_the_papers_root_outside_the_bridge():
    values = np.r_[np.linspace(0, 1.99, 50), np.linspace(2.15, 40, 200)].astype(np.float32)
    np.testing.assert_allclose(values * mixture_gain((values / 2) ** 2), twin.hidden_scale(values, 2), rtol=1e-5)


def test_the_mixtures_rule_has_no_jump():
    assert np.abs(np.diff(mixture_gain(np.linspace(0, 3, 3001, dtype=np.float32)))).max() < 0.01


def test_the_soft_rule_subtracts_the_threshold():
    values = np.linspace(0, 9, 50, dtype=np.float32)
    np.testing.assert_allclose(values * soft_gain((values / 2) ** 2), np.maximum(values - 2, 0), atol=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("shape", [(12, 20, 7), (15, 15, 6)])
def test_shrinkage_equals_the_twins_where_nothing_is_mirrored(shape, axis, to_backend):
    cube, threshold = random_cube(shape), 0.5 * (shape[0] ** 0.5 + shape[1] ** 0.5)
    shrink = tsvd.TensorShrinkage(np.ones(shape[2], np.float32), 0.5, soft_gain, axis)
    result = to_numpy(from_cosines(shrink(to_cosines(to_backend(cube))), shape[2]))
    np.testing.assert_allclose(result, twin.shrink_tensor(cube, lambda s: np.maximum(s - threshold, 0)), atol=1e-4)


@given(st.tuples(st.integers(2, 6), st.integers(12, 20), st.integers(1, 40)))
def test_a_negligible_threshold_gives_the_cube_back(shape):
    cube = random_cube(shape)
    shrink = tsvd.TensorShrinkage(np.full(shape[2], 1e-12, np.float32), 1.0, mixture_gain)
    np.testing.assert_allclose(from_cosines(shrink(to_cosines(cube)), shape[2]), cube, atol=1e-3)


def test_rounding_does_not_pass_for_rank_in_a_wide_slice():
    cube = random_cube((20, 1, 16)) * random_cube((1, 50, 1))
    shrink = tsvd.TensorShrinkage(np.full(16, 1e-14, np.float32), 1.0, mixture_gain)
    np.testing.assert_allclose(from_cosines(shrink(to_cosines(cube)), 16), cube, atol=1e-3)


def test_the_band_ends_soon_after_the_signal():
    coefficients = random_cube((64, 32, 32))
    assert occupied_frequencies(coefficients, np.ones(64, np.float32)) < 8
    coefficients[:20, 5, 9] += 15
    assert 20 <= occupied_frequencies(coefficients, np.ones(64, np.float32)) < 30

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seisdask.ops.arrays import to_numpy
from seisdask.ops.matrices import along, blur_matrix, blurred, widening_blur_matrix


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("on_host", [True, False])
def test_a_matrix_acts_on_every_line_along_an_axis_wherever_it_is_held(axis, on_host, to_backend):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((2, 3, 4, 5), np.float32)
    matrix = rng.standard_normal((6, values.shape[axis]), np.float32)
    product = along(matrix if on_host else to_backend(matrix), to_backend(values), axis)
    np.testing.assert_allclose(to_numpy(product), np.apply_along_axis(matrix.dot, axis, values), atol=1e-5)


@pytest.mark.parametrize(("blur", "radius"), [(blur_matrix, 7), (widening_blur_matrix, 9)])
def test_a_blur_is_a_gaussian_cut_at_its_own_reach_that_keeps_a_constant(blur, radius):
    matrix = blur(41, 2.0)
    np.testing.assert_allclose(matrix[20], gaussian_filter1d(np.eye(41)[20], 2.0, radius=radius), atol=1e-7)
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(("length", "width"), [(20, 1.0), (90, 0.9), (131, 1.0), (131, 2.3)])
def test_blurring_by_blocks_equals_the_whole_matrix(length, width, axis):
    values = np.moveaxis(np.random.default_rng(0).standard_normal((length, 3, 4), np.float32), 0, axis)
    np.testing.assert_allclose(blurred(values, width, axis), along(blur_matrix(length, width), values, axis), atol=1e-6)


@pytest.mark.parametrize("shape", [(5, 17, 40), (5, 3, 4), (4, 3, 16, 33)])
def test_a_product_along_any_axis_equals_the_plain_one_however_the_values_lie(shape):
    rng = np.random.default_rng(0)
    whole = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    for values in (whole[..., ::2], whole[..., : shape[-1]].copy(), whole[::-1, ..., : shape[-1]] * 1j):
        for axis, length in enumerate(shape):
            matrix = rng.standard_normal((7, length), np.float32)
            expected = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
            np.testing.assert_allclose(along(matrix, values, axis), expected, atol=1e-4)

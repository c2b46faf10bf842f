import numpy as np
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from seisdask.ops.arrays import to_numpy
from seisdask.ops.staged_cosine import staged_cosines, staged_length
from tests.toys import noise


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(0, 2))
def test_it_is_the_cosine_transform_in_its_own_order_and_inverts(length, axis):
    values = np.moveaxis(noise(length, 3, 5), 0, axis)
    transform = staged_cosines(length)
    coefficients = transform.forward(values, axis)
    assert sorted(transform.order) == list(range(length))
    expected = scipy.fft.dct(values, axis=axis, norm="ortho").take(transform.order, axis)
    np.testing.assert_allclose(coefficients, expected, atol=1e-5)
    np.testing.assert_allclose(transform.inverse(coefficients, axis), values, atol=1e-5)


def test_every_long_axis_is_a_few_traces_short_of_a_staged_one():
    for length in range(80, 600):
        assert 0 <= staged_length(length) - length < 8
        assert staged_cosines(staged_length(length)).stages


def test_back_ends_agree(to_backend):
    values, transform = noise(3, 99, 4), staged_cosines(99)
    for step in (transform.forward, transform.inverse):
        np.testing.assert_allclose(to_numpy(step(to_backend(values), 1)), step(values, 1), atol=1e-5)

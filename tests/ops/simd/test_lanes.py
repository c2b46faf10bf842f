import numba
import numpy as np
import pytest

from seisdask.ops.simd import lanes


@numba.njit
def mixed(values, weights, result, largest):
    for first in range(0, values.shape[1], lanes.WIDTH):
        held, weight = lanes.complexes((2, 3)), lanes.load(weights, (first,))
        held[1, 2] = lanes.load(values, (0, first))
        held[1, 2] *= lanes.conj(lanes.load(values, (1, first)))
        root = lanes.if_above(weight, 0.5, lanes.sqrt(lanes.power(held[1, 2])), 2)
        lanes.store(result, (0, first), (1 - held[1, 2]) / root + weight * lanes.pair(3, held[1, 2].real))
        largest[first // lanes.WIDTH] = lanes.largest(weight)


@pytest.mark.parametrize("count", [1, lanes.WIDTH, lanes.WIDTH + 3])
def test_lanes_compute_as_numpy_does_and_stop_at_the_end_of_a_row(count):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((2, 2 * count), np.float32).view(np.complex64)
    weights, result, largest = rng.random(count, np.float32), np.zeros_like(values), np.zeros(2)
    mixed(values, weights, result, largest)
    product = values[0] * values[1].conj()
    expected = (1 - product) / np.where(weights > 0.5, np.abs(product), 2) + weights * (3 + 1j * product.real)
    np.testing.assert_allclose(result[0], expected, rtol=1e-5)
    assert not result[1].any()
    assert list(largest) == [weights[: lanes.WIDTH].max(), weights[lanes.WIDTH :].max(initial=0)]


def test_arrays_of_another_layout_are_refused():
    values = np.zeros((2, 8), np.complex64)
    with pytest.raises(Exception, match="contiguous array of float32 or complex64"):
        mixed(values[:, ::2], np.zeros(4, np.float32), values, np.zeros(1))

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from seisdask.noise.restoring import restore_by_differences
from seisdask.ops.arrays import to_numpy


def test_a_smoothed_fault_is_restored(to_backend):
    trace, time = np.ogrid[:30, :90]
    data = np.sin(time / 3 + 2 * (trace > 10 + time / 10)).astype(np.float32)
    result = restore_by_differences(to_backend(data), to_backend(uniform_filter1d(data, 5, axis=0)))
    np.testing.assert_allclose(to_numpy(result), data, atol=1e-5)


@pytest.mark.parametrize("shape", [(60, 100), (12, 12, 100), (6, 6, 6, 100), (2, 30, 100)])
@pytest.mark.parametrize("noisy_share", [1.0, 0.1])
def test_noise_is_not_given_back(shape, noisy_share):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(shape, np.float32) * (rng.random((*shape[:-1], 1)) < noisy_share)
    assert restore_by_differences(noise, np.zeros_like(noise)).std() < 0.05 * noise.std()

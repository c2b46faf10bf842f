import numpy as np
import pytest

from seisdask.ops.arrays import to_numpy
from seisdask.ops.simd.column_fft import LANES, fft, filter_columns, plan_for, workspace


def test_every_length_up_to_1000_has_numpys_transform():
    lengths = tuple(n for n in range(1, 1001) if 30**10 % n == 0)
    plan, rng = plan_for(lengths), np.random.default_rng(0)
    for which, length in enumerate(lengths):
        work = workspace(length)
        parts = work[: length * 2 * LANES].reshape(length, 2, LANES)
        parts[:] = rng.standard_normal(parts.shape) / length**0.5
        expected = np.fft.fft(parts[:, 0] + 1j * parts[:, 1], axis=0)
        fft(work, plan, which)
        rows = plan.rows[plan.starts[which, 1] :][:length]
        np.testing.assert_allclose(parts[rows, 0] + 1j * parts[rows, 1], expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(48, 1), (75, 33), (77, 5), (640, 64)])
def test_a_filter_multiplies_each_frequency(to_backend, shape):
    rng = np.random.default_rng(0)
    traces, gains = rng.standard_normal(shape, np.float32), rng.random(shape[0] // 2 + 1)
    expected = np.fft.irfft(np.fft.rfft(traces.T) * gains, shape[0]).T
    np.testing.assert_allclose(to_numpy(filter_columns(to_backend(traces), gains)), expected, atol=1e-5)

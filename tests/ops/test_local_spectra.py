import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seisdask.ops.arrays import power
from seisdask.ops.local_spectra import LocalSpectra

axes = st.lists(st.tuples(st.integers(1, 40), st.sampled_from([4, 8, 16, 32])), min_size=1, max_size=3)


@given(axes, st.sampled_from([0.0, 0.25, 0.5]))
def test_the_inverse_gives_the_values_again(axes, overlap):
    shape, sides = zip(*axes, strict=True)
    values = np.random.default_rng(0).standard_normal(shape, np.float32)
    blocks = LocalSpectra(shape, sides, overlap)
    np.testing.assert_allclose(blocks.inverse(blocks.forward(values)), values, atol=1e-4)


def test_white_noise_keeps_its_variance():
    values = np.random.default_rng(0).standard_normal((200, 300), np.float32)
    for measuring in (False, True):
        assert abs(power(LocalSpectra(values.shape, (32, 32), 0.5, measuring).forward(values)).mean() - 1) < 0.03

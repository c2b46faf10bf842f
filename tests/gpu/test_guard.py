"""The guard on a stack of unlike windows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from seisdask.noise.denoiser import Denoiser
from seisdask.noise.guard import guarded
from seisdask.noise.model import KEY
from seisdask.ops.matrices import blurred
from tests.gpu.stacks import assert_stacked_equals_single, counts_of, unlike_windows


class Blur(Denoiser):
    """It takes signal too, so that the guard has some to give back."""

    library = "any"

    def takes(self, stack):
        return stack.missing < 0.9

    def clean(self, stack):
        return blurred(stack.data, 1.5, 1)


def awkward_stack(shape, model, count=8):
    """A window for each of the guard's branches."""
    stack, rng = unlike_windows(Blur(), shape, count, gaps=0.1), np.random.default_rng(0)
    data, live = stack.data.copy(), stack.live.copy()
    for first in range(0, count, 8):
        plain, sparse, uneven, spiked, spiky, nearly_dead, burst, _ = range(first, first + 8)
        data[plain] = gaussian_filter(data[plain], 0.7)
        live[sparse] &= rng.random((*shape[:-1], 1)) < 0.5
        data[uneven] *= np.geomspace(0.05, 2, shape[-1], dtype=np.float32)
        data[spiked, 7, ..., 20] = 300
        data[spiky] += 6 * rng.standard_normal(shape) * (rng.random(shape) < 0.05)
        live[nearly_dead, 1:] = False
        data[burst, 11, ..., 10:30] += 4 * rng.standard_normal(data[burst, 11, ..., 10:30].shape)
    return replace(stack, data=data * live, noise=None, estimates={KEY: model}).with_live(live).at_unit_rms()


SHARED = {"independent": [0.1], "shared": [1.0], "correlation_traces": {"inline": 1.2, "crossline": 1.2}}


@pytest.mark.parametrize("model", [{}, SHARED, {"ceiling": 0.4}])
@pytest.mark.parametrize("shape", [(48, 64), (20, 20, 48)])
def test_a_window_comes_out_as_it_would_alone(shape, model):
    assert_stacked_equals_single(Blur(), awkward_stack(shape, model), guarded)


def test_twice_the_windows_take_no_more_launches_or_waits():
    few, many = (counts_of(Blur(), awkward_stack((20, 20, 48), SHARED, count), guarded) for count in (8, 16))
    assert many.calls < 1.1 * few.calls
    assert many.waits < 1.1 * few.waits

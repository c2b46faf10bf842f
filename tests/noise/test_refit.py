import pytest
from scipy.ndimage import gaussian_filter

from seisdask.core.method import Window
from seisdask.noise.model import NoiseModel
from seisdask.noise.refit import refitted
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import snr


@pytest.mark.parametrize("shape", [(1, 90, 100), (1, 20, 16), (30, 30, 48)])
def test_a_refit_betters_a_blurred_pilot_and_is_not_moved_by_a_huge_sample(shape):
    clean, noisy = (cube.values.squeeze() for cube in synthetic(shape, noise=0.5, footprint=0))
    pilot = gaussian_filter(noisy, 1.5)
    noisy[(3,) * noisy.ndim] = 1e4
    result = refitted(Window(data=noisy, live=noisy != 0, dt_ms=4), pilot, NoiseModel())
    assert snr(clean, result) > snr(clean, pilot) + 1

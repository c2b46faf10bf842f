import numpy as np
import pytest

from seisdask.reproduce.baselines.deep_prior import deep_image_prior
from seisdask.reproduce.baselines.sparse_coding import Patches, k_svd, k_tensor_svd, two_dsc
from seisdask.synthetic.experiments import curved
from seisdask.synthetic.measures import snr
from tests.toys import noise


@pytest.mark.parametrize("shape", [(9, 7, 41), (3, 6, 10)])
def test_patches_average_back_to_the_cube(shape):
    cube, patches = noise(*shape), Patches(shape, (4, 4, 16))
    np.testing.assert_allclose(patches.average(patches.cut(cube)), cube, rtol=1e-6)


@pytest.mark.parametrize("method", [k_svd, k_tensor_svd, two_dsc])
def test_a_sparse_coder_removes_noise(method):
    case = curved(0, shape=(20, 20, 96))
    *_, result = method(case.noisy, float(np.std(case.noisy - case.clean)), 2)
    assert snr(case.clean, result) > 4


def test_the_deep_prior_learns_a_smooth_cube_before_its_noise():
    pytest.importorskip("torch")
    clean = np.sin(np.indices((16, 16, 16)).sum(axis=0) / 4)
    noisy = clean + clean.std() * noise(16, 16, 16)
    assert snr(clean, deep_image_prior(noisy, 40)) > 3

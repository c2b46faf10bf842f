import numpy as np
import pytest

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.methods.rcpd.published import radon_basis, update_spectrum
from seisdask.synthetic.events import plane_arrivals, record
from seisdask.synthetic.measures import snr


def test_the_spectrums_update_is_equation_26():
    rng, basis = np.random.default_rng(0), radon_basis(0.1, np.linspace(-2, 2, 20), 7)
    factor, u, sparse, v = (rng.normal(size=(n, 3)) + 1j * rng.normal(size=(n, 3)) for n in (7, 7, 20, 20))
    adjoint = basis.conj().T
    printed = np.linalg.solve(0.5 * adjoint @ basis + 2 * np.eye(20), adjoint @ (u + 0.5 * factor) + v + 2 * sparse)
    np.testing.assert_allclose(update_spectrum(basis, factor, sparse, u, v, 0.5, 2.0), printed, atol=1e-10)


def test_it_fills_a_plane_only_if_its_ray_parameter_is_in_the_range():
    shape = (10, 10, 32)
    clean = record(shape, [(1.0, plane_arrivals(shape, 16, np.array([1.0, 1.0])))], 0.002, peak_hz=40)  # 2e-4 s/m.
    live = np.random.default_rng(0).random(shape[:-1]) > 0.4

    def score(**ray_parameters):
        filled = sd.reconstruct(clean * live[..., None], "rcpd-published", dt_ms=2, live=live, R=1, **ray_parameters)
        return snr(clean, filled)

    assert score(p_min=1e-4) > 12 > score(p_max=-1e-4) + 3


def test_a_range_that_runs_downwards_is_refused():
    with pytest.raises(SeisdaskError, match="p_min must be below p_max"):
        sd.denoise(np.ones((8, 8, 16)), "rcpd-published", dt_ms=2, p_min=1e-3)

import numpy as np
import pytest

import seisdask as sd
from seisdask.methods.tlsm.published import TlsmPublished, gradient, hidden_scale, mixture
from seisdask.synthetic.experiments import footprint
from seisdask.synthetic.measures import gain, inline_psnr, stripes
from tests.toys import noise

CASE = footprint(0.2, 0.01, (24, 32, 48))


def test_the_hidden_scale_is_a_stationary_point_of_equation_25():
    g, a, tau = np.linspace(1.1, 9, 20), 4.0, 0.5
    theta = hidden_scale(g, np.sqrt(8 * tau / a))
    np.testing.assert_allclose(a * theta - a * g + 2 * tau / theta, 0, atol=1e-12)


def test_the_mixture_minimises_equation_28_at_its_hidden_scale():
    g, a, tau, alpha = 1.7, 4.0, 0.5, np.linspace(0, 2, 20001)
    theta = hidden_scale(np.array(g), 1.0)
    best = alpha[np.argmin(a / 2 * (g - theta * alpha) ** 2 + np.sqrt(2) * tau * alpha)]
    assert mixture(np.array([-g, 0.9]), a, tau) == pytest.approx([-theta * best, 0], abs=1e-3)


def test_the_first_iterate_minimises_equation_12():
    y = noise(6, 7, 3).astype(float)
    x = next(TlsmPublished().iterates(y))

    def cost(x):
        return 5 * np.sum((x - y) ** 2) + 0.2 * np.sum(gradient(x, 0) ** 2) + np.sum(gradient(x - y, 1) ** 2)

    step = np.random.default_rng(1).standard_normal(y.shape)
    assert cost(x + step) == pytest.approx(cost(x - step))


def test_lambda1_weighs_the_gradient_along_the_stripes_as_in_equation_14():
    y = noise(6, 7, 3).astype(float)
    *_, x = TlsmPublished(tau=0, lambda1=100, lambda2=0.1, T=200, lsm="neither").iterates(y)
    assert np.abs(gradient(x - y, 1)).max() < 1e-3 < 0.05 < np.abs(gradient(x - y, 0)).max()


def test_without_that_gradient_it_removes_far_more_of_strong_noise():
    case = footprint(0.5, 0.04, (24, 32, 48))
    printed, changed = (
        inline_psnr(case.clean, sd.denoise(case.noisy, "tlsm-published", dt_ms=2, tau=0.1, **change))
        for change in ({}, {"lambda1": 0})
    )
    assert changed > printed + 5


def test_it_removes_stripes_along_either_axis():
    result = sd.denoise(CASE.noisy, "tlsm-published", dt_ms=2)
    assert stripes(result - CASE.clean, 1, 9) < 0.3 * stripes(CASE.noisy - CASE.clean, 1, 9)
    turned = sd.denoise(CASE.noisy.swapaxes(0, 1), "tlsm-published", dt_ms=2, along=0)
    np.testing.assert_allclose(turned.swapaxes(0, 1), result, atol=1e-3)


def test_dead_traces_do_not_dim_the_rest():
    live = np.random.default_rng(0).random(CASE.noisy.shape[:2]) > 0.15
    whole, gappy = (sd.denoise(CASE.noisy * kept, "tlsm-published", dt_ms=2) for kept in (1, live[..., None]))
    assert gain(whole[live], gappy[live]) == pytest.approx(1, abs=0.05)

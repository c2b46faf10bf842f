import numpy as np
import pytest

import seisdask as sd
from seisdask.methods.srna.published import analyse, self_paced_weights, synthesise, tight_frame, tvd
from seisdask.synthetic.experiments import spiked, traces
from seisdask.synthetic.measures import snr
from tests.toys import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CASE = traces(8)


def score(case, **settings):
    return snr(case.clean, sd.denoise(case.noisy, "srna-published", dt_ms=1, **settings))


def test_it_comes_within_2_db_of_the_papers_figure():
    assert score(CASE) > 13.48 - 2


def test_its_self_pacing_removes_spikes_and_its_total_variation_removes_noise():
    assert score(spiked(CASE, 10)) > score(spiked(CASE, 10), eta=1e6, eta_end=1e6, gamma=1e6) + 5
    assert score(CASE) > score(CASE, lambda2=0) + 0.3


@pytest.mark.parametrize("samples", [64, 65])
def test_the_frame_is_tight(samples):
    rows, filters = noise(3, samples).astype(float), tight_frame(samples, 8, 40)
    x = analyse(rows, filters)
    np.testing.assert_allclose(synthesise(x, filters), rows, atol=1e-6)
    assert np.sum(np.abs(x) ** 2) == pytest.approx(np.sum(rows**2))


def test_the_weights_minimise_equation_18():
    eta, gamma, loss, w = 3.0, 4.0, np.linspace(0.1, 12, 40), np.linspace(0, 1, 2001)[:, None]
    best = w[np.argmin(w * loss + gamma**2 * eta / (gamma + w * eta), axis=0), 0]
    np.testing.assert_allclose(self_paced_weights(loss, eta, gamma), best, atol=1e-3)


def test_total_variation_meets_its_conditions_of_optimality():
    rows = noise(3, 200).astype(float)
    smooth = tvd(rows, 0.7)
    pull, steps = np.cumsum(smooth - rows, axis=1)[:, :-1], np.diff(smooth)
    assert np.abs(pull).max() < 0.7 + 1e-9
    np.testing.assert_allclose(pull[np.abs(steps) > 1e-9], 0.7 * np.sign(steps[np.abs(steps) > 1e-9]))


def test_no_part_of_a_trace_that_fades_by_80_db_is_made_worse():
    fade = np.geomspace(1, 1e-4, 601, dtype=np.float32)
    result = sd.denoise(CASE.noisy * fade, "srna-published", dt_ms=1) / fade
    for part in np.array_split(np.arange(601), 4):
        assert snr(CASE.clean[:, part], result[:, part]) > snr(CASE.clean[:, part], CASE.noisy[:, part])

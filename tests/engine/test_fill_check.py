import numpy as np
import pytest

import seisdask as sd
from seisdask.core import history
from seisdask.core.survey import as_survey
from seisdask.engine import fill_check
from seisdask.synthetic.events import plane_arrivals, record
from tests.toys import Smooth, noise

SHAPE = (48, 100)
LINE = record(SHAPE, [(1, plane_arrivals(SHAPE, 40, [0.4])), (-1, plane_arrivals(SHAPE, 65, [-0.3]))], 0.004, 25)


def withheld(result):
    return history.steps(result)[-1]["estimates"]["withheld"]


def test_the_figure_reported_is_near_the_true_one():
    live, noisy = np.random.default_rng(0).random(SHAPE[0]) > 0.3, LINE + 0.3 * LINE.std() * noise(*SHAPE)
    result = sd.reconstruct(as_survey(noisy, dt_ms=4, live=live), "fk-fill")
    true_db = 10 * np.log10(np.sum(noisy[~live] ** 2) / np.sum((noisy - result.values)[~live] ** 2))
    assert withheld(result)["snr_db"] == pytest.approx(true_db, abs=2)
    assert withheld(result)["reach"] is None


@pytest.mark.parametrize("lazy", [False, True])
def test_gaps_that_a_method_cannot_fill_stay_dead(lazy, tmp_path):
    live = np.arange(47) % 2 == 0
    survey = as_survey(LINE[:47] * live[:, None], dt_ms=4)

    def reconstructed():
        if not lazy:
            return sd.reconstruct(survey, "drr")
        sd.save(sd.reconstruct(survey.chunk(), "drr"), tmp_path / "full.zarr")
        return sd.open(tmp_path / "full.zarr")

    with pytest.warns(sd.SeisdaskWarning, match="23 missing traces stay dead"):
        result = reconstructed()
    np.testing.assert_array_equal(result.live, live)
    assert not result.interpolated.any()
    assert not result.values[~live].any()


@pytest.mark.filterwarnings("ignore::seisdask.SeisdaskWarning")
def test_a_lazy_results_flags_are_tested_once_and_only_when_they_are_looked_at(monkeypatch):
    tests, find_and_test = [], fill_check.find_and_test
    monkeypatch.setattr(fill_check, "find_and_test", lambda *each: tests.append(1) or find_and_test(*each))
    survey = as_survey(noise(20, 20, 30), dt_ms=4, live=noise(20, 20) > -1).chunk()
    result = 2 * sd.reconstruct(survey, Smooth())[5:]
    assert not tests
    np.testing.assert_array_equal(result.compute().live, survey.live[5:])
    assert (result.interpolated.sum().item(), len(tests)) == (0, 1)
    assert not sd.reconstruct(survey, Smooth()).interpolated.any()


@pytest.mark.filterwarnings("ignore::seisdask.SeisdaskWarning")
@pytest.mark.parametrize("then", [lambda full: 2 * full[::-1, 3:], lambda full: sd.denoise(full, Smooth()), sd.stack])
def test_rejected_fills_stay_dead_through_the_steps_that_follow(then, tmp_path):
    survey = as_survey(noise(20, 20, 30), dt_ms=4, live=noise(20, 20) > -1).rename(crossline="offset")
    sd.save(then(sd.reconstruct(survey.chunk(), Smooth())), tmp_path / "a.zarr")
    saved, expected = sd.open(tmp_path / "a.zarr"), then(survey)
    assert not saved.interpolated.any()
    for name in {"live", "fold"} & set(expected.coords):
        np.testing.assert_array_equal(saved[name], expected[name])


@pytest.mark.filterwarnings("ignore::seisdask.SeisdaskWarning")
@pytest.mark.parametrize("method", ["drr", "rcpd", "stisr", "fk-fill"])
def test_gaps_in_windows_too_empty_for_the_method_are_not_flagged_as_filled(method):
    trace = np.arange(48)
    live = np.where(trace < 24, trace % 5 != 2, trace % 12 == 11)
    survey = as_survey(LINE[:, 30:80] * live[:, None], dt_ms=4).chunk()
    result = sd.reconstruct(survey, method, window=(16, 50), fill="all").compute()
    np.testing.assert_array_equal(result.live, result.values.any(axis=-1))
    assert result.live[:18].all()
    assert not result.interpolated[38:].any()


def test_gaps_that_a_kernel_leaves_for_its_own_reasons_are_not_flagged_as_filled():
    class Idle(Smooth):
        def apply(self, window):
            return None

    with pytest.warns(sd.SeisdaskWarning, match="passed through"):
        result = sd.reconstruct(as_survey(LINE, dt_ms=4, live=np.arange(48) != 9), Idle(), fill="all")
    assert (result.live.sum(), result.interpolated.sum()) == (47, 0)


def test_noise_cannot_be_predicted_but_is_filled_if_all_is_asked_for():
    survey = as_survey(noise(20, 20, 30), dt_ms=4, live=noise(20, 20) > -1)
    with pytest.warns(sd.SeisdaskWarning, match="stay dead"):
        assert not sd.reconstruct(survey, Smooth()).interpolated.any()
    result = sd.reconstruct(survey, Smooth(), fill="all")
    assert result.live.all()
    assert withheld(result)["snr_db"] < 0


def test_only_the_middle_of_a_gap_that_is_too_wide_stays_dead():
    live = np.abs(np.arange(90) - 45) > 6
    with pytest.warns(sd.SeisdaskWarning, match="stay dead"):
        result = sd.reconstruct(as_survey(np.ones((90, 20)), dt_ms=4, live=live), Smooth(size=5))
    np.testing.assert_array_equal(result.live, np.abs(np.arange(90) - 45) > 4)


def test_saved_estimates_are_tested_again():
    survey = as_survey(LINE, dt_ms=4, live=np.arange(48) % 7 != 3)
    found = history.steps(sd.reconstruct(survey, "fk-fill"))[-1]["estimates"]
    assert sd.reconstruct(survey, "fk-fill", estimates={**found, "withheld": {"reach": 0}}).live.all()

import json

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.method import Window
from seisdask.engine.combination import Combination
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic import synthetic

CLEAN, NOISY = (cube.values for cube in synthetic((24, 24, 48), noise=0.7, footprint=0))
DRR, TLSM = {"method": "drr"}, {"method": "tlsm"}


def combined(data, *stages, run=sd.denoise, **keywords):
    return run(data, Combination(stages=stages, refit=keywords.pop("refit", 0)), dt_ms=4, **keywords)


def close(first, second):
    np.testing.assert_allclose(first, second, atol=2e-3)


def test_no_stage_leaves_the_data_unchanged():
    np.testing.assert_allclose(combined(NOISY), NOISY, rtol=1e-6)


def test_a_member_runs_with_its_own_window_overlap_and_settings():
    own = {"window": (12, 12, 32), "overlap": 0.5}
    close(combined(NOISY, [{**DRR, "settings": {"rank": 2}, **own}]), sd.denoise(NOISY, "drr", rank=2, **own))


def test_a_stage_blends_its_members_and_the_rest_is_its_input():
    expected = 0.5 * sd.denoise(NOISY, "drr") + 0.3 * sd.denoise(NOISY, "tlsm") + 0.2 * NOISY
    close(combined(NOISY, [{**DRR, "weight": 0.5}, {**TLSM, "weight": 0.3}]), expected)


def test_stages_run_in_order_and_estimate_from_what_they_are_given():
    striped = synthetic((32, 32, 32), footprint=1.0)[1].values
    first = {**TLSM, "settings": {"random_noise": False}}
    found = sd.estimate(striped, Combination(stages=[[first], [TLSM]]))["estimates"]
    assert [each["stripes"] for each in found.values()] == ["inline", "none"]
    close(combined(striped, [first], [DRR]), sd.denoise(sd.denoise(striped, "tlsm", random_noise=False), "drr"))


def test_a_member_with_its_estimates_is_not_estimated_and_no_stage_is_run_for_it(monkeypatch):
    monkeypatch.setattr(Combination, "_stage", None)
    known = {"max_velocity": 123.0, "max_hz": 20.0}
    stages = [[{"method": "bursts", "estimates": {"found": True}}], [{"method": "ground-roll", "estimates": known}]]
    found = sd.estimate(NOISY[0], Combination(stages=stages))["estimates"]
    assert found == {"1.1 bursts": {"found": True}, "2.1 ground-roll": known}


def test_gaps_are_filled_at_full_strength_whatever_the_weights():
    live = np.random.default_rng(1).random(NOISY.shape[:2]) > 0.3
    alone = sd.reconstruct(NOISY, "drr", live=live)
    half = combined(NOISY, [{**DRR, "weight": 0.5}], run=sd.reconstruct, live=live)
    close(half[~live], alone[~live])
    close(half[live], (alone + NOISY)[live] / 2)


def test_stages_that_cannot_fill_refuse_to_reconstruct():
    with pytest.raises(sd.SeisdaskError, match="can fill"):
        combined(NOISY, [TLSM], run=sd.reconstruct)


def test_the_refit_restores_what_a_blunt_pilot_lost_and_keeps_dead_traces_dead():
    live = np.ones(NOISY.shape[:2], bool)
    live[3, 5] = False
    stage = [{**DRR, "settings": {"rank": 1, "damping": 1}}]
    plain, refitted = (combined(NOISY, stage, refit=share, live=live) for share in (0, 0.5))
    assert sd.qc.snr(CLEAN[live], refitted[live]) > sd.qc.snr(CLEAN[live], plain[live]) + 0.3
    assert not refitted[3, 5].any()


def test_its_settings_survive_as_plain_values():
    method = Combination(stages=[[{**DRR, "weight": 0.5, "window": (8, 8, 32)}], [TLSM]], refit=0.25)
    text = json.dumps(method.model_dump())
    assert "null" not in text
    assert Combination(**json.loads(text)) == method


def test_its_window_is_bounded_and_holds_each_member_s():
    method = Combination(stages=[[{**DRR, "window": (200, 20, 64)}]])
    assert method.default_window((5000, 5000, 3000), 2.0) == (200, 128, 384)


def test_every_array_library_gives_one_result(to_backend):
    data, method = NOISY[:12, :12], Combination(stages=[[DRR]], refit=0.5)
    live = np.ones(data.shape, bool)
    moved = method.apply(Window(data=to_backend(data), live=to_backend(live), dt_ms=4))
    close(to_numpy(moved), method.apply(Window(data=data, live=live, dt_ms=4)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stages": [[DRR, TLSM]]}, "stage 1 sum to 2"),
        ({"stages": [[]]}, "stage 1 sum to 0"),
        ({"stages": [[{"method": "auto"}]]}, "methods themselves"),
        ({"stages": [[{"method": "ddr"}]]}, "drr"),
        ({"stages": [[{**DRR, "settings": {"rnak": 2}}]]}, "rank"),
        ({"stages": [[{**DRR, "wieght": 1}]]}, "weight"),
        ({"refit": 0.5}, "needs a stage"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        Combination(**settings)

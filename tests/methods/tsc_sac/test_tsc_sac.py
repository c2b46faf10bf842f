import numpy as np
import pytest

import seisdask as sd
from seisdask.core.method import Window
from seisdask.methods.tsc_sac.method import TscSac
from seisdask.ops.arrays import to_numpy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def score(cases, case, method="tsc-sac", **settings):
    return cases.snr(case.clean, sd.denoise(case.noisy, method, dt_ms=1000 * case.dt, **settings))


def apply(data, live=None, move=np.asarray):
    live = np.ones(data.shape, bool) if live is None else live
    rms = np.sqrt(np.mean(data[live] ** 2))
    result = TscSac().apply(Window(data=move(data * live / rms), live=move(live), dt_ms=2.0))
    return None if result is None else to_numpy(result) * rms


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("varying", "least_db"), [(False, 20.5), (True, 20.0)])
def test_crossing_events_are_recovered(cases, varying, least_db, seed):
    assert score(cases, cases.crossing(varying, seed=seed)) >= least_db


def test_it_beats_every_fixed_rule_where_the_noise_varies(cases):
    case = cases.crossing(varying=True)
    rules = [{"tolerance": t} for t in (1.0, 1.2, 1.4, 1.7)] + [{"tolerance": 0, "max_atoms": n} for n in (2, 3, 4)]
    assert 17 < max(score(cases, case, "k-tsvd", **rule) for rule in rules) < score(cases, case) - 0.5


def test_it_is_far_ahead_of_the_algorithm_as_printed(cases):
    case = cases.crossing(shape=(12, 12, 300), snr_db=3)
    assert 3 < score(cases, case, "tsc-sac-published") < score(cases, case) - 10


def test_field_data_gets_a_looser_threshold_than_planes(cases):
    field, planes = cases.penobscot(0), cases.crossing()
    field = cases.Case(field.clean[60:124, 40:104], field.noisy[60:124, 40:104], field.dt)
    assert score(cases, field) > max(10.5, score(cases, field, false_alarms=0.01) + 0.3)
    assert score(cases, planes) > score(cases, planes, false_alarms=4) + 0.5


@pytest.mark.parametrize("shape", [(96, 256), (10, 10, 10, 128)])
def test_lines_and_gathers_are_cleaned(cases, shape):
    assert score(cases, cases.curved(0, shape=shape)) > 14


@pytest.mark.parametrize("method", ["tsc-sac", "k-tsvd"])
def test_noise_in_the_signals_band_is_removed(cases, method):
    assert score(cases, cases.band_limited(cases.crossing()), method) > 16.5


def test_a_fixed_rule_allows_for_frames_that_reach_past_short_traces(cases):
    field = cases.penobscot(0)
    assert score(cases, cases.Case(field.clean[:64, :64], field.noisy[:64, :64], field.dt), "k-tsvd") > 10


def test_events_keep_their_amplitude_and_time(cases):
    case = cases.curved(10, shape=(24, 24, 256))
    result = sd.denoise(case.noisy, "tsc-sac", dt_ms=2.0)
    for start in (30, 85, 135, 185):
        clean, kept = case.clean[..., start : start + 50], result[..., start : start + 50]
        assert 0.9 < cases.gain(clean, kept) < 1.05
        slope = np.gradient(clean, axis=-1)
        assert abs(np.sum((kept - clean) * slope) / np.sum(slope**2)) < 0.1  # Samples.


def test_clean_data_beside_dead_traces_and_a_mute_is_kept(cases):
    clean = cases.curved(shape=(20, 20, 128)).clean
    live = (np.random.default_rng(0).random((20, 20, 1)) > 0.3) & (np.arange(128) > 3 * np.arange(20)[:, None, None])
    result = apply(clean, live)
    assert cases.snr(clean[live], result[live]) > 20
    assert cases.gain(clean[live], result[live]) == pytest.approx(1, abs=0.02)


def test_a_burst_of_noise_in_good_data_is_removed(cases):
    case = cases.crossing(snr_db=25)
    case.noisy[6:12, 6:12, 100:200] += 0.3 * np.random.default_rng(0).standard_normal((6, 6, 100))
    assert score(cases, case) > cases.snr(case.clean, case.noisy) + 10


def test_quiet_field_data_keep_their_fine_detail(cases):
    assert score(cases, cases.penobscot(25)) > 22


def test_a_burst_on_a_few_traces_is_not_taken_for_detail(cases):
    case = cases.curved(20)
    burst = case.noisy[10:13, 10:13]
    burst += 10 * case.clean.std() * np.random.default_rng(0).standard_normal(burst.shape, np.float32)
    assert score(cases, case) > 26


def test_pure_noise_is_removed():
    noise = np.random.default_rng(0).standard_normal((24, 24, 128), np.float32)
    assert apply(noise).std() < 0.05


@pytest.mark.parametrize("shape", [(2, 2, 64), (5, 64), (20, 20, 5), (3, 3, 9), (9, 33), (2, 31, 47), (13, 5, 11)])
def test_odd_shapes_are_kept_or_passed_through(cases, shape):
    data = np.broadcast_to(np.sin(np.arange(shape[-1], dtype=np.float32) / 2), shape)
    result = apply(data)
    assert result is None or cases.snr(data, result) > 25


@pytest.mark.parametrize(
    "settings",
    [
        {"atoms": 1},
        {"atoms": 70, "max_atoms": 32, "false_alarms": 50},
        {"patch_traces": 2, "max_atoms": 32},
        {"patch_samples": 8},
        {"patch_samples": 96, "iterations": 0},
    ],
    ids=str,
)
def test_sizes_far_from_the_defaults_still_remove_noise(cases, settings):
    case = cases.curved(5, 0.1, (13, 14, 100))
    live = case.noisy != 0
    result = sd.denoise(case.noisy, "tsc-sac", dt_ms=2.0, **settings)
    assert cases.snr(case.clean[live], result[live]) > cases.snr(case.clean[live], case.noisy[live])


def test_back_ends_agree(cases, to_backend):
    noisy = cases.curved(5, 0.1, (32, 96)).noisy
    np.testing.assert_allclose(apply(noisy, noisy != 0, to_backend), apply(noisy, noisy != 0), atol=1e-3)

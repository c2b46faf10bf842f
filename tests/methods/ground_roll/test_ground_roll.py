import numpy as np
import pytest

import seisdask as sd
from seisdask.methods.ground_roll.method import GroundRoll
from seisdask.methods.ground_roll.modes import predicted_mode
from seisdask.synthetic.measures import gain, snr
from tests.shots import END_ON, PATCH, SPLIT, as_shots, estimates_of, roll, shot, without_shot_noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CLEAN, ROLL = shot(END_ON), roll(END_ON)
SHUFFLED = np.random.default_rng(0).permutation(PATCH)


def cleaned(record, dt_ms=4, **options):
    return sd.denoise(record, "ground-roll", dt_ms=dt_ms, **options)


@pytest.mark.parametrize(
    "offsets", [END_ON, SPLIT, 3 * SPLIT, PATCH, SHUFFLED], ids=["end-on", "split", "aliased", "3D", "3D, shuffled"]
)
def test_it_removes_the_roll_at_true_offsets(offsets):
    clean = shot(offsets)
    assert snr(clean, sd.denoise(as_shots(clean + roll(offsets), offsets), "ground-roll").values[0]) > 14


@pytest.mark.parametrize(
    "offsets", [END_ON, END_ON[::-1] + 100, SPLIT], ids=["end-on", "reversed, with a gap", "split"]
)
def test_it_finds_the_source_from_the_order_of_the_traces(offsets):
    clean = shot(offsets)
    assert snr(clean, cleaned(clean + roll(offsets))) > 14


@pytest.mark.parametrize("dt_ms", [1, 8])
def test_the_sample_interval_matters_little(dt_ms):
    clean = shot(END_ON, 1600 // dt_ms, dt_ms)
    assert snr(clean, cleaned(clean + roll(END_ON, 1600 // dt_ms, dt_ms), dt_ms)) > 13


def test_dead_traces_and_a_late_start_do_not_move_the_cone():
    live = (np.arange(64) % 7 != 3)[:, None]
    survey = as_shots(((CLEAN + ROLL) * live)[:, 50:], END_ON, start_ms=200)
    assert snr((CLEAN * live)[:, 50:], sd.denoise(survey, "ground-roll").values[0]) > 12


def test_each_shot_is_filtered_on_its_own():
    offsets = np.stack([END_ON, END_ON - 406, END_ON])
    clean = np.stack([shot(each, seed=seed) for seed, each in enumerate(offsets)])
    noisy = clean + np.stack([roll(offsets[0]), roll(offsets[1]), 0 * ROLL])
    result = sd.denoise(as_shots(noisy, offsets), "ground-roll").values
    assert min(snr(clean[0], result[0]), snr(clean[1], result[1])) > 14
    assert snr(clean[2], result[2]) > 20


def test_it_reports_the_cone_and_finds_none_in_a_clean_shot():
    found = estimates_of(GroundRoll(trace_spacing=12.5), CLEAN + ROLL)
    assert found["found"]
    assert 650 < found["max_velocity"] < 1300
    assert 20 < found["max_hz"] < 40
    assert estimates_of(GroundRoll(), CLEAN)["found"] is False
    np.testing.assert_allclose(cleaned(CLEAN), CLEAN, atol=1e-5)


def test_it_keeps_to_the_velocities_and_the_band_that_it_is_given():
    limits = {"min_velocity": 450, "max_velocity": 600, "min_hz": 10, "max_hz": 16}
    removed = CLEAN + ROLL - sd.denoise(as_shots(CLEAN + ROLL, END_ON), "ground-roll", **limits).values[0]
    seconds, hertz = 0.004 * np.arange(400), np.fft.rfftfreq(400, 0.004)
    outside = (seconds < END_ON[:, None] / 600 - 0.2) | (seconds > END_ON[:, None] / 450 + 0.4)
    assert np.abs(removed[outside]).max() < 1e-4
    spectrum = np.sum(np.abs(np.fft.rfft(removed)) ** 2, axis=0)
    assert (
        spectrum[(hertz > 7) & (hertz < 20)].sum()
        > 0.97 * spectrum.sum()
        > 0.1 * np.sum(np.abs(np.fft.rfft(ROLL)) ** 2)
    )


def test_settings_that_cannot_be_met_are_refused():
    with pytest.raises(sd.SeisdaskError, match=r"no offsets.*'trace_spacing'"):
        cleaned(CLEAN + ROLL, max_velocity=800)
    with pytest.raises(sd.SeisdaskError, match="'min_velocity' must be below 'max_velocity'"):
        GroundRoll(min_velocity=900, max_velocity=800)


@pytest.mark.parametrize(
    "options",
    [
        {"max_velocity": 1e-3},
        {"max_velocity": 1e5, "max_hz": 1e4},
        {"max_hz": 0.01},
        {"min_velocity": 1e5},
        {"min_hz": 99},
    ],
)
def test_extreme_settings_give_a_sane_result(options):
    result = cleaned(CLEAN + ROLL, trace_spacing=12.5, **options)
    assert snr(CLEAN, result) > snr(CLEAN, CLEAN + ROLL) - 0.1
    assert gain(CLEAN, result) > 0.8


def test_a_dispersed_and_aliased_mode_is_predicted_at_irregular_offsets():
    offsets = np.sort(np.random.default_rng(0).uniform(50, 900, 36))
    wave = roll(offsets)
    assert snr(wave, predicted_mode(wave, offsets, 4, (100, 1500), 45)) > 15


def test_on_a_field_section_it_reaches_12_db(field):
    case = field.with_ground_roll(field.recorded("teapot"))
    assert snr(case.clean, cleaned(case.noisy)) > 12


def test_on_raw_land_shots_the_cone_goes_and_the_reflections_stay(field):
    shots = field.whole("land-shots")[:8]
    result = cleaned(shots, dt_ms=2)
    near = np.abs(np.arange(33) - 2 * np.arange(8)[:, None]) <= 4

    def low_power(records):
        return np.sum(np.abs(np.fft.rfft(records[near][:, 200:700])[:, :15]) ** 2)  # Under 15 Hz, from 0.4 to 1.4 s.

    assert low_power(result) < 0.1 * low_power(shots)
    reflector = np.s_[..., 1000:1080]
    assert gain(result[near][reflector], shots[near][reflector]) == pytest.approx(1, abs=0.15)
    assert result[near][reflector].std() > 0.8 * shots[~near][reflector].std()


def test_it_finds_nothing_in_field_data_without_ground_roll(field):
    assert [name for name, data in without_shot_noise(field) if estimates_of(GroundRoll(), data)["found"]] == []

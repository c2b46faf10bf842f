import numpy as np
import pytest

import seisdask as sd
from seisdask.methods.bursts.method import Bursts
from seisdask.synthetic.measures import snr
from tests.shots import END_ON, PATCH, SPLIT, as_shots, estimates_of, shot, without_shot_noise
from tests.toys import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CLEAN = shot(END_ON)
SECONDS = 0.004 * np.arange(400)


def with_noise(kind, record=CLEAN):
    noisy, random = record.copy(), noise(8, 400)
    if kind == "swell":
        swell = np.fft.irfft(np.fft.rfft(random) * (np.fft.rfftfreq(400, 0.004) < 7))
        noisy[20:28] += 8 * swell / swell.std()
    elif kind == "hum":  # On every trace, off its nominal frequency, and with a harmonic.
        phase = 2 * np.pi * 59.8 * SECONDS + np.arange(len(record))[:, None] ** 2
        noisy += 2 * np.sin(phase) + np.cos(2 * phase)
    elif kind == "bad channels":
        noisy[[0, 41]] += 10 * random[:2]
    else:
        noisy[[9, 33, 34], 250:280] += 30 * random[:3, :30]
    return noisy


def cleaned(record, **options):
    return sd.denoise(record, "bursts", dt_ms=4, **options)


@pytest.mark.parametrize("kind", ["swell", "hum", "bad channels", "bursts"])
def test_it_finds_and_removes_each_kind_of_noise(kind):
    noisy = with_noise(kind)
    assert snr(CLEAN, noisy) < 0
    assert snr(CLEAN, cleaned(noisy)) > 19
    found = estimates_of(Bursts(), noisy)
    assert found["found"]
    assert kind in found["summary"]


def test_swell_that_lasts_only_part_of_a_long_record_goes():
    clean = shot(END_ON, 1600)
    noisy = clean.copy()
    noisy[:, 700:1100] += (with_noise("swell") - CLEAN) * np.hanning(400) ** 0.25
    assert snr(clean, noisy) < 0
    assert snr(clean, cleaned(noisy)) > 19


def test_other_traces_come_back_as_they_were():
    others = np.setdiff1d(np.arange(64), [9, 33, 34])
    np.testing.assert_allclose(cleaned(with_noise("bursts"))[others], CLEAN[others], atol=1e-5)


@pytest.mark.parametrize(
    "offsets",
    [END_ON, SPLIT, PATCH, 6 * SPLIT, 8 * END_ON - 90],
    ids=["end-on", "split", "3D", "coarse and split", "coarse and end-on"],
)
@pytest.mark.parametrize("decay_db", [0, 80])
def test_a_clean_shot_is_left_alone_with_its_first_arrivals(offsets, decay_db):
    record = shot(offsets) * 10 ** (-decay_db / 20 * SECONDS / SECONDS[-1]) / (1 + np.abs(offsets)[:, None] / 50)
    assert snr(record, cleaned(record)) > 40
    assert not estimates_of(Bursts(), record)["found"]


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_one_huge_sample_goes(size):
    noisy = CLEAN.copy()
    noisy[30, 200] = size
    assert snr(CLEAN, cleaned(noisy)) > 25


def test_dead_traces_and_a_mute_do_not_hide_the_noise():
    live = (np.arange(64) % 5 != 2)[:, None] & (END_ON[:, None] / 1500 < SECONDS)
    result = cleaned(with_noise("bursts", with_noise("swell")) * live)
    assert snr(CLEAN * live, result) > 18


def test_shuffled_traces_are_compared_by_offset_and_each_shot_on_its_own():
    order = np.random.default_rng(0).permutation(64)
    noisy = with_noise("bursts", with_noise("swell"))
    result = sd.denoise(as_shots([noisy[order], 1e3 * CLEAN[order]], END_ON[order]), "bursts").values
    assert snr(cleaned(noisy)[order], result[0]) > 60
    assert snr(1e3 * CLEAN[order], result[1]) > 60


def test_the_settings_widen_and_narrow_what_is_taken_for_noise():
    whine = CLEAN + 1.5 * np.sin(2 * np.pi * 37 * SECONDS + np.arange(64)[:, None] ** 2)
    assert snr(CLEAN, cleaned(whine)) < 0 < 18 < snr(CLEAN, cleaned(whine, mains_hz=37))
    assert snr(with_noise("hum"), cleaned(with_noise("hum"), mains_hz=0)) > 40
    assert snr(with_noise("bursts"), cleaned(with_noise("bursts"), threshold=1000)) > 40
    assert snr(CLEAN, cleaned(with_noise("swell"), widest=1)) < 3


def test_on_a_marine_shot_it_reaches_17_db_and_spares_the_clean_one(field):
    case = field.with_bursts(field.recorded("viking"))
    result = cleaned(case.noisy)
    assert snr(case.clean, result) > 17
    assert snr(case.clean[:, 400:], result[:, 400:]) > 13
    for record in (case.clean, case.clean[::2]):
        assert snr(record, cleaned(record)) > 30
    assert estimates_of(Bursts(), case.noisy)["found"]


def test_it_finds_nothing_in_field_data_without_such_noise(field):
    assert [name for name, data in without_shot_noise(field) if estimates_of(Bursts(), data)["found"]] == []

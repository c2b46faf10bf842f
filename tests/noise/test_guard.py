"""Do no harm: what holds for every method under the guard."""

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.method import Window
from seisdask.methods.fk.method import Fk
from seisdask.noise.guard import guarded
from seisdask.noise.model import KEY
from seisdask.ops.arrays import to_numpy
from seisdask.ops.stack import Stack
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import gain, snr
from tests.noise.test_estimate import noise

every_method = pytest.mark.parametrize("method", ["fk", "drr", "rcpd", "stisr", "tsc-sac", "tlsm", "dip-steered"])
SHAPE = (80, 128)
CLEAN = synthetic((1, *SHAPE))[0].values[0]
NOISY = CLEAN + 0.3 * noise(shape=SHAPE)


def denoise(data, method, dt_ms=4):
    return sd.denoise(np.asarray(data, np.float32), method, dt_ms=dt_ms)


@every_method
@pytest.mark.parametrize(("huge", "factor"), [(np.s_[40, 60], 1e4), (np.s_[40, 60], 1e30), (np.s_[40], 1e4)])
def test_one_huge_sample_or_trace_does_not_touch_the_others(method, huge, factor):
    data, others = NOISY.copy(), np.arange(80) != 40
    data[huge] = factor * (1 + data[huge])
    assert snr(CLEAN[others], denoise(data, method)[others]) > snr(CLEAN, denoise(NOISY, method)) - 1


@every_method
def test_with_80_db_of_decay_the_deep_part_gains_too(method):
    decay, deep = np.logspace(0, -4, 128), np.s_[:, 96:]
    assert snr((CLEAN * decay)[deep], denoise(NOISY * decay, method)[deep]) > snr(CLEAN[deep], NOISY[deep])


@every_method
def test_dead_traces_and_a_mute_cost_the_live_samples_little(method):
    live = (np.random.default_rng(0).random((80, 1)) > 0.1) & (np.arange(128) > 0.4 * np.arange(80)[:, None])
    result = denoise(NOISY * live, method)
    assert not result[~live].any()
    assert snr(CLEAN[live], result[live]) > snr(CLEAN[live], denoise(NOISY, method)[live]) - 2


@every_method
def test_on_a_field_section_shared_noise_goes_and_faults_stay(field, method):
    case = field.with_noise(field.recorded("volve"), "smooth")
    assert snr(case.clean, denoise(case.noisy, method)) > 9
    faulted, at_faults = field.with_faults(field.recorded("volve"))
    result = denoise(field.with_noise(faulted, "band", 10).noisy, method)
    assert snr(faulted.clean[at_faults], result[at_faults]) > 10


@every_method
def test_a_quiet_section_and_a_weak_diffraction_come_back(field, method):
    case = field.recorded("penobscot-line")
    result, event = denoise(case.noisy, method), field.implant(case)
    assert snr(case.clean, result) > 25
    assert gain(event, denoise(case.noisy + event, method) - result) > 0.9
    quiet = np.s_[:128]
    assert snr(case.clean[quiet], denoise(field.merged(case).noisy, method)[quiet]) > 22


@every_method
def test_a_raw_shot_keeps_its_arrivals_and_the_quiet_ahead_of_them(field, method):
    shot = field.whole("land-shots")[9].astype(np.float64)
    result = denoise(shot, method, dt_ms=2)
    assert np.median(np.vecdot(shot, result) / np.vecdot(shot, shot)) > 0.9
    first_breaks = np.argmax(np.abs(shot) > 0.02 * np.abs(shot).max(axis=1, keepdims=True), axis=1)
    ahead = np.arange(shot.shape[1]) < first_breaks[:, None] - 10
    assert result[ahead].std() < 2 * shot[ahead].std()


def test_a_kernel_that_blanks_its_window_gets_the_signal_back():
    class Blank(Fk):
        is_wiener_filter = False

        def apply(self, window):
            return 0 * window.data

    assert snr(CLEAN, denoise(NOISY, Blank())) > snr(CLEAN, NOISY)
    assert not denoise(NOISY, Blank(protect_signal=False)).any()


@pytest.mark.parametrize("shape", [(64, 96), (40, 40, 64)])
def test_every_array_library_gives_one_result(to_backend, shape):
    class Plain(Fk):
        is_wiener_filter = False

    clean = synthetic((*[1] * (3 - len(shape)), *shape))[0].values.squeeze()
    data = clean + np.linspace(0.1, 0.8, shape[-1], dtype=np.float32) * noise([0.8] * (len(shape) - 1), shape)
    data[5, ..., 7] = 100
    data[9] = 0
    axes = ("inline", "crossline", "time")[-len(shape) :]
    model = {"independent": [0.1], "shared": [1.0], "correlation_traces": dict.fromkeys(axes[:-1], 1.3)}
    results = [
        to_numpy(
            guarded(
                Plain(), Stack.of(Window(data=to(data), live=to(data != 0), dt_ms=4, axes=axes, estimates={KEY: model}))
            ).signal
        )
        for to in (np.asarray, to_backend)
    ]
    assert snr(*results) > 40


def test_raw_shots_in_one_file_keep_their_arrivals_with_no_flags(shared_data):
    shots = sd.open(shared_data / "field" / "land-shots.sgy").compute()
    before, after = (each.values.astype(np.float64) for each in (shots, sd.denoise(shots, "fk")))
    assert np.median(np.vecdot(before, after) / np.vecdot(before, before)) > 0.9


@pytest.mark.parametrize("method", ["stisr", "tlsm"])
def test_steep_first_arrivals_are_not_taken_for_bursts(field, method):
    case = field.with_noise(field.recorded("viking"), "band")
    assert snr(case.clean, denoise(case.noisy, method)) > 7

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisdask as sd
from benchmarks.rcpd import avo_gains, linear_interpolation, masked_parafac
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.rcpd.method import LARGEST_WINDOW, Cpd, Rcpd
from seisdask.ops.arrays import to_numpy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FORMS = [Rcpd(), Rcpd(share_slopes=False), Cpd()]
FORM_NAMES = ["rcpd", "unshared", "cpd"]


def filled(case, method="rcpd", **given):
    return sd.reconstruct(case.noisy, method, dt_ms=case.dt * 1000, live=case.live, **given)


def without(cases, case, live):
    return cases.Case(case.clean, case.noisy * live[..., None], case.dt, live)


def window_of(data, move=lambda array: array):
    live = data != 0
    scale = np.sqrt(np.mean(data[live] ** 2)) if live.any() else 1
    return Window(data=move((data / scale).astype(np.float32)), live=move(live), dt_ms=2.0, fill=True)


@pytest.mark.parametrize(("arguments", "least"), [((-8, 0.0), 27), ((-1, 0.8), 27), ((-6, 0.6, True), 23)])
def test_the_papers_cases_are_reconstructed_far_better_than_by_cpd(cases, arguments, least):
    case = cases.planes5d(*arguments, shape=(11, 11, 11, 11, 301), seed=3)
    ours = cases.snr(case.clean, filled(case))
    assert ours > least
    assert ours > cases.snr(case.clean, filled(case, "cpd")) + 6


def test_an_avo_trend_and_a_faint_event_keep_their_amplitudes(cases):
    case = cases.planes5d(-6, 0.6, True)
    trend, weakest = avo_gains(cases, case, filled(case))
    assert trend == pytest.approx([1] * 15, abs=0.025)
    assert 0.85 < weakest < 1.1


def test_cpd_matches_tensorly_and_each_step_beyond_it_gains(cases):
    case = cases.planes5d(0, 0.4, shape=(8, 8, 8, 8, 128))
    given = {"min_hz": 1, "max_hz": 80, "window": case.noisy.shape}
    cpd = cases.snr(case.clean, filled(case, "cpd", rank=3, **given))
    peer = cases.snr(case.clean, masked_parafac(case, 80, rank=3))
    printed = cases.snr(case.clean, filled(case, "rcpd-published", iterations=30, **given))
    unshared = cases.snr(case.clean, filled(case, share_slopes=False, **given))
    assert cpd == pytest.approx(peer, abs=1.5)
    assert unshared > max(cpd, printed) + 2
    assert cases.snr(case.clean, filled(case, **given)) > unshared + 1


@pytest.mark.parametrize(
    ("shape", "least"), [((48, 256), 8), ((48, 48, 256), 19), ((14, 14, 14, 256), 20), ((8, 8, 8, 8, 256), 21)]
)
def test_curved_events_under_a_mute_are_filled_on_any_number_of_axes(cases, shape, least):
    case = cases.curved(0, 0.5, shape)
    assert cases.snr(case.clean, filled(case)) > least


def test_nine_in_ten_traces_can_be_missing(cases):
    case = cases.curved(10, 0.9)
    assert cases.snr(case.clean, filled(case)) > 18


def test_every_second_line_is_filled_even_where_events_are_aliased(cases):
    case = cases.crossing(snr_db=10)
    live = np.ones((19, 19), bool)
    live[1::2] = False
    result = filled(without(cases, case, live))
    assert cases.snr(case.clean[~live], result[~live]) > 15


def test_field_traces_are_filled_better_than_by_linear_interpolation(cases):
    cube = cases.penobscot().clean[150:206, 20:76]
    case = without(cases, cases.Case(cube, cube, 0.004), np.random.default_rng(0).random((56, 56)) < 0.5)
    ours, linear = (cases.snr(cube[~case.live], r[~case.live]) for r in (filled(case), linear_interpolation(case)))
    assert ours > linear + 0.5


def test_weak_events_keep_their_amplitude_and_time(cases):
    case = cases.curved(10)
    result = sd.denoise(case.noisy, "rcpd", dt_ms=2.0)
    for start, stop in [(30, 88), (92, 135), (140, 182), (188, 235)]:
        clean, part = case.clean[..., start:stop], result[..., start:stop]
        assert 0.95 < cases.gain(clean, part) < 1.03
        slope = np.gradient(clean, axis=-1)
        assert abs(np.sum((part - clean) * slope) / np.sum(slope**2)) < 0.05  # The shift, in samples.


def test_noise_inside_the_signals_band_is_removed(cases):
    case = cases.band_limited(cases.curved(0))
    assert cases.snr(case.clean, sd.denoise(case.noisy, "rcpd", dt_ms=2.0)) > 17


def test_a_mute_through_an_event_does_not_dim_what_is_left(cases):
    case = cases.planes5d(10, 0, shape=(24, 24, 160))
    live = np.broadcast_to(np.arange(160) > 20 + 2 * np.arange(24)[:, None, None], case.clean.shape)
    result = sd.denoise(case.noisy * live, "rcpd", dt_ms=2.0)
    beside = live & ~np.roll(live, 6, axis=-1)
    assert not result[~live].any()
    assert cases.gain(case.clean[beside], result[beside]) == pytest.approx(1, abs=0.05)


def test_clean_data_beyond_the_model_is_protected(cases):
    clean = cases.faulted(size=40).clean
    protected, bare = (sd.denoise(clean, "rcpd", dt_ms=2.0, rank=2, protect_signal=on) for on in (True, False))
    assert cases.snr(clean, protected) > max(25, cases.snr(clean, bare) + 2)


def test_pure_noise_is_not_mistaken_for_events():
    noise = np.random.default_rng(0).standard_normal((24, 24, 128), np.float32)
    assert np.std(Rcpd().apply(window_of(noise))) < 0.02


def test_a_given_band_is_all_that_comes_back(cases):
    case = cases.planes5d(20, 0, shape=(16, 16, 200))
    energy = np.sum(np.abs(np.fft.rfft(filled(case, max_hz=30))) ** 2, axis=(0, 1))
    assert energy[np.fft.rfftfreq(200, 0.002) > 35].sum() < 0.01 * energy.sum()


@pytest.mark.parametrize("method", FORMS, ids=FORM_NAMES)
@pytest.mark.parametrize("shape", [(20, 16, 96), (6, 5, 6, 5, 96)])
def test_array_libraries_agree(cases, to_backend, method, shape):
    data = cases.curved(5, 0.3, shape).noisy
    expected = method.apply(window_of(data))
    result = to_numpy(method.apply(window_of(data, to_backend)))
    assert result.dtype == np.float32
    assert np.linalg.norm(result - expected) < 3e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("method", ["rcpd", "cpd"])
def test_scale_changes_nothing_and_a_rerun_is_identical(cases, method):
    # Field data cut off in time has energy near 0 Hz, where the components are hardest to tell apart.
    cube = cases.penobscot().clean[60:92, 40:72]
    case = without(cases, cases.Case(cube, cube, 0.002), np.random.default_rng(0).random((32, 32)) >= 0.5)
    result = filled(case, method)
    np.testing.assert_array_equal(filled(case, method), result)
    for scale in (1e-6, 1e6):
        scaled = sd.reconstruct(case.noisy * np.float32(scale), method, dt_ms=2.0, live=case.live)
        assert np.linalg.norm(scaled / scale - result) < 1e-3 * np.linalg.norm(result)


@pytest.mark.parametrize("method", FORMS, ids=FORM_NAMES)
def test_a_constant_window_is_kept(method):
    np.testing.assert_allclose(method.apply(window_of(np.ones((12, 12, 64)))), 1, atol=0.01)


@pytest.mark.parametrize("method", FORMS, ids=FORM_NAMES)
def test_live_zeros_stay_zero(method):
    zeros = np.zeros((12, 12, 64), np.float32)
    assert not method.apply(Window(data=zeros, live=zeros == 0, dt_ms=2.0)).any()


@pytest.mark.parametrize("live_traces", [0, 7, 20])
def test_a_window_with_too_few_live_traces_is_declined(live_traces):
    data = np.random.default_rng(0).standard_normal((32 * 32, 64))
    data[live_traces:] = 0
    assert Rcpd().apply(window_of(data.reshape(32, 32, 64))) is None


@settings(max_examples=60)
@given(
    st.lists(st.integers(2, 9), min_size=1, max_size=4),
    st.integers(1, 40),
    st.sampled_from([0.0, 1e-3, 1.0]),
    st.sampled_from([0.0, 0.6]),
    st.sampled_from(FORMS),
)
def test_any_small_window_gives_a_bounded_result_or_none(space, samples, noise, missing, method):
    rng = np.random.default_rng(0)
    data = np.cos(0.5 * np.indices((*space, samples)).sum(axis=0)) + noise * rng.standard_normal((*space, samples))
    result = method.apply(window_of(data * (rng.random((*space, 1)) >= missing)))
    assert result is None or (result.shape == data.shape and np.abs(result).max() < 20)


@pytest.mark.parametrize("shape", [(5000, 5000, 3000), (900, 900, 29, 260), (23, 23, 23, 23, 380), (99,) * 5])
@pytest.mark.parametrize("dt_ms", [0.5, 2.0, 4.0])
def test_default_windows_are_bounded(shape, dt_ms):
    assert math.prod(Rcpd().default_window(shape, dt_ms)) <= LARGEST_WINDOW


def test_memory_stays_within_what_is_declared(cases):
    window = window_of(cases.curved(10, 0.2, (12, 12, 12, 12, 128)).noisy)
    Rcpd().apply(window_of(cases.curved(10, 0, (8, 8, 32)).noisy))  # Compiles.
    tracemalloc.start()
    Rcpd().apply(window)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Rcpd.working_copies * window.data.nbytes


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"min_hz": 60, "max_hz": 20}, "must be below max_hz"),
        ({"min_hz": 300}, "nothing above 250 Hz"),
        ({"estimates": {"dominant_hz": 0}}, "not a band"),
    ],
)
def test_an_impossible_band_is_refused(given, message):
    with pytest.raises(SeisdaskError, match=message):
        sd.denoise(np.ones((8, 8, 32), np.float32), "rcpd", dt_ms=2.0, **given)


def test_a_higher_max_slope_reaches_events_that_are_aliased_at_the_dominant_frequency(cases):
    inline, _, sample = np.ogrid[:9, :12, :200]
    phase = (np.pi * 0.06 * (sample - 50 - 11 * inline)) ** 2
    clean = np.broadcast_to((1 - 2 * phase) * np.exp(-np.minimum(phase, 60)), (9, 12, 200)).astype(np.float32)
    live = np.ones((9, 12), bool)
    live[1::2] = False
    case = without(cases, cases.Case(clean, clean, 0.002), live)
    usual, steep = (cases.snr(clean[~live], filled(case, max_slope_ms=ms)[~live]) for ms in (None, 100))
    assert steep > max(15, usual + 10)

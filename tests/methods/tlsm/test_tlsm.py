import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.tlsm.method import Tlsm, TlsmTnn, TlsmUtv, UtvLrta
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import inline_psnr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def denoise(cube, method="tlsm", **settings):
    return sd.denoise(cube, method, dt_ms=2.0, **settings)


def window_of(cube, live=None, move=lambda array: array, **fields):
    live = np.ones(cube.shape, bool) if live is None else live
    data = (cube * live / max(np.sqrt(np.mean(cube**2)), 1e-30)).astype(np.float32)
    return Window(data=move(data), live=move(live), dt_ms=2.0, **fields)


def striped_cube(shape):
    rng, (x, y, t) = np.random.default_rng(0), np.ogrid[tuple(slice(n) for n in shape)]
    layers = np.sin(0.4 * (t + 0.3 * x - 0.2 * y + 3 * (x > shape[0] // 2)))
    stripes = 0.3 * rng.standard_normal((shape[0], 1, 1)) * np.cos(0.3 * t) + 0.3 * np.sin(2 * y) * np.sin(0.2 * t)
    return layers + stripes + 0.1 * rng.standard_normal(shape)


def test_constant_stripes_go_whichever_way_they_run(cases):
    case = cases.footprint(0.5, 0.02, (48, 64, 200))
    result = denoise(case.noisy)
    assert inline_psnr(case.clean, result) > 50
    np.testing.assert_allclose(denoise(case.noisy.swapaxes(0, 1)).swapaxes(0, 1), result, atol=2e-3)


def test_it_is_well_ahead_of_the_algorithm_as_printed(cases):
    case = cases.footprint(0.2, 0.02, (32, 40, 96))
    plain = inline_psnr(case.clean, denoise(case.noisy, "tlsm-published", tau=0.05))
    assert inline_psnr(case.clean, case.noisy) + 3 < plain < inline_psnr(case.clean, denoise(case.noisy)) - 6


@pytest.mark.parametrize("seed", [0, 1])
def test_on_the_papers_case_it_beats_every_ablation(cases, seed):
    case = cases.footprint(0.2, 0.01, (40, 50, 160), seed)
    results = [denoise(case.noisy, method) for method in ("tlsm", "tlsm-tnn", "tlsm-utv", "utv-lrta")]
    for measure in (cases.snr, inline_psnr):
        full, *ablations = (measure(case.clean, result) for result in results)
        assert full > max(ablations)


def test_on_drifting_footprint_it_beats_its_starting_guess_and_one_weight_for_each_gradient(cases):
    case = cases.drifting(80, seed=1)
    full = cases.snr(case.clean, denoise(case.noisy))
    assert full > 20
    assert full > cases.snr(case.clean, denoise(case.noisy, iterations=0)) + 1
    assert 17 < cases.snr(case.clean, denoise(case.noisy, "tlsm-tnn")) < full


def test_on_penobscot_it_passes_a_plain_notch_on_both_measures(cases):
    recorded = cases.penobscot().clean
    result = sd.denoise(recorded, "tlsm", dt_ms=4.0)
    assert cases.stripes(result, 0) <= 234
    assert cases.snr(recorded, result) >= 15.1


def test_stripes_on_both_axes_go(cases):
    case = cases.drifting(64)
    noisy = case.noisy + (case.noisy - cases.faulted(10, 0, 64).noisy).swapaxes(0, 1)
    assert Tlsm().estimate([window_of(noisy)])["stripes"] == "both"
    assert cases.snr(case.clean, denoise(noisy)) > cases.snr(case.clean, denoise(noisy, stripes="inline")) + 6


@pytest.mark.parametrize("amplitude", [0.0, 0.2])
def test_a_cube_without_random_noise_comes_back_clean(cases, amplitude):
    case = cases.footprint(amplitude, 0.0, (40, 50, 160))
    assert cases.snr(case.clean, denoise(case.noisy)) > 40


def test_a_steep_dip_across_the_stripes_is_not_taken_for_them(cases):
    clean = cases.crossing(shape=(40, 40, 300)).clean
    assert cases.snr(clean, denoise(clean, stripes="inline")) > 30


@pytest.mark.parametrize("band_limited", [False, True])
def test_every_event_keeps_its_amplitude(cases, band_limited):
    case = cases.band_limited(cases.curved(10)) if band_limited else cases.curved(10)
    result = denoise(case.noisy)
    assert cases.snr(case.clean, result) > 20
    for event in (np.s_[..., 30:88], np.s_[..., 88:135], np.s_[..., 135:185], np.s_[..., 185:]):
        assert 0.9 < cases.gain(case.clean[event], result[event]) < 1.05


def test_dead_traces_and_mutes_do_not_dim_their_neighbours(cases):
    case, live = cases.drifting(64), np.ones((64, 64, 64), bool)
    live[40], live[:, 50:], live[:12, :, :20] = False, False, False
    result = denoise(case.noisy * live)
    for beside in (np.s_[39:42:2, :50], np.s_[13:39, 49], np.s_[:12, :50, 20:22]):
        assert 0.9 < cases.gain(case.clean[beside], result[beside]) < 1.1


def test_random_noise_can_be_left_in(cases):
    case, unstriped = cases.footprint(0.5, 0.03, (40, 48, 96)), cases.footprint(0.0, 0.03, (40, 48, 96)).noisy
    assert (denoise(case.noisy, random_noise=False) - unstriped).std() < 0.2 * 0.03
    np.testing.assert_allclose(denoise(unstriped, random_noise=False), unstriped, atol=1e-6)


def test_a_stronger_setting_removes_more(cases):
    noisy = cases.drifting(48).noisy
    removed = (noisy - denoise(noisy)).std()
    for setting in ("footprint_strength", "noise_threshold"):
        assert (noisy - denoise(noisy, **{setting: 8.0})).std() > removed


def test_a_fault_along_the_stripes_is_kept_only_below_the_edge_threshold(cases):
    case = cases.drifting(64)
    kept, blurred = (cases.snr(case.clean, denoise(case.noisy, **each)) for each in ({}, {"edge_threshold": 20}))
    assert kept > blurred + 2


def test_the_setting_overrides_the_estimate_and_the_estimate_the_window():
    cube = striped_cube((20, 24, 24))
    told_none = Tlsm().apply(window_of(cube, estimates={"stripes": "none"}))
    np.testing.assert_array_equal(told_none, Tlsm(stripes="none").apply(window_of(cube, estimates={"stripes": "both"})))
    assert np.abs(told_none - Tlsm().apply(window_of(cube))).max() > 0.1


def test_a_mistyped_estimate_lists_the_valid_words():
    with pytest.raises(SeisdaskError, match="'xline'.*inline, crossline, both, other, none"):  # noqa: RUF043
        Tlsm().apply(window_of(striped_cube((16, 16, 16)), estimates={"stripes": "xline"}))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaling_the_input_only_scales_the_output(scale):
    cube = striped_cube((32, 40, 48)).astype(np.float32)
    np.testing.assert_allclose(denoise(cube * scale) / scale, denoise(cube), atol=1e-3)


@pytest.mark.parametrize("method", [Tlsm(stripes="both"), Tlsm(random_noise=False), UtvLrta(stripes="crossline")])
def test_array_libraries_agree(method, to_backend):
    cube, live = striped_cube((24, 33, 40)), np.ones((24, 33, 40), bool)
    live[3, 5:9], live[10:, :, :6] = False, False
    result = to_numpy(method.apply(window_of(cube, live, to_backend)))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, method.apply(window_of(cube, live)), atol=2e-3)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_constant_window_is_unchanged(value):
    result = Tlsm(stripes="both").apply(window_of(np.full((16, 20, 24), value)))
    np.testing.assert_allclose(result, value, atol=1e-3)


@given(
    shape=st.tuples(*[st.integers(5, 21)] * 3),
    kind=st.sampled_from([Tlsm, TlsmTnn, TlsmUtv, UtvLrta]),
    stripes=st.sampled_from(["auto", "inline", "crossline", "both", "none"]),
    dead=st.sampled_from([0.0, 0.3, 0.95]),
    spike=st.sampled_from([0.0, 1e6]),
)
def test_any_small_window_is_cleaned_to_finite_values_or_passed_through(shape, kind, stripes, dead, spike):
    cube = striped_cube(shape)
    cube[2, 2, 2] += spike
    traces = np.random.default_rng(0).random(shape[:2]) >= dead
    window = window_of(cube, np.repeat(traces[..., None], shape[2], axis=2))
    result = kind(stripes=stripes).apply(window)
    if min(shape) < 8 or traces.sum() < 64:
        assert result is None
    else:
        assert result.shape == shape
        assert np.abs(result).max() <= 3 * np.abs(window.data).max()


def test_an_oblique_fault_is_not_taken_for_noise(cases):
    clean = synthetic((20, 22, 96))[0].values
    assert cases.snr(clean, denoise(clean)) > 40


def test_an_oblique_fault_does_not_show_in_what_was_removed():
    clean, noisy = (survey.values for survey in synthetic((64, 64, 64)))
    roughness = clean - gaussian_filter(clean, (1, 1, 0))
    on_fault = np.abs(roughness) > 0.5
    removed = noisy - denoise(noisy)
    assert np.sum((removed * roughness)[on_fault]) < 0.5 * np.sum(roughness[on_fault] ** 2)

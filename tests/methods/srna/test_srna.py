from dataclasses import replace

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.method import Window
from seisdask.methods.srna import method as srna
from seisdask.methods.srna import published, self_pacing
from seisdask.methods.srna.beta_wavelets import Frame
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic.experiments import Case, spiked, traces
from seisdask.synthetic.measures import snr
from tests.toys import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = [srna.Srna, srna.GbwM, srna.GbwL1, srna.Tv]


def score(cases, case, method="srna", part=..., **settings):
    return cases.snr(case.clean[part], sd.denoise(case.noisy[part], method, dt_ms=1000 * case.dt, **settings))


def apply(method, data, live=None, move=np.asarray, **context):
    live = np.ones(data.shape, bool) if live is None else live
    result = method.apply(Window(data=move(data * live), live=move(live), dt_ms=1.0, **context))
    return None if result is None else to_numpy(result)


@pytest.mark.parametrize("seed", [0, 1])
def test_it_leads_its_baselines_in_the_papers_order(cases, seed):
    scores = [score(cases, cases.traces(64, 5, seed), name) for name in ("tv", "gbw-l1", "gbw-m", "srna")]
    assert scores == sorted(scores)
    assert scores[0] > 10
    assert scores[-1] >= 13.8


def scores(case, *settings):
    return [snr(case.clean, sd.denoise(case.noisy, "srna", dt_ms=1, **each)) for each in settings]


def test_it_beats_the_published_algorithm():
    case = traces(8)
    assert scores(case, {})[0] > snr(case.clean, sd.denoise(case.noisy, "srna-published", dt_ms=1)) + 0.5


def test_the_despiker_removes_spikes_with_or_without_self_pacing():
    both, despiker_alone, neither = scores(
        spiked(traces(32), 10), {}, {"self_paced": False}, {"self_paced": False, "despike": False}
    )
    assert min(both, despiker_alone) > 13
    assert neither < 2


@pytest.mark.parametrize("disturbance", [np.full(3, 8.0), 6 * noise(32, 10)], ids=["glitch", "burst"])
def test_self_pacing_removes_what_is_too_wide_for_the_despiker(disturbance):
    case = traces(32)
    noisy, width = case.noisy.copy(), disturbance.shape[-1]
    for starts in np.random.default_rng(0).integers([20, 320], [270, 570], (1, 32, 2)).T:
        noisy[np.arange(32)[:, None], starts + np.arange(width)] += disturbance * case.clean.std()
    paced, unpaced = scores(Case(case.clean, noisy, case.dt), {}, {"self_paced": False})
    assert paced > max(unpaced + 4, 9)


def test_self_pacing_deletes_no_sharp_reflection_of_f3(field):
    line = field.recorded("f3-line").clean
    for part in (line, line[190:210]):
        paced, unpaced = (sd.denoise(part, "srna", dt_ms=4, self_paced=flag) for flag in (True, False))
        assert snr(part, paced) > snr(part, unpaced) - 0.5


def test_total_variation_is_used_on_blocky_traces_and_not_on_reflections():
    steps = np.cumsum(noise(32, 601) * (np.random.default_rng(1).random((32, 601)) < 0.04), axis=1)
    steps -= steps.mean(axis=1, keepdims=True)
    chosen, without = scores(Case(steps, steps + 0.3 * steps.std() * noise(32, 601), 0.001), {}, {"smoothness": 0})
    assert chosen > without + 0.3
    chosen, without = scores(traces(8), {}, {"smoothness": 0})
    assert chosen == without


@pytest.mark.parametrize("method", METHODS)
def test_good_input_is_made_no_worse(cases, method):
    case = cases.traces(32, 30)
    assert score(cases, case, method()) >= 30
    assert cases.snr(case.clean, sd.denoise(case.clean, method(), dt_ms=1.0)) > 50


def test_field_data_is_kept_and_added_noise_is_reduced(cases):
    case, part = cases.penobscot(5), np.s_[60:92, 40:72]
    assert cases.snr(case.clean[part], sd.denoise(case.clean[part], "srna", dt_ms=4.0)) > 25
    assert score(cases, case, part=part) > cases.snr(case.clean[part], case.noisy[part]) + 2


def test_aliased_shot_records_are_kept(cases, shared_data):
    shots = sd.open(shared_data / "segy" / "viking_small.segy").values
    assert cases.snr(shots, sd.denoise(shots, "srna", dt_ms=4.0)) > 35


def test_noise_in_the_signals_band_is_found_where_neighbours_are_alike(cases):
    assert score(cases, cases.band_limited(cases.curved(5, shape=(20, 20, 256)))) > 7
    assert score(cases, cases.band_limited(cases.traces(64, 5))) > 4.9


@pytest.mark.parametrize("part", [0, np.s_[:3], np.s_[:, 100:117], np.s_[:, 100:131]])
def test_few_or_short_traces_are_cleaned(cases, part):
    assert score(cases, cases.traces(64, 5), part=part) > 10


def test_long_traces_are_cleaned_in_windows(cases):
    case = cases.traces(64, 5)
    assert score(cases, cases.Case(case.clean.reshape(8, -1), case.noisy.reshape(8, -1), case.dt)) > 13


def test_a_trace_depends_on_its_neighbours_only_through_the_estimates(cases):
    method, noisy = srna.Srna(), cases.spiked(cases.traces(16), 10).noisy
    estimates = method.estimate([Window(data=noisy, live=np.ones(noisy.shape, bool), dt_ms=1.0)])
    others = noisy.copy()
    others[1:] = 50 * np.sin(2 * np.arange(601))
    alone = apply(method, noisy[0], estimates=estimates)
    np.testing.assert_allclose(apply(method, others, estimates=estimates)[0], alone, atol=1e-5)


def test_a_stack_of_windows_gives_what_each_would_alone(cases):
    method, noisy = srna.Srna(), cases.spiked(cases.traces(48), 10).noisy.reshape(3, 16, -1)
    windows = [Window(data=data, live=np.ones(data.shape, bool), dt_ms=1.0) for data in noisy]
    for estimates in ({}, method.estimate(windows)):
        given = [replace(window, estimates=estimates) for window in windows]
        np.testing.assert_allclose(method.apply_stack(given), [method.apply(window) for window in given], atol=1e-5)


def test_events_keep_their_amplitude_and_time(cases):
    case = cases.curved(10, shape=(24, 24, 256))
    result = sd.denoise(case.noisy, "srna", dt_ms=2.0)
    for start in (30, 85, 135, 185):
        clean, kept = case.clean[..., start : start + 50], result[..., start : start + 50]
        assert 0.9 < cases.gain(clean, kept) < 1.05
        slope = np.gradient(clean, axis=-1)
        assert abs(np.sum((kept - clean) * slope) / np.sum(slope**2)) < 0.1  # Samples.


@pytest.mark.parametrize("method", METHODS)
def test_a_mute_does_not_dim_the_samples_below_it(cases, method):
    case = cases.traces(64, 15)
    live = np.broadcast_to(np.arange(601) >= 300, case.noisy.shape).copy()
    live[::4] = False
    edge = live & (np.arange(601) < 304)
    muted, whole = (cases.gain(case.clean[edge], apply(method(), case.noisy, mask)[edge]) for mask in (live, None))
    assert muted == pytest.approx(whole, abs=0.03)


def test_traces_too_short_for_the_frame_are_passed_through():
    assert apply(srna.Srna(), np.ones((4, 15), np.float32)) is None


@pytest.mark.parametrize("method", METHODS)
def test_back_ends_agree(cases, to_backend, method):
    noisy = cases.spiked(cases.curved(5, 0.1, (40, 128)), 10).noisy
    live = np.abs(noisy) > 0
    np.testing.assert_allclose(apply(method(), noisy, live, to_backend), apply(method(), noisy, live), atol=1e-4)


def test_weights_are_the_published_ones():
    misfit = np.linspace(-10, 10, 100)
    expected = published.self_paced_weights(0.5 * (misfit / 2) ** 2, 3.0, 6.0)
    np.testing.assert_allclose(self_pacing.weights(misfit, 2.0, 3.0), expected, atol=1e-9)


@pytest.mark.parametrize("weight", [0.17, 1.3])
def test_total_variation_nears_the_exact_solution(weight):
    rows = np.random.default_rng(0).standard_normal((4, 300)) + 2 * np.sin(np.arange(300) / 6)
    assert np.std(srna._tvd(rows.T, weight).T - published.tvd(rows, weight)) < 0.015


def test_the_loop_is_algorithm_1_with_x_and_b_written_out(cases):
    y, live = cases.traces(2).noisy[:, :256].T.copy(), np.ones((256, 2), bool)
    frame, sigma = Frame(256, 10, 60), np.full(2, 0.1, np.float32)
    x, thresholds = frame.analyse(y), np.full((len(frame.centres), 2), 0.15, np.float32)
    method = srna.Srna(self_paced=False, iterations=5)
    result = method._split_bregman(y, live, y, x, frame, sigma, thresholds, smoothness=0)

    def shrink(coefficients):
        shrunk = published.shrink(coefficients[:, 0] + 1j * coefficients[:, 1].astype(float), 0.15, 0.5)
        return np.stack([shrunk.real, shrunk.imag], axis=1).astype(np.float32)

    u = shrink(x)
    b = frame.analyse((y - frame.synthesise(u)) / 2)
    for _ in range(5):
        x = u - b + frame.analyse((y - frame.synthesise(u - b)) / 3)
        u = shrink(x + b)
        b = b + x - u
    np.testing.assert_allclose(result, frame.synthesise(u), atol=1e-4)


@pytest.mark.parametrize("factor", [1e4, 1e10, 1e30])
def test_one_huge_sample_or_trace_spares_the_rest(cases, factor):
    case = cases.traces(16, 10)
    spike, loud = case.noisy.copy(), case.noisy.copy()
    spike[0, 300], loud[0] = factor, factor * loud[0]
    assert cases.snr(case.clean, sd.denoise(spike, "srna", dt_ms=1.0)) > 17
    assert cases.snr(case.clean[1:], sd.denoise(loud, "srna", dt_ms=1.0)[1:]) > 17


@pytest.mark.parametrize(
    "settings",
    [
        {"sparsity": 0, "smoothness": 1},
        {"sparsity": 5},
        {"smoothness": 2, "iterations": 20},
        {"p": 1e-9},
        {"p": 1, "iterations": 1},
    ],
)
def test_settings_at_their_limits_still_remove_noise(cases, settings):
    assert score(cases, cases.traces(8, 5), **settings) > 5.2


def test_the_most_iterations_cost_little(cases):
    case = cases.traces(16, 5)
    assert score(cases, case, iterations=20) > score(cases, case) - 0.4


def test_no_part_of_a_record_that_fades_by_80_db_is_made_worse(cases):
    case, fade = cases.traces(32, 10), np.geomspace(1, 1e-4, 601, dtype=np.float32)
    result = sd.denoise(case.noisy * fade, "srna", dt_ms=1.0) / fade
    for part in np.array_split(np.arange(601), 6):
        assert cases.snr(case.clean[:, part], result[:, part]) > cases.snr(case.clean[:, part], case.noisy[:, part])


def test_a_raw_shot_gains_no_energy_ahead_of_its_first_breaks(field):
    shot = field.whole("land-shots")[5]
    ahead = np.cumsum(np.abs(shot) > 0.01 * np.abs(shot).max(axis=1, keepdims=True), axis=1)[:, 20:] == 0
    before, after = (np.linalg.norm(each[:, :-20][ahead]) for each in (shot, sd.denoise(shot, "srna", dt_ms=2.0)))
    assert after < 1.1 * before


@pytest.mark.parametrize("name", ["volve", "f3-line"])
def test_a_quiet_part_is_not_cut_as_hard_as_a_noisy_one_beside_it(field, cases, name):
    case = field.merged(field.recorded(name))
    quiet = slice(len(case.clean) // 2)
    assert cases.snr(case.clean[quiet], sd.denoise(case.noisy, "srna", dt_ms=4.0)[quiet]) > 19.5

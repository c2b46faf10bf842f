import subprocess
import sys

import numpy as np
import pytest
import tensorly.random
from tensorly.decomposition import tucker

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.stisr.method import Stisr, Tucker, TuckerInr
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic import experiments

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def denoise(noisy, method="stisr", **settings):
    return sd.denoise(noisy, method, dt_ms=2.0, **settings)


def decibels(reference, estimate):
    return 10 * np.log10(np.sum(reference**2.0) / (np.sum((reference - estimate) ** 2.0) + 1e-30))


def layers(shape=(24, 20, 48), noise=0.5, seed=0):
    """Dipping layers with an RMS of 1, without and with noise."""
    *space, time = np.ogrid[tuple(slice(n) for n in shape)]
    phase = time + sum(0.3 * np.sin(x / 7) * 7 for x in space)
    clean = (np.sin(0.5 * phase) + np.sin(0.23 * phase + 1)).astype(np.float32)
    return clean, clean + noise * np.random.default_rng(seed).standard_normal(shape, np.float32)


def apply(method, data, live=None, to_backend=np.asarray):
    live = np.ones(data.shape, bool) if live is None else np.broadcast_to(live, data.shape).copy()
    result = method.apply(Window(data=to_backend(data * live), live=to_backend(live), dt_ms=2.0))
    return None if result is None else to_numpy(result)


def test_strong_erratic_noise_leaves_the_faulted_cube(cases):
    case = cases.faulted(-7.79)
    stisr, plain = (cases.snr(case.clean, denoise(case.noisy, name)) for name in ("stisr", "tucker"))
    assert stisr > 18
    assert 14 < plain < stisr - 2


def test_field_data_are_cleaned_and_spikes_cost_little(cases):
    case = cases.penobscot(0)
    plain, spiked = (cases.snr(case.clean, denoise(c.noisy)) for c in (case, cases.spiked(case, 20)))
    assert plain > 10.5
    assert spiked > plain - 1


def test_a_clean_cube_comes_back_with_its_faults_sharp(cases):
    clean = cases.faulted(size=64).clean
    result = denoise(clean)
    assert cases.snr(clean, result) > 40
    jumps = np.abs(np.diff(clean, axis=0)) > 0.5
    assert cases.gain(np.diff(clean, axis=0)[jumps], np.diff(result, axis=0)[jumps]) > 0.99


def test_one_clean_event_in_a_silent_window_is_kept():
    x, _, time = np.ogrid[:24, :20, :128]
    clean = np.broadcast_to(np.maximum(3 - np.abs(time - 40 - 0.5 * x), 0), (24, 20, 128)).astype(np.float32)
    assert decibels(clean, apply(Stisr(), clean)) > 35


def test_the_stop_is_close_to_the_best_iterate(cases):
    case = cases.faulted(-3, size=64, seed=1)
    best = max(cases.snr(case.clean, denoise(case.noisy, iterations=n)) for n in (1, 2, 3, 5, 8, 12))
    assert cases.snr(case.clean, denoise(case.noisy)) > best - 0.3


def test_strong_and_weak_events_keep_their_amplitudes_and_times(cases):
    case = cases.curved(10)
    result = denoise(case.noisy)
    for event in np.s_[35:92, 92:143, 143:194, 194:256]:
        clean, kept = case.clean[..., event], result[..., event]
        assert 0.9 < cases.gain(clean, kept) < 1.05
        assert abs(cases.gain(np.gradient(clean, axis=-1), kept)) < 0.05  # A shift, in samples.


def test_noise_inside_the_signals_band_is_removed(cases):
    case = cases.band_limited(cases.faulted(0, erratic=0, size=64))
    assert cases.snr(case.clean, denoise(case.noisy)) > 14


def test_whole_bad_traces_and_huge_spikes_are_removed():
    clean, noisy = layers((32, 32, 64))
    rng = np.random.default_rng(1)
    bad = noisy + 20 * (rng.random((32, 32, 1)) < 0.05) * np.sin(0.4 * np.arange(64), dtype=np.float32)
    spiked = noisy + np.float32(1e6) * (rng.random(noisy.shape) < 0.001)
    reference = decibels(clean, denoise(noisy))
    assert decibels(clean, denoise(bad.astype(np.float32))) > reference - 1.5
    assert decibels(clean, denoise(spiked)) > reference - 1


@pytest.mark.parametrize("gaps", ["random", "every other line", "hole"])
def test_missing_traces_are_filled(gaps):
    clean, noisy = layers((33, 32, 64))
    live = np.ones((33, 32), bool)
    where = {"random": np.random.default_rng(0).random((33, 32)) < 0.6, "hole": np.s_[12:18, 10:16]}
    live[where.get(gaps, np.s_[1::2])] = False
    result = sd.reconstruct(noisy * live[..., None], "stisr", dt_ms=2.0, live=live)
    assert decibels(clean[~live], result[~live]) > 15


def test_dead_traces_and_mutes_do_not_dim_their_neighbours():
    clean, noisy = layers((32, 32, 64))
    live = np.broadcast_to(np.arange(64) >= np.arange(32)[:, None, None], clean.shape).copy()
    live[:, 10:14] = False
    result = apply(Stisr(), noisy, live)
    beside = live & ~(np.roll(live, 1, 1) & np.roll(live, -1, 1) & np.roll(live, 1, 2))
    assert np.sum(result[beside] * clean[beside]) / np.sum(clean[beside] ** 2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("shape", [(96, 64), (12, 10, 8, 48), (6, 7, 6, 5, 48)])
def test_lines_and_gathers_are_cleaned(shape):
    clean, noisy = layers(shape)
    assert decibels(clean, denoise(noisy)) > decibels(clean, noisy) + 8


@pytest.mark.parametrize("method", [Stisr(), TuckerInr(), Tucker()], ids=lambda method: method.name)
def test_every_array_library_gives_the_same_result(method, to_backend):
    _, noisy = layers((52, 20, 40), seed=1)  # No eigenvalue lies so near the noise that rounding decides a rank.
    live = np.random.default_rng(0).random((52, 20, 1)) > 0.2
    assert decibels(apply(method, noisy, live), apply(method, noisy, live, to_backend)) > 60


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaling_the_input_scales_the_output(scale):
    _, noisy = layers()
    # Scaling rounds the input, which turns near-equal eigenvectors. That leaves 69 to 83 dB, by the BLAS in use.
    assert decibels(denoise(noisy), denoise(noisy * np.float32(scale)) / scale) > 65


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_a_scale_that_rounds_nothing_changes_no_bit(scale):
    _, noisy = layers()
    np.testing.assert_array_equal(denoise(noisy * np.float32(scale)) / scale, denoise(noisy))


def test_a_run_repeats_exactly():
    _, noisy = layers()
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy))


@pytest.mark.parametrize("method", [Stisr(), Tucker()], ids=lambda method: method.name)
@pytest.mark.parametrize("shape", [(8, 8), (2, 4, 9), (9, 2, 31), (2, 2, 2, 2, 8), (60, 3, 8)])
def test_odd_constant_and_empty_windows_give_finite_results(method, shape):
    assert np.isfinite(apply(method, layers(shape)[1])).all()
    np.testing.assert_allclose(apply(method, np.ones(shape, np.float32)), 1, atol=0.01)
    np.testing.assert_array_equal(apply(method, np.zeros(shape, np.float32)), 0)
    one_spike = np.zeros(shape, np.float32)
    one_spike.flat[5] = 10
    assert np.isfinite(apply(method, one_spike)).all()


def test_windows_with_too_few_traces_or_samples_are_passed_through():
    _, noisy = layers()
    assert apply(Stisr(), noisy[:2, :3]) is None
    assert apply(Stisr(), noisy[..., :5]) is None
    assert apply(Stisr(), noisy, np.arange(24 * 20).reshape(24, 20, 1) < 7) is None
    assert apply(Stisr(), noisy, np.arange(24 * 20).reshape(24, 20, 1) % 23 == 0) is None


def test_tucker_agrees_with_tensorly_where_no_noise_is_erratic():
    clean = tensorly.random.random_tucker((32, 32, 48), [4, 4, 4], full=True, orthogonal=True, random_state=0)
    noisy = (clean + np.random.default_rng(0).normal(0, 0.3 * clean.std(), clean.shape)).astype(np.float32)
    theirs = tensorly.tucker_to_tensor(tucker(noisy.astype(float), rank=[4, 4, 4]))
    ours = apply(Tucker(ranks=(4, 4, 4), spike_threshold=100), noisy)
    assert decibels(theirs, ours) > 40
    assert decibels(clean, ours) == pytest.approx(decibels(clean, theirs), abs=0.2)


@pytest.mark.parametrize("method", [Stisr, TuckerInr, Tucker])
def test_given_ranks_are_the_ranks_of_the_model(method):
    result = apply(method(ranks=(2, 3, 4), refit=False, tv_weight=0), layers()[1])
    ranks = [np.linalg.matrix_rank(tensorly.unfold(result, axis), rtol=1e-5) for axis in range(3)]
    assert ranks == [2, 3, 4]


def test_total_variation_smooths_the_chosen_axes():
    _, noisy = layers()

    def roughness(**settings):
        result = apply(Stisr(refit=False, **settings), noisy)
        return np.array([np.abs(np.diff(result, axis=axis)).mean() for axis in range(3)])

    plain = roughness(tv_weight=0)
    assert np.argmin(roughness(tv_weight=2, tv_axes=1) / plain) == 1
    assert roughness(tv_weight=2, tv_axes=(-1,))[2] < 0.8 * plain[2]
    np.testing.assert_array_equal(roughness(tv_weight=2, tv_axes=()), plain)


@pytest.mark.parametrize("settings", [{"ranks": (4, 4)}, {"ranks": (4, 0, 4)}, {"tv_axes": (0, 3)}])
def test_settings_that_do_not_fit_the_data_are_named(settings):
    with pytest.raises(SeisdaskError, match=next(iter(settings))):
        denoise(layers()[1], **settings)


def test_windows_are_bounded_and_take_short_axes_whole():
    assert Stisr().default_window((5000, 150, 3000), 2.0) == (128, 150, 128)
    for ndim in range(2, 6):
        assert np.prod(Stisr().default_window((5000,) * ndim, 2.0)) < 3e6


def test_it_runs_without_torch():
    code = "import sys, numpy, seisdask; seisdask.denoise(numpy.eye(16), 'stisr'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_stacking_gains_where_gaps_are_filled_and_is_left_out_where_it_would_lose():
    def gain_by_stacking(case, stacked):
        live = np.random.default_rng(0).random(case.noisy.shape[:-1]) > 0.5
        gappy = case.noisy * live[..., None]
        flat, result = (sd.reconstruct(gappy, "stisr", dt_ms=2, live=live, stacked=each) for each in (False, stacked))
        return sd.qc.snr(case.clean, result) - sd.qc.snr(case.clean, flat)

    assert gain_by_stacking(experiments.faulted(5, size=64, seed=1), None) > 0.3
    assert gain_by_stacking(experiments.curved(5), None) > -0.2  # Stacking every window would lose 0.8 dB.

from dataclasses import replace

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.core.method import Window
from seisdask.methods.drr.method import Drr, Mssa
from seisdask.methods.drr.rank_reduction import RankReduction
from seisdask.ops.arrays import to_numpy
from seisdask.ops.stack import Stack
from tests.twins import drr as twin

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def planes(space, samples=64):
    *axes, time = np.ogrid[tuple(slice(n) for n in (*space, samples))]
    arrivals = [24 + 0.4 * sum(axes) / len(axes), 42 - 0.5 * axes[0]]
    squares = [(0.25 * (time - arrival)) ** 2 for arrival in arrivals]
    return sum((1 - 2 * square) * np.exp(-square) for square in squares).astype(np.float32) * 4


def noisy(clean, level=0.7):
    return clean + level * np.random.default_rng(0).standard_normal(clean.shape, np.float32)


def snr(clean, estimate):
    return 10 * np.log10(np.sum(clean**2) / (np.sum((clean - estimate) ** 2) + 1e-20))


def apply(method, data, live=True, move=np.asarray):
    live = np.broadcast_to(live, data.shape)
    result = method.apply(Window(data=move(data * live), live=move(live), dt_ms=2.0))
    return None if result is None else to_numpy(result)


@pytest.mark.parametrize(("method", "damping"), [(Drr, 3), (Mssa, None)])
@pytest.mark.parametrize("space", [(24,), (12, 11), (5, 4, 5, 4)])
def test_a_fixed_rank_and_band_give_the_published_result(method, damping, space):
    data = noisy(planes(space), 0.2)
    padded = np.pad(data, [*[(0, 0)] * len(space), (0, 56)])  # To the 120 samples that the method takes.
    expected = twin.drr(padded, 2.0, 2, damping, 10, 70)[..., :64]
    assert snr(expected, apply(method(rank=2, damping=damping, min_hz=10, max_hz=70), data)) > 45


@pytest.mark.parametrize("space", [(32,), (14, 14), (7, 8, 7), (6, 6, 6, 6)])
def test_defaults_denoise_and_fill_on_one_to_four_axes(space):
    clean = planes(space)
    data = noisy(clean)
    assert snr(clean, apply(Drr(), data)) > snr(clean, data) + 10
    live = np.random.default_rng(1).random(space) > 0.4
    assert snr(clean[~live], apply(Drr(), data, live[..., None])[~live]) > 10


def test_damping_removes_more_noise_when_the_rank_is_too_high():
    clean = planes((14, 14))
    damped, plain = (apply(method(rank=6, max_hz=100), noisy(clean)) for method in (Drr, Mssa))
    assert snr(clean, damped) > snr(clean, plain) + 2


def test_back_ends_agree(to_backend):
    data, live = noisy(planes((10, 9))), np.random.default_rng(1).random((10, 9, 1)) > 0.2
    assert snr(apply(Drr(), data, live), apply(Drr(), data, live, to_backend)) > 60


def test_gathers_in_a_stack_come_back_as_they_do_alone(to_backend):
    """Flat or dipping, and complete or not: they start differently, and leave the passes at different times."""
    dipping, rng, windows = planes((8, 7), 48), np.random.default_rng(2), []
    for clean, missing in [(dipping[:, [0] * 7], 0.5), (dipping, 0), (planes((8, 70), 48)[:, ::10], 0.2)]:
        live = np.broadcast_to(rng.random((8, 7, 1)) >= missing, clean.shape)
        axes = ("cdp", "offset", "time")
        windows.append(Window(data=noisy(clean, 0.2) * live, live=live, dt_ms=2.0, fill=True, axes=axes))
    stack = Stack.of(*windows)
    together = Drr().clean(replace(stack, data=to_backend(stack.data), live=to_backend(stack.live)))
    for window, result in zip(windows, to_numpy(together), strict=True):
        assert snr(Drr().apply(window), result) > 50


@pytest.mark.parametrize("method", [Drr(), Mssa(), Drr(rank=3), Drr(rank=64, max_hz=250)])
def test_clean_constant_and_empty_windows_are_unharmed(method):
    clean = planes((14, 14))
    assert snr(clean, apply(method, clean)) > 40
    np.testing.assert_allclose(apply(method, np.ones_like(clean)), 1, atol=0.02)
    assert not apply(method, np.zeros_like(clean)).any()


def test_dead_traces_and_mutes_do_not_dim_their_neighbours():
    clean = planes((16, 16))
    live = np.broadcast_to(np.arange(64) > 2.5 * np.arange(16)[:, None, None], clean.shape).copy()
    live[:, 5] = live[3, 9] = False
    result = apply(Drr(), noisy(clean, 0.3), live)
    beside = np.s_[:, [4, 6]]
    kept = clean[beside] * live[beside]
    assert np.sum(kept * result[beside]) / np.sum(kept**2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("gaps", "passes"), [(np.s_[0, 0, :2], 1), (np.s_[[2, 5, 5, 9, 11], [7, 3, 4, 12, 6]], 6)])
def test_passes_end_once_the_gaps_have_settled(monkeypatch, gaps, passes):
    live, calls = np.ones((14, 14, 64), bool), []
    live[gaps] = False
    reduced = RankReduction.reduced
    monkeypatch.setattr(RankReduction, "reduced", lambda *given: calls.append(1) or reduced(*given))
    apply(Drr(iterations=100), noisy(planes((14, 14))), live)
    assert passes / 4 < len(calls) <= passes


@pytest.mark.parametrize("shape", [(5, 64), (2, 2, 64), (12, 12, 4)])
def test_a_window_too_small_is_passed_through(shape):
    assert apply(Drr(), noisy(np.zeros(shape, np.float32))) is None


def test_an_impossible_band_is_refused():
    with pytest.raises(SeisdaskError, match="must be below max_hz"):
        Drr(min_hz=60, max_hz=40)
    with pytest.raises(SeisdaskError, match="nothing above 250 Hz"):
        apply(Drr(min_hz=300), planes((12, 12)))


@pytest.mark.parametrize("varying", [False, True])
def test_crossing_events_reach_17_db_on_defaults(cases, varying):
    case = cases.crossing(varying)
    assert cases.snr(case.clean, sd.denoise(case.noisy, "drr", dt_ms=2.0)) >= 17


def test_the_scale_of_the_input_changes_nothing_else():
    data = noisy(planes((12, 12)))
    result = sd.denoise(data, "drr", dt_ms=2.0)
    for scale in (1e-6, 1e6):
        assert snr(result, sd.denoise(data * scale, "drr", dt_ms=2.0) / scale) > 70


def test_weak_curved_events_keep_their_amplitude(cases):
    case = cases.curved(10, shape=(24, 24, 256))
    result = sd.denoise(case.noisy, "drr", dt_ms=2.0)
    for top in (36, 87, 138, 189):
        event = np.s_[..., top : top + 51]
        assert 0.95 < cases.gain(case.clean[event], result[event]) < 1.05


def test_a_few_dead_traces_do_not_pass_for_noise(cases):
    case, live = cases.penobscot(10), np.ones((24, 24), bool)
    clean, data = case.clean[:24, :24], case.noisy[:24, :24]
    live[8, 9] = live[15, 3] = False
    whole, gapped = sd.denoise(data, "drr", dt_ms=4.0), sd.reconstruct(data, "drr", dt_ms=4.0, live=live)
    assert snr(clean, gapped) > snr(clean, whole) - 0.15

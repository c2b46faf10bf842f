"""What every method promises on its defaults. The slow algorithms as printed are in test_published.py."""

import warnings
from functools import cache

import numpy as np
import pytest

import seisdask as sd
from seisdask.engine.options import FillOptions
from seisdask.methods.registry import KERNELS, method_class
from seisdask.ops.arrays import to_numpy
from seisdask.synthetic import synthetic

pytestmark = [
    pytest.mark.parametrize("name", KERNELS),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:.*too small or too empty"),
    pytest.mark.filterwarnings("error:The method gave NaN"),
]

FOR_OTHER_NOISE = ("bursts", "ground-roll")
CLEAN, NOISY = (survey.values for survey in synthetic((20, 22, 96), noise=0.5, footprint=0))


@cache
def result_of(name):
    return sd.denoise(NOISY, name, dt_ms=4)


def snr(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / max(np.sum((truth - estimate) ** 2), 1e-20))


def test_it_is_guarded_or_else_leaves_it_alone(name):
    if name in FOR_OTHER_NOISE:
        assert snr(NOISY, result_of(name)) > 40
    else:
        assert snr(CLEAN, result_of(name)) > snr(CLEAN, NOISY) + 1


def test_it_gives_the_same_result_twice(name):
    np.testing.assert_array_equal(sd.denoise(NOISY, name, dt_ms=4), result_of(name))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_input_scales_the_output(name, factor):
    assert snr(result_of(name), sd.denoise(NOISY * factor, name, dt_ms=4) / factor) > 50


def test_clean_input_comes_back_nearly_unchanged(name):
    assert snr(CLEAN, sd.denoise(CLEAN, name, dt_ms=4)) > 25


def test_it_shifts_neither_time_nor_phase(name):
    # With time reversed too: what one set of layers does to the phase by chance cancels, and a true shift does not.
    pairs = [(result_of(name), CLEAN), (sd.denoise(NOISY[..., ::-1], name, dt_ms=4), CLEAN[..., ::-1])]
    cross = sum((np.fft.rfft(result) * np.fft.rfft(clean).conj()).sum(axis=(0, 1)) for result, clean in pairs)
    strong = np.abs(cross) > 0.2 * np.abs(cross).max()
    assert np.degrees(np.abs(np.angle(cross[strong]))).max() < 2


def test_zeros_stay_zero_and_a_constant_stays_constant(name):
    assert not sd.denoise(np.zeros((12, 12, 64)), name, dt_ms=4).any()
    np.testing.assert_allclose(sd.denoise(np.full((12, 12, 64), 3.0), name, dt_ms=4), 3, rtol=0.05)


def test_dead_traces_and_mutes_stay_zero_and_do_not_dim_their_neighbours(name):
    dead = np.random.default_rng(0).random(NOISY.shape[:2]) < 0.15
    live = ~dead[..., None] & (np.arange(96) > 10 + np.arange(20)[:, None, None])
    result = sd.denoise(NOISY * live, name, dt_ms=4)
    assert not result[~live].any()
    beside = live & (~np.roll(live, 1, 0) | ~np.roll(live, 1, 1) | ~np.roll(live, 3, 2))
    kept, kept_without_gaps = (np.sum(each[beside] * CLEAN[beside]) for each in (result, result_of(name)))
    assert kept / kept_without_gaps == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (2, 2, 2), (1, 1, 50), (1, 9, 33), (3, 2, 17), (7, 13, 5), (9, 11, 1), (11, 7, 37)]
)
def test_tiny_and_odd_shapes_come_back_whole(name, shape):
    data = NOISY[: shape[0], : shape[1], 30 : 30 + shape[2]]
    calls = [sd.denoise, *([sd.reconstruct] if method_class(name).fills else [])]
    for call in calls:
        result = call(data, name, dt_ms=4)
        assert (result.shape, result.dtype) == (shape, np.float32)
        assert np.abs(result).max() <= 2 * np.abs(data).max()


def test_back_ends_agree(name, to_backend):
    method = method_class(name)()
    if method.library == "numpy":
        pytest.skip("the engine hands it only NumPy arrays")
    data = NOISY[:16, :16, :64] / NOISY[:16, :16, :64].std()
    live = np.ones(data.shape, bool)
    estimates = method.estimate([sd.Window(data=data, live=live, dt_ms=4)])

    def on(move):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return to_numpy(method.apply(sd.Window(data=move(data), live=move(live), dt_ms=4, estimates=estimates)))

    assert snr(on(np.asarray), on(to_backend)) > 40


def test_its_settings_are_documented_and_leave_the_engines_keywords_alone(name):
    method = method_class(name)
    assert method.name == name
    assert method.__doc__
    assert not set(method.model_fields) & {*FillOptions.model_fields, "method", "dt_ms", "live"} - {"strength"}

"""What the algorithms as printed promise. They are slow, so most of these run a few iterations of each."""

import importlib.util

import numpy as np
import pytest

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.engine.options import FillOptions
from seisdask.methods.registry import PUBLISHED, method_class
from seisdask.synthetic import synthetic
from seisdask.synthetic.measures import snr
from tests.methods.test_setting_ranges import extremes, numeric_settings

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:.*too small or too empty"),
    pytest.mark.filterwarnings("error:The method gave NaN"),
]

BRIEF = {
    "tlsm-published": {"T": 3},
    "rcpd-published": {"iterations": 4, "max_hz": 40},
    "stisr-published": {"iterations": 3},
    "tsc-sac-published": {"N_it": 2},
}
NOISY = synthetic((10, 11, 32), noise=0.5, footprint=0)[1].values
each_method = pytest.mark.parametrize("name", PUBLISHED)


def brief(name, data=NOISY, **settings):
    if method_class(name).library == "torch":
        pytest.importorskip("torch")
    return sd.denoise(data, name, dt_ms=4, **{**BRIEF[name], **settings})


@each_method
def test_it_is_repeatable_and_scales_with_its_input(name):
    result = brief(name)
    assert snr(NOISY, result) < 40
    np.testing.assert_array_equal(brief(name), result)
    for factor in (1e-6, 1e6):
        assert snr(result, brief(name, NOISY * factor) / factor) > 50


@each_method
def test_dead_traces_and_mutes_stay_zero_across_windows(name):
    live = (np.random.default_rng(0).random((10, 11, 1)) > 0.15) & (np.arange(32) > np.arange(10)[:, None, None])
    result = brief(name, NOISY * live, window=(8, 8, 32))
    assert not result[~live].any()
    assert result[live].any()


@each_method
def test_tiny_and_odd_shapes_come_back_whole(name):
    for shape in [(1, 1, 1), (2, 2, 2), (1, 9, 31), (3, 2, 17), (7, 11, 5), (9, 11, 1), (5, 7, 9)]:
        result = brief(name, NOISY[: shape[0], : shape[1], : shape[2]])
        assert (result.shape, result.dtype) == (shape, np.float32)


@each_method
def test_every_extreme_setting_gives_a_finite_result_or_a_refusal_that_names_it(name):
    for setting, schema in numeric_settings(name):
        assert schema["type"] != "integer" or "maximum" in schema
        # The most iterations would take minutes.
        for value in extremes(schema)[: 1 if setting in ("iterations", "N_it") else 2]:
            try:
                assert np.isfinite(brief(name, NOISY[:6, :6, :16], **{setting: value})).all()
            except SeisdaskError as refusal:
                assert setting in str(refusal)  # noqa: PT017


@each_method
def test_its_settings_leave_the_engines_keywords_alone(name):
    method = method_class(name)
    assert method.name == name
    assert not set(method.model_fields) & {*FillOptions.model_fields, "method", "dt_ms", "live"}


def test_one_huge_spike_does_not_set_the_scale():
    spiked = NOISY.copy()
    spiked[3, 4, 5] = 1e3 * NOISY.max()
    peak = sd.estimate(spiked, "tlsm-published", dt_ms=4)["estimates"]["peak"]
    assert peak == pytest.approx(np.abs(NOISY).max(), rel=0.3)


def test_without_torch_stisr_says_what_to_install(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "torch" else find(name))
    with pytest.raises(SeisdaskError, match=r"seisdask\[torch\]"):
        sd.denoise(NOISY, "stisr-published", dt_ms=4)

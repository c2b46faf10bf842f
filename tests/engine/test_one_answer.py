"""A plan gives one answer, however it is run."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.engine import tiles
from seisdask.engine.apply import compute_now
from seisdask.engine.graph import plan_of
from seisdask.synthetic import synthetic
from tests.toys import Fussy, noise

CONTROLS = [{}, {"gain_power": 1}, {"gate_top": 10, "add_back": 0.3}]


@given(
    space=st.lists(st.integers(1, 14), min_size=1, max_size=3),
    samples=st.integers(6, 70),
    controls=st.sampled_from(CONTROLS),
    cut_in_time=st.booleans(),
)
@settings(max_examples=20)
def test_in_memory_lazy_and_batch_runs_are_equal(tmp_path_factory, space, samples, controls, cut_in_time):
    data = noise(*space, samples)
    data[::3, ..., :5] = 0
    survey, keywords = as_survey(data, dt_ms=4), {"window": (*[6] * len(space), 16), **controls}
    expected = sd.denoise(survey, Fussy(), **keywords).values
    with mock.patch.multiple(tiles, FEWEST_TILE_SAMPLES=300, FEWEST_SAMPLES_WHEN_CUT=1 if cut_in_time else 10**9):
        lazy = sd.denoise(survey.chunk({survey.dims[0]: 5}), Fussy(), **keywords)
    path = tmp_path_factory.mktemp("batch") / "out.zarr"
    sd.save(lazy, path, progress=False)
    for result in (lazy.values, sd.open(path).values, compute_now(plan_of(lazy), this_thread=True)[0]):
        np.testing.assert_allclose(result, expected, atol=1e-5)


def test_a_cube_whose_tiles_are_cut_in_time_can_be_scored():
    clean, noisy = synthetic((64, 64, 256), noise=0.5, footprint=0)
    assert sd.qc.score(noisy, "fk") == pytest.approx(sd.qc.snr(clean, sd.denoise(noisy, "fk")), abs=2.5)


def test_a_window_knows_its_axes_times_and_positions():
    seen = []

    class Curious(sd.Method):
        def coordinate_names(self):
            return ("offset", "absent")

        def apply(self, window):
            seen.append(window)
            return window.data

    survey = as_survey(noise(2, 12, 20), dt_ms=2).rename(inline="shot", crossline="channel")
    offsets = 25.0 * np.arange(24).reshape(2, 12)
    survey = survey.assign_coords(offset=(("shot", "channel"), offsets), time=100 + survey.time)
    sd.denoise(survey, Curious(), window=(1, 6, 10), overlap=0)
    last = seen[-1]
    assert (last.axes, last.times_ms[0], set(last.coords)) == (("channel", "time"), 120, {"shot", "channel", "offset"})
    assert (last.coords["shot"].tolist(), last.coords["offset"].tolist()) == ([2], offsets[1, 6:].tolist())

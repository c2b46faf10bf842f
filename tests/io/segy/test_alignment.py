"""Traces with delays and weights of their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from tests.io import made

CDP = np.arange(24) + 1
DELAYS = 100 + 8 * (CDP % 3)
pytestmark = pytest.mark.usefixtures("small_blocks")


def wave(times):
    return (np.sin(0.3 * times) + np.cos(0.11 * times) + 3).astype(np.float32)


def delayed(delays=DELAYS, pick=slice(None), **how):
    data = wave(delays[:, None] + 2 * np.arange(60))
    return made.write("a.sgy", data[pick], {21: CDP[pick], 109: delays[pick]}, **how), data


@pytest.mark.parametrize("code", [1, 5])
def test_delayed_traces_lie_on_one_true_axis(code, round_trips):
    survey = round_trips(delayed(code=code)[0])
    assert_array_equal(survey.time, np.arange(100, 236, 2))
    recorded = (survey.time.values >= DELAYS[:, None]) & (survey.time.values < DELAYS[:, None] + 120)
    assert_allclose(survey, wave(survey.time.values) * recorded, rtol=1e-6)


def test_delays_of_part_of_a_sample_are_interpolated_both_ways(round_trips):
    path, data = delayed(100 + CDP % 5)
    survey = round_trips(path)
    assert np.abs(survey - wave(survey.time.values))[:, 14:-14].max() < 2e-3
    sd.save(survey * 2, "b.sgy")
    assert_allclose(made.samples("b.sgy", 60)[:, 12:-12], 2 * data[:, 12:-12], atol=8e-3)


@pytest.mark.parametrize("through_zarr", [False, True])
def test_a_result_goes_back_to_each_traces_own_delay_and_length(through_zarr):
    path, data = delayed()
    result = sd.open(path) * 2
    if through_zarr:
        sd.save(result, "b.zarr")
    sd.save(sd.open("b.zarr") if through_zarr else result, "b.sgy")
    assert_array_equal(made.headers("b.sgy", 60), made.headers(path, 60))
    assert_array_equal(made.samples("b.sgy", 60), 2 * data)


@pytest.mark.parametrize("change", [lambda s: s.sel(time=slice(110, 200)), lambda s: history.record(s + 1, "nmo")])
def test_a_crop_in_time_and_nmo_are_written_on_one_axis(change):
    result = change(sd.open(delayed()[0]))
    sd.save(result, "b.sgy")
    assert_array_equal(made.column(made.headers("b.sgy", result.shape[1]), 109), result.time[0])
    assert_array_equal(sd.open("b.sgy"), result)


def test_samples_that_a_traces_own_times_cannot_hold_are_not_dropped():
    with pytest.raises(SeisdaskError, match="own delay"):
        sd.save(sd.open(delayed()[0]) + 5, "b.sgy")


def test_a_filled_trace_gets_the_delay_of_its_samples():
    whole = sd.open(delayed()[0]).values
    survey = sd.open(delayed(pick=np.delete(np.arange(24), [4, 6]))[0])
    sd.save(survey.copy(data=whole).assign_coords(live=survey.live | True, interpolated=~survey.live), "b.sgy")
    assert_array_equal(made.column(made.headers("b.sgy", 60), 109), DELAYS)
    assert_array_equal(sd.open("b.sgy"), whole)


def test_an_absurd_delay_is_refused_and_the_flag_ignores_the_delays():
    path, data = delayed(np.where(CDP == 7, 30_000, 0))
    with pytest.raises(SeisdaskError, match=r"trace 7 at 30000.*--first-sample"):
        sd.open(path)
    assert_array_equal(sd.open(path, first_sample=0), data)


@pytest.mark.parametrize("code", [3, 5])
def test_methods_see_true_amplitudes_and_the_output_agrees_with_its_weights(code, round_trips):
    stored, bits = np.rint(500 * made.noise(24, 20)), CDP % 4 * 3
    survey = round_trips(made.write("a.sgy", stored, {21: CDP, 169: bits}, code=code))
    assert_array_equal(survey, stored / 2.0 ** bits[:, None])
    sd.save(survey * 3, "b.sgy", sample_format="ieee")
    assert_array_equal(made.samples("b.sgy"), 3 * stored)

"""Cables, components, 2D lines and auxiliary traces: what must never be mixed."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.io import open_traces
from tests.io import made

SHOT, CABLE, CHANNEL = np.indices((4, 3, 10)).reshape(3, -1)


@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("layout", ["in turn", "interleaved", "descending", "with gaps"])
def test_each_cable_of_a_shot_is_a_panel(layout, offsets, round_trips):
    pick = {
        "in turn": np.arange(120),
        "interleaved": np.lexsort((CABLE, CHANNEL, SHOT)),
        "descending": np.lexsort((-CHANNEL, CABLE, SHOT)),
        "with gaps": np.delete(np.arange(120), [3, 10, 39, 64]),
    }[layout]
    fields = {9: 101 + SHOT[pick], 13: 1 + CHANNEL[pick], 37: offsets * (100 + 25 * CHANNEL[pick] + CABLE[pick])}
    survey = round_trips(made.write("a.sgy", made.noise(120, 20)[pick], fields))
    assert survey.sizes == {"shot": 4, "cable": 3, "channel": 10, "time": 20}
    assert_array_equal(survey.values.reshape(120, 20)[pick], made.noise(120, 20)[pick])


def test_real_shots_with_meaningless_channel_numbers_keep_their_order(shared_data):
    path = shared_data / "field" / "land-shots.sgy"
    assert_array_equal(sd.open(path), made.samples(path, 1501).reshape(18, 33, 1501))


@pytest.mark.parametrize("numbering", ["by receiver", "running"])
@pytest.mark.parametrize("interleaved", [False, True])
def test_components_are_the_first_dimension_and_a_dead_trace_keeps_its_place(interleaved, numbering, round_trips):
    pick = np.lexsort((CABLE, CHANNEL, SHOT)) if interleaved else np.arange(120)
    codes = np.where(np.arange(120) == 44, 2, 12 + CABLE)[pick]
    channel = CHANNEL[pick] if numbering == "by receiver" else np.arange(120) % 30
    survey = round_trips(
        made.write("a.sgy", made.noise(120, 20)[pick], {9: 1 + SHOT[pick], 13: 1 + channel, 29: codes})
    )
    assert survey.dims == ("component", "shot", "channel", "time")
    assert_array_equal(survey.component, [12, 13, 14])
    assert_array_equal(survey, made.noise(4, 3, 10, 20).swapaxes(0, 1))
    assert np.argwhere(~survey.live.values).tolist() == [[1, 1, 4]]
    with pytest.raises(SeisdaskError, match="--region component=12"):
        open_traces("a.sgy")


def test_a_filled_trace_has_its_components_code():
    pick = np.delete(np.arange(120), 44)
    fields = {189: 1 + SHOT[pick], 193: 1 + CHANNEL[pick], 29: 12 + CABLE[pick]}
    survey = sd.open(made.write("a.sgy", made.noise(119, 20), fields))
    sd.save(survey.where(survey.live, 7).assign_coords(live=survey.live | True, interpolated=~survey.live), "b.sgy")
    assert_array_equal(made.column(made.headers("b.sgy"), 29), 12 + CABLE)


def line(name, cdps, scale=1, y=None, fields=None, **how):
    cdps = np.array(cdps)
    on_a_map = {} if y is None else {181: 1000 + 25 * cdps, 185: y}
    data = scale * made.noise(cdps.size, 20, seed=cdps[0])
    return made.write(name, data, {21: cdps, **on_a_map, **(fields or {})}, **how)


SEPARATE = {
    "the same numbers": lambda: [line("a.sgy", range(1, 31)), line("b.sgy", range(1, 25))],
    "far-apart numbers": lambda: [line("a.sgy", range(1, 31)), line("b.sgy", range(2001, 2025))],
    "other steps": lambda: [line("a.sgy", range(1, 31)), line("b.sgy", range(2, 50, 2))],
    "apart on the map": lambda: [line("a.sgy", range(1, 31), y=500), line("b.sgy", range(31, 55), y=3000)],
    "other amplitudes": lambda: [line("a.sgy", range(1, 31)), line("b.sgy", range(31, 55), scale=1024)],
    "other line numbers": lambda: [line("a.sgy", range(1, 31)), line("b.sgy", range(31, 55), binary={3205: ("i", 2)})],
    "numbered as a cube": lambda: [
        line(f"{k}.sgy", range(1, 31 - 6 * k), y=500 + 2000 * k, fields={189: k + 1, 193: np.arange(30 - 6 * k)})
        for k in (0, 1)
    ],
    "line numbers in byte 9": lambda: [line(f"{k}.sgy", range(1, 31 - 6 * k), fields={9: k + 1}) for k in (0, 1)],
    "no numbers": lambda: [made.write(f"{k}.sgy", made.noise(30 - 6 * k, 20, seed=k)) for k in (0, 1)],
}


@pytest.mark.parametrize("kind", SEPARATE)
def test_separate_lines_are_the_first_dimension(kind):
    paths = SEPARATE[kind]()
    survey = sd.open(paths)
    assert (survey.dims[0], survey.shape[0], survey.ndim) == ("line", 2, 3)
    sd.save(survey, "out/{name}.sgy")
    for part, path in zip(survey, paths, strict=True):
        assert not np.diff(np.flatnonzero(part.live), 2).any()
        assert_array_equal(part[part.live.values], made.samples(path))
        assert Path("out", path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("y", [None, 500])
def test_the_parts_of_one_line_are_one_line(y):
    parts = [line("b.sgy", range(31, 55), y=y), line("a.sgy", range(1, 31), y=y)]
    assert sd.open(parts).sizes == {"cdp": 54, "time": 20}
    batch = sd.open([*parts, line("c.sgy", range(1, 41), y=y and 4000)])
    assert batch.live.sum("cdp").values.tolist() == [54, 40]


def test_a_cube_in_a_file_for_each_inline_is_a_cube():
    assert sd.open([made.cube(f"{k}.sgy", [k])[0] for k in (5, 6, 7)]).sizes == {
        "inline": 3,
        "crossline": 8,
        "time": 20,
    }


def test_lines_written_into_one_file_are_still_lines():
    sd.save(sd.open(SEPARATE["the same numbers"]()), "both.sgy")
    assert sd.open("both.sgy").live.sum("cdp").values.tolist() == [30, 24]


def test_lines_of_shots_with_the_same_numbers_are_separate():
    fields = {9: 1 + SHOT, 13: 1 + np.arange(120) % 30, 37: 25 * (np.arange(120) % 30)}
    paths = [made.write(f"{k}.sgy", made.noise(120, 20), fields) for k in (0, 1)]
    assert sd.open(paths).sizes == {"line": 2, "shot": 4, "channel": 30, "time": 20}


def shots_with_sweeps(first=True, **how):
    """Four shots of 2 auxiliary and 10 seismic traces."""
    codes = np.tile(np.roll([4, 6, *[1] * 10], 0 if first else -2), 4)
    data = made.noise(48, 20) * np.where(codes > 1, 512, 1)[:, None]
    fields = {9: 1 + np.arange(48) // 12, 13: np.where(codes > 1, -codes, np.arange(48) % 12 + 1), 29: codes}
    return made.write("a.sgy", data.astype(np.float32), fields, **how), data, codes


@pytest.mark.parametrize("code", [1, 5])
@pytest.mark.parametrize("first", [False, True])
def test_auxiliary_traces_are_out_of_the_survey_and_come_back(first, code, round_trips, small_blocks):
    path, data, codes = shots_with_sweeps(first, code=code)
    assert_allclose(round_trips(path), data[codes == 1].reshape(4, 10, 20))
    assert_allclose(open_traces(path), data[codes == 1])


@pytest.mark.parametrize("through", ["a.sgy", "b.zarr", "memory://sweeps/b.sgy"])
@pytest.mark.parametrize("first", [False, True])
def test_auxiliary_traces_stay_with_their_shots_and_are_not_processed(first, through, small_blocks):
    path, data, codes = shots_with_sweeps(first)
    result = sd.open(path).sel(shot=[2, 3], time=slice(4, 20)) * 2
    if through != "a.sgy":
        sd.save(result, through, overwrite=True)
    sd.save(result if through == "a.sgy" else sd.open(through), "c.sgy")
    assert_array_equal(made.column(made.headers("c.sgy", 9), 29), codes[12:36])
    assert_array_equal(made.samples("c.sgy", 9), (data * np.where(codes == 1, 2, 1)[:, None])[12:36, 2:11])


def test_nothing_is_removed_from_an_auxiliary_trace():
    path, data, codes = shots_with_sweeps()
    sd.save(history.record(sd.open(path), "removed"), "b.sgy")
    assert_array_equal(made.samples("b.sgy"), data * (codes == 1)[:, None])


@pytest.mark.parametrize("code", [2, 3, 9])
def test_a_code_that_every_trace_has_means_nothing(code, round_trips):
    data = made.noise(6, 8, 20)
    data[2, 2] = 0
    survey = round_trips(made.cube("a.sgy", data=data, fields={29: code})[0])
    assert np.argwhere(~survey.live.values).tolist() == [[2, 2]]

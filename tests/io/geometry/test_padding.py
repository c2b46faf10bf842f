"""Dead traces with no line numbers: they leave the geometry alone, and are written back where they were."""

from pathlib import Path

import fsspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError
from seisdask.io import crop
from seisdask.io.geometry import scan
from seisdask.io.read.summary import summarise
from tests.io import made

PAD = -1
CELLS = np.arange(48).reshape(6, 8)
HOLES = np.where(np.isin(CELLS, [0, 1, 2, 19, 23, 24, 47]), PAD, CELLS)
LAYOUTS = {
    "in the holes": HOLES.ravel(),
    "in the holes, sorted down the crosslines": HOLES.T[::-1].ravel(),
    "after the last trace": np.r_[CELLS.ravel(), [PAD] * 5],
    "round the whole outline": np.pad(HOLES, (1, 2), constant_values=PAD).ravel(),
    "in some of the holes": np.delete(HOLES, [1, 23]),
    "in a shuffled file": np.random.default_rng(0).permutation(HOLES.ravel()),
}
pytestmark = pytest.mark.usefixtures("small_blocks")


def padded(path, layout, counted=False, pair=(189, 193), **how):
    """The file, and the cube that it holds. Padding has an all-zero header, unless it is `counted` and flagged."""
    data, real = made.noise(48, 20), layout != PAD
    inline, crossline = 10 + layout // 8, 100 + layout % 8
    fields = made.grid_fields(inline, crossline) | {189: 0, 193: 0, 115: 20, 117: 2000}
    fields = {byte: values * real for byte, values in (fields | {pair[0]: inline, pair[1]: crossline}).items()}
    if counted:
        fields |= {1: np.arange(real.size) + 1, 5: np.arange(real.size) + 1, 29: 2 - real, 115: 20, 117: 2000}
    made.write(path, data[layout] * real[:, None] + 0, fields, **how)
    return Path(path), (data * np.isin(np.arange(48), layout)[:, None]).reshape(6, 8, 20)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_padding_leaves_the_cube_as_it_is_and_comes_back_byte_for_byte(layout, counted, round_trips, monkeypatch):
    monkeypatch.setattr(scan, "JOB_TRACES", 3)  # So that some stretches are all padding.
    path, data = padded("a.sgy", LAYOUTS[layout], counted)
    survey = round_trips(path)
    assert_array_equal(survey, data)
    assert_array_equal(survey.live, data.any(axis=-1))
    assert_allclose(survey.cdp_x, made.map_position(survey.inline, survey.crossline)[0], atol=1e-6, rtol=0)
    assert f"{np.sum(LAYOUTS[layout] == PAD)} dead trace(s) have no line numbers" in str(summarise(survey)["notes"])
    sd.save(survey * 2, "b.sgy")
    assert_array_equal(made.headers("b.sgy"), made.headers(path))
    assert_array_equal(sd.open("b.sgy"), data * 2)


@pytest.mark.parametrize(("pair", "flags"), [((9, 21), {}), ((205, 209), {"inline_byte": 205, "crossline_byte": 209})])
def test_padding_is_known_wherever_the_line_numbers_are(pair, flags, round_trips):
    path, data = padded("a.sgy", LAYOUTS["round the whole outline"], pair=pair, order="<", code=1)
    assert_array_equal(round_trips(path, **flags), data)


@pytest.mark.parametrize("layout", ["in the holes", "round the whole outline"])
def test_a_filled_trace_takes_the_place_of_padding(layout):
    path, _ = padded("a.sgy", LAYOUTS[layout])
    survey = sd.open(path)
    holes = ~survey.live
    sd.save(survey.where(survey.live, 7).assign_coords(live=holes | True, interpolated=holes), "b.sgy")
    headers = made.headers("b.sgy")
    assert len(headers) == LAYOUTS[layout].size
    headers = headers[headers.any(axis=1)]
    assert_array_equal(8 * (made.column(headers, 189) - 10) + made.column(headers, 193) - 100, CELLS.ravel())
    assert set(made.column(headers, 115)) == {20}
    assert_array_equal(sd.open("b.sgy").interpolated, holes)


def test_a_crop_keeps_the_padding_that_follows_its_traces():
    path, data = padded("a.sgy", np.pad(CELLS, ((0, 0), (0, 2)), constant_values=PAD).ravel(), counted=True)
    sd.save(crop(sd.open(path), "inline=12:13,time=0:18"), "b.sgy")
    headers = made.headers("b.sgy", length=10)
    assert_array_equal(made.column(headers, 1), range(21, 41))
    assert set(made.column(headers, 115)) == {10}
    assert_array_equal(sd.open("b.sgy"), data[2:4, :, :10])
    sd.save(crop(sd.open(path), "crossline=100:103"), "c.sgy")
    assert len(made.headers("c.sgy")) == 24


@pytest.mark.parametrize("folder", ["out", "memory://padding"])
def test_each_of_many_files_gets_its_own_padding_back(folder):
    layout = np.pad(CELLS, ((0, 0), (2, 1)), constant_values=PAD)
    padded("a.sgy", layout[:3].ravel(), counted=True)
    padded("b.sgy", layout[3:].ravel(), counted=True, order="<")
    sd.save(sd.open(["a.sgy", "b.sgy"]), folder + "/{name}.sgy")
    for name in ("a.sgy", "b.sgy"):
        with fsspec.open(f"{folder}/{name}") as file:
            assert file.read() == Path(name).read_bytes()


def test_padded_gathers_and_lines_open(round_trips):
    cdp, offset = np.indices((5, 4)).reshape(2, -1)
    real = offset <= cdp
    path = made.write("a.sgy", made.noise(20, 20) * real[:, None], {21: (cdp + 7) * real, 37: (offset + 1) * 50 * real})
    assert_array_equal(round_trips(path).live, real.reshape(5, 4))
    path = made.write("b.sgy", made.noise(6, 20) * [[1], [1], [0], [1], [0], [0]] + 0, {21: [501, 502, 0, 504, 0, 0]})
    assert_array_equal(round_trips(path).cdp, range(501, 505))


def test_a_fault_among_padding_names_the_trace_by_its_place_in_the_file():
    path, _ = padded("a.sgy", np.r_[PAD, PAD, CELLS.ravel(), PAD, 5])
    with pytest.raises(SeisdaskError, match="traces 8 and 52 both lie at inline 10, crossline 105"):
        sd.open(path)
    assert_array_equal(sd.open(path, duplicates="mean"), made.noise(48, 20).reshape(6, 8, 20))


def test_padding_at_the_start_does_not_hide_the_sample_interval():
    path, _ = padded("a.sgy", LAYOUTS["round the whole outline"], binary={3217: ("H", 0)})
    assert_array_equal(sd.open(path).time, range(0, 40, 2))


def test_auxiliary_channels_with_no_code_are_known_by_their_numbers_and_the_binary_header(round_trips):
    shot, channel = np.divmod(np.arange(40), 10)
    fields, data = {9: 1 + shot, 13: channel - 2 + (channel > 1)}, made.noise(4, 10, 20)
    survey = round_trips(made.write("a.sgy", data, fields, binary={3215: ("h", 2)}))
    assert_array_equal(survey, data[:, 2:])
    sd.save(2 * survey.sel(shot=[2]), "b.sgy")
    assert_array_equal(made.samples("b.sgy"), data[1] * np.r_[1, 1, [2] * 8][:, None])

"""From trace headers to dimensions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import header_values, open_traces, trace_reader
from tests.io import made

CELLS = np.arange(48).reshape(6, 8)
ORDERS = {
    "crossline-sorted": CELLS.T.ravel(),
    "descending": CELLS[::-1, ::-1].ravel(),
    "serpentine": np.concatenate([row[:: (-1) ** i] for i, row in enumerate(CELLS)]),
    "shuffled": np.random.default_rng(0).permutation(48),
}


@pytest.mark.parametrize("order", ORDERS)
def test_any_trace_order_gives_the_same_cube_and_is_written_back(order, round_trips, small_blocks):
    path, data = made.cube("a.sgy", range(10, 22, 2), range(100, 132, 4), pick=ORDERS[order])
    survey = round_trips(path)
    assert_array_equal(survey, data)
    assert_array_equal(survey.crossline, range(100, 132, 4))


def test_absent_zero_and_flagged_traces_are_dead_on_a_full_grid(round_trips, small_blocks):
    data = made.noise(6, 8, 20)
    data[4, 4], data[5, 5, :19] = 0, 0
    pick = np.setdiff1d(CELLS, [0, 1, 8, 47, *CELLS[2]])
    path, _ = made.cube("a.sgy", data=data, pick=pick, fields={29: np.where(pick == 30, 2, 1)})
    survey = round_trips(path)
    assert_array_equal(survey.live, np.isin(CELLS, pick) & ~np.isin(CELLS, [30, 36]))
    assert_array_equal(survey, data * np.isin(CELLS, pick)[..., None])
    x, y = made.map_position(survey.inline, survey.crossline)
    assert_allclose(survey.cdp_x, x, atol=1e-6, rtol=0)
    assert_allclose(survey.cdp_y, y, atol=1e-6, rtol=0)


@pytest.mark.parametrize("standard", ["empty", "rotated map", "north-aligned map"])
@pytest.mark.parametrize("pair", [(9, 21), (17, 13), (5, 21), (221, 21), (9, 13)])
def test_line_numbers_are_found_in_vendor_bytes(pair, standard):
    def fields(inline, crossline):
        there = {
            "empty": (0, 0),
            "rotated map": made.map_position(inline, crossline),
            "north-aligned map": (6_000_000 + 25 * crossline, 500_000 + 25 * inline),
        }[standard]
        return {1: np.arange(48), 5: np.arange(48), 189: there[0], 193: there[1], pair[0]: inline, pair[1]: crossline}

    path, data = made.cube("a.sgy", fields=fields)
    survey = sd.open(path)
    assert_array_equal(survey.inline, range(10, 16))
    assert_array_equal(survey.crossline, range(100, 108))
    assert_array_equal(survey, data)


def test_vendor_pairs_that_disagree_are_listed_and_the_flags_choose():
    path, data = made.cube("a.sgy", fields=lambda i, x: {189: 0, 193: 0, 9: i, 21: x, 17: x, 13: i})
    with pytest.raises(SeisdaskError, match=r"9/21.*17/13.*--inline-byte 9 --crossline-byte 21"):
        sd.open(path)
    assert_array_equal(sd.open(path, inline_byte=17, crossline_byte=13), data.swapaxes(0, 1))


def test_the_standard_bytes_win_over_a_different_grid_with_a_warning():
    path, data = made.cube("a.sgy", fields=lambda i, x: {9: x, 21: i})
    with pytest.warns(SeisdaskWarning, match="189/193.*9/21"):
        assert_array_equal(sd.open(path), data)


def test_two_byte_line_numbers_are_read_when_their_bytes_are_adjacent(round_trips):
    path, data = made.cube("a.sgy", fields=lambda i, x: {189: 0, 193: 0, 205: i * 2**16 + x})
    assert_array_equal(round_trips(path, inline_byte=205, crossline_byte=207), data)


@pytest.mark.parametrize("wrong", [(181, 185), (201, 225), (41, 45)])
def test_wrong_key_bytes_are_refused_with_the_better_ones(wrong):
    path, _ = made.cube("a.sgy", range(40), range(40), 4)
    with pytest.raises(SeisdaskError, match="--inline-byte 189 --crossline-byte 193"):
        sd.open(path, inline_byte=wrong[0], crossline_byte=wrong[1])


@pytest.mark.parametrize("bytes_", [(-4, 193), (238, 193), (189, 189), (189, 190)])
def test_impossible_key_bytes_are_refused(bytes_):
    with pytest.raises(SeisdaskError, match="-byte"):
        sd.open(made.cube("a.sgy")[0], inline_byte=bytes_[0], crossline_byte=bytes_[1])


@pytest.mark.parametrize("stray", [(2**31 - 1, 103), (-(2**31), 2**31 - 1), (12, 0), (9000, 103)])
@pytest.mark.parametrize("pair", [(189, 193), (9, 21)])
def test_a_stray_header_is_named_before_anything_is_allocated(pair, stray):
    def fields(inline, crossline):
        inline[19], crossline[19] = stray
        return {189: 0, 193: 0, pair[0]: inline, pair[1]: crossline}

    path, data = made.cube("a.sgy", fields=fields)
    sd.open(made.cube("warm.sgy")[0])
    tracemalloc.start()
    with pytest.raises(
        SeisdaskError, match=f"trace 20 claims inline {stray[0]}, crossline {stray[1]}.*--inline-byte 0"
    ):
        sd.open(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22
    assert_array_equal(sd.open(path, inline_byte=0), data.reshape(48, 20))


@pytest.mark.parametrize("shape", ["one trace in twenty", "diagonal corridor", "a few whole lines"])
def test_a_sparse_but_real_grid_opens(shape):
    inline, crossline = np.indices((60, 60))
    present = {
        "one trace in twenty": np.random.default_rng(0).random((60, 60)) < 0.05,
        "diagonal corridor": abs(inline - crossline) < 5,
        "a few whole lines": np.isin(inline, [0, 7, 30, 59]),
    }[shape]
    path, _ = made.cube("a.sgy", range(60), range(60), 4, pick=np.flatnonzero(present))
    survey = sd.open(path)
    assert survey.dims == ("inline", "crossline", "time")
    assert_array_equal(survey.live.reindex(inline=range(60), crossline=range(60), fill_value=False), present)


def test_duplicates_are_named_and_the_user_chooses():
    data = made.noise(50, 20)
    cells = np.array([*range(48), 9, 9])
    path = made.write("a.sgy", data, made.grid_fields(cells // 8 + 10, cells % 8 + 100))
    with pytest.raises(SeisdaskError, match=r"traces 10 and 49 both lie at inline 11, crossline 101.*--duplicates"):
        sd.open(path)
    for choice, expected in {"first": data[9], "last": data[49], "mean": data[[9, 48, 49]].mean(axis=0)}.items():
        survey = sd.open(path, duplicates=choice)
        assert_allclose(survey[1, 1], expected, rtol=1e-6)
        assert_array_equal(survey[2:], data[16:48].reshape(4, 8, 20))
        sd.save(survey, f"{choice}.sgy")
        assert_array_equal(sd.open(f"{choice}.sgy"), survey)
    with pytest.raises(SeisdaskError, match="Did you mean 'mean'"):
        sd.open(path, duplicates="means")


def test_a_dead_duplicate_does_not_dim_the_mean():
    data = made.noise(5, 20)
    data[0] = 0
    path = made.write("a.sgy", data, {189: [1, 1, 1, 2, 2], 193: [1, 1, 2, 1, 2]})
    assert_array_equal(sd.open(path, duplicates="mean")[0, 0], data[1])


@pytest.mark.parametrize(
    ("fields", "numbers"),
    [
        ({21: np.arange(30) + 500}, np.arange(30) + 500),
        ({21: np.arange(30) + 500, 5: np.arange(30), 9: 7, 17: np.arange(30) // 2}, np.arange(30) + 500),
        ({21: np.arange(30) + 5, 9: np.arange(30) // 2, 17: np.arange(30) // 2, 13: np.arange(30) % 2}, range(5, 35)),
        ({189: 12, 193: np.arange(30) * 2, 21: np.arange(30)}, np.arange(30) * 2),
        ({189: np.arange(30) + 7, 193: 12}, np.arange(30) + 7),
        ({189: np.arange(30) + 7, 193: 90 - np.arange(30) // 2}, np.arange(30) + 1),
        ({189: abs(np.arange(30) - 15), 193: np.arange(30) // 3, 21: np.arange(30) + 9}, np.arange(30) + 9),
    ],
)
def test_2d_and_arbitrary_lines_have_one_dimension_of_space(fields, numbers, round_trips):
    survey = round_trips(made.write("a.sgy", made.noise(30, 20), fields))
    assert_array_equal(survey.cdp, numbers)
    assert_array_equal(survey, made.noise(30, 20))


def test_noise_in_the_standard_bytes_is_not_taken_for_a_line():
    noise = np.random.default_rng(0).integers(0, 2**31, (2, 60))
    path = made.write("a.sgy", made.noise(60, 20), {189: noise[0], 193: noise[1], 21: 60 - np.arange(60)})
    assert_array_equal(sd.open(path), made.noise(60, 20)[::-1])
    with pytest.raises(SeisdaskError, match="do not form a grid"):
        sd.open(path, inline_byte=189, crossline_byte=193)


def test_a_gap_in_a_line_is_dead_traces_on_its_course():
    cdp = np.array([1, 2, 3, 6, 7])
    survey = sd.open(made.write("a.sgy", made.noise(5, 20), {21: cdp, 181: [0, 10, 30, 60, 100], 185: 5}))
    assert_array_equal(survey.live, np.isin(range(1, 8), cdp))
    assert_allclose(survey.cdp_x, [0, 10, 30, 40, 50, 60, 100], atol=1e-9)


def test_a_file_with_no_geometry_is_plain_traces(round_trips):
    assert round_trips(made.write("a.sgy", made.noise(5, 20))).sizes == {"trace": 5, "time": 20}


def marine_line(shots=6, channels=8):
    shot, channel = np.indices((shots, channels)).reshape(2, -1)
    source, receiver = 1000 + 25 * shot, 900 + 25 * shot - 25 * channel
    cdp = (source + receiver) // 25
    return {9: shot + 101, 13: channel + 1, 17: shot + 1, 21: cdp, 37: source - receiver, 73: source, 81: receiver}


@pytest.mark.parametrize("kept", [(9, 13), (9, 13, 17), (9, 13, 17, 21, 37, 73, 81), (9, 37), (13, 17, 37)])
def test_shot_records_open_as_shot_by_channel(kept, round_trips):
    survey = round_trips(made.write("a.sgy", made.noise(48, 20), {b: marine_line()[b] for b in kept}))
    assert survey.dims == ("shot", "channel", "time")
    assert_array_equal(survey, made.noise(6, 8, 20))


def test_a_single_shot_is_a_shot_record():
    assert sd.open(made.write("a.sgy", made.noise(8, 20), marine_line(1))).sizes == {
        "shot": 1,
        "channel": 8,
        "time": 20,
    }


def test_a_line_sorted_into_cdp_gathers_opens_as_gathers(round_trips):
    fields = marine_line(20)
    order = np.argsort(fields[21], kind="stable")
    survey = round_trips(made.write("a.sgy", made.noise(160, 20), {b: v[order] for b, v in fields.items()}))
    assert survey.dims == ("cdp", "gather_trace", "time")
    assert survey.live.sum() == 160


@pytest.mark.parametrize("pair", [(189, 193), (9, 21)])
@pytest.mark.parametrize("by_offset", [False, True])
def test_regular_gathers_have_an_offset_dimension(by_offset, pair, round_trips, small_blocks):
    inline, crossline, offset = np.indices((3, 4, 5)).reshape(3, -1)
    pick = np.delete(np.argsort(offset, kind="stable") if by_offset else np.arange(60), [7, 8])
    fields = {pair[0]: inline[pick] + 1, pair[1]: crossline[pick] + 1, 37: 100 + 50 * offset[pick]}
    survey = round_trips(made.write("a.sgy", made.noise(60, 20)[pick], fields))
    assert_array_equal(survey.offset, [100, 150, 200, 250, 300])
    assert_array_equal(survey.values.reshape(60, 20)[pick], made.noise(60, 20)[pick])


def test_irregular_gathers_are_counted_nearest_first_and_keep_their_offsets(round_trips):
    inline, crossline, _ = np.indices((3, 4, 5)).reshape(3, -1)[:, 2:]
    offset = np.random.default_rng(0).integers(50, 3000, 58)
    survey = round_trips(made.write("a.sgy", made.noise(58, 20), {189: inline, 193: crossline, 37: offset}))
    assert survey.sizes == {"inline": 3, "crossline": 4, "gather_trace": 5, "time": 20}
    assert_array_equal(survey.offset[0, 0], [*sorted(offset[:3]), np.nan, np.nan])
    assert_array_equal(survey[2, 3], made.noise(58, 20)[-5:][np.argsort(offset[-5:])])


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (10, 10), (-100, 0.01)])
def test_the_coordinate_scalar_is_applied_and_zero_is_one(scalar, factor):
    path, _ = made.cube("a.sgy", fields={71: scalar, 181: 1200, 73: 700})
    assert_allclose(sd.open(path).cdp_x, 1200 * factor)
    assert_allclose(header_values(sd.open(path), "source_x"), 700 * factor)


@pytest.mark.parametrize("through", ["the scan", "the file", "zarr"])
def test_header_values_and_chosen_traces_follow_a_selection(through, small_blocks):
    fields = marine_line()
    survey = sd.open(made.write("a.sgy", made.noise(48, 20), fields))
    if through == "the file":
        survey = survey.compute()
    elif through == "zarr":
        sd.save(survey, "a.zarr")
        survey = sd.open("a.zarr")
    assert_array_equal(header_values(survey[1::2], "receiver_x"), fields[81].reshape(6, 8)[1::2])
    for part in (survey, survey[1::2], survey.compute()):
        assert_array_equal(trace_reader(part, [20, 3, 3, 11])(), part.values.reshape(-1, 20)[[20, 3, 3, 11]])


def test_open_traces_keeps_file_order_whatever_the_geometry():
    path, data = made.cube("a.sgy", pick=[5, 5, 40, 2], fields=lambda i, x: {17: i + 1, 13: x})
    assert_array_equal(open_traces(path), data.reshape(48, 20)[[5, 5, 40, 2]])
    assert_array_equal(header_values(open_traces(path), "inline"), [10, 10, 15, 10])
    assert_array_equal(header_values(open_traces(path, inline_byte=17, crossline_byte=13), "inline"), [11, 11, 16, 11])

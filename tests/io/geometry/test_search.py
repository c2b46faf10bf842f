"""Cubes whose line numbers are in no usual place, and lines that are not cubes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.io.geometry.lattice import lattice_numbers
from tests.io import made

LINE, PLACE = np.indices((12, 15)).reshape(2, -1)
DATA = made.noise(180, 4)
COUNTERS = {1: np.arange(180) + 1, 5: np.arange(180) + 1, 21: np.arange(180) + 1}
ORDERS = {
    "sorted": np.arange(180),
    "by crossline": np.arange(180).reshape(12, 15).T.ravel(),
    "ragged": np.flatnonzero((LINE + PLACE > 3) & (LINE - PLACE < 8)),
    "shuffled": np.random.default_rng(0).permutation(180),
}
HIDDEN = {
    "221/225": {221: 300 + LINE, 225: 700 + 2 * PLACE},
    "41/233, with others that vary": {41: 300 + LINE, 233: 700 + 2 * PLACE, 45: PLACE**2 % 7, 197: LINE // 3},
    "off the 4-byte grid": {203: 300 + LINE, 207: 700 + 2 * PLACE},
    "even bytes": {202: 300 + LINE, 210: 700 + 2 * PLACE},
    "two bytes each": {205: (300 + LINE) * 2**16 + 700 + 2 * PLACE},
    "only the crossline in its place": {49: 300 + LINE, 193: 700 + 2 * PLACE},
    "floats": {189: made.float_bits(300 + LINE), 193: made.float_bits(700 + 2 * PLACE)},
    "floats elsewhere": {225: made.float_bits(300 + LINE), 229: made.float_bits(700 + 2 * PLACE)},
    "in the CDP number": {21: (300 + LINE) * 10_000 + 700 + 2 * PLACE},
}


def write(fields, pick=ORDERS["sorted"], **how):
    picked = {byte: np.broadcast_to(values, 180)[pick] for byte, values in fields.items()}
    return made.write("a.sgy", DATA[pick], picked, **how)


def expected(pick):
    return (DATA * np.isin(np.arange(180), pick)[:, None]).reshape(12, 15, 4)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("place", HIDDEN)
def test_line_numbers_are_found_by_their_values(place, order):
    survey = sd.open(write(COUNTERS | HIDDEN[place], ORDERS[order]))
    assert_array_equal(survey.inline, range(300, 312))
    assert_array_equal(survey.crossline, range(700, 730, 2))
    assert_array_equal(survey, expected(ORDERS[order]))


@pytest.mark.parametrize("place", ["off the 4-byte grid", "floats", "in the CDP number"])
@pytest.mark.parametrize("order", "<>")
def test_such_a_cube_comes_back_byte_for_byte(place, order, round_trips):
    assert round_trips(write(COUNTERS | HIDDEN[place], order=order)).shape == (12, 15, 4)


def test_gathers_under_hidden_line_numbers_are_a_cube_of_gathers():
    fields = {221: LINE // 2, 225: (np.arange(180) % 30) // 5, 21: np.arange(180) // 5, 25: np.arange(180) % 5}
    assert sd.open(write(fields | {37: 100 + 50 * fields[25]})).shape == (6, 6, 5, 4)


@pytest.mark.parametrize("order", ["sorted", "ragged"])
@pytest.mark.parametrize("bytes_", [(181, 185), (73, 77), (189, 193), (201, 205)])
def test_a_cube_with_only_map_positions_is_a_cube(bytes_, order, round_trips):
    points = 5e5 + 6e6j + (25 * LINE + 12.5j * PLACE) * np.exp(2.2j)
    fields = {bytes_[0]: np.rint(points.real), bytes_[1]: np.rint(points.imag)}
    assert_array_equal(round_trips(write(COUNTERS | fields, ORDERS[order])), expected(ORDERS[order]))


@pytest.mark.parametrize("kind", ["floats", "centroids", "inlines alone"])
def test_a_cube_is_found_from_slighter_signs(kind):
    points = 5e5 + 6e6j + (25 * LINE + 12.5j * PLACE) * np.exp(2.2j)
    off = np.random.default_rng(0).normal(size=(2, 180))
    fields = {
        "floats": {181: made.float_bits(points.real), 185: made.float_bits(points.imag)},
        "centroids": {71: -10, 181: 10 * (points.real + off[0]), 185: 10 * (points.imag + off[1])},
        "inlines alone": {189: 300 + LINE},
    }[kind]
    assert_array_equal(sd.open(write(COUNTERS | fields)), DATA.reshape(12, 15, 4))


def test_traces_filled_into_such_a_cube_get_their_places():
    x, y = made.map_position(LINE, PLACE)
    survey = sd.open(write({71: -10, 181: 10 * x, 185: 10 * y}, np.delete(np.arange(180), [20, 21, 50])))
    sd.save(survey.where(survey.live, 7).assign_coords(live=survey.live | True, interpolated=~survey.live), "b.sgy")
    assert sd.open("b.sgy").live.all()
    assert_allclose(sd.open("b.sgy").cdp_x.values.ravel(), x, atol=0.11, rtol=0)


@given(st.floats(0, 6.3), st.sampled_from([6.25, 12.5, 25, 33.528]), st.sampled_from([1, 1.5, 2, 8]), st.floats(0.5, 1))
def test_the_lattice_survives_rounding_to_metres_at_any_azimuth(azimuth, spacing, aspect, share):
    line, place = np.indices((60, 200)).reshape(2, -1)[:, np.random.default_rng(0).random(12_000) < share]
    points = np.round(5e5 + 6e6j + spacing * (aspect * line + 1j * place) * np.exp(1j * azimuth))
    assert_array_equal(lattice_numbers(points), (line + 1, place + 1))


COUNT = np.arange(180)
BEND = np.cumsum(12.5 * np.exp(1j * np.sin(COUNT / 12)))
LEFTOVERS = {
    "shotpoints and statics": {
        17: 100 + COUNT // 4,
        41: np.random.default_rng(0).integers(0, 30, 180),
        197: COUNT // 2,
    },
    "a clock": {161: (COUNT // 60) * 2**16 + COUNT % 60, 163: (COUNT // 15) * 2**16 + COUNT % 15},
    "shot and channel, on a map": {41: LINE, 45: PLACE, 181: 5e5 + BEND.real, 185: 6e6 + BEND.imag},
    "a vendor's pair, on a map": {17: LINE, 13: PLACE, 181: 5e5 + BEND.real, 185: 6e6 + BEND.imag},
    "a crooked line": {71: -100, 181: 100 * BEND.real, 185: 100 * BEND.imag},
    "a diagonal line, rounded": {181: 1000 + 2.3 * COUNT, 185: 500 + 1.4 * COUNT},
}


@pytest.mark.parametrize("kind", LEFTOVERS)
def test_a_2d_line_is_not_taken_for_a_cube(kind):
    survey = sd.open(write(COUNTERS | LEFTOVERS[kind]))
    assert survey.dims == ("cdp", "time")
    assert_array_equal(survey, DATA)


@pytest.mark.parametrize("bytes_", [(17, 13), (197, 201)])
def test_the_samples_tell_a_line_from_a_cube_with_the_same_headers(bytes_):
    fields = COUNTERS | {bytes_[0]: 1 + LINE, bytes_[1]: 1 + PLACE}
    for place, shape in ((COUNT, (180,)), (LINE + PLACE, (12, 15))):
        dipping = np.sin(0.5 * np.arange(30) + 0.1 * place[:, None])
        assert sd.open(made.write("a.sgy", dipping, fields)).shape[:-1] == shape


def gentle(place, seed=0):
    """Geology that changes little along `place`, under stronger noise."""
    return np.sin(0.5 * np.arange(400) + 0.012 * place[:, None]) + 0.04 * made.noise(place.size, 400, seed=seed)


@pytest.mark.parametrize(
    "fields",
    [{17: 1 + LINE, 13: 1 + PLACE}, {41: 200 + LINE, 45: 50 + PLACE}, {9: 300 + LINE}, {17: 300 + LINE}, {225: LINE}],
)
def test_geology_that_is_fainter_than_the_noise_still_tells_a_line_from_a_cube(fields):
    for place, shape in ((COUNT, (180,)), (LINE + PLACE, (12, 15))):
        assert sd.open(made.write("a.sgy", gentle(place), COUNTERS | fields)).shape[:-1] == shape


@pytest.mark.parametrize(
    ("fields", "inline", "crossline"),
    [
        ({193: 700 + PLACE}, 1, 700),
        ({13: 1 + PLACE}, 1, 1),
        ({21: 1000 + 40 * LINE + PLACE}, 1, 1),
        ({9: 300 + LINE, 13: 700 + PLACE}, 300, 700),
        ({189: made.float_bits(253 + LINE / 2), 193: made.float_bits(700 + PLACE)}, 1, 1),
    ],
    ids=["crosslines alone", "a count in each row", "bin numbers", "bytes 9/13", "half lines"],
)
def test_a_stacks_rows_are_found_by_whatever_marks_them(fields, inline, crossline):
    data = gentle(9 * (LINE + PLACE)).astype(np.float32)
    survey = sd.open(made.write("a.sgy", data, COUNTERS | fields))
    assert_array_equal(survey, data.reshape(12, 15, -1))
    assert_array_equal(survey.inline, inline + np.arange(12))
    assert_array_equal(survey.crossline, crossline + np.arange(15))


def test_a_stacked_line_that_kept_shots_and_channels_is_a_line():
    assert sd.open(made.write("a.sgy", gentle(COUNT), COUNTERS | {9: 300 + LINE, 13: 1 + PLACE})).dims[0] == "cdp"


FLAT = made.layers(180, 24)
BY_HEADERS = {
    "inlines at byte 9": ({9: 300 + LINE}, [], (12, 15)),
    "inlines at byte 221": ({221: 300 + LINE}, [], (12, 15)),
    "shotpoints": ({17: 300 + LINE}, [], (180,)),
    "a counter that ends anywhere": ({17: 100 + COUNT // 16, 13: 1 + COUNT % 16}, [], (180,)),
    "a counter in a vendor's bytes": ({205: (COUNT + 5) // 12, 209: (COUNT + 5) % 12}, [], (180,)),
    "called 2D": ({17: 1 + LINE, 13: 1 + PLACE}, ["2D MIGRATED STACK"], (180,)),
    "called 3D": ({17: 1 + LINE, 13: 1 + PLACE}, ["3-D SURVEY"], (12, 15)),
    "survey numbers": ({17: 300 + LINE, 13: 700 + PLACE}, [], (12, 15)),
}


@pytest.mark.parametrize("kind", BY_HEADERS)
def test_where_the_geology_is_flat_the_headers_tell(kind):
    fields, lines, shape = BY_HEADERS[kind]
    survey = sd.open(made.write("a.sgy", FLAT, COUNTERS | fields, text=made.text_header(lines)))
    assert_array_equal(survey, FLAT.reshape(*shape, -1))


@pytest.mark.parametrize("bytes_", [(17, 13), (41, 45), (197, 201)])
def test_what_could_be_a_line_or_a_cube_is_refused_with_the_flag_for_each(bytes_):
    path = made.write("a.sgy", FLAT, COUNTERS | {bytes_[0]: 100 + LINE, bytes_[1]: 1 + PLACE})
    with pytest.raises(sd.SeisdaskError, match="--inline-byte {} --crossline-byte {}.*--inline-byte 0".format(*bytes_)):
        sd.open(path)
    assert sd.open(path, inline_byte=bytes_[0], crossline_byte=bytes_[1]).shape == (12, 15, 24)


def test_inlines_alone_keep_their_numbers_by_the_flag_or_on_a_map():
    x, y = made.map_position(LINE, PLACE)
    for fields, flags in (({}, {"inline_byte": 17}), ({71: -10, 181: 10 * x, 185: 10 * y}, {})):
        survey = sd.open(made.write("a.sgy", FLAT, COUNTERS | {17: 322 - 2 * LINE} | fields), **flags)
        assert_array_equal(survey.sel(inline=320), FLAT[15:30])


def test_ragged_inlines_that_nothing_places_are_not_joined_end_to_end():
    pick = np.flatnonzero(PLACE >= LINE % 4)
    fields = {9: 300 + LINE[pick], 21: 1 + np.arange(pick.size)}
    assert sd.open(made.write("a.sgy", gentle(5 * PLACE[pick]), fields)).sizes["line"] == 12


@pytest.mark.parametrize(("first", "scalar"), [(181, 0), (181, -100), (73, 1)])
def test_map_positions_as_floats_are_read_and_written_as_floats(first, scalar):
    x, y = np.float32(made.map_position(LINE, PLACE)) * [[-1], [1]]
    stored = [made.float_bits(each * max(-scalar, 1)) for each in (x, y)]
    fields = {189: 1 + LINE, 193: 1 + PLACE, 71: scalar, first: stored[0], first + 4: stored[1]}
    survey = sd.open(write(fields, np.delete(COUNT, 20)))
    assert_allclose([survey.cdp_x, survey.cdp_y], np.reshape([x, y], (2, 12, 15)), atol=1, rtol=0)
    sd.save(survey.where(survey.live, 7).assign_coords(live=survey.live | True, interpolated=~survey.live), "b.sgy")
    written = made.column(made.headers("b.sgy", 4), first + 4).astype(np.int32).view(np.float32)
    assert_allclose(written / max(-scalar, 1), y, atol=1, rtol=0)


@pytest.mark.parametrize(("x", "y", "scalar"), [(1.15e6, 1.2e6, -1000), (2.5e6, 1.25e7, -100), (1.25e7, 0, -100)])
def test_large_whole_positions_are_not_taken_for_floats(x, y, scalar):
    fields = {189: 1 + LINE, 193: 1 + PLACE, 71: scalar, 181: (x + 25 * LINE) * -scalar, 185: y * -scalar}
    assert_array_equal(sd.open(write(fields)).cdp_x[:, 0], x + 25 * np.arange(12))


ON_A_MAP = {71: -100, 181: 100 * BEND.real, 185: 100 * BEND.imag}
MISNUMBERED = {
    "repeats, called a stack": ({21: 100 + COUNT * 5 // 9}, 4),
    "repeats": ({21: 100 + COUNT * 5 // 9}, 0),
    "repeats, with an offset kept": ({21: 100 + COUNT * 5 // 9, 37: 50 + COUNT % 3}, 4),
    "shotpoints": ({21: 100 + COUNT // 10}, 4),
    "repeats, on a map": ({21: 100 + COUNT // 4, **ON_A_MAP}, 0),
    "skips, on a map": ({21: 100 + COUNT * 9 // 5, **ON_A_MAP}, 0),
    "starts again, on a map": ({21: 1 + COUNT % 77, **ON_A_MAP}, 4),
    "doubles back": ({21: 100 + COUNT - 2 * (COUNT % 20 == 9)}, 4),
}


@pytest.mark.parametrize("kind", MISNUMBERED)
def test_a_stack_with_a_crooked_cdp_count_is_a_line_in_file_order(kind):
    fields, sorting = MISNUMBERED[kind]
    path = write(fields, binary={3229: ("h", sorting)})
    survey = sd.open(path)
    assert_array_equal(survey, DATA)
    assert_array_equal(survey.cdp, fields[21])
    sd.save(survey, "b.sgy")
    assert_array_equal(made.headers("b.sgy", 4), made.headers(path, 4))

"""A large, regular cube opens from a sample of its headers, and a trace that the sample missed is never misread."""

import pickle
import struct

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.io import open_region
from seisdask.io.geometry import regular, scan
from seisdask.io.segy import records
from tests.io import made

INLINES, CROSSLINES, RECORD = range(10, 40), range(100, 180, 2), 320
UNSAMPLED = 15 * 40 + 21  # At inline 25, crossline 142.


@pytest.fixture(autouse=True)
def traces_read(monkeypatch, small_blocks):
    """Small files count as large. Gives a function that tells how many traces were read since it was last called."""
    monkeypatch.setattr(regular, "FEWEST_TRACES", 0)
    monkeypatch.setattr(regular, "FEWEST_BYTES", 0)
    monkeypatch.setattr(regular, "SAMPLED_TRACES", 24)
    monkeypatch.setattr("seisdask.io.blocks.BLOCK_BYTES", 30_000)
    counts, read = [], records.read_records

    def counted(file, numbers):
        counts.append(len(numbers))
        return read(file, numbers)

    for module in (records, scan):
        monkeypatch.setattr(module, "read_records", counted)
    return lambda: sum(counts.pop() for _ in list(counts))


def cube(name="a.sgy", **how):
    return made.cube(name, INLINES, CROSSLINES, **how)


def edit(path, byte, kind, *values, trace=UNSAMPLED):
    with path.open("r+b") as file:
        file.seek(3600 + trace * RECORD + byte - 1)
        file.write(struct.pack(">" + kind, *values))


def assert_as_if_read_through(survey, path, **options):
    whole = sd.open(path, read_through=True, **options)
    xr.testing.assert_equal(*(each.reset_coords(drop=True) for each in (survey, whole)))
    assert set(survey.coords) == set(whole.coords)
    assert_array_equal(survey.live, whole.live)
    assert_array_equal(survey.header_index % 2**36, whole.header_index % 2**36)
    assert_allclose([survey.cdp_x, survey.cdp_y], [whole.cdp_x, whole.cdp_y], atol=0.02, rtol=0)


def test_opening_reads_a_sample_and_a_selection_reads_only_itself(traces_read):
    path, data = cube()
    survey = sd.open(path)
    repr(survey)
    assert traces_read() < 30
    assert_array_equal(survey.sel(crossline=104, time=slice(4, 20)).values, data[:, 2, 2:11])
    assert traces_read() == 30
    part = survey.sel(inline=slice(12, 15), crossline=slice(100, 108))
    assert part.live.all()
    assert_allclose(part.cdp_x, made.map_position(part.inline, part.crossline)[0])
    assert traces_read() == 20
    sd.save(part, "b.sgy")
    assert traces_read() <= 2 * 20
    assert_array_equal(made.headers("b.sgy"), made.headers(path).reshape(30, 40, -1)[2:6, :5].reshape(20, -1))


def test_a_command_on_a_region_reads_little_else(traces_read):
    path, data = cube()
    assert_array_equal(open_region(path, "inline=20:21"), data[10:12])
    assert traces_read() < 30 + 2 * 80


CELLS = np.arange(1200).reshape(30, 40)
LAYOUTS = {
    "by crossline": {"pick": CELLS.T.ravel()},
    "descending": {"pick": CELLS[::-1, ::-1].ravel()},
    "descending rows, by crossline": {"pick": CELLS[::-1].T.ravel()},
    "IBM, little-endian": {"code": 1, "order": "<"},
    "bytes 9/21": {"fields": lambda il, xl: {189: 0, 193: 0, 9: il, 21: xl}},
    "floats": {"fields": lambda il, xl: {189: made.float_bits(il), 193: made.float_bits(xl)}},
    "with a delay": {"fields": {109: 100}},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_regular_layout_gives_what_a_scan_does(layout, traces_read):
    path, _ = cube(**LAYOUTS[layout])
    survey = sd.open(path)
    assert traces_read() < 30
    assert_as_if_read_through(survey, path)


def test_swaths_open_as_one_cube_and_come_back_byte_for_byte(traces_read, round_trips):
    paths = [made.cube(f"{k}.sgy", range(10 + 15 * k, 25 + 15 * k), CROSSLINES)[0] for k in (0, 1)]
    survey = sd.open(paths)
    assert traces_read() < 40
    assert_as_if_read_through(survey, paths)
    round_trips(paths[0])


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.tuples(*[st.one_of(st.integers(0, 19), st.slices(20), st.lists(st.integers(0, 19), min_size=1))] * 3))
def test_any_selection_has_the_right_samples_and_coordinates(index):
    path, _ = cube(pick=CELLS[::-1].T.ravel())
    lazy, whole = sd.open(path)[index], sd.open(path, read_through=True).compute()[index]
    assert_array_equal(lazy.values, whole.values)
    assert_array_equal(lazy.cdp_y, whole.cdp_y)


SAME_GRID = {
    "a dead code": lambda path: edit(path, 29, "h", 2),
    "samples of zero": lambda path: edit(path, 241, "80x"),
    "padding": lambda path: edit(path, 1, "320x"),
    "a position of its own": lambda path: edit(path, 181, "i", 51_000_000),
    "two traces swapped": lambda path: (edit(path, 193, "i", 144), edit(path, 193, "i", 142, trace=UNSAMPLED + 1)),
}


@pytest.mark.parametrize(
    ("fault", "first"), [*((fault, "live") for fault in SAME_GRID), ("two traces swapped", "values")]
)
def test_a_trace_that_the_sample_missed_is_read_right(fault, first, traces_read):
    path, _ = cube()
    SAME_GRID[fault](path)
    survey = pickle.loads(pickle.dumps(sd.open(path)))
    assert traces_read() < 30
    np.asarray(getattr(survey.sel(inline=25, crossline=142), first))
    assert_as_if_read_through(survey, path)
    sd.save(sd.open(path), "b.sgy")
    assert_array_equal(made.samples("b.sgy"), made.samples(path))
    assert_array_equal(made.headers("b.sgy"), made.headers(path))


ANOTHER_SURVEY = {
    "a delay": (109, "h", 8),
    "a weight": (169, "h", 3),
    "a sweep": (29, "h", 6),
    "another inline": (189, "i", 40),
    "an interpolated trace": (35, "h", 9999),
}


@pytest.mark.parametrize("fault", ANOTHER_SURVEY)
def test_a_trace_that_makes_it_another_survey_is_refused_and_a_command_reads_it_through(fault):
    path, data = cube()
    edit(path, *ANOTHER_SURVEY[fault])
    survey = sd.open(path)
    assert_array_equal(survey[:5], data[:5])
    for use in (lambda: survey.values, lambda: survey.live.values, lambda: sd.save(survey, "b.sgy")):
        with pytest.raises(sd.SeisdaskError, match="read_through=True"):
            use()
    xr.testing.assert_identical(open_region(path, "inline=25"), sd.open(path, read_through=True).sel(inline=[25]))


def test_flags_can_be_set_before_they_have_been_read():
    survey = sd.open(cube()[0])
    survey.live[3, 4] = False
    assert as_survey(survey).live.sum() == 1199


def test_a_duplicate_is_refused_by_name_when_it_is_read():
    path, _ = cube()
    edit(path, 193, "i", 144)
    with pytest.raises(sd.SeisdaskError, match="traces 622 and 623 both lie at inline 25, crossline 144"):
        sd.open(path).compute()


@pytest.mark.parametrize(
    "how",
    [
        {"pick": np.delete(CELLS.ravel(), 700)},
        {"pick": np.delete(CELLS, 12, axis=0).ravel()},
        {"pick": np.r_[0:2, np.random.default_rng(0).permutation(1197) + 2, 1199]},
        {"fields": {29: 2}},
        {"fields": lambda il, xl: {109: 4 * (il > 20)}},
    ],
    ids=["a trace is missing", "a line is missing", "shuffled", "all called dead", "delays"],
)
def test_a_cube_that_the_sample_shows_to_be_irregular_is_scanned(how):
    path, _ = cube(**how)
    xr.testing.assert_identical(sd.open(path), sd.open(path, read_through=True))


def test_arithmetic_keeps_the_flags_of_only_the_traces_that_it_takes(traces_read):
    paths = [cube(name)[0] for name in ("a.sgy", "b.sgy")]
    edit(paths[1], 29, "h", 2)
    left, right = (sd.open(path).sel(inline=[25]) for path in paths)
    sd.save(right - left, "c.zarr")
    assert sd.open("c.zarr").live.all()
    assert traces_read() < 1200

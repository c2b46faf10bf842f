"""The right headers on every trace, whatever was done to the survey."""

import os
import pickle
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import segyio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core import history
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import blocks, crop, header_values, make_writer, output_exists
from seisdask.io.write import segy_writer
from seisdask.qc.pages.provenance import all_steps
from tests.io import made

CELLS = np.arange(48).reshape(6, 8)
SHUFFLED = np.random.default_rng(0).permutation(48)
STEP = {"operation": "denoise", "method": "tlsm", "settings": {"rank": 4, "band": [5.0, 60.0]}, "version": "9.9"}
pytestmark = pytest.mark.usefixtures("small_blocks")


def processed(survey, step=STEP):
    return history.with_steps(survey * 2, [step])


def read(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], file.samples


CHANGES = {
    "sel": lambda s: s.sel(inline=slice(11, 13)),
    "decimate": lambda s: s.isel(inline=slice(None, None, 2), crossline=slice(1, None, 3)),
    "reverse": lambda s: s.isel(crossline=slice(None, None, -1)),
    "list": lambda s: s.sel(inline=[14, 10]),
    "one line": lambda s: s.sel(inline=12),
    "one trace": lambda s: s.sel(inline=12, crossline=103),
    "transpose": lambda s: s.transpose("time", "crossline", "inline"),
    "arithmetic": lambda s: np.tanh(s) * 3 - s.mean(),
    "in memory": lambda s: s.compute() + 1,
    "where": lambda s: s.where(s > 0, 0),
    "flattened": lambda s: s.stack(trace=("crossline", "inline")),
    "concat": lambda s: xr.concat([s[:2], s[4:]], "inline"),
    "reindex": lambda s: s.reindex(inline=range(8, 13)).fillna(0),
    "reindex with zeros": lambda s: s.reindex(inline=range(8, 13), fill_value=0),
    "crop": lambda s: crop(s, "crossline=102:105"),
}


@pytest.mark.parametrize(
    ("change", "start"),
    [(change, "a.sgy") for change in CHANGES] + [(change, "a.zarr") for change in ("decimate", "transpose", "reindex")],
)
def test_a_changed_survey_keeps_its_traces_order_and_headers(change, start):
    path, _ = made.cube("a.sgy", pick=SHUFFLED[:44])
    if start == "a.zarr":
        sd.save(sd.open(path), start)
    result = CHANGES[change](sd.open(start))
    sd.save(result, "b.sgy")
    original = made.headers(path)
    lines = {"inline": made.column(original, 189), "crossline": made.column(original, 193)}
    kept = np.isin(lines["inline"], result.inline) & np.isin(lines["crossline"], result.crossline)
    assert_array_equal(made.headers("b.sgy"), original[kept])
    grid = result.unstack()
    grid = grid.expand_dims([name for name in lines if name not in grid.dims]).compute()
    expected = grid.sel({name: xr.DataArray(numbers[kept]) for name, numbers in lines.items()})
    assert_array_equal(read("b.sgy")[0], expected.transpose(..., "time"))


@pytest.mark.parametrize("subtract", [lambda a, b: a - b, np.subtract])
@pytest.mark.parametrize("other", [{}, {"pick": SHUFFLED}, {"pick": SHUFFLED[:40]}])
def test_arithmetic_between_surveys_takes_the_left_ones_headers(other, subtract):
    left, a = made.cube("a.sgy", pick=CELLS.T.ravel())
    right, _ = made.cube(
        "b.sgy", data=made.noise(6, 8, 20, seed=1), fields={201: 5}, **({"pick": CELLS.T.ravel()} | other)
    )
    sd.save(subtract(sd.open(left), sd.open(right)), "c.sgy")
    assert_array_equal(made.headers("c.sgy"), made.headers(left))
    assert_array_equal(sd.open("c.sgy"), a - sd.open(right).values)


def test_surveys_joined_from_different_files_are_refused_rather_than_given_wrong_headers():
    parts = [sd.open(made.cube(f"{i}.sgy", range(i, i + 3))[0]) for i in (0, 3)]
    with pytest.raises(SeisdaskError, match="as one survey"):
        sd.save(xr.concat(parts, "inline"), "c.sgy")


def test_renumbered_lines_are_written_with_their_new_numbers():
    survey = sd.open(made.cube("a.sgy")[0])
    sd.save(survey.assign_coords(inline=survey.inline + 1000), "b.sgy")
    assert_array_equal(sd.open("b.sgy").inline, range(1010, 1016))
    assert_array_equal(made.headers("b.sgy")[:, 192:], made.headers("a.sgy")[:, 192:])


@pytest.mark.parametrize("through_zarr", [False, True])
@pytest.mark.parametrize("window", [slice(5, 15), slice(3, None, 4), slice(7, 8)])
@pytest.mark.parametrize("interval", [2000, 250])
def test_a_time_crop_updates_the_sampling_and_nothing_else(interval, window, through_zarr):
    path, data = made.cube("a.sgy", code=1, fields={109: 100, 103: 12, 117: interval}, binary={3217: ("H", interval)})
    part = sd.open(path).isel(time=window)
    if through_zarr:
        sd.save(part, "b.zarr")
        part = sd.open("b.zarr")
    sd.save(part, "b.sgy")
    assert_array_equal(read("b.sgy")[0], data.reshape(48, 20)[:, window])
    assert_allclose(read("b.sgy")[1], part.time)
    assert_array_equal(sd.open("b.sgy").time, part.time)
    written = made.headers("b.sgy", part.sizes["time"])
    changed = set(np.flatnonzero((written != made.headers(path)).any(axis=0)) + 1)
    assert changed <= {109, 110, 115, 116, 117, 118, *([103, 104, 215, 216] if interval == 250 else [])}
    assert_array_equal(made.column(written, 103) / np.maximum(-made.column(written, 215), 1), 12)


def test_a_time_slice_is_written_as_one_sample_a_trace():
    path, data = made.cube("a.sgy")
    sd.save(sd.open(path).sel(time=10), "b.sgy")
    assert_array_equal(sd.open("b.sgy").sel(time=10), data[..., 5])


def test_uneven_samples_and_empty_selections_are_refused():
    survey = sd.open(made.cube("a.sgy", pick=range(1, 48))[0])
    for part, message in [
        (survey[..., [0, 1, 5]], "equal steps"),
        (survey[:0], "empty"),
        (survey[:1, :1], "no traces"),
    ]:
        with pytest.raises(SeisdaskError, match=message):
            sd.save(part, "b.sgy")


def test_processed_ibm_stays_ibm():
    path, data = made.cube("a.sgy", code=1)
    sd.save(sd.open(path) * 1.1, "b.sgy")
    assert Path("b.sgy").read_bytes()[:3600] == path.read_bytes()[:3600]
    assert_allclose(segyio.tools.cube("b.sgy"), data * np.float32(1.1), rtol=5e-7)


@pytest.mark.parametrize("route", ["lazy", "in memory", "zarr"])
def test_processed_integers_become_ieee_with_a_notice(route):
    path, data = made.cube("a.sgy", data=np.rint(made.noise(6, 8, 20) * 1000), code=3)
    result = sd.open(path) * 100.5
    if route == "zarr":
        sd.save(result, "b.zarr")
    with pytest.warns(SeisdaskWarning, match="int16.*IEEE"):
        sd.save(
            {"lazy": result, "in memory": result.compute()}[route] if route != "zarr" else sd.open("b.zarr"), "b.sgy"
        )
    assert_array_equal(segyio.tools.cube("b.sgy"), data * 100.5)
    assert_array_equal(made.headers("b.sgy"), made.headers(path, width=2))


@pytest.mark.parametrize("change", ["sel", "decimate", "list", "one line", "transpose", "crop"])
@pytest.mark.parametrize("loaded", [False, True])
def test_integers_that_were_only_selected_stay_integers(change, loaded):
    part = CHANGES[change](sd.open(made.cube("a.sgy", data=np.rint(made.noise(6, 8, 20) * 1000), code=3)[0]))
    sd.save(part.compute() if loaded else part, "b.sgy")
    assert read("b.sgy")[0].dtype == np.int16


def test_an_integer_format_that_is_asked_for_rounds_but_never_clips():
    path, data = made.cube("a.sgy")
    sd.save(sd.open(path) * 100, "b.sgy", sample_format="int16")
    assert_array_equal(segyio.tools.cube("b.sgy"), np.rint(data * 100))
    with pytest.raises(SeisdaskError, match="int8 format holds -128 to 127"):
        sd.save(sd.open(path) * 100, "c.sgy", sample_format="int8")
    assert not Path("c.sgy").exists()


def test_line_numbers_can_be_written_at_other_bytes():
    path, data = made.cube("a.sgy")
    sd.save(sd.open(path), "b.sgy", inline_byte=9, crossline_byte=21)
    with segyio.open("b.sgy", iline=9, xline=21) as file:
        assert_array_equal(segyio.tools.cube(file), data)
        assert b"inline number at byte 9" in file.text[0]
    assert_array_equal(made.headers("b.sgy")[:, 24:], made.headers(path)[:, 24:])
    with pytest.raises(SeisdaskError, match="cannot go at byte 115"):
        sd.save(sd.open(path), "c.sgy", inline_byte=115)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
@pytest.mark.parametrize("used", [3, 39, 40])
def test_history_is_recorded_without_losing_a_line_of_the_clients(used, encoding):
    lines = [f"CLIENT LINE {i}" for i in range(used)]
    path, data = made.cube("a.sgy", text=made.text_header(lines, encoding))
    step = STEP | {"settings": STEP["settings"] | {f"weight_{i}": 0.5 for i in range(9)}}
    sd.save(processed(sd.open(path), step), "b.sgy")
    raw, beside = Path("b.sgy").read_bytes(), Path("b.sgy.history.txt")
    assert raw[: 80 * used] == path.read_bytes()[: 80 * used]
    assert (raw[3200:3600], len(raw)) == (path.read_bytes()[3200:3600], path.stat().st_size)
    assert beside.exists() == (used > 3)
    for word in ("seisdask 9.9 denoise tlsm", "rank=4", "band=(5,60)", "weight_8=0.5"):
        assert word in (beside.read_text() if used > 3 else raw[:3200].decode(encoding))
    assert_array_equal(made.headers("b.sgy"), made.headers(path))
    assert_array_equal(segyio.tools.cube("b.sgy"), data * 2)
    assert_array_equal(sd.open("b.sgy"), data * 2)


@pytest.mark.parametrize("used", [3, 36, 40])
def test_the_history_of_many_runs_stays_in_order(used):
    path, data = made.cube("0.sgy", text=made.text_header(["CLIENT"] * used))
    lengths = {"first": 1, "second": 400, "third": 1}
    for number, (method, length) in enumerate(lengths.items(), 1):
        step = STEP | {"method": method, "settings": {f"w{i}": 0.5 for i in range(length)}}
        sd.save(processed(sd.open(path), step), path := f"{number}.sgy")
    assert [(step["method"], len(step["settings"])) for step in all_steps(sd.open(path))] == list(lengths.items())
    assert_array_equal(segyio.tools.cube(path), data * 8)


def filled_in(survey):
    holes = ~survey.live
    return survey.where(survey.live, 7).assign_coords(live=holes | True, interpolated=holes)


@pytest.mark.parametrize("through_zarr", [False, True])
@pytest.mark.parametrize("order", [CELLS.ravel(), CELLS.T[::-1].ravel()], ids=["inline", "crossline"])
def test_interpolated_traces_get_headers_and_their_place_in_the_sort_order(order, through_zarr, round_trips):
    absent = np.isin(order, [0, 9, 47, *CELLS[3]])
    path, _ = made.cube("a.sgy", pick=order[~absent], fields={29: np.where(order[~absent] == 12, 2, 1), 109: 40})
    result = filled_in(sd.open(path))
    if through_zarr:
        sd.save(result, "b.zarr")
    sd.save(sd.open("b.zarr") if through_zarr else result, "b.sgy")
    written, full = made.headers("b.sgy"), made.headers(made.cube("full.sgy", pick=order, fields={109: 40})[0])
    for byte in (29, 71, 109, 115, 117, 181, 185, 189, 193):
        assert_array_equal(made.column(written, byte), made.column(full, byte))
    marked = absent | (order == 12)
    assert_array_equal(made.column(written, 35) == 9999, marked)
    assert_array_equal(written[~marked], full[~marked])
    assert_array_equal(written[order == 12, 36:], full[order == 12, 36:])
    again = round_trips(Path("b.sgy").absolute())
    assert again.live.all()
    assert_array_equal(again.interpolated, result.interpolated)
    assert_array_equal(again, result)


def test_an_interpolated_trace_of_a_shot_gets_its_source_receiver_and_offset():
    shot, channel = np.indices((4, 6)).reshape(2, -1)
    fields = {
        9: shot + 1,
        13: channel + 1,
        37: 100 + 25 * channel,
        73: 30 * shot**2,
        81: 30 * shot**2 + 100 + 25 * channel,
    }
    fields |= {77: 500 + 0 * shot, 85: 500 + 0 * shot}
    pick = np.delete(np.arange(24), [8, 9])
    sd.save(
        filled_in(sd.open(made.write("a.sgy", made.noise(22, 20), {b: v[pick] for b, v in fields.items()}))), "b.sgy"
    )
    for byte, values in fields.items():
        assert_array_equal(made.column(made.headers("b.sgy"), byte), values)


@pytest.mark.parametrize("shape", [(20,), (5, 20), (3, 4, 20), (3, 4, 2, 20), (3, 4, 2, 3, 20)])
def test_a_bare_array_is_written_with_headers_that_give_its_shape_back(shape):
    data = made.noise(*shape)
    sd.save(data, "a.sgy", dt_ms=0.5)
    assert_array_equal(sd.open("a.sgy").squeeze(), data)
    assert_array_equal(read("a.sgy")[0], data.reshape(-1, 20))
    assert_array_equal(read("a.sgy")[1], 0.5 * np.arange(20))


@pytest.mark.parametrize("dims", [("inline", "crossline", "depth"), ("y", "x", "time"), ("shot", "channel", "time")])
def test_a_dataarray_without_headers_keeps_its_coordinates(dims):
    axes = [[5, 7, 9], [100, 101, 102, 103], 200 + 12.5 * np.arange(20)]
    sd.save(xr.DataArray(made.noise(3, 4, 20), dict(zip(dims, axes, strict=True)), dims), "a.sgy")
    again = sd.open("a.sgy")
    assert again.dims == (("inline", "crossline", "time") if "x" in dims else dims)
    for dim, axis in zip(again.dims, axes, strict=True):
        assert_array_equal(again[dim], axis)


@pytest.mark.parametrize(("length", "dt_ms"), [(70_000, 1), (10, 0.0625), (10, 100)])
def test_sampling_beyond_revision_1_is_written_as_revision_2(length, dt_ms):
    sd.save(made.noise(2, length), "a.sgy", dt_ms=dt_ms)
    assert_array_equal(sd.open("a.sgy").time, dt_ms * np.arange(length))


def test_a_binned_5d_survey_gets_true_positions_and_reopens_as_5d():
    dims = ("inline", "crossline", "offset_x", "offset_y", "time")
    axes = [[1, 2, 3], [7, 8], [-112.5, 0, 112.5], [-50.0, 50.0], 4.0 * np.arange(20)]
    fold = np.random.default_rng(0).integers(0, 3, (3, 2, 3, 2))
    survey = xr.DataArray(made.noise(3, 2, 3, 2, 20) * (fold > 0)[..., None], dict(zip(dims, axes, strict=True)), dims)
    x, y = made.map_position(survey.inline, survey.crossline)
    survey = survey.assign_coords(cdp_x=x, cdp_y=y, fold=(dims[:-1], fold), live=(dims[:-1], fold > 0))
    survey.attrs["offset_axes"] = [0.8, -0.6, 0.6, 0.8]
    for name in ("a.zarr", "a.sgy"):
        sd.save(survey, name)
        again = sd.open(name)
        xr.testing.assert_equal(again.drop_vars("header_index", errors="ignore"), survey)
        assert again.attrs["offset_axes"] == survey.attrs["offset_axes"]
    east = header_values(again, "receiver_x") - header_values(again, "source_x")
    assert_allclose(east[0, 0], 0.8 * survey.offset_x + 0.6 * survey.offset_y, atol=0.011)
    assert_allclose(header_values(again, "offset")[0, 0], np.hypot(survey.offset_x, survey.offset_y), atol=0.5)
    sd.save(again.sum(["offset_x", "offset_y"]), "stack.sgy")
    assert sd.open("stack.sgy").dims == ("inline", "crossline", "time")


@pytest.mark.parametrize("through_zarr", [False, True])
def test_a_stack_keeps_the_grid_the_map_and_the_clients_text(through_zarr):
    inline, crossline, offset = np.indices((3, 4, 5)).reshape(3, -1)[:, 5:]
    path = made.write("a.sgy", made.noise(55, 20), made.grid_fields(inline, crossline) | {37: 100 * offset + 50})
    stack = sd.open(path).mean("offset")
    if through_zarr:
        sd.save(stack, "b.zarr")
    sd.save(sd.open("b.zarr") if through_zarr else stack, "b.sgy")
    again = sd.open("b.sgy")
    assert_array_equal(again, stack)
    assert_allclose(again.cdp_y, stack.cdp_y)
    assert_array_equal(made.column(made.headers("b.sgy"), 37), np.zeros(11))
    assert Path("b.sgy").read_bytes()[:3200] == path.read_bytes()[:3200]
    assert Path("b.sgy").read_bytes()[3228:3230] == b"\0\4"  # Sorted as a stack.


def test_a_save_with_its_arguments_swapped_gets_a_message():
    with pytest.raises(SeisdaskError, match="Expected a path or URL, not a DataArray"):
        sd.save("b.sgy", sd.open(made.cube("a.sgy")[0]))


def test_a_save_puts_its_traces_in_order_once(monkeypatch):
    path, _ = made.cube("a.sgy", pick=SHUFFLED)
    ordered = Mock(wraps=segy_writer.output_order)
    monkeypatch.setattr(segy_writer, "output_order", ordered)
    sd.save(sd.open(path), "b.sgy")
    assert ordered.call_count == 1
    assert Path("b.sgy").read_bytes() == path.read_bytes()


def three_files(**last):
    os.mkdir("in")
    picks = {"line2": CELLS[:2].ravel(), "line9": np.delete(CELLS[2:4], 0), "line10": CELLS[4:].ravel()[::-1]}
    return [
        made.cube(f"in/{name}.sgy", pick=pick, **(last if name == "line10" else {}))[0] for name, pick in picks.items()
    ]


def test_many_files_are_one_survey_and_can_be_written_as_one():
    paths = three_files()
    assert sd.open("in/*.sgy").data.name == sd.open(paths).data.name
    sd.save(sd.open("in/*.sgy"), "one.sgy")
    assert Path("one.sgy").read_bytes() == paths[0].read_bytes() + b"".join(p.read_bytes()[3600:] for p in paths[1:])


@pytest.mark.parametrize("through_zarr", [False, True])
def test_many_files_are_written_back_as_the_same_files(through_zarr):
    paths = three_files(code=1, order="<", text=made.text_header(["ANOTHER"], "ascii"))
    survey = sd.open(paths)
    if through_zarr:
        sd.save(survey, "a.zarr")
        survey = sd.open("a.zarr")
    assert not output_exists("out/{name}_copy.sgy", survey)
    sd.save(survey, "out/{name}_copy.sgy")
    assert output_exists("out/{name}_copy.sgy", survey)
    for path in paths:
        assert Path(f"out/{path.stem}_copy.sgy").read_bytes() == path.read_bytes()
    sd.save(survey, "one.sgy")
    xr.testing.assert_equal(sd.open("one.sgy").drop_vars("header_index"), survey.drop_vars("header_index"))


def test_an_interpolated_trace_goes_to_the_file_that_holds_its_line():
    sd.save(filled_in(sd.open(three_files())).sel(inline=slice(10, 13)), "out/{name}.sgy")
    assert sorted(os.listdir("out")) == ["line2.sgy", "line9.sgy"]
    assert_array_equal(made.column(made.headers("out/line9.sgy"), 193), [*range(100, 108)] * 2)


def test_files_that_are_sampled_differently_are_not_joined():
    with pytest.raises(SeisdaskError, match="30 samples"):
        sd.open(three_files(length=30))


def test_the_input_is_never_written_to_under_any_name():
    path, _ = made.cube("a.sgy")
    os.symlink("a.sgy", "soft.sgy")
    os.link("a.sgy", "hard.sgy")
    os.symlink(".", "here")
    survey, other = sd.open(path), sd.open(made.cube("other.sgy")[0])
    for name in ("a.sgy", "soft.sgy", "hard.sgy", "here/a.sgy", "{name}.sgy", f"file://{path.absolute()}"):
        with pytest.raises(SeisdaskError, match="never written to"):
            make_writer(survey.compute(), name)
    with pytest.raises(SeisdaskError, match="never written to"):
        make_writer(other - survey, "a.sgy")
    sd.save(survey, "a.zarr")
    for name in ("a.zarr", "a.zarr/inner.zarr", "here/a.zarr/amplitude/b.sgy"):
        with pytest.raises(SeisdaskError, match="never written to"):
            make_writer(sd.open("a.zarr"), name)


@pytest.mark.parametrize("name", ["b.sgy", "b.zarr"])
def test_blocks_may_come_in_any_order_twice_and_across_a_restart(name):
    path, data = made.cube("a.sgy", pick=SHUFFLED)
    sd.save(np.ones((2, 2, 5)), name, dt_ms=4)
    before = sorted(os.listdir())
    first = make_writer(sd.open(path), name)
    assert sorted(os.listdir()) == before
    regions = list(blocks.regions(first.chunks))[::-1]
    assert len(regions) > 3
    assert not first.begin(os.path.abspath("staging"), resume=True)
    for region in regions[:2]:
        pickle.loads(pickle.dumps(first.block_writer(region)))(data[region])
    second = make_writer(sd.open(path), name)
    assert second.begin(os.path.abspath("staging"), resume=True)
    for region in regions[1:]:
        second.block_writer(region)(data[region])
    assert sd.open(name).shape == (2, 2, 5)
    second.commit()
    second.commit()
    assert_array_equal(sd.open(name), data)


@pytest.mark.parametrize("name", ["b.sgy", "b.zarr"])
def test_a_folder_of_other_things_is_never_replaced(name):
    os.mkdir(name)
    Path(name, "thesis.txt").write_text("years of work")
    with pytest.raises(SeisdaskError, match="will not be replaced"):
        sd.save(np.ones((2, 2, 5)), name, dt_ms=4, overwrite=True)
    assert os.listdir(name) == ["thesis.txt"]

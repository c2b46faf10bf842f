import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import seisdask as sd
from seisdask.core import history
from seisdask.engine.horizons import gate_times
from seisdask.engine.options import Options
from seisdask.engine.plan import Plan
from tests.toys import Scale, noise

INLINES, CROSSLINES = 100 + 2 * np.arange(6), 500 + np.arange(5)
PICKS = [(i, x, 100 + 4 * (i - 100) + 8 * (x - 500)) for i in INLINES for x in CROSSLINES]
TIMES = np.reshape([t for *_, t in PICKS], (6, 5))


def map_position(inline, crossline):
    return 731_000.5 + 20 * inline + 15 * crossline, 4_890_000.5 - 15 * inline + 20 * crossline


def survey_of(*extra_dims):
    dims = ("inline", "crossline", *extra_dims, "time")
    coords = {"inline": INLINES, "crossline": CROSSLINES, "time": 4.0 * np.arange(80)}
    east, north = map_position(*np.meshgrid(INLINES, CROSSLINES, indexing="ij"))
    coords |= {"cdp_x": (dims[:2], east), "cdp_y": (dims[:2], north)}
    return xr.DataArray(noise(6, 5, *[2] * len(extra_dims), 80), dims=dims, coords=coords)


def first_changed_time(survey, path):
    result = sd.denoise(survey, Scale(factor=0), gate_top=path, gate_taper_ms=0)
    return survey.time.values[(result != survey).argmax("time").values]


def rows(pattern, picks=PICKS):
    return "".join(
        pattern.format(i=i, x=x, t=t, s=t / 1000, deep=t + 60, **dict(zip("en", map_position(i, x), strict=True)))
        for i, x, t in picks
    )


def with_nulls(*nulls):
    inside = dict(zip((7, 12, 17), nulls, strict=False))
    return [(i, x, inside.get(k, t)) for k, (i, x, t) in enumerate(PICKS)]


@pytest.mark.parametrize(
    "text",
    [
        rows("{i} {x} {t}\n"),
        "Top reservoir\r\nXline,Inline,TWT (ms),Amplitude\r\n" + rows("{x},{i},{t}.0,0.5\r\n"),
        rows("INLINE : {i} XLINE : {x} {e} {n} -{t}.00\n"),
        "# exported\n" + rows("{e}\t{n}\t{i}\t{x}\t{s:.4f}\n"),
        rows("{i};{x};{t},00\n", PICKS[::-1]),
        rows("{i} {x} {t}\n", [PICKS[k] for k in (0, 4, 25, 29)]),
        rows("{i} {x} {t}\n", with_nulls(-999.25, 1e30)),
        rows("{i} {x} {t}\n", with_nulls(9999, -1, 0)),
        "inline,crossline,Depth (m),Z,horizon,TWT (ms)\n" + rows("{i},{x},{deep},{deep},3,{t}\n"),
        "il xl z t\nm s\n" + rows("{i} {x} {deep} {s}\n"),
        "xline,inline,Top chalk\n" + rows("{x},{i},{t}\n"),
        "inline,crossline,time\n" + "90,400,\n" * 450 + rows("{i},{x},{t}\n"),
        "   90  400\n" * 450 + rows("  {i}  {x}  {t}\n"),
        "90 400 null\n" * 450 + rows("{i} {x} {t}\n"),
        rows("{e} {n} {t}\n"),
        "Northing;Easting;Z\n" + rows("{n};{e};-{t}\n", [PICKS[k] for k in (0, 4, 25, 29)]),
        rows("chalk {i} {x} {t}\n") * 2 + "Total 3150 15060 4080\n",
    ],
    ids=[
        *("plain", "named", "charisma", "seconds", "decimal-comma", "corners", "nulls", "other-nulls", "time-wins"),
        *("row-of-units", "own-name", "empty-top", "short-top", "null-top", "xyz", "xyz-corners", "repeated"),
    ],
)
def test_a_horizon_gives_the_same_gate_however_it_was_exported(tmp_path, text):
    (tmp_path / "top.txt").write_bytes(text.encode())
    np.testing.assert_array_equal(first_changed_time(survey_of(), tmp_path / "top.txt"), TIMES)


def test_a_horizon_serves_gathers_and_a_single_line(tmp_path):
    (tmp_path / "top.txt").write_text(rows("{i} {x} {t}\n"))
    np.testing.assert_array_equal(first_changed_time(survey_of("offset"), tmp_path / "top.txt")[..., 1], TIMES)
    np.testing.assert_array_equal(first_changed_time(survey_of().sel(inline=104), tmp_path / "top.txt"), TIMES[2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{n} {e} {t}\n"), "lie outside the survey .inline 100 to 110"),
        (rows("{i} {x} {t} 0.5\n"), "Add a header row"),
        (rows("{i} {x} -999.25\n"), "holds no picks"),
        (rows("{i} {x} -1\n"), "holds no picks"),
        (rows("{i} {x} {t}\n") + rows("{i} {x} {deep}\n"), "lines 1 and 31 pick 100 and 160 at one place"),
        (rows("top {i} {x} {t}\n", PICKS[:15]) + rows("base {i} {x} {deep}\n", PICKS[15:]), "2 horizons.*top, base"),
        ("horizon,il,xl,t\n" + rows("1,{i},{x},{t}\n") + rows("2,{i},{x},{deep}\n"), "2 horizons.*'horizon'"),
        ("il,xl,top twt,base twt\n" + rows("{i},{x},{t},{deep}\n"), "'top twt' and the column 'base twt'"),
        ("inline,crossline,Z (m)\n" + rows("{i},{x},{t}\n"), "'z m', but the survey is in two-way time"),
        ("inline,crossline,time (s)\n" + rows("{i},{x},{t}\n"), "says seconds"),
        ("inline,crossline,time (ms)\n" + rows("{i},{x},{s}\n"), "Gates are in ms"),
    ],
)
def test_a_horizon_that_cannot_be_placed_is_refused(tmp_path, text, message):
    (tmp_path / "top.txt").write_text(text)
    with pytest.raises(sd.SeisdaskError, match=message):
        first_changed_time(survey_of(), tmp_path / "top.txt")


@pytest.mark.parametrize(
    "text",
    [
        *(rows("{i} {x} {t}\n", with_nulls(null, null)) for null in (-99, -2, 999, 65535)),
        "il,xl,time (us)\n" + rows("{i},{x},{t}000\n"),
        "il,xl,time,picker\n" + rows("{i},{x},{t},AB\n", PICKS[:15]) + rows("{i},{x},{t},CD\n", PICKS[15:]),
    ],
)
def test_other_nulls_units_and_labels_change_nothing(tmp_path, text):
    (tmp_path / "h.txt").write_text(text)
    np.testing.assert_allclose(gate_times(survey_of(), Options(gate_top=str(tmp_path / "h.txt")))[0], TIMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("il,xl,time,id\n" + rows("{i},{x},{t},1\n", PICKS[:15]) + rows("{i},{x},1{t},2\n", PICKS[15:]), "'id' parts"),
        (rows("{i} {x} {t}\n", PICKS[::2]) + "# Base\n" + rows("{i} {x} 1{t}\n", PICKS[1::2]), "between its blocks"),
        ("il,xl,time (samples)\n" + rows("{i},{x},{t}\n"), "in two-way time"),
        ("il,xl,amplitude\n" + rows("{i},{x},{t}\n"), "in two-way time"),
    ],
)
def test_a_second_horizon_at_other_places_and_a_column_of_no_times_are_refused(tmp_path, text, message):
    (tmp_path / "h.txt").write_text(text)
    with pytest.raises(sd.SeisdaskError, match=message):
        gate_times(survey_of(), Options(gate_top=str(tmp_path / "h.txt")))


def test_whole_seconds_are_read_under_a_header_that_says_so(tmp_path):
    (tmp_path / "top.txt").write_text("inline,crossline,TWT [s]\n" + rows("{i},{x},2\n"))
    survey = survey_of().assign_coords(time=40.0 * np.arange(80))
    np.testing.assert_array_equal(first_changed_time(survey, tmp_path / "top.txt"), 2000)


@pytest.mark.parametrize(("header", "factor"), [("Depth", 1), ("Z (km)", 0.001), ("TVDSS (ft)", 1 / 0.3048)])
def test_a_survey_in_depth_takes_the_depth_column_in_its_own_unit(tmp_path, header, factor):
    picks = [(i, x, (t - 0.5) * factor) for i, x, t in PICKS]
    (tmp_path / "top.txt").write_text(f"inline,crossline,twt,{header}\n" + rows("{i},{x},50,{t}\n", picks))
    survey = survey_of().rename(time="depth")
    survey["depth"].attrs["units"] = "m"
    top, _ = gate_times(survey, Options(gate_top=tmp_path / "top.txt"))
    np.testing.assert_allclose(top, TIMES - 0.5)


def test_x_and_y_serve_a_2d_line_whose_positions_are_rounded(tmp_path):
    along = np.arange(200)
    east, north = np.rint(5e5 + 10.3 * along), np.rint(6e6 + 7.1 * along)
    coords = {"cdp": along + 1, "cdp_x": ("cdp", east), "cdp_y": ("cdp", north), "time": 4.0 * np.arange(80)}
    line = xr.DataArray(noise(200, 80), dims=("cdp", "time"), coords=coords)
    times = 200 + 60 * np.sin(along / 30)
    np.savetxt(tmp_path / "top.txt", np.column_stack([5e5 + 10.3 * along, 6e6 + 7.1 * along, times])[::-1][::3])
    top, _ = gate_times(line, Options(gate_top=tmp_path / "top.txt"))
    np.testing.assert_allclose(top[1:], times[1:], atol=0.3)


@pytest.mark.parametrize("gate", [{"gate_top": 0.1, "gate_base": 0.25}, {"gate_base": 2}, {"gate_top": "0.12"}])
def test_a_gate_in_seconds_is_refused(gate):
    with pytest.raises(sd.SeisdaskError, match="Gates are in ms: for"):
        sd.denoise(survey_of(), Scale(factor=0), **gate)


def on_a_map_grid():
    east, north = np.arange(740_000.0, 741_500, 30), np.arange(4_898_000.0, 4_899_000, 30)
    x, y = xr.DataArray(east, {"x": east}) - 731_000.5, xr.DataArray(north, {"y": north}) - 4_890_000.5
    return 100 + 4 * ((20 * x - 15 * y) / 625 - 100) + 8 * ((15 * x + 20 * y) / 625 - 500)


@pytest.mark.parametrize(
    "horizon",
    [
        TIMES,
        np.where(np.arange(30).reshape(6, 5) == 12, np.nan, TIMES / 1000),
        xr.DataArray(TIMES.T, {"xline": CROSSLINES, "iline": INLINES}),
        xr.DataArray(TIMES, {"inline": INLINES, "crossline": CROSSLINES})[::-5, ::2],
        on_a_map_grid(),
        pd.DataFrame(PICKS, columns=["IL", "XL", "TWT"]).iloc[:, ::-1].assign(horizon="chalk"),
        pd.DataFrame(PICKS, columns=["inline", "crossline", "t"]).set_index(["inline", "crossline"]).t,
        PICKS,
    ],
    ids=["map", "seconds-with-a-hole", "transposed", "coarse", "x-and-y", "frame", "series", "rows"],
)
def test_a_horizon_in_memory_gives_the_same_gate(horizon):
    np.testing.assert_array_equal(first_changed_time(survey_of("offset"), horizon)[..., 0], TIMES)


def test_an_array_of_another_shape_is_refused():
    with pytest.raises(sd.SeisdaskError, match=r"shape \(5, 6\).*\(6, 5\) traces"):
        first_changed_time(survey_of(), TIMES.T)


def test_one_horizon_and_two_shifts_make_a_gate():
    survey, gate = survey_of(), {"gate_top_shift_ms": -8, "gate_base_shift_ms": 20, "gate_taper_ms": 0}
    result = sd.denoise(survey.chunk(inline=2), Scale(factor=0), gate_top=TIMES, gate_base=TIMES, **gate)
    below = survey.time.values - TIMES[..., None]
    np.testing.assert_array_equal(result != survey, (below >= -8) & (below <= 20))
    assert history.steps(result)[0]["controls"]["gate_top"] == "an array of 6 x 5 values"
    with pytest.raises(sd.SeisdaskError, match="nothing to move"):
        sd.denoise(survey, Scale(factor=0), gate_top_shift_ms=20)


def test_a_task_does_not_carry_the_whole_horizon():
    plan = Plan(survey_of(), Scale(factor=0), Options(gate_top=on_a_map_grid()))
    assert len(pickle.dumps(plan.controls.part((slice(2), slice(2), slice(80))))) < 4000

import numpy as np
import pandas as pd
import pytest

from seisdask.core.errors import SeisdaskError
from seisdask.core.tables import read_table
from seisdask.prestack.velocity import read_velocity


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "picks.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        "0 1500\n800 1850.5\n2000 2900\n",
        "0.0 1.5\n0.8 1.8505\n2.0 2.9\n",
        "time,velocity\r\n0,1500\r\n800,1850.5\r\n2000,2900\r\n",
        "Velocity (m/s)\tTWT (s)\n1500\t0\n1850.5\t0.8\n2900\t2\n",
        "Zeit;Geschwindigkeit\n0;1500\n800;1850,5\n2000;2900\n",
        "0 1500,0\n800 1850,5\n2000 2900,0\n",
        "t;v\n0;1.500,0\n800;1.850,5\n2.000;2.900,0\n",
        't,v\n0,"1,500"\n800,"1,850.5"\n"2,000","2,900"\n',
        "Line 12\nExported 2024-03-01 by survey 7\n\nTime Vrms\nms m/s\n-----\n2000 2900\n0 1500\n800 1850.5\nEND\n",
        "# vel time\n1500 0\n# 1700 400\n1850.5 800  # 2nd pass\n2900 2000\n",
        "t,vint,vrms,note,\n0,1500,1500,sea,\n800,2100,1850.5,,\n2000,3500,2900,top salt,\n,,,,\n",
        "| time | velocity |\n|---|---|\n| 0 | 1500 |\n| 800 | 1850.5 |\n| 2000 | 2900 |\n",
        "0.0D0 1.5D3\n8.0D2 1.8505D3\n2.0D3 2.9D3\n",
        "time\tvelocity\n0\t1500\n800\t1850.5\n2000\t2900\n".encode("utf-16"),
        "durée,vitesse\n0,1500\n800,1850.5\n2000,2900\n".encode("cp1252"),
        "t;v\n0;1\u00a0500\n800;1\u00a0850,5\n2\u00a0000;2\u00a0900\n".encode("cp1252"),
        "0 1500\n800 1850.5\n2000 2900\n".encode("utf-16-le"),
        "0,0 1500,0\n0,8 1850,5\n2,0 2900,0\n",
        "Velocity picks\n0 1500\n800 1850.5\n2000 2900\n",
        "Line 12\n0 1500\n800 1850.5\n2000 2900\nTotal 3\n",
        "velocity,time\n# first pass, unchecked\n1500,0\n1850.5,800\n2900,2000\n",
        "t,v,note\n0,1500,pass 1 of 2\n800,1850.5,pass 2 of 2\n2000,2900,pass 2 of 2\n",
        "time (us),velocity,vrms\n0,1500,1500\n800000,2100,1850.5\n2000000,3500,2900\n",
        "time (ms),time (s),vp,velocity\n0,0,1,1500\n800,0.8,1,1850.5\n2000,2,1,2900\n",
        "station,time,velocity\n7,0,1500\n7,800,1850.5\n7,2000,2900\n",
        "\ufeff0,1500\n800,1850.5\n2000,2900",
    ],
)
def test_one_function_reads_the_same_however_it_was_saved(saved, content):
    velocity = read_velocity(saved(content))
    np.testing.assert_allclose(velocity.times_ms, [0, 800, 2000])
    np.testing.assert_allclose(velocity.speeds, [1500, 1850.5, 2900])


@pytest.mark.parametrize(
    "content",
    [
        "10 20 0 1500\n10 20 900 2000\n30 20 0 1600\n30 20 900 2400\n",
        "xline,iline,cdp_x,cdp_y,v,t\n20,10,5,6,1500,0\n20,10,5,6,2000,900\n20,30,7,6,1600,0\n20,30,7,6,2400,900\n",
        "IL,XL,Time,Vel\n10,20,0,1500\n,,900,2000\n30,20,0,1600\n,,900,2400\n",
        "  10  20    0 1500\n          900 2000\n  30  20    0 1600\n          900 2400\n",
        "INLINE : 10 XLINE : 20 0 1500\nINLINE : 10 XLINE : 20 900 2000\n"
        "INLINE : 30 XLINE : 20 0 1600\nINLINE : 30 XLINE : 20 900 2400\n",
    ],
)
def test_functions_by_place_are_interpolated_between_places(saved, content):
    found = read_velocity(saved(content)).at([[10, 20], [20, 99], [500, 20]], np.array([0, 450, 5000]))
    np.testing.assert_allclose(found, [[1500, 1750, 2000], [1550, 1875, 2200], [1600, 2000, 2400]])


def test_scattered_picks_reproduce_a_plane_and_hold_their_edge_value_outside():
    places = [(0, 0), (10, 0), (0, 10), (10, 10), (3, 6)]
    velocity = read_velocity([(i, x, 0, 2000 + 10 * i + 20 * x) for i, x in places])
    found = velocity.at([[2, 2], [7.5, 9], [15, 4], [-5, -5]], np.zeros(1))
    np.testing.assert_allclose(found[:, 0], [2060, 2255, 2180, 2000])


@pytest.mark.parametrize("given", [2000, 2000.0, "2000", [(0, 2000)], np.array([[0.0, 2.0]])])
def test_a_constant_velocity(given):
    assert read_velocity(given).at(np.zeros((1, 0)), np.array([0, 900])).tolist() == [[2000, 2000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,velocity\n0,15OO\n800,1850\n900,1900\n", "line 2: '15OO'"),
        ("time,velocity\nabout 0,1500\n800,1850\n900,1900\n", "line 2: 'about 0'"),
        ("time\tvelocity\n#REF!\t1500\n800\t1850\n900\t1900\n", "line 2: '#REF!'"),
        ("time,velocity\n0,1500\n800,\n900,1900\n", "line 3.*incomplete"),
        ("0 1500\n800 1850\n900 1900 1000 2000\n", "line 3 has 4 cells"),
        ("time,velocity\n0,1500\n800,1800\n1.200,2000\n", "line 4: '1.200' could be 1200"),
        ("1,2,0 ms,1500\n1,2,800 ms,1800\n", "unit in its cell"),
        ("1500 0\n1800 800\n", "time comes before velocity"),
        ("0 1500\n800 1850\n800 1900\n", "line 3.*repeat"),
        ("time,velocity\n0,1500\n800,-999.25\n", "line 3.*no NMO pick"),
        ("time (s),velocity\n0,1500\n800,1800\n", "says seconds"),
        ("time,velocity (km/s)\n0,1500\n800,1800\n", "Their header is 'velocity km/s'"),
        ("one-way time,velocity\n0,1500\n800,1800\n", "two-way time"),
        ("time,velocity\n0,1500\n800,1850,5\n900,1900,5\n1000,2000,5\n", "line 3 has 3 cells"),
        ("time,vint\n0,1500\n800,1800\n", "RMS"),
        ("depth,velocity\n0,1500\n800,1800\n", "two-way time"),
        ("cdp,time,velocity\n1001,100,\n1001,800,\n", r"\(cdp, time\)"),
        ("x,y,time,velocity\n5e5,6e6,0,1500\n6e5,6e6,0,1600\n", "inline and crossline"),
        ("time,velocity\n", "no line with two numbers"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(saved, content, message):
    with pytest.raises(SeisdaskError, match=message):
        read_velocity(saved(content))


def test_an_absent_table_is_named(tmp_path):
    with pytest.raises(SeisdaskError, match=r"absent\.csv: there is no such file"):
        read_velocity(tmp_path / "absent.csv")


def test_a_long_table_keeps_its_line_numbers_and_empty_cells(saved):
    rows = [f"{k},{2 * k},{'' if k == 700 else k / 2}" for k in range(1000)]
    table = read_table(saved("\n".join(["Top chalk", "Inline,Crossline,Time", *rows])), ["time"])
    assert list(table.names.values()) == ["inline", "crossline", "time"]
    assert table.cells.loc[1002].tolist() == [999, 1998, 499.5]
    assert table.cells.index[table.cells[2].isna()].tolist() == [703]


@pytest.mark.parametrize("order", [slice(None), [0, 2, 1, 3]], ids=["by place", "by time"])
@pytest.mark.parametrize(
    ("header", "places"),
    [
        ("sp", ("1", "4")),
        ("Shot", ("1", "4")),
        ("station", ("1", "4")),
        ("Messpunkt", ("1", "4")),
        ("location", ("north", "south")),
        ("profile", ("A-1", "A-2")),
        ("x,y", ("5e5,6e6", "5e5,6.1e6")),
        ("line,cdp", ("1,100", "2,700")),
        ("cdp,azimuth", ("7,0", "7,90")),
    ],
)
def test_functions_at_places_that_are_not_understood_are_never_merged(saved, header, places, order):
    rows = [f"{places[0]},0,1500", f"{places[0]},800,2000", f"{places[1]},10,1900", f"{places[1]},820,2800"]
    with pytest.raises(SeisdaskError, match=r"tells its functions apart.*inline and crossline"):
        read_velocity(saved("\n".join([f"{header},time,velocity", *np.array(rows)[order]])))


def test_functions_that_only_comments_part_are_never_merged(saved):
    with pytest.raises(SeisdaskError, match=r"line 5.*second function"):
        read_velocity(saved("# CDP 1\n0 1500\n800 1800\n# CDP 9\n10 1900\n820 2800\n"))


def test_columns_that_add_nothing_to_the_place_are_left_out(saved):
    rows = "1,50,7,.5,1,0,1500\n1,50,7,.9,2,400,1400\n1,50,7,.5,3,800,2000\n9,54,8,.5,1,0,1900\n"
    velocity = read_velocity(saved("cdp,sp,x,semblance,pick,t,v\n" + rows))
    assert velocity.at([[1], [9]], np.array([400])).tolist() == [[1400], [1900]]


def test_a_data_frame_is_read_by_its_column_names():
    frame = pd.DataFrame({"Vrms (kft/s)": [5, 9], "note": ["sea", "salt"], "TWT (s)": [0, 40]})
    velocity = read_velocity(frame)
    assert (velocity.times_ms.tolist(), velocity.speeds.tolist(), velocity.unit) == ([0, 40_000], [5000, 9000], "ft")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,v1,v2\n0,1500,1400\n900,3000,2200\n", "could each be the velocity"),
        ("time old,time new,vrms\n0,100,1400\n900,1000,2200\n", "could each be the time"),
        ("vp,time,velocity\n1,0,1500\n2,10,1900\n1,800,2000\n2,820,2800\n", "'vp' tells its functions apart"),
        ("note,time,velocity\nA,0,1500\nA,800,2000\nB,10,1900\nB,820,2800\n", "'note' tells its functions apart"),
        ("time (samples),vrms\n0,1400\n250,2200\n", "needs two-way time"),
        ("time,slowness\n0,600\n900,400\n", "needs two-way time and RMS"),
    ],
)
def test_no_column_is_guessed_at(saved, content, message):
    with pytest.raises(SeisdaskError, match=message):
        read_velocity(saved(content))

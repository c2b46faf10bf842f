"""`seisdask info` and `seisdask convert`."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

import seisdask as sd
from seisdask.cli import main
from tests.io import made


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["seisdask", *words])
        try:
            status = main()
        except SystemExit as stop:
            status = stop.code
        return status or 0, *capsys.readouterr()

    return command


def test_info_as_json_gives_the_geometry_and_the_amplitudes(run):
    _, data = made.cube("a.sgy", pick=range(3, 48))
    facts = json.loads(run("info", "a.sgy", "--json")[1])
    assert (facts["dims"], facts["shape"]) == (["inline", "crossline", "time"], [6, 8, 20])
    assert (facts["dt_ms"], facts["live_traces"]) == (2, 45)
    live = data.reshape(48, 20)[3:]
    assert (facts["amplitude"]["min"], facts["amplitude"]["max"]) == (live.min(), live.max())
    assert facts["amplitude"]["rms"] == pytest.approx(np.sqrt(np.mean(live**2)))
    assert facts["map"]["steps"]["inline"] == pytest.approx({"spacing": 25, "azimuth": 126.87}, abs=0.01)


def test_info_says_what_was_inferred_and_where_the_first_bad_sample_is(run):
    data = made.noise(6, 8, 20)
    data[2, 3, 4:6], data[5, 0, 0] = np.nan, -np.inf
    made.cube("a.sgy", data=data, order="<", fields=lambda i, x: {189: 0, 193: 0, 9: i, 21: x, 115: 462})
    shown = run("info", "a.sgy")[1]
    for words in ("bytes 9/21", "Little-endian", "462", "2 NaN and 1 infinite", "inline 12, crossline 103, time 8"):
        assert words in shown


def test_info_gives_the_fold_of_gathers(run):
    inline, crossline, offset = np.indices((2, 2, 5)).reshape(3, -1)[:, 2:]
    made.write("a.sgy", made.noise(18, 20), {189: inline, 193: crossline, 37: offset})
    assert "3 to 5, mean 4.5" in run("info", "a.sgy")[1]


def test_info_on_a_survey_with_nothing_live_is_valid_json(run):
    made.write("a.sgy", np.full((1, 1), np.nan))
    facts = json.loads(run("info", "a.sgy", "--json")[1], parse_constant=pytest.fail)
    assert (facts["live_traces"], facts["amplitude"]["rms"]) == (0, None)


@pytest.mark.parametrize("used", [1, 40])
def test_info_shows_the_history_of_a_segy_file(run, used):
    step = {"operation": "denoise", "method": "drr", "version": "1", "settings": {f"knob_{i}": i for i in range(12)}}
    survey = sd.open(made.cube("a.sgy", text=made.text_header(["CLIENT"] * used))[0])
    sd.save(survey.assign_attrs(seisdask_history=json.dumps([step])), "b.sgy")
    shown = run("info", "b.sgy")[1]
    assert shown.count("denoise drr") == 1
    assert "knob_11=11" in shown


def test_names_and_header_text_stay_text(run):
    name = "[bold]a\x1b[31m.sgy"
    made.cube(name, text=made.text_header(["[red]CLIENT[/red] \x1b[2J"], "ascii"))
    shown = run("info", name, "--text")[1]
    assert "[bold]a" in shown
    assert "[red]CLIENT[/red]" in shown
    assert "\x1b" not in shown


def test_convert_goes_to_zarr_and_back_and_replaces_only_when_told(run):
    path, _ = made.cube("a.sgy", code=1)
    assert run("convert", "a.sgy", "b.zarr")[0] == 0
    assert "Zarr" in run("info", "b.zarr")[1]
    Path("c.sgy").write_text("precious")
    status, _, error = run("convert", "b.zarr", "c.sgy")
    assert status != 0
    assert "--overwrite" in error
    assert run("convert", "b.zarr", "c.sgy", "--overwrite")[0] == 0
    assert Path("c.sgy").read_bytes() == path.read_bytes()


def test_convert_joins_crops_and_reformats(run):
    _, data = made.cube("a.sgy", pick=range(24))
    made.cube("b.sgy", pick=range(24, 48))
    flags = "--region inline=12:13,time=4:10 --output-format ibm --output-inline-byte 9 --output-crossline-byte 21"
    assert run("convert", "a.sgy", "b.sgy", "c.sgy", *flags.split())[0] == 0
    with segyio.open("c.sgy", iline=9, xline=21) as file:
        assert int(file.format) == 1
        np.testing.assert_array_equal(segyio.tools.cube(file), data[2:4, :, 2:6])


@pytest.mark.parametrize("words", [("info", "cut.sgy"), ("info", "absent.sgy"), ("convert", "a.sgy", "b.txt")])
def test_a_fault_ends_in_one_message(run, words):
    Path("cut.sgy").write_bytes(made.cube("a.sgy")[0].read_bytes()[:-9])
    status, shown, error = run(*words)
    assert (status != 0, shown) == (True, "")
    assert words[-1] in error
    assert "Traceback" not in error

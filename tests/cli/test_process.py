"""The commands as a user gives them."""

import json

import numpy as np
import pytest
import segyio
from typer.testing import CliRunner

import seisdask as sd
from seisdask.cli import app
from seisdask.cli.process import parse_settings
from seisdask.methods.registry import KERNELS
from seisdask.synthetic import synthetic
from tests.toy_cli import command


def seisdask(*arguments):
    return command(*arguments, module="seisdask")


@pytest.fixture
def source(tmp_path):
    sd.save(synthetic((24, 24, 64))[1], tmp_path / "in [red].sgy")
    return tmp_path / "in [red].sgy"


def test_the_demo_gains_and_leaves_a_picture(tmp_path):
    done = seisdask("demo", tmp_path / "demo")
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split("a gain of ")[1].split()[0]) > 6
    assert (tmp_path / "demo" / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_does_not_replace_a_users_file(tmp_path):
    (tmp_path / "clean.sgy").write_text("mine")
    assert seisdask("demo", tmp_path).returncode == 1
    assert (tmp_path / "clean.sgy").read_text() == "mine"


def test_a_real_survey_loses_its_footprint_and_keeps_its_headers(tmp_path, shared_data, cases):
    source, clean, noise = shared_data / "penobscot.sgy", tmp_path / "clean.sgy", tmp_path / "noise.sgy"
    done = seisdask("denoise", source, clean, "--method", "tlsm", "--workers", 2, "--removed", noise)
    assert done.returncode == 0, done.stderr
    assert "remaining" in done.stderr
    before, after, removed = (segyio.tools.cube(str(path)) for path in (source, clean, noise))
    assert cases.stripes(after, 0) <= 260
    assert cases.snr(before, after) >= 14.5
    np.testing.assert_allclose(after + removed, before, atol=1e-5 * np.abs(before).max())

    old, new = source.read_bytes(), clean.read_bytes()
    headers = [np.frombuffer(raw, np.uint8, offset=3600).reshape(-1, 400)[:, :240] for raw in (old, new)]
    np.testing.assert_array_equal(*headers)
    assert old[3200:3600] == new[3200:3600]
    cards = [[raw[k : k + 80].decode("cp500") for k in range(0, 3200, 80)] for raw in (old, new)]
    assert all(card == kept for card, kept in zip(*cards, strict=True) if card[4:].strip())
    assert f"seisdask {sd.__version__} denoise tlsm" in "".join(cards[1])


def test_flags_give_what_the_same_keywords_give_in_python(source, tmp_path):
    flags = "--method drr --set rank=2 --window 12,12,32 --overlap 0.5 --region inline=3:20,time=20:220 --workers 1"
    controls = "--add-back 0:0.1,200:0.4 --gate-top 40 --band-hz 5:80 --agc-ms 100 --keep-recorded"
    saved = tmp_path / "estimates.json"
    done = seisdask("reconstruct", source, tmp_path / "out.zarr", *flags.split(), "--keep-recorded", "--dry-run")
    assert "Nothing was written" in done.stdout, done.stderr
    done = seisdask(
        "denoise", source, tmp_path / "out.zarr", *flags.split(), *controls.split()[:-1], "--save-estimates", saved
    )
    assert done.returncode == 0, done.stderr
    region = sd.open(source).sel(inline=slice(3, 20), time=slice(20, 220))
    keywords = {"rank": 2, "window": (12, 12, 32), "overlap": 0.5, "gate_top": 40, "band_hz": (5, 80), "agc_ms": 100}
    expected = sd.denoise(region, "drr", add_back=[(0, 0.1), (200, 0.4)], **keywords)
    np.testing.assert_allclose(sd.open(tmp_path / "out.zarr"), expected, atol=1e-4)
    assert json.loads(saved.read_text()) == sd.estimate(region, "drr", **keywords)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method tslm", "Did you mean 'tlsm'?"),
        ("--method drr --set rnk=3", "Did you mean 'rank'?"),
        ("--method drr --window 8,8", "needs 3"),
        ("--method drr --window 2,2,2 --overlap 0.9", "Give a larger window or less overlap"),
        ("--method drr --agc-ms 1e12", "'agc_ms' cannot be"),
        ("--method drr --region inline=900:999", "inline"),
        ("--method drr --scheduler nonsense://127.0.0.1", "Cannot reach a Dask scheduler"),
    ],
)
def test_a_users_fault_ends_with_one_message(source, tmp_path, flags, message):
    done = seisdask("denoise", source, tmp_path / "out.sgy", *flags.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert [file.name for file in tmp_path.iterdir()] == [source.name]


@pytest.mark.parametrize(
    ("flags", "kept"), [("", False), ("--keep-recorded", True), ("--set keep_recorded=true", True)]
)
def test_a_flag_that_is_left_out_does_not_undo_a_setting(flags, kept, monkeypatch):
    jobs = []
    monkeypatch.setattr("seisdask.cli.process.run_job", lambda job, *_: jobs.append(job))
    CliRunner().invoke(app, f"reconstruct in.sgy out.sgy --method drr {flags}", catch_exceptions=False)
    assert jobs[0].steps[0].options.keep_recorded == kept


def test_methods_lists_every_method_and_a_presets_settings():
    listed = {line.split()[0] for line in seisdask("methods").stdout.splitlines() if line[:1].isalpha()}
    assert listed >= {*KERNELS, "auto"}
    assert "rank = " in seisdask("methods", "mssa").stdout


def test_settings_are_typed_as_people_type_them():
    typed = ["rank=3", "max-hz = 80.5", "shared=False", "axes=0,1", "stripes=none", "kind=inline"]
    expected = {"rank": 3, "max_hz": 80.5, "shared": False, "axes": [0, 1], "stripes": "none", "kind": "inline"}
    assert parse_settings(typed) == expected

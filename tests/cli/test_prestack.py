import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import seisdask as sd
from seisdask.cli import prestack
from seisdask.core.errors import SeisdaskError
from tests.prestack.shots import Shots

SHOTS = Shots()
app = typer.Typer()
for name in ("bin", "nmo", "stack"):
    app.command(name)(getattr(prestack, f"{name}_command"))


def run(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    SHOTS.write(tmp_path / "shots.sgy")
    (tmp_path / "v.csv").write_text("TWT (s);Vrms\n0;2400\n3,0;3600\n")
    return tmp_path


def test_bin_needs_no_flags_and_reports_the_grid_and_the_empty_share():
    said = run("bin shots.sgy binned.zarr")
    assert "7 bins, 1 to 7, 12.5 m apart" in said
    assert f"Empty bins: {1 - SHOTS.live.mean():.1%}" in said
    assert sd.open("binned.zarr").shape[:-1] == SHOTS.shape


def test_a_dry_run_reports_a_given_grid_and_writes_nothing(folder):
    said = run("bin shots.sgy binned.zarr --bin-size 25x12.5 --offset-bin-size 500 --dry-run")
    assert "-250 to 250, 500 m apart" in said
    assert not (folder / "binned.zarr").exists()


def test_shots_become_a_stack_and_gathers_with_moveout():
    run("bin shots.sgy binned.zarr --velocity v.csv")
    run("stack binned.zarr stack.sgy")
    np.testing.assert_allclose(sd.open("stack.sgy"), SHOTS.truth().mean(axis=(2, 3)), atol=0.05)
    run("nmo binned.zarr moved.sgy --velocity v.csv --inverse --stretch-mute none")
    run("nmo moved.sgy flat.zarr --velocity v.csv")
    np.testing.assert_allclose(sd.open("flat.zarr")[..., 8:90], sd.open("binned.zarr")[..., 8:90], atol=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bin-size big", "such as 12.5,25"),
        ("--origin 5", "takes 2 numbers"),
        ("--corner 1,1,0,0", "three or four times"),
        ("--velocity absent.csv", "no such file"),
        ("--stretch-mute 30", "give 0.3"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    with pytest.raises(SeisdaskError, match=message):
        run(f"bin shots.sgy binned.zarr {flags}")

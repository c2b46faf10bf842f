import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import seisdask as sd
from seisdask.cli.compare import compare
from seisdask.synthetic import synthetic


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    for name, cube in zip(("clean.sgy", "noisy.sgy"), synthetic((24, 24, 40)), strict=True):
        sd.save(cube, folder / name)
    return folder


def command(*arguments):
    app = typer.Typer()
    app.command()(compare)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_it_ranks_the_methods_that_suit_the_data_and_writes_one_page(files, tmp_path):
    text = command(files / "noisy.sgy", tmp_path / "r.html", "--clean", files / "clean.sgy", "--workers", 2)
    assert "footprint along inlines" in text
    assert "tlsm scores best" in text
    page = (tmp_path / "r.html").read_text()
    assert all(word in page for word in ("drr", "rcpd", "tsc-sac", "PSNR", "SSIM"))
    assert page.count('src="data:image/png') == page.count("<img") >= 4


def test_it_sweeps_one_setting_on_a_region(files, tmp_path):
    flags = ["--method", "drr", "--sweep", "rank=1,3", "--set", "damping=2", "--region", "inline=3:14"]
    text = command(files / "noisy.sgy", tmp_path / "r.html", *flags)
    assert all(words in text for words in ("inline 3 to 14", "drr damping=2 rank=1", "drr damping=2 rank=3"))
    assert "SSIM" not in text


def test_a_second_sweep_multiplies_the_first(files, tmp_path):
    sweeps = ["--sweep", "rank=1", "--sweep", "damping=2,3", "--sweep", "rank=3"]
    text = command(files / "noisy.sgy", tmp_path / "r.html", "--method", "drr", *sweeps, "--region", "inline=3:14")
    assert all(f"drr rank={rank} damping={damping}" in text for rank in (1, 3) for damping in (2, 3))


def test_it_compares_reconstructions_of_a_line(tmp_path):
    line = synthetic((2, 48, 40), footprint=0)[1].values[0] * (np.arange(48) % 7 != 3)[:, None]
    sd.save(line.astype(np.float32), tmp_path / "line.zarr", dt_ms=4)
    text = command(tmp_path / "line.zarr", tmp_path / "r.html", "--reconstruct", "--method", "drr,mssa")
    assert "15% of the traces missing" in text
    assert "mssa" in text


def test_a_report_that_exists_is_kept(files, tmp_path):
    (tmp_path / "r.html").write_text("mine")
    with pytest.raises(sd.SeisdaskError, match="--overwrite"):
        command(files / "noisy.sgy", tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sweep", "rank"], "rank=2,4,8"),
        (["--method", "ddr"], "drr"),
        (["--method", "drr,", "--clean", "absent.sgy"], "absent.sgy: no such file"),
        (["--set", "clean=1"], "cannot set"),
        (["--set", "footprint=perhaps"], "true or false"),
        (["--method", "drr", "--sweep", "rank=0,1"], "rank"),
        (["--method", "tlsm", "--reconstruct"], "cannot fill"),
    ],
)
def test_a_fault_is_explained_and_leaves_no_page(files, tmp_path, flags, message):
    with pytest.raises(sd.SeisdaskError, match=message):
        command(files / "noisy.sgy", tmp_path / "r.html", *flags)
    assert not list(tmp_path.iterdir())

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import seisdask as sd
from seisdask.cli.qc import qc
from seisdask.qc.pair import open_both
from tests.qc.surveys import cube


def run(*arguments):
    app = typer.Typer()
    app.command()(qc)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_qc_prints_the_verdict_on_a_region_and_replaces_only_when_asked(tmp_path):
    clean, noisy = cube()
    paths = [tmp_path / name for name in ("in.sgy", "out.zarr", "new/qc.html")]
    sd.save(noisy, paths[0])
    sd.save(clean.sel(inline=slice(105, 135)) / 2, paths[1])
    done = run(*paths, "--region", "crossline=2010:2070", "--gate-top", "100")
    assert done.exit_code == 0
    assert done.stdout.startswith("Signal was removed.")
    page = paths[2].read_text("utf-8")
    assert all(text in page for text in ("105 to 135", "2010 to 2070", "from 100 ms to the last", "worst damage"))
    with pytest.raises(sd.SeisdaskError, match="--overwrite"):
        run(*paths)
    done = run(*paths, "--overwrite", "--region", "inline=110", "--fail", "--client", "Oil & Co", "--removed-gain", "3")
    assert done.exit_code == 3
    assert all(text in paths[2].read_text("utf-8") for text in ("2000 to 2094", "Oil &amp; Co", "at 3 times its true"))


@pytest.mark.parametrize("moved", [False, True])
def test_line_number_bytes_serve_the_result_unless_it_moved_them(tmp_path, moved):
    sd.save(cube()[1], tmp_path / "in.sgy", inline_byte=221, crossline_byte=225)
    source = sd.open(tmp_path / "in.sgy", inline_byte=221, crossline_byte=225)
    sd.save(source, tmp_path / "out.sgy", **({"inline_byte": 189, "crossline_byte": 193} if moved else {}))
    before, after = open_both(str(tmp_path / "in.sgy"), str(tmp_path / "out.sgy"), inline_byte=221, crossline_byte=225)
    np.testing.assert_array_equal(before, after)

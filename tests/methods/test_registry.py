"""Another package adds a method through an entry point."""

import numpy as np
import pytest

import seisdask as sd
from tests.toy_cli import command
from tests.toys import noise

MODULE = """
import seisdask as sd

class Halve(sd.Method):
    '''Halves the data.'''

    name = "halve"
    factor: float = 0.5

    def apply(self, window):
        return window.data * self.factor
"""
JOB = 'format_version = 1\ninput.path = "in.zarr"\noutputs = [{path = "out.zarr"}]\n[[steps]]\n%s'


@pytest.fixture
def with_package(tmp_path):
    """Runs the command with a package installed, which has one sound entry point and two faulty ones."""
    (tmp_path / "halving.py").write_text(MODULE)
    (info := tmp_path / "halving-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: halving\nVersion: 1\n")
    entries = "halve = halving:Halve\nlost = nowhere:Lost\nmisnamed = halving:Halve\n"
    (info / "entry_points.txt").write_text(f"[seisdask.methods]\n{entries}")
    return lambda *arguments: command(*arguments, module="seisdask", env={"PYTHONPATH": str(tmp_path)})


def test_job_files_know_it(tmp_path, with_package):
    data = noise(6, 7, 20)
    sd.save(data, tmp_path / "in.zarr", dt_ms=4)
    (tmp_path / "job.toml").write_text(JOB % 'operation = "denoise"\nmethod = "halve"\nsettings = {factor = 0.25}')
    done = with_package("run", tmp_path / "job.toml", "--workers", 1)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(sd.open(tmp_path / "out.zarr"), data / 4, rtol=1e-5)


def test_it_is_listed_and_a_faulty_one_is_explained_without_hiding_the_rest(with_package):
    listed = " ".join(with_package("methods").stdout.split())
    assert "halve Halves the data." in listed
    assert "'lost' cannot be loaded from nowhere:Lost" in listed
    assert "with name = 'misnamed'" in listed


def test_auto_has_a_settings_class():
    assert sd.methods.Auto(footprint=False).name == "auto"

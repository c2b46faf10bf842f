import warnings

import pytest

import seisdask as sd
from seisdask.core.errors import SeisdaskWarning
from seisdask.io import blocks


@pytest.fixture(autouse=True)
def no_unexpected_notices(tmp_path, monkeypatch):
    """An ordinary file draws no warning. Each test works in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SeisdaskWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks of a dozen traces, so that a small survey has many."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 4000)
    monkeypatch.setattr("seisdask.io.write.zarr_writer.CHUNK_BYTES", 1400)


@pytest.fixture
def round_trips(tmp_path):
    """Asserts that a file comes back byte for byte, both directly and through Zarr."""

    def check(path, **options):
        copy = tmp_path / f"copy{path.suffix}"
        survey = sd.open(path, **options)
        sd.save(survey, copy, overwrite=True)
        assert copy.read_bytes() == path.read_bytes()
        sd.save(survey, tmp_path / "copy.zarr", overwrite=True)
        sd.save(sd.open(tmp_path / "copy.zarr"), copy, overwrite=True)
        assert copy.read_bytes() == path.read_bytes()
        return survey

    return check

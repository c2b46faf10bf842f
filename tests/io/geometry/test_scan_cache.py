"""A large file is scanned once, and never taken for what it was before a change."""

import os
import struct

import numpy as np
import pytest
import xarray as xr

import seisdask as sd
from seisdask.io.geometry import scan, scan_cache
from tests.io import made


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("SEISDASK_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(scan_cache, "SMALLEST_FILE_BYTES", 0)
    monkeypatch.setattr(scan, "JOB_TRACES", 11)
    return lambda: sorted(tmp_path.glob("cache/scans/*"))


def test_a_second_opening_reads_no_traces_and_gives_the_same_survey(entries, monkeypatch):
    data = made.noise(6, 8, 20)
    data[2, 3] = 0
    path, _ = made.cube("a.sgy", data=data, pick=np.random.default_rng(0).permutation(48)[:45])
    other, _ = made.cube("b.sgy", inlines=range(16, 19))
    first = sd.open([path, other])
    entries()[0].unlink()
    xr.testing.assert_identical(sd.open([path, other]), first)
    monkeypatch.setattr(scan, "read_records", None)
    xr.testing.assert_identical(sd.open([path, other]), first)


def test_an_edit_shows_even_if_the_files_time_is_set_back(entries):
    path, _ = made.cube("a.sgy")
    assert sd.open(path).live.all()
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(3600 + 320 * 9 + 28)
        file.write(struct.pack(">h", 2))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not sd.open(path).live[1, 1]


def test_a_damaged_full_or_unwritable_cache_costs_only_time(entries, monkeypatch):
    path, _ = made.cube("a.sgy")
    first = sd.open(path)
    entries()[0].write_bytes(entries()[0].read_bytes()[:-99])
    xr.testing.assert_identical(sd.open(path), first)
    monkeypatch.setattr(scan_cache, "LARGEST_CACHE_BYTES", 1.5 * entries()[0].stat().st_size)
    sd.open(made.cube("b.sgy")[0])
    assert len(entries()) == 1
    for folder in (str(path.absolute() / "cache"), ""):
        monkeypatch.setenv("SEISDASK_CACHE_DIR", folder)
        xr.testing.assert_identical(sd.open(path), first)

"""What each release stored still opens whole, and what it offered still exists.

A folder of tests/released holds files that one release wrote, and its public surface. Never write them again: add a
folder for a new release.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

import seisdask as sd
from seisdask.cli.process import run
from seisdask.core import history
from tests.test_surface import surface

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
STORES = [store.relative_to(release.parent) for release in RELEASES for store in sorted(release.glob("*.zarr"))]
TEXT_BYTES = 3200


@pytest.fixture
def copied(tmp_path):
    """A copy of every release's folder, so that a fault cannot spoil the originals."""
    return Path(shutil.copytree(RELEASES[0].parent, tmp_path / "released"))


@pytest.fixture(params=[release.name for release in RELEASES])
def release(request, copied):
    return copied / request.param


def samples_of(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


@pytest.mark.parametrize("name", STORES, ids=str)
def test_a_store_opens_as_the_same_survey_as_its_segy(copied, name):
    segy = (copied / name).with_suffix(".sgy")
    store, expected = sd.open(copied / name), sd.open(segy)
    assert store.dims == expected.dims
    np.testing.assert_array_equal(store.values.reshape(-1, store.shape[-1]), samples_of(segy))
    for coordinate in (*store.dims, "live"):
        np.testing.assert_allclose(store[coordinate].values.astype(float), expected[coordinate].values.astype(float))


@pytest.mark.parametrize("name", STORES, ids=str)
def test_a_store_alone_gives_back_its_segy_byte_for_byte(copied, name, tmp_path):
    expected = (copied / name).with_suffix(".sgy").read_bytes()
    for segy in copied.glob("*/*.sgy"):
        segy.unlink()
    sd.save(sd.open(copied / name), tmp_path / "back.sgy")
    written = (tmp_path / "back.sgy").read_bytes()
    # The text of a processed survey is written afresh from its history, and names this version.
    start = TEXT_BYTES if history.steps(sd.open(copied / name)) else 0
    assert written[start:] == expected[start:]


def test_a_stores_history_is_kept(release):
    (step,) = history.steps(sd.open(release / "denoised.zarr"))
    assert (step["operation"], step["method"], step["settings"]["damping"]) == ("denoise", "drr", 4)


def test_saved_estimates_are_used(release):
    saved = json.loads((release / "estimates.json").read_text())
    result = sd.denoise(sd.open(release / "cube.sgy"), saved["method"], estimates=release / "estimates.json")
    step = history.steps(result)[-1]
    assert (step["window"], step["overlap"]) == (saved["window"], saved["overlap"])
    assert np.isfinite(result.values).all()
    assert result.values.any()


def test_the_job_file_runs(release):
    run(str(release / "job.toml"))
    clean, removed = sd.open(release / "out" / "clean.sgy"), sd.open(release / "out" / "removed.zarr")
    assert [step["operation"] for step in history.steps(removed)][:4] == ["bin", "reconstruct", "stack", "denoise"]
    assert clean.size == removed.size
    assert np.isfinite(clean.values).all()
    assert clean.values.any()
    assert not removed.sel(time=slice(0, 39)).values.any()  # Above the job's gate.


def by_name(lines):
    """For each function, class, method, command and job table: its positional arguments, and all its words."""
    entries = {}
    for line in lines:
        if call := re.fullmatch(r"([\w.]+)\((.*)\)", line):
            arguments = re.sub(r"=(\(.*?\)|[^,]*)", "", call[2])
            entries[call[1]] = (re.findall(r"\w+", arguments.partition("*")[0]), set(re.findall(r"\w+", arguments)))
        elif line.startswith("seisdask "):
            _, command, *words = line.split()
            entries[f"seisdask {command}"] = ([word for word in words if word[0] != "-"], set(words))
        else:
            name, _, words = line.partition(":")
            name, _, public_class = name.partition(" (")
            entries[name] = ([], {*words.split(), *re.findall(r"[\w.]+", public_class)})
    return entries


def test_every_name_setting_flag_and_job_key_still_exists(release):
    now = by_name(surface())
    for name, (positional, words) in by_name((release / "surface.txt").read_text().splitlines()).items():
        assert name in now
        assert now[name][0][: len(positional)] == positional, name
        assert words - now[name][1] == set(), name

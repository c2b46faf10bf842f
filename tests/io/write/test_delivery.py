"""What an output may replace, and what it tells a client."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core import history
from seisdask.core.errors import SeisdaskError
from seisdask.io.read.summary import summarise
from tests.io import made
from tests.toys import Scale

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wells_beside_our_survey(path):
    sd.save(made.noise(3, 4, 20), path, dt_ms=2)
    zarr.open_group(path, mode="r+").create_array("wells", data=np.ones(3))


@pytest.mark.parametrize(
    "make",
    [
        lambda path: xr.Dataset({"wells": ("well", np.ones(3))}).to_zarr(path),
        lambda path: xr.Dataset({"top": (("inline", "crossline"), np.ones((3, 3)))}).to_zarr(path, zarr_format=2),
        lambda path: xr.Dataset({"a": (("cdp", "time"), np.ones((3, 3))), "top": ("cdp", np.ones(3))}).to_zarr(path),
        lambda path: zarr.open_group(path, mode="w").create_group("vintage").create_array("a", data=np.ones((3, 3))),
        lambda path: zarr.create_array(path, data=np.ones(3)),
        wells_beside_our_survey,
    ],
)
def test_overwrite_spares_a_store_that_holds_anything_but_a_survey(make):
    make("project.zarr")
    before = files_of("project.zarr")
    with pytest.raises(SeisdaskError, match="will not be replaced"):
        sd.save(made.noise(3, 4, 20), "project.zarr", dt_ms=2, overwrite=True)
    assert files_of("project.zarr") == before


@pytest.mark.parametrize("name", ["top", "top.sgy"])
def test_overwrite_spares_a_horizon_that_the_job_reads(name):
    picks = "inline,crossline,time\n10,100,8\n15,100,8\n10,107,8\n15,107,8\n"
    Path(name).write_text(picks)
    with pytest.raises(SeisdaskError, match="never written to"):
        sd.save(sd.denoise(sd.open(made.cube("a.sgy")[0]), Scale(), gate_top=name), name, overwrite=True)
    assert Path(name).read_text() == picks


def test_a_name_with_no_ending_is_replaced_only_if_it_is_segy():
    Path("notes").write_text("years of work")
    survey = sd.open(made.cube("a.sgy")[0])
    with pytest.raises(SeisdaskError, match="is not SEG-Y"):
        sd.save(survey, "notes", overwrite=True)
    sd.save(survey, made.cube("earlier", range(3))[0], overwrite=True)
    assert Path("earlier").read_bytes() == Path("a.sgy").read_bytes()


@pytest.mark.parametrize("scale", [1e-3, 0.3])
def test_values_that_an_integer_format_would_ruin_are_refused(scale):
    with pytest.raises(SeisdaskError, match="when rounded to the int16"):
        sd.save(scale * made.noise(3, 4, 20), "a.sgy", dt_ms=2, sample_format="int16")
    assert not os.path.exists("a.sgy")


@pytest.mark.parametrize("cards", [1, 40])
@pytest.mark.parametrize("name", ["b.zarr", "b.sgy"])
def test_no_folder_user_or_password_reaches_a_client(name, cards):
    os.mkdir("secret")
    survey = sd.open(made.cube("secret/a.sgy", text=made.text_header(["CLIENT"] * cards))[0])
    controls = {"gate_top": "secret/top.csv", "gate_base": "https://secret:secret@secret.example/base.csv?sig=secret"}
    survey = history.record(survey, "denoise", controls=controls, settings={"model": "/home/secret/net.pt"})
    survey = history.record(survey, "nmo", velocity=r"C:\secret\rms.txt").assign_attrs(origin="~secret/raw.sgy")
    sd.save(survey, f"out/{name}")
    delivered = "".join(raw.decode(code) for raw in files_of("out").values() for code in ("latin-1", "cp037"))
    assert "secret" not in delivered
    assert str(Path.cwd()) not in delivered
    assert all(kept in delivered for kept in ("top.csv", "base.csv", "net.pt", "rms.txt"))


def test_a_newline_in_a_name_stays_text_on_its_card():
    survey = history.record(sd.open(made.cube("a.sgy")[0]), "denoise", controls={"gate_top": "top\nC40\x1b.csv"})
    sd.save(survey, "b.sgy")
    page = Path("b.sgy").read_bytes()[:3200].decode("cp037")
    assert page.isprintable()
    assert r"gate_top=top\nC40\x1b.csv" in page


def recorded(path):
    return [line.split()[2] for line in summarise(sd.open(path))["history"] if line.startswith("seisdask")]


@pytest.mark.parametrize("name", ["b.sgy", "b.zarr"])
@pytest.mark.parametrize("loaded", [False, True])
def test_a_difference_does_not_claim_the_history_of_either_side(loaded, name):
    before = sd.open(made.cube("a.sgy")[0])
    before = before.compute() if loaded else before
    after = sd.denoise(before, Scale())
    sd.save(before - after, name)
    assert recorded(name) == []
    sd.save(after.sel(inline=[11, 12]), name, overwrite=True)
    assert recorded(name) == ["denoise"]
    sd.save(after * 2, name, overwrite=True)
    assert recorded(name) == ["denoise", "edited"]
    sd.save(sd.open(name) - before, "c.sgy")
    assert recorded("c.sgy") == ([] if name == "b.zarr" else ["denoise", "edited", "edited"])


def test_a_history_file_follows_its_output_and_no_other():
    full = sd.open(made.cube("a.sgy", text=made.text_header(["CLIENT"] * 40))[0])
    sd.save(sd.denoise(full, Scale()), "b.sgy")
    sd.save(sd.open("b.sgy"), "c.zarr")
    sd.save(sd.denoise(sd.open("c.zarr"), Scale()), "d.sgy")
    assert recorded("d.sgy") == ["denoise", "denoise"]
    sd.save(full, "d.sgy", overwrite=True)
    assert not os.path.exists("d.sgy.history.txt")
    made.cube("b.sgy")
    assert recorded("b.sgy") == []
    Path("e.sgy.history.txt").write_text("my own notes")
    with pytest.raises(SeisdaskError, match="did not write it"):
        sd.save(sd.denoise(full, Scale()), "e.sgy")


def test_a_history_in_an_extended_header_of_release_0_1_is_read_and_continued():
    stanza = ["((seisdask: Processing History ver 1.0))", "seisdask 0.1.0 denoise fk"]
    extended = "".join(line.ljust(80) for line in stanza).ljust(3200).encode("cp037")
    path, data = made.cube("a.sgy", text=made.text_header(["CLIENT"] * 40), extended=extended, binary={3505: ("h", 1)})
    sd.save(history.record(sd.open(path), "nmo"), "b.sgy")
    assert Path("b.sgy").read_bytes() == path.read_bytes()
    assert recorded("b.sgy") == ["denoise", "nmo"]
    assert_array_equal(sd.open("b.sgy"), data)

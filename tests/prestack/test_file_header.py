"""Binned and stacked traces are new, but their file keeps the client's header."""

import struct
from pathlib import Path

import numpy as np
import pytest
import segyio
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.io.read.summary import summarise
from tests.io import made

pytestmark = pytest.mark.filterwarnings("error::seisdask.core.errors.SeisdaskWarning")
KEPT = {3201: ("i", 4711), 3205: ("i", 12), 3219: ("h", 1000), 3255: ("h", 2), 3257: ("h", 1), 3401: ("4s", b"ACME")}
OUTDATED = {3213: ("h", 120), 3215: ("h", 2), 3227: ("h", 60), 3229: ("h", 1)}
CLIENTS_STANZA = made.text_header(["((ACME: Survey notes))", "A LINE OF THE CLIENT'S"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gathers(used=3, binary=None, fields=None, **how):
    """3 x 4 gathers of 5 offsets, with this many lines of text."""
    inline, crossline, offset = np.indices((3, 4, 5)).reshape(3, -1)
    x, y = made.map_position(inline, crossline)
    ends = {73: 100 * (x - 50 * offset), 77: 100 * y, 81: 100 * (x + 50 * offset), 85: 100 * y, 37: 100 * offset}
    fields = made.grid_fields(inline, crossline) | {189: inline + 1, 193: crossline + 1} | ends | (fields or {})
    text = made.text_header([f"CLIENT LINE {i}" for i in range(used)])
    return made.write("in.sgy", made.noise(60, 20), fields, text=text, binary=KEPT | OUTDATED | (binary or {}), **how)


def binary_fields(path, fields):
    return [struct.unpack_from(">" + kind, Path(path).read_bytes(), byte - 1)[0] for byte, (kind, _) in fields.items()]


def operations(path):
    return [line.split()[2] for line in summarise(sd.open(path))["history"] if line.startswith("seisdask")]


@pytest.mark.parametrize("between", ["binned.zarr", "binned.sgy"])
@pytest.mark.parametrize(("used", "order"), [(3, ">"), (3, "<"), (38, ">"), (40, ">")])
def test_the_clients_text_and_binary_fields_survive_binning_and_the_stack(used, order, between):
    path = gathers(used, order=order)
    binned = sd.bin(sd.open(path), velocity=3000, stretch_mute=None, offset_bin_size=100)
    sd.save(binned, between)
    sd.save(sd.open(between) * 1, "gathers.sgy")
    sd.save(sd.stack(sd.open(between)), "stack.sgy")
    traces = binned.sizes["offset_x"] * binned.sizes["offset_y"]
    for name, outdated in (("gathers.sgy", [traces, 0, traces, 2]), ("stack.sgy", [1, 0, 1, 4])):
        assert Path(name).read_bytes()[: 80 * used] == path.read_bytes()[: 80 * used]
        assert binary_fields(name, KEPT) == [value for _, value in KEPT.values()]
        assert binary_fields(name, OUTDATED) == outdated
    assert_array_equal(sd.open("gathers.sgy"), binned)
    assert_allclose(sd.open("gathers.sgy").offset_axes, binned.offset_axes, atol=1e-9)
    assert_array_equal(segyio.tools.cube("stack.sgy"), sd.stack(binned))
    assert operations("stack.sgy") == ["bin", "stack"]
    words = Path("stack.sgy").read_bytes().decode("cp037")
    words += "".join(beside.read_text() for beside in Path().glob("stack.sgy.history.txt"))
    assert words.count("INLINE 189, CROSSLINE 193") == 1
    assert "OFFSET AXES" not in words


def test_extended_headers_are_kept_and_revision_2s_layout_is_not():
    revision_2 = {3501: ("B", 2), 3505: ("h", 1), 3269: ("i", 20), 3513: ("Q", 60), 3521: ("Q", 6800)}
    path = gathers(40, revision_2, extended=CLIENTS_STANZA)
    stack = sd.stack(sd.open(path)[..., :10])
    sd.save(stack, "stack.sgy")
    assert Path("stack.sgy").read_bytes()[3600:6800] == CLIENTS_STANZA
    assert_array_equal(sd.open("stack.sgy"), stack)
    assert_array_equal(segyio.tools.cube("stack.sgy"), stack)


@pytest.mark.parametrize("used", [3, 40])
def test_a_stack_of_depth_gathers_is_still_in_depth(used):
    sd.save(sd.stack(sd.open(gathers(used, fields={29: 25}))), "stack.sgy")
    assert sd.open("stack.sgy").dims[-1] == "depth"


def test_the_header_records_how_the_moveout_was_applied():
    sd.save(sd.nmo(sd.open(gathers()), [(0, 1500), (40, 2500)], inverse=True, stretch_mute=0.3), "out.sgy")
    history = " ".join(summarise(sd.open("out.sgy"))["history"])
    assert all(words in history for words in ("inverse=True", "((0,1500),(40,2500))", "stretch_mute=0.3"))


def test_a_binned_file_opens_by_the_line_bytes_that_it_was_given():
    binned = sd.bin(sd.open(gathers()), offset_bin_size=100)
    sd.save(binned, "binned.sgy", inline_byte=205, crossline_byte=209)
    assert_array_equal(sd.open("binned.sgy"), binned)


@pytest.mark.parametrize(("step", "byte"), [(lambda survey: survey, 37), (sd.bin, 37), (sd.bin, 233)])
def test_line_numbers_cannot_be_written_over_the_offsets(step, byte):
    with pytest.raises(sd.SeisdaskError, match=f"cannot go at byte {byte}"):
        sd.save(step(sd.open(gathers())), "out.sgy", inline_byte=byte)


@pytest.mark.parametrize("step", [sd.stack, sd.bin, lambda survey: sd.stack(sd.nmo(sd.bin(survey), 3000))])
def test_the_input_of_a_computed_result_is_still_never_replaced(step):
    result = step(sd.open(gathers())).compute()
    with pytest.raises(sd.SeisdaskError, match="never written to"):
        sd.save(result, "in.sgy", overwrite=True)


def test_the_mark_of_interpolated_traces_is_explained_once():
    survey = sd.open(gathers())
    sd.save(sd.nmo(survey.assign_coords(interpolated=survey.live), 3000), "once.sgy")
    sd.save(sd.nmo(sd.open("once.sgy"), 3000, inverse=True), "twice.sgy")
    assert Path("twice.sgy").read_bytes().decode("cp037").count("9999 in bytes 35-36") == 1

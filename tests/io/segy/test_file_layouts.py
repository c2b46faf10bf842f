"""Byte orders, sample formats, revisions, and files that are not what they claim."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io.segy import samples, text
from tests.io import made

REVISION_2 = {3501: ("B", 2)}
F3 = {"inline": 23, "crossline": 18, "time": 75}
PUBLIC = {
    **dict.fromkeys(
        ["f3.sgy", "f3-lsb.sgy", "f3-withdead.sgy", "Format1lsb.sgy", "Format6msb.sgy", "Format8msb.sgy"], F3
    ),
    "1x1.sgy": {"trace": 4, "time": 10},
    "1xN.sgy": {"cdp": 6, "offset": 4, "time": 10},
    "delay-scalar.sgy": {"cdp": 1, "time": 251},
    "interval-neg-bin-pos-trace.sgy": {"trace": 1, "time": 1},
    "long.sgy": {"cdp": 3, "time": 60000},
    "multi-text.sgy": {"trace": 1, "time": 1},
    "rotated-small-rev2.sgy": {"inline": 5, "crossline": 5, "time": 50},
    "shot-gather.sgy": {"shot": 4, "channel": 26, "time": 25},
    "small-lsb.su": {"inline": 5, "crossline": 5, "time": 50},
    "small-ps.sgy": {"inline": 4, "crossline": 3, "offset": 2, "time": 10},
    "small-ps-dec-off-inc-il-xl.sgy": {"inline": 4, "crossline": 3, "offset": 2, "time": 10},
    "trace-header-extension1.sgy": {"inline": 3, "crossline": 2, "time": 4},
    "viking_small.segy": {"shot": 4, "channel": 120, "time": 600},
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_open_as_segyio_reads_them_and_come_back_whole(name, shared_data, round_trips):
    path = shared_data / "segy" / name
    with warnings.catch_warnings():
        if name == "small-lsb.su":  # It has no interval.
            warnings.simplefilter("ignore", SeisdaskWarning)
        survey = round_trips(path)
    assert dict(survey.sizes) == PUBLIC[name]
    if "rev2" in name or "extension" in name:  # Beyond segyio.
        return
    opener = segyio.su.open if name.endswith(".su") else segyio.open
    with opener(path, ignore_geometry=True, endian="little" if "lsb" in name else "big") as file:
        pointers = survey.header_index.values
        assert_array_equal(survey.values[pointers >= 0][np.argsort(pointers[pointers >= 0])], file.trace.raw[:])


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("code", samples.FORMATS)
def test_every_sample_format_is_read_and_written_back_in_either_byte_order(code, order, round_trips):
    form = samples.FORMATS[code]
    top = min(2 ** (8 * form.width - 1), 2**11 if code == 4 else 2**23)
    data = np.random.default_rng(code).integers(-top, top, (6, 8, 20)) + top * (form.kind == "u")
    path, _ = made.cube("a.sgy", data=data, code=code, order=order)
    survey = round_trips(path)
    assert survey.dtype == np.float32
    assert_array_equal(survey, data)
    assert_array_equal(survey.inline, range(10, 16))


@pytest.mark.parametrize(("code", "value"), [(2, 2**31 - 1), (6, 0.1), (9, 2**53 + 1), (12, 2**63 + 2**20)])
def test_samples_beyond_float32_survive_a_direct_copy_and_are_rounded_through_zarr(code, value):
    path, _ = made.cube("a.sgy", data=np.full((6, 8, 20), value), code=code)
    sd.save(sd.open(path), "b.sgy")
    assert Path("b.sgy").read_bytes() == path.read_bytes()
    sd.save(sd.open(path), "b.zarr")
    sd.save(sd.open("b.zarr"), "c.sgy")
    assert_array_equal(sd.open("c.sgy"), np.float32(value))


def test_unnormalised_and_extreme_ibm_words_come_back_bit_for_bit(round_trips, small_blocks):
    path, _ = made.cube("a.sgy", code=1)
    raw = bytearray(path.read_bytes())
    words = [0x40000000, 0x80000000, 0x42010000, 0x00000001, 0x7FFFFFFF, 0x20123456]
    struct.pack_into(">6I", raw, 3600 + 320 * 3 + 240, *words)
    path.write_bytes(raw)
    assert_array_equal(round_trips(path)[0, 3, :5], [0, 0, 1, 0, np.inf])


@given(arrays(np.float32, (2, 9), elements=st.floats(width=32, allow_nan=False, allow_infinity=False)))
def test_ibm_encoding_gives_the_nearest_word(values):
    raw = samples.encode(values, 1, ">")
    words = raw.view(">u4").astype(np.int64)
    assert_array_equal(words[values != 0], made.ibm_words(values)[values != 0])
    exact = np.where(words >> 31, -1.0, 1.0) * (words & 0xFFFFFF) * 16.0 ** ((words >> 24 & 0x7F) - 70)
    assert_array_equal(samples.decoded(raw, 0, 1, ">"), exact.astype(np.float32))


def test_a_missing_format_code_is_settled_by_the_override():
    path, data = made.cube("a.sgy", order="<", binary={3225: ("h", 0)})
    with pytest.raises(SeisdaskError, match="--sample-format"):
        sd.open(path)
    assert_array_equal(sd.open(path, sample_format=5), data)


@pytest.mark.parametrize("length", [21, 120])  # At 120 the false label fits the size too.
def test_a_label_of_the_wrong_width_names_a_format_that_fits(length):
    path, _ = made.cube("a.sgy", data=np.ones((6, 8, length)), code=3, binary={3225: ("h", 5)})
    with pytest.raises(SeisdaskError, match="--sample-format int16"):
        sd.open(path)


@pytest.mark.parametrize(
    ("binary", "fields"),
    [
        ({3221: ("H", 0)}, {}),
        ({3221: ("H", 100)}, {}),  # Twice the record, so this fits the size too.
        ({3221: ("h", -20)}, {}),
        ({}, {115: 462}),
        ({3505: ("h", 1)}, {}),  # An extended header that is not there, the size of ten traces.
        ({}, {115: 0, 117: 0}),
        ({3217: ("h", -2)}, {}),
        ({3217: ("h", 0)}, {}),
        ({}, {117: -2000}),
        ({3501: ("H", 0x4142), 3505: ("h", 513), 3507: ("i", 77)}, {}),
        ({3501: ("B", 2), 3269: ("i", 12345), 3507: ("i", 3)}, {}),
    ],
)
def test_headers_that_disagree_are_settled_by_the_file_itself(binary, fields, round_trips):
    path, data = made.cube("a.sgy", binary=binary, fields=fields)
    survey = round_trips(path)
    assert_array_equal(survey, data)
    assert_array_equal(survey.time, np.arange(20) * 2)


@pytest.mark.parametrize(("length", "binary"), [(40_000, {}), (70_000, {**REVISION_2, 3269: ("i", 70_000)})])
def test_long_traces_are_read(length, binary, round_trips):
    path, data = made.cube("a.sgy", [1, 2], [1, 2], length, binary=binary)
    assert_array_equal(round_trips(path), data)


@pytest.mark.parametrize(("delay", "scalar", "start"), [(100, 0, 100), (-40, 1, -40), (1005, -10, 100.5), (8, 77, 8)])
def test_the_start_time_is_kept_with_its_scalar(delay, scalar, start, round_trips):
    path, _ = made.cube("a.sgy", fields={109: delay, 215: scalar})
    assert_array_equal(round_trips(path).time, start + 2 * np.arange(20))


@pytest.mark.parametrize(
    ("lines", "code", "interval"),
    [(["DOMAIN: DEPTH"], 1, 5000), (["SAMPLE INTERVAL: 5 M"], 1, 5), (["NOTHING TO SAY"], 25, 5000)],
)
def test_depth_data_has_a_depth_dimension(lines, code, interval, round_trips):
    fields, binary = {29: code, 117: interval}, {3217: ("H", interval)}
    survey = round_trips(made.cube("a.sgy", text=made.text_header(lines), fields=fields, binary=binary)[0])
    assert_array_equal(survey.depth, 5 * np.arange(20))
    sd.save(survey.isel(depth=slice(2, None, 2)), "b.sgy")
    assert_array_equal(sd.open("b.sgy").depth, np.arange(10, 100, 10))


@pytest.mark.parametrize(
    "line",
    [
        "SOURCE DEPTH 6 M  CABLE DEPTH 8 M",
        "SAMPLE INTERVAL 4 MS",
        "SAMPLE RATE 2 M/SEC",
        "DEPTH DOMAIN PSDM, STRETCHED TO TIME",
    ],
)
def test_a_mention_of_depth_does_not_make_depth_data(line):
    assert text.depth_evidence(made.text_header([line])) is None


@pytest.mark.parametrize("count", [2, -1])
@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_extended_textual_headers_are_kept(count, encoding, round_trips):
    extended = ("((A: B))".ljust(3200) + "((SEG: EndText))".ljust(3200)).encode(encoding)
    path, data = made.cube(
        "a.sgy", text=made.text_header(encoding=encoding), extended=extended, binary={3505: ("h", count)}
    )
    assert_array_equal(round_trips(path), data)


@pytest.mark.parametrize("kind", "hi")
def test_revision_2_extensions_and_trailers_are_kept_through_a_crop(kind, round_trips):
    extension = bytes(160) + struct.pack(">d", 1234.125) + bytes(64) + b"SEG00001"
    binary = {**REVISION_2, 3507: (kind, 1), 3513: ("Q", 48), 3529: ("i", 1), 3273: ("d", 62.5)}
    path, data = made.cube("a.sgy", extension=extension, trailer=b"T" * 3200, binary=binary)
    survey = round_trips(path)
    assert (survey.cdp_x == 1234.125).all()
    assert survey.time[1] == 0.0625
    sd.save(survey[1:3] * 2, "b.sgy")
    assert_array_equal(sd.open("b.sgy"), data[1:3] * 2)
    assert Path("b.sgy").read_bytes().count(extension) == 16
    assert Path("b.sgy").read_bytes().endswith(b"T" * 3200)


@pytest.mark.parametrize("length", [20, 257])
@pytest.mark.parametrize("order", "><")
def test_seismic_unix_is_read_and_written_in_either_byte_order(order, length, round_trips):
    path, data = made.cube("a.su", length=length, order=order, fields={1: np.arange(48) + 1})
    survey = round_trips(path)
    assert_array_equal(survey, data)
    sd.save(survey, "b.sgy")
    assert_array_equal(segyio.tools.cube("b.sgy"), data)


def test_segy_to_su_and_back_keeps_every_trace_header_byte():
    path, data = made.cube("a.sgy", code=1, fields={109: 8})
    sd.save(sd.open(path), "b.su")
    with segyio.su.open("b.su", endian="little") as file:
        assert_array_equal(segyio.tools.cube(file), data)
    sd.save(sd.open("b.su"), "c.sgy")
    assert_array_equal(made.headers("c.sgy"), made.headers(path))


@pytest.mark.parametrize("name", ["A.SGY", "a.SegY", "plain", "a.dat", "côte d'azur [1].sgy", "A.SU"])
def test_any_file_name_works(name):
    path, data = made.cube(name)
    assert_array_equal(sd.open(name), data)
    if path.suffix != ".dat":
        sd.save(sd.open(name), f"new {name}")
        assert Path(f"new {name}").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (18960 - 7, r"cut short.*trace 48.*18,960 bytes.*has 18,953"),
        (3700, "cut short.*trace 1"),
        (3600, "no traces.*3,600 bytes"),
        (1000, "not a SEG-Y.*1,000 bytes"),
        (0, "not a SEG-Y"),
    ],
)
def test_a_file_cut_short_is_refused_with_both_sizes(kept, message):
    path, _ = made.cube("a.sgy")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(SeisdaskError, match=message):
        sd.open(path)


def test_a_cut_that_happens_to_fit_a_false_sample_count_is_still_refused():
    path, _ = made.cube("a.sgy", fields={115: 50})
    path.write_bytes(path.read_bytes()[: 3600 + 440 * 9])
    with pytest.raises(SeisdaskError, match="cut short"):
        sd.open(path)


def test_a_cut_between_traces_is_caught_when_the_header_counts_them():
    path, _ = made.cube("a.sgy", binary={**REVISION_2, 3513: ("Q", 50)})
    with pytest.raises(SeisdaskError, match="promises 50 traces"):
        sd.open(path)


@pytest.mark.parametrize("lengths", [[20, 20, 31, 20], [20, 10, 30, 20], [20, 20, 20, 20, 25, 15], [20, 20, 20, 100]])
def test_traces_of_varying_length_are_refused_even_if_the_size_fits(lengths):
    parts = [made.write("t.sgy", made.noise(1, length)).read_bytes() for length in lengths]
    Path("a.sgy").write_bytes(parts[0] + b"".join(part[3600:] for part in parts[1:]))
    with pytest.raises(SeisdaskError, match="vary in length"):
        sd.open("a.sgy")


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize(
    "content",
    [b"well,depth\n" * 900, bytes(9000), np.random.default_rng(0).bytes(9000)],
    ids=["text", "zeros", "random"],
)
def test_what_is_not_seismic_is_refused(name, content):
    Path(name).write_bytes(content)
    with pytest.raises(SeisdaskError, match="is not a SEG-Y"):
        sd.open(name)


@pytest.mark.parametrize(
    "path", ["absent.sgy", "absent*.sgy", "absent.zarr", "absent.npy", ".", [], "nosuch://a/b.sgy"]
)
def test_a_path_that_leads_nowhere_gets_a_message(path):
    with pytest.raises(SeisdaskError):
        sd.open(path)


def test_damaged_headers_give_a_survey_or_a_message_and_never_a_crash():
    original = np.frombuffer(made.cube("a.sgy", binary=REVISION_2)[0].read_bytes(), np.uint8)
    rng = np.random.default_rng(1)
    opened = 0
    warnings.simplefilter("ignore", SeisdaskWarning)
    for _ in range(150):
        raw = original.copy()
        places = [*rng.integers(3200, 3540, 3), *(3600 + 320 * rng.integers(0, 48, 12) + rng.integers(0, 240, 12))]
        raw[places] = rng.integers(0, 256, 15)
        Path("b.sgy").write_bytes(raw)
        try:
            survey = sd.open("b.sgy")
        except SeisdaskError:
            continue
        opened += 1
        assert survey.size < 200 * 48 * 20
    assert 20 < opened < 150


def test_nan_and_infinite_samples_are_kept_and_a_trace_of_them_is_dead(round_trips):
    data = made.noise(6, 8, 20)
    data[0, 0], data[1, 1, 10], data[2, 2, 3] = np.nan, np.nan, np.inf
    survey = round_trips(made.cube("a.sgy", data=data)[0])
    assert_array_equal(survey, data)
    assert np.argwhere(~survey.live.values).tolist() == [[0, 0]]
    with pytest.raises(SeisdaskError, match="NaN or infinite"):
        sd.save(survey, "b.sgy", sample_format="ibm")
